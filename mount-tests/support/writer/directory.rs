//! Directory contents, in the four layouts.

use super::Dialect;
use super::header::Format;

const CHUNK: usize = 512;

pub struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: u32,
    pub type_bits: u16,
}

pub fn encode(format: Format, entries: &[Entry]) -> Vec<u8> {
    let Format { dialect, order } = format;
    let mut bytes = Vec::new();
    if dialect.is_ancient() && dialect != Dialect::Bsd211 {
        for entry in entries {
            assert!(entry.name.len() <= 14);
            bytes.extend(order.short(entry.inode as u16));
            bytes.extend(entry.name);
            bytes.resize(bytes.len().next_multiple_of(16), 0);
        }
        return bytes;
    }
    let mut entries = entries.iter().peekable();
    while let Some(entry) = entries.next() {
        let room = CHUNK - bytes.len() % CHUNK;
        let needed = length(dialect, entry);
        let next_fits = entries.peek().is_some_and(|next| needed + length(dialect, next) <= room);
        let length = if next_fits { needed } else { room };
        let end = bytes.len() + length;
        if dialect == Dialect::Bsd211 {
            bytes.extend(order.short(entry.inode as u16));
        } else {
            bytes.extend(order.long(entry.inode));
        }
        bytes.extend(order.short(length as u16));
        if dialect.has_new_inodes() {
            bytes.extend([(entry.type_bits >> 12) as u8, entry.name.len() as u8]);
        } else {
            bytes.extend(order.short(entry.name.len() as u16));
        }
        bytes.extend(entry.name);
        bytes.resize(end, 0);
    }
    bytes
}

fn length(dialect: Dialect, entry: &Entry) -> usize {
    let fixed = if dialect == Dialect::Bsd211 { 6 } else { 8 };
    (fixed + entry.name.len() + 1).next_multiple_of(4)
}

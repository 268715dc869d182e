//! Directory data: names and inode numbers, in each dialect's layout.

use std::ops::Range;

use super::dialect::{Dialect, Family};
use super::encoding::ByteOrder;
use crate::file::FileKind;
use crate::text::Escaped;

/// Entries don't cross a boundary of this many bytes, or on a few systems of twice as many.
pub const CHUNK_LEN: usize = 512;
const V7_ENTRY_LEN: usize = 16;
const WHITEOUT_TYPE: u8 = 14;
const MOST_FAULTS: usize = 16;

#[derive(Clone, Debug)]
pub struct DirectoryEntry {
    name: Range<u32>,
    pub inode: u32,
    /// Only a hint: the inode decides.
    pub kind: Option<FileKind>,
    /// An earlier entry has the same inode.
    pub is_further_name: bool,
}

/// The sound entries of a directory, without `.` and `..`.
#[derive(Clone, Debug, Default)]
pub struct Directory {
    names: Vec<u8>,
    entries: Vec<DirectoryEntry>,
    /// The inode of `.`.
    pub itself: Option<u32>,
    /// The inode of `..`.
    pub parent: Option<u32>,
    /// Why names are missing.
    pub faults: Vec<String>,
}

/// An entry as it stands, before its name is judged.
struct RawEntry<'a> {
    inode: u32,
    type_code: u8,
    name: &'a [u8],
    len: usize,
}

impl Directory {
    /// Adds the entries in `bytes`, which begin at the chunk boundary `offset` of the directory.
    pub fn add(&mut self, bytes: &[u8], offset: u64, dialect: Dialect) {
        let order = dialect.encoding.order;
        if dialect.family == Family::V7 {
            for entry in bytes.chunks_exact(V7_ENTRY_LEN) {
                let name = entry[2..].split(|&byte| byte == 0).next().unwrap_or_default();
                self.admit(&RawEntry {
                    inode: order.u16(entry, 0).into(),
                    type_code: 0,
                    name,
                    len: V7_ENTRY_LEN,
                });
            }
            return;
        }
        let mut at = 0;
        let mut in_step = true;
        while at < bytes.len() {
            let end = (at + 1).next_multiple_of(2 * CHUNK_LEN).min(bytes.len());
            let chunk_end = (at + 1).next_multiple_of(CHUNK_LEN).min(bytes.len());
            in_step |= at.is_multiple_of(CHUNK_LEN);
            // Out of step, deleted names in the slack look like entries. Only what leads exactly
            // to the end of the chunk is believed.
            let entry = raw_entry(&bytes[at..end], dialect)
                .filter(|_| in_step || fills(&bytes[at..chunk_end], dialect));
            if let Some(entry) = entry {
                self.admit(&entry);
                (at, in_step) = (at + entry.len, true);
            } else if at.is_multiple_of(CHUNK_LEN)
                && dialect.is_ancient()
                && bytes[at..chunk_end].iter().all(|&byte| byte == 0)
            {
                at = chunk_end;
            } else {
                if in_step {
                    self.fault(format!(
                        "the entry at byte {} is malformed, and its name is lost",
                        offset + at as u64
                    ));
                }
                (at, in_step) = (at + 4, false);
            }
        }
    }

    /// Sorts the entries, once all are added.
    pub fn finish(mut self) -> Self {
        let mut entries = std::mem::take(&mut self.entries);
        entries.sort_by_key(|entry| entry.inode);
        for at in 1..entries.len() {
            entries[at].is_further_name = entries[at].inode == entries[at - 1].inode;
        }
        entries.sort_unstable_by(|a, b| {
            (self.name(a), a.name.start).cmp(&(self.name(b), b.name.start))
        });
        entries.dedup_by(|later, first| {
            let is_repeat = self.name(later) == self.name(first);
            if is_repeat && later.inode != first.inode {
                self.fault(format!("the name \"{}\" is there twice", Escaped(self.name(later))));
            }
            is_repeat
        });
        entries.shrink_to_fit();
        self.names.shrink_to_fit();
        Self { entries, ..self }
    }

    /// In byte order of their names.
    pub fn entries(&self) -> &[DirectoryEntry] {
        &self.entries
    }

    pub fn name(&self, entry: &DirectoryEntry) -> &[u8] {
        &self.names[entry.name.start as usize..entry.name.end as usize]
    }

    pub fn find(&self, name: &[u8]) -> Option<&DirectoryEntry> {
        self.entries.get(self.entries.binary_search_by(|entry| self.name(entry).cmp(name)).ok()?)
    }

    pub fn fault(&mut self, fault: String) {
        if self.faults.len() < MOST_FAULTS && !self.faults.contains(&fault) {
            self.faults.push(fault);
        }
    }

    fn admit(&mut self, entry: &RawEntry<'_>) {
        match entry.name {
            _ if entry.inode == 0 || entry.type_code == WHITEOUT_TYPE && entry.inode == 1 => {}
            b"." => self.itself = self.itself.or(Some(entry.inode)),
            b".." => self.parent = self.parent.or(Some(entry.inode)),
            name if name.is_empty() || name.contains(&b'/') || name.contains(&0) => {
                self.fault(format!(
                    "\"{}\" can't be the name of inode {}",
                    Escaped(name),
                    entry.inode
                ));
            }
            name => {
                let start = self.names.len() as u32;
                self.names.extend_from_slice(name);
                let kind = FileKind::of_mode(u32::from(entry.type_code) << 12);
                let name = start..self.names.len() as u32;
                self.entries.push(DirectoryEntry {
                    name,
                    inode: entry.inode,
                    kind,
                    is_further_name: false,
                });
            }
        }
    }
}

impl Dialect {
    /// How far directory data that is sure up to `offset` can be parsed, with zeros for the rest.
    pub fn directory_cut(self, offset: usize) -> usize {
        match self.has_chained_entries() {
            true => offset.next_multiple_of(CHUNK_LEN),
            false => offset - offset % V7_ENTRY_LEN,
        }
    }
}

fn raw_entry(bytes: &[u8], dialect: Dialect) -> Option<RawEntry<'_>> {
    let order = dialect.encoding.order;
    let fixed_len = if dialect.family == Family::Bsd211 { 6 } else { 8 };
    let fixed = bytes.get(..fixed_len)?;
    let len = usize::from(order.u16(fixed, fixed_len - 4));
    let inode = if fixed_len == 6 { order.u16(fixed, 0).into() } else { order.u32(fixed, 0) };
    // No name is empty or over 255 bytes, so each entry shows whether it has a type byte.
    let (type_code, name_len) = match (fixed[fixed_len - 2], fixed[fixed_len - 1]) {
        (name_len, 0) if order != ByteOrder::Big => (0, name_len),
        typed => typed,
    };
    let name = match inode {
        0 => &[],
        _ => bytes.get(..len)?.get(fixed_len..fixed_len + usize::from(name_len))?,
    };
    ((fixed_len..=bytes.len()).contains(&len) && len.is_multiple_of(4)).then_some(RawEntry {
        inode,
        type_code,
        name,
        len,
    })
}

/// Whether `bytes` are live entries from end to end.
fn fills(mut bytes: &[u8], dialect: Dialect) -> bool {
    while let Some(entry) =
        raw_entry(bytes, dialect).filter(|entry| !entry.name.is_empty() && !entry.name.contains(&0))
    {
        bytes = &bytes[entry.len..];
    }
    bytes.is_empty()
}

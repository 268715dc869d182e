//! Making do without the media header.
//!
//! The small headers carry their own checksums, so the files and most names can be had without it.
//! What the dump is of, and when it was made, can't.

use super::{
    ENTRY_LEN, EntryHeader, FILE_HEADER_LEN, Header, Layout, MAGIC, MEDIA_HEADER_LEN, MediaHeader,
};
use crate::file::FileKind;

/// How far from the start a header is looked for.
pub const SEARCHED_LEN: usize = 2 << 20;
const NEWEST: Layout = Layout { version: 3, has_checksums: true };

/// What comes first in bytes that don't begin with a media header.
pub enum FirstHeader {
    /// One is at this offset, behind something else.
    Media(u64),
    /// A file's header. This stands in for the lost one.
    File(Box<MediaHeader>),
}

impl FirstHeader {
    pub fn of(bytes: &[u8]) -> Option<Self> {
        (0..bytes.len()).find_map(|at| {
            let rest = &bytes[at..];
            if rest[0] == MAGIC[0] {
                MediaHeader::parse(rest)
                    .filter(|header| header.is_intact)
                    .map(|_| Self::Media(at as u64))
            } else if Header::is_likely(rest) {
                stand_in(bytes, at).map(|header| Self::File(header.into()))
            } else {
                None
            }
        })
    }
}

/// `None` unless a file header is at `at`.
fn stand_in(bytes: &[u8], at: usize) -> Option<MediaHeader> {
    let Header::File(first) = Header::parse(&bytes[at..], NEWEST)? else { return None };
    let mut head = bytes.get(..MEDIA_HEADER_LEN)?.to_vec();
    head[..MAGIC.len()].copy_from_slice(MAGIC);
    if let Some(header) = MediaHeader::parse(&head).filter(|header| header.is_intact) {
        return Some(MediaHeader { is_intact: false, ..header });
    }
    head[MAGIC.len()..].fill(0);
    let mut header = MediaHeader::parse(&head)?;
    let is_directory = first.kind() == Some(FileKind::Directory) && !first.is_for_attributes;
    let entry = bytes[at + FILE_HEADER_LEN..].first_chunk().filter(|_| is_directory);
    let older = Layout { version: 2, ..NEWEST };
    let is_older = entry.is_some_and(|entry| {
        EntryHeader::parse(entry, NEWEST).is_none() && EntryHeader::parse(entry, older).is_some()
    });
    header.layout = if is_older { older } else { NEWEST };
    // The root is nearly always the first directory, and so follows the zeros that end the map.
    if is_directory && bytes[at.saturating_sub(ENTRY_LEN)..at].iter().all(|&byte| byte == 0) {
        header.root = first.number;
    }
    // Its first inode, checksum and all, tells it from any other such dump.
    header.ids.dump.copy_from_slice(&bytes[at + 8..at + 24]);
    header.label.ids = Some(header.ids);
    header.label.date = first.inode?.metadata.changed.seconds;
    header.end = None;
    Some(header)
}

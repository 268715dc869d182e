//! Directory data: names and inode numbers, in each dialect's layout.
//!
//! Except in V7, each entry gives its own length, and the entries fill chunks of 512 bytes exactly.
//! A deleted name stays in the slack of the entry before it. So after a malformed entry, the parser
//! accepts only entries that lead exactly to the end of the chunk, which deleted ones rarely do.

use std::ops::Range;

use super::dialect::Dialect;
use super::encoding::ByteOrder;
use super::quirks::DirectoryFormat;
use crate::damage::{Damage, DumpDamage};
use crate::file::FileKind;

/// Entries don't cross a boundary of this many bytes, or on a few systems of twice as many.
pub const CHUNK_LEN: usize = 512;
const V7_ENTRY_LEN: usize = 16;
const ENTRY_ALIGNMENT: usize = 4;
const WHITEOUT_TYPE: u8 = 14;
const MAX_FAULTS: usize = 16;

#[derive(Clone, Debug)]
pub struct DirectoryEntry {
    name: Range<u32>,
    pub inode: u64,
    pub generation: Generation,
    /// Only a hint: the inode decides.
    pub kind: Option<FileKind>,
    /// An earlier entry has the same inode.
    pub is_further_name: bool,
}

/// What an entry records of its inode's generation: by default, nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation {
    /// Bytes, so that an entry needs no padding.
    value: [u8; 4],
    bits: u8,
}

impl Generation {
    /// Only the low `bits` of `value` are recorded.
    pub fn new(value: u32, bits: u8) -> Self {
        Self { value: value.to_le_bytes(), bits: bits.min(32) }
    }

    /// Whether the bits that both record are the same.
    pub fn may_equal(self, other: Self) -> bool {
        let differences = u32::from_le_bytes(self.value) ^ u32::from_le_bytes(other.value);
        differences.trailing_zeros() >= self.bits.min(other.bits).into()
    }

    pub fn agrees_with(self, generation: u32) -> bool {
        self.may_equal(Self::new(generation, 32))
    }
}

/// The sound entries of a directory, without `.` and `..`.
#[derive(Clone, Debug, Default)]
pub struct Directory {
    names: Vec<u8>,
    entries: Vec<DirectoryEntry>,
    /// The inode of `.`.
    pub itself: Option<u64>,
    /// The inode of `..`.
    pub parent: Option<u64>,
    /// Why names are missing.
    pub faults: Vec<Damage>,
}

/// An entry as stored, before its name is checked.
struct RawEntry<'a> {
    inode: u32,
    type_code: u8,
    name: &'a [u8],
    len: usize,
}

impl Directory {
    /// Adds the entries in `bytes`, which begin at the chunk boundary `offset` of the directory.
    pub fn add(&mut self, bytes: &[u8], offset: u64, dialect: Dialect) {
        match dialect.quirks().directory {
            DirectoryFormat::V7 => self.add_fixed_entries(bytes, dialect.encoding.order),
            DirectoryFormat::Bsd211 | DirectoryFormat::Bsd42 => {
                self.add_chained_entries(bytes, offset, dialect);
            }
        }
    }

    fn add_fixed_entries(&mut self, bytes: &[u8], order: ByteOrder) {
        for entry in bytes.chunks_exact(V7_ENTRY_LEN) {
            let (d_ino, d_name) = entry.split_at(2);
            let name = d_name.split(|&byte| byte == 0).next().unwrap_or_default();
            let inode = order.u16(d_ino, 0).into();
            self.admit(&RawEntry { inode, type_code: 0, name, len: V7_ENTRY_LEN });
        }
    }

    fn add_chained_entries(&mut self, bytes: &[u8], offset: u64, dialect: Dialect) {
        let mut at = 0;
        // Whether the previous entry, or a chunk boundary, says that an entry begins at `at`.
        let mut is_expected = true;
        while at < bytes.len() {
            let rest_of = |chunk| &bytes[at..(at + 1).next_multiple_of(chunk).min(bytes.len())];
            let starts_chunk = at.is_multiple_of(CHUNK_LEN);
            is_expected |= starts_chunk;
            if let Some(entry) = raw_entry(rest_of(2 * CHUNK_LEN), dialect)
                && (is_expected || is_all_live_entries(rest_of(CHUNK_LEN), dialect))
            {
                self.admit(&entry);
                at += entry.len;
                is_expected = true;
            } else if starts_chunk && is_unused_chunk(rest_of(CHUNK_LEN), dialect) {
                at += CHUNK_LEN;
            } else {
                if is_expected {
                    self.fault(DumpDamage::EntryMalformed { at: offset + at as u64 });
                }
                at += ENTRY_ALIGNMENT;
                is_expected = false;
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
                self.fault(DumpDamage::NameRepeated { name: self.name(later).to_vec() });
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

    pub fn fault(&mut self, fault: impl Into<Damage>) {
        let fault = fault.into();
        if self.faults.len() < MAX_FAULTS && !self.faults.contains(&fault) {
            self.faults.push(fault);
        }
    }

    /// Adds a name, or a fault if no file can have it.
    pub fn push(
        &mut self,
        name: &[u8],
        inode: u64,
        kind: Option<FileKind>,
        generation: Generation,
    ) {
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
            return self.fault(DumpDamage::NameInvalid { name: name.to_vec(), inode });
        }
        let start = self.names.len() as u32;
        self.names.extend_from_slice(name);
        let name = start..self.names.len() as u32;
        self.entries.push(DirectoryEntry { name, inode, generation, kind, is_further_name: false });
    }

    fn admit(&mut self, entry: &RawEntry<'_>) {
        let inode = u64::from(entry.inode);
        match entry.name {
            _ if inode == 0 || entry.type_code == WHITEOUT_TYPE && inode == 1 => {}
            b"." => self.itself = self.itself.or(Some(inode)),
            b".." => self.parent = self.parent.or(Some(inode)),
            name => {
                let kind = FileKind::of_mode(u32::from(entry.type_code) << 12);
                self.push(name, inode, kind, Generation::default());
            }
        }
    }
}

impl Dialect {
    /// How much of a directory can be parsed if its data is trusted up to `offset`, and zeros after.
    pub fn directory_cut(self, offset: usize) -> usize {
        if self.has_chained_entries() {
            offset.next_multiple_of(CHUNK_LEN)
        } else {
            offset - offset % V7_ENTRY_LEN
        }
    }
}

/// The entry that `bytes` begin with: d_ino, d_reclen, d_namlen (or d_type and d_namlen), d_name.
fn raw_entry(bytes: &[u8], dialect: Dialect) -> Option<RawEntry<'_>> {
    let order = dialect.encoding.order;
    let has_short_inodes = dialect.quirks().directory == DirectoryFormat::Bsd211;
    let (d_ino, rest) = bytes.split_at_checked(if has_short_inodes { 2 } else { 4 })?;
    let (d_reclen, rest) = rest.split_at_checked(2)?;
    let d_namlen = *rest.first_chunk::<2>()?;
    let name_start = d_ino.len() + d_reclen.len() + d_namlen.len();

    let inode = if has_short_inodes { order.u16(d_ino, 0).into() } else { order.u32(d_ino, 0) };
    let len = usize::from(order.u16(d_reclen, 0));
    if !(name_start..=bytes.len()).contains(&len) || !len.is_multiple_of(ENTRY_ALIGNMENT) {
        return None;
    }
    // No name is empty or over 255 bytes, so each entry shows whether it has a type byte.
    let (type_code, name_len) = match d_namlen {
        [name_len, 0] if order != ByteOrder::Big => (0, name_len),
        [type_code, name_len] => (type_code, name_len),
    };
    let name = match inode {
        0 => &[],
        _ => bytes[name_start..len].get(..usize::from(name_len))?,
    };
    Some(RawEntry { inode, type_code, name, len })
}

/// Whether `bytes` are live entries from end to end.
fn is_all_live_entries(mut bytes: &[u8], dialect: Dialect) -> bool {
    while let Some(entry) = raw_entry(bytes, dialect)
        && !entry.name.is_empty()
        && !entry.name.contains(&0)
    {
        bytes = &bytes[entry.len..];
    }
    bytes.is_empty()
}

/// 2.11BSD leaves chunks that it has never used as zeros.
fn is_unused_chunk(chunk: &[u8], dialect: Dialect) -> bool {
    dialect.quirks().directory == DirectoryFormat::Bsd211 && chunk.iter().all(|&byte| byte == 0)
}

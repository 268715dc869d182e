//! Reading a directory's entries, through damage.
//!
//! Only the first 24 bytes of an entry have a checksum, so a longer name counts once the entry after
//! it is in place. After a corrupt entry the reading goes on from the next sound one, but only if
//! the header after the directory shows that no other directory can have begun in between.

use super::key::Key;
use super::walk::{Break, Walker};
use crate::damage::DumpDamage;
use crate::format::Directory;
use crate::format::xfs::{ENTRY_LEN, EntryHeader, FILE_HEADER_LEN, Header, MAX_ENTRY_LEN};

/// How far past a corrupt entry the next is looked for.
const MAX_BRIDGE: u64 = 256 << 10;
const MAX_DIRECTORY_LEN: u64 = 1 << 30;

/// Whether names that can't be trusted are wanted too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Names {
    Sound,
    AlsoDoubtful,
}

impl Walker {
    fn entry_at(&self, at: u64) -> Option<EntryHeader> {
        EntryHeader::parse(&self.read(at)?, self.header.layout)
    }

    pub fn end_of_entries(&self, start: u64) -> Result<u64, Break> {
        self.entries(start, |_, _| {})
    }

    /// Visits each entry that the one after it shows to be in place, with its offset.
    fn entries(&self, mut at: u64, mut visit: impl FnMut(u64, EntryHeader)) -> Result<u64, Break> {
        let mut last: Option<(u64, EntryHeader)> = None;
        loop {
            let entry = self.entry_at(at);
            if let Some((last_at, last)) = last
                && (entry.is_some() || last.len == ENTRY_LEN || self.is_corrupt_in_place(at))
            {
                visit(last_at, last);
            }
            let unchecked_from = last.map_or(at, |(last_at, _)| last_at + ENTRY_LEN as u64);
            let entry = entry.ok_or(Break { unchecked_from, ..Break::at(at) })?;
            last = Some((at, entry));
            at += entry.len as u64;
            if entry.inode == 0 {
                return Ok(at);
            }
        }
    }

    /// Whether the entry at `at` fails only its checksum, and leads to something sound.
    fn is_corrupt_in_place(&self, at: u64) -> bool {
        let unchecked = self.header.layout.without_checksums();
        let entry = self.read(at).and_then(|bytes| EntryHeader::parse(&bytes, unchecked));
        entry.map(|entry| at + entry.len as u64).is_some_and(|next| self.begins_something(next))
    }

    fn begins_something(&self, at: u64) -> bool {
        self.entry_at(at).is_some() || self.header_at(at).is_some()
    }

    /// The names in the entries that begin at `start`. They are not yet sorted.
    pub fn directory(&self, inode: u64, start: u64, names: Names) -> Directory {
        let mut directory = Directory::default();
        let Err(broken) = self.add_names(&mut directory, start, start, names) else {
            return directory;
        };
        directory.fault(DumpDamage::EntryMalformed { at: broken.due - start });
        let mut bridged = directory.clone();
        let is_ours = self.add_names_after(&mut bridged, inode, start, broken, names);
        if is_ours || names == Names::AlsoDoubtful { bridged } else { directory }
    }

    /// Adds the names after a break, and tells whether they are surely those of `inode`.
    pub fn add_names_after(
        &self,
        directory: &mut Directory,
        inode: u64,
        start: u64,
        mut broken: Break,
        names: Names,
    ) -> bool {
        while let Some(next) = self.next_entry(broken.unchecked_from) {
            match self.add_names(directory, start, next, names) {
                Ok(end) => {
                    let last = Key::directory(inode);
                    let next = self.header_at(end).map(|header| Key::of(&header));
                    return self.map().is_some()
                        && next.is_some_and(|next| {
                            next > last
                                && !self.skips_inode(last, next)
                                && (next.is_same_inode(last) || !next.is_for_attributes())
                        });
                }
                Err(again) => broken = again,
            }
        }
        false
    }

    /// The first sound entry from `from` on, unless a file header comes before it.
    fn next_entry(&self, from: u64) -> Option<u64> {
        if !self.header.layout.has_checksums {
            return None;
        }
        let layout = self.header.layout;
        let mut bytes = vec![0; MAX_BRIDGE as usize + FILE_HEADER_LEN];
        // What can't be read is zeros, which are no entry.
        let _ = self.medium().peek_at(from, &mut bytes);
        for (at, rest) in (from..).zip(bytes.windows(FILE_HEADER_LEN)) {
            if Header::is_likely(rest) && Header::parse(rest, layout).is_some() {
                return None;
            }
            let entry = rest.first_chunk().and_then(|first| EntryHeader::parse(first, layout));
            if entry.is_some_and(|entry| self.begins_something(at + entry.len as u64)) {
                return Some(at);
            }
        }
        None
    }

    fn add_names(
        &self,
        directory: &mut Directory,
        start: u64,
        from: u64,
        names: Names,
    ) -> Result<u64, Break> {
        let mut buffer = [0; MAX_ENTRY_LEN];
        self.entries(from, |at, entry| {
            if at - start > MAX_DIRECTORY_LEN {
                return directory.fault(DumpDamage::DirectoryTooLong { limit: MAX_DIRECTORY_LEN });
            }
            let bytes = &mut buffer[..entry.len];
            let is_all_checked = entry.len == ENTRY_LEN && self.header.layout.has_checksums;
            if let Some(doubt) = self.bytes.read_checked(at, bytes).filter(|_| !is_all_checked) {
                directory.fault(doubt);
                if names == Names::Sound {
                    return;
                }
            }
            match entry.name(bytes) {
                Some(name) => directory.push(name, entry.inode, None, entry.generation),
                None => directory.fault(DumpDamage::EntryMalformed { at: at - start }),
            }
        })
    }
}

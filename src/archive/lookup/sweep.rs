//! A *sweep* reads the headers of neighbouring inodes in order, ahead of the lookups that need them.

use std::ops::Range;

use super::index::Index;
use super::slow::read_small_data;
use crate::archive::scan::{KeyAt, NeedsFullScan};
use crate::archive::sequence::HeaderRead;
use crate::archive::units::RecordIndex;
use crate::format::{Header, Key, Part, Phase};
use crate::medium::Latency;

/// A sweep ends after so many inodes that have been read. Fewer may be the trace of a search.
const SWEPT_IN_A_ROW: usize = 64;
/// A sweep searches for the end of a longer file, and does not hop through it.
const MAX_HOPPED_LEN: u64 = 2 << 20;
/// So few that their headers are still cached when the inodes are loaded.
const INODES_AT_A_TIME: usize = 24;
/// About as many headers as a remote source keeps.
const MAX_SWEPT: usize = 114_000;

impl Index {
    /// Reads files for `limit` bytes, or until it meets what has been read. Returns their inodes.
    pub(super) fn sweep_from(
        &self,
        first_inode: u32,
        limit: u64,
    ) -> Result<Range<u32>, NeedsFullScan> {
        let (mut end, mut inodes, mut swept_in_a_row) = (None, first_inode..first_inode, 0);
        self.sweep(Key::first(Phase::Files, first_inode), |next| {
            let end = *end.get_or_insert(next.at + limit / self.records().record_len());
            inodes.end = next.key.inode;
            swept_in_a_row = if self.is_swept(next.key) { swept_in_a_row + 1 } else { 0 };
            next.at < end && swept_in_a_row < SWEPT_IN_A_ROW
        })?;
        Ok(inodes)
    }

    /// Reads the first header of each inode from `start` on, in one phase, while it is `wanted`.
    pub(super) fn sweep(
        &self,
        start: Key,
        mut wanted: impl FnMut(&KeyAt<RecordIndex>) -> bool,
    ) -> Result<(), NeedsFullScan> {
        let mut wanted = |it: &KeyAt<RecordIndex>| it.key.phase == start.phase && wanted(it);
        let mut next = Some(start.inode);
        while let Some(inode) = next
            && let Some(found) = self.find(Key::first(start.phase, inode))?.found
            && wanted(&found)
        {
            next = self.sweep_small_files(found, &mut wanted)?.checked_add(1);
        }
        Ok(())
    }

    /// Sweeps `first`, and hops on through the wanted inodes after it, up to a long file, which a
    /// search crosses sooner. Returns the last inode swept.
    fn sweep_small_files(
        &self,
        first: KeyAt<RecordIndex>,
        wanted: &mut impl FnMut(&KeyAt<RecordIndex>) -> bool,
    ) -> Result<u32, NeedsFullScan> {
        let Some(bisector) = self.bisector() else {
            if let HeaderRead::Found(header) = self.records().read_header(first.at) {
                self.note_swept(first, &header);
            }
            return Ok(first.key.inode);
        };
        let mut met = vec![first.key];
        bisector.hop_from(self.records(), first, |at, header| {
            let Some((header, key)) = header.zip(header.and_then(Header::key)) else {
                return false;
            };
            let found = KeyAt { key, at };
            if !met.last().is_some_and(|last| last.same_inode(key)) {
                if !wanted(&found) {
                    return false;
                }
                met.push(key);
            }
            self.note_swept(found, header);
            let size = header.inode().map_or(0, |inode| inode.metadata.size);
            met.len() < INODES_AT_A_TIME && size <= MAX_HOPPED_LEN
        })?;
        // This spares the walk a second reading of each header.
        if self.is_bisected_on_flash() {
            for key in &met {
                self.presence(key.inode)?;
            }
        }
        Ok(met[met.len() - 1].inode)
    }

    fn note_swept(&self, found: KeyAt<RecordIndex>, header: &Header) {
        if self.is_bisected_on_flash() {
            return;
        }
        read_small_data(self.records(), found.at, header);
        if found.key.part == Part::First {
            let mut swept = self.batches.swept.lock();
            if swept.len() >= MAX_SWEPT {
                swept.clear();
            }
            swept.insert(found.key);
        }
    }

    fn is_swept(&self, key: Key) -> bool {
        if self.is_bisected_on_flash() {
            let successor = Key::first(key.phase, key.inode.saturating_add(1));
            return self.find_without_reading(successor).is_some();
        }
        self.batches.swept.lock().contains(&key)
    }

    /// Reading a header again then costs less than keeping track of which are still cached, so
    /// the anchors serve as the record of what has been swept.
    pub(super) fn is_bisected_on_flash(&self) -> bool {
        self.records().latency() == Latency::Short && self.bisector().is_some()
    }

    pub(super) fn needs_reading(&self, phase: Phase, inode: u32) -> bool {
        let key = Key::first(phase, inode);
        match self.find_without_reading(key).map(|neighbours| neighbours.found) {
            Some(Some(found)) if found.key == key => {
                !self.is_bisected_on_flash() && !self.is_swept(key)
            }
            Some(_) => false,
            None => true,
        }
    }
}

//! A BSD dump's records as the [`Headers`] that the search moves among.

use std::ops::Range;

use super::bisect::{Headers, Sighting, Step};
use crate::archive::bsd::scan::{CLASSIC_RUN, NeedsFullScan};
use crate::archive::bsd::sequence::{HeaderRead, Records};
use crate::archive::bsd::units::{LogicalOffset, RecordIndex};
use crate::file::FileKind;
use crate::format::{Header, InodeMap, Key, Part, Phase, RecordKind};
use crate::medium::Latency;
use crate::medium::ahead::MAX_STEP;

/// About what the directories take for each inode of a dump, files included.
const DIRECTORY_BYTES_PER_INODE: u64 = 512;

/// After a quick scan, every record is presumed to lie where its number says.
pub struct DumpHeaders<'a> {
    pub records: &'a Records,
    /// TS_BITS.
    pub dumped: &'a InodeMap,
    pub bytes_per_file: u64,
}

impl DumpHeaders<'_> {
    /// About how many bytes these inodes take in one phase; `None` if TS_BITS is damaged.
    pub fn len_of(&self, phase: Phase, inodes: Range<u32>) -> Option<u64> {
        let per_inode = match phase {
            Phase::Directories => DIRECTORY_BYTES_PER_INODE,
            Phase::Files => self.bytes_per_file,
        };
        // The map is counted by whole bytes, so it overstates short distances.
        let count = self.dumped.count(inodes.clone())?.min(inodes.len() as u64);
        Some(count.saturating_mul(per_inode))
    }
}

impl Headers for DumpHeaders<'_> {
    type Key = Key;

    const LAST_KEY: Key = Key { phase: Phase::Files, inode: u32::MAX, part: Part::Attributes };

    fn is_unique(key: Key) -> bool {
        key.part == Part::First
    }

    fn latency(&self) -> Latency {
        self.records.latency()
    }

    fn max_run(&self) -> u64 {
        (CLASSIC_RUN + 1) * self.records.record_len()
    }

    fn distance(&self, from: Key, to: Key) -> Option<u64> {
        let after = from.inode.saturating_add(1);
        if from.phase == to.phase {
            return self.len_of(from.phase, after..to.inode);
        }
        let directories = self.len_of(Phase::Directories, after..u32::MAX)?;
        Some(directories.saturating_add(self.len_of(Phase::Files, 0..to.inode)?))
    }

    fn due_at(&self, offset: u64) -> Result<Step<Key>, NeedsFullScan> {
        let records = self.records;
        let at = LogicalOffset(offset).record(records.record_len());
        match records.read_header(at) {
            HeaderRead::Found(header) if header.kind() == RecordKind::End => {
                Ok(Step { key: None, next: u64::MAX, file_len: 0 })
            }
            HeaderRead::Found(header) => {
                records.keep_small_data(at, &header);
                let next = records.offset(at + 1 + header.data_records()).0;
                let file_len = if header.key().is_some() { header.size() } else { 0 };
                Ok(Step { key: header.key(), next, file_len })
            }
            HeaderRead::Lost(_) => {
                let next = records.resync_point_after(at).unwrap_or(RecordIndex::MAX);
                Ok(Step { key: None, next: records.offset(next).0, file_len: 0 })
            }
            HeaderRead::Unexpected(damage) => {
                log::debug!("{damage}");
                Err(NeedsFullScan("a header is not where it is due"))
            }
        }
    }

    fn first_in(&self, range: Range<u64>) -> Option<Sighting<Key>> {
        let len = self.records.record_len();
        let (first, end) = (range.start.div_ceil(len), range.end.div_ceil(len));
        let mut bytes = vec![0; ((end - first) * len) as usize];
        // A header has its own checksum, so damage to what is read does not matter.
        self.records.probe(self.records.offset(RecordIndex(first)), &mut bytes);
        bytes.chunks(len as usize).zip((first..).map(RecordIndex)).find_map(|(record, at)| {
            self.records.sighting(at, &self.records.parse_header(record, at)?)
        })
    }
}

impl Records {
    /// That of the first volume, which has been read already.
    pub fn latency(&self) -> Latency {
        let mut backings = self.extents.iter().filter_map(|extent| extent.backing.as_ref());
        backings.next().map_or(Latency::MEMORY, |backing| backing.volume.medium().latency())
    }

    pub(super) fn sighting(&self, at: RecordIndex, header: &Header) -> Option<Sighting<Key>> {
        let (first, next) = (self.offset(at).0, self.offset(at + 1 + header.data_records()).0);
        Some(Sighting { key: header.key()?, first, next })
    }

    /// Reads what `ls -l` needs beyond a header: a directory, a link's target, or attributes. Slow
    /// storage keeps such small reads long after the blocks around them have gone.
    pub(super) fn keep_small_data(&self, at: RecordIndex, header: &Header) {
        let len = header.data_records() * self.record_len();
        let is_listed = |key: Key| {
            key.phase == Phase::Directories
                || key.part == Part::Attributes
                || header.inode().is_some_and(|inode| inode.metadata.kind == FileKind::Symlink)
        };
        if (1..=MAX_STEP as u64).contains(&len)
            && self.latency().is_long()
            && header.key().is_some_and(is_listed)
        {
            self.peek(self.offset(at + 1), &mut [0; MAX_STEP][..len as usize]);
        }
    }
}

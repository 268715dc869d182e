//! Where each inode of a dump lies, as far as its volumes have been scanned.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::batch::Batches;
use super::bisect::{Bisector, Bracket, Sighting};
use super::headers::DumpHeaders;
use super::maps::Maps;
use crate::archive::bsd::inode::BlockMap;
use crate::archive::bsd::scan::{Follower, KeyAt, NeedsFullScan};
use crate::archive::bsd::sequence::{HeaderRead, Records, Sequence, VolumeRef, join};
use crate::archive::bsd::units::{LogicalOffset, RecordIndex, RecordNumber, Renumbering};
use crate::cache::{Cache, Slots};
use crate::damage::{Damage, DumpDamage};
use crate::file::FileKind;
use crate::format::{Inode, Key, Part, Phase};

const CACHED_INODES: usize = 16_384;
const CACHED_BLOCK_MAPS: usize = 256;

/// The headers on each side of a key.
pub struct Neighbours {
    /// A header with a lower key, or else the start of the dump.
    pub below: RecordIndex,
    /// The first header whose key is the same or higher.
    pub found: Option<KeyAt<RecordIndex>>,
}

impl Neighbours {
    fn in_table(table: &[KeyAt<RecordIndex>], key: Key) -> Self {
        let at = table.partition_point(|entry| entry.key < key);
        let below = table[..at].last().map_or(RecordIndex(0), |entry| entry.at);
        Self { below, found: table.get(at).copied() }
    }
}

enum Finder {
    /// Every key, in order.
    Table(Vec<KeyAt<RecordIndex>>),
    Bisector(Bisector<Key>),
    /// The follower of an arriving stream, and how its record numbers become indexes.
    Arriving(Arc<Follower>, Renumbering),
}

/// An inode of which at least one header survives.
#[derive(Clone)]
pub struct Stored {
    pub inode: Inode,
    /// Of its first surviving header.
    pub(in crate::archive) key: Key,
    pub(in crate::archive) at: RecordIndex,
    /// Why that header can't be trusted.
    pub doubt: Option<Damage>,
}

pub enum Presence {
    Stored(Arc<Stored>),
    /// No header has it, and this damage lies where one would be.
    Lost(Damage),
    /// No header has it, and nothing is missing where one would be.
    Absent,
}

pub struct Index {
    pub sequence: Sequence,
    finder: Finder,
    /// Whether any Linux attribute record was seen.
    pub has_attribute_records: bool,
    pub is_table_of_contents: bool,
    pub(super) maps: Maps,
    dumped_count: OnceLock<u64>,
    pub(super) batches: Batches,
    inodes: Slots<Arc<Stored>>,
    /// By the index of the inode's first header.
    pub block_maps: Cache<RecordIndex, Arc<Mutex<BlockMap>>>,
}

impl Index {
    pub fn new(volumes: &[VolumeRef]) -> Self {
        let mut sequence = join(volumes);
        let mut keys = std::mem::take(&mut sequence.keys);
        let has_attribute_records = keys.iter().any(|entry| entry.key.part == Part::Attributes);
        let finder = if volumes.iter().all(|volume| volume.stream_scan.is_full) {
            keys.sort_by_key(|entry| entry.key);
            Finder::Table(keys)
        } else if let Some(follower) = &volumes[0].source.follower {
            let (RecordNumber(number), RecordIndex(index)) = (volumes[0].keys[0].at, keys[0].at);
            let renumbering = Renumbering(number.wrapping_sub(index).cast_signed());
            Finder::Arriving(follower.clone(), renumbering)
        } else {
            let records = &sequence.records;
            let known = keys.iter().map(|known| (known.key, records.offset(known.at).0));
            Finder::Bisector(Bisector::new(known, records.offset(sequence.last_record()).0))
        };
        Self {
            sequence,
            finder,
            has_attribute_records,
            is_table_of_contents: volumes[0].is_table_of_contents,
            maps: Maps::default(),
            dumped_count: OnceLock::new(),
            batches: Batches::default(),
            inodes: Slots::sharing(volumes[0].source.stream.context.shared(), CACHED_INODES),
            block_maps: Cache::new(CACHED_BLOCK_MAPS),
        }
    }

    pub fn records(&self) -> &Records {
        &self.sequence.records
    }

    /// Keeps what searches found before a volume was added, as far as no record has moved.
    pub fn take_over_anchors(&self, earlier: &Self) {
        let (Finder::Bisector(ours), Finder::Bisector(theirs)) = (&self.finder, &earlier.finder)
        else {
            return;
        };
        let has_stayed = |&(_, offset): &(Key, u64)| {
            let at = LogicalOffset(offset).record(self.records().record_len());
            let [now, before] = [self, earlier].map(|index| index.records().origin_of(at));
            now.is_some() && now == before
        };
        let known = theirs.known().into_iter().filter(has_stayed);
        ours.remember(&Vec::from_iter(known.map(|(key, first)| Sighting {
            key,
            first,
            next: first,
        })));
    }

    /// Every key, if every header has been read.
    pub fn table(&self) -> Option<&[KeyAt<RecordIndex>]> {
        match &self.finder {
            Finder::Table(table) => Some(table),
            Finder::Bisector(_) | Finder::Arriving(..) => None,
        }
    }

    /// `Some` while the stream is arriving.
    pub fn follower(&self) -> Option<(&Follower, Renumbering)> {
        let Finder::Arriving(follower, renumbering) = &self.finder else { return None };
        Some((follower, *renumbering))
    }

    /// Whether it is arriving for a command, which can't go back to data that has passed.
    pub fn is_read_once(&self) -> bool {
        self.follower().is_some_and(|(follower, _)| follower.wanted_data.is_selective())
    }

    /// Whether the run before `next` may be read without waiting for that header.
    pub fn defer_check(&self, inode: u32, next: RecordIndex) -> bool {
        let Some((follower, renumbering)) = self.follower() else { return false };
        renumbering.number(next).is_some_and(|next| follower.defer_check(inode, next))
    }

    /// Whether nothing is known to be lost.
    pub fn is_intact(&self) -> bool {
        let Sequence { damage, missing, cut_short, .. } = &self.sequence;
        damage.is_empty() && missing.is_empty() && cut_short.is_none()
    }

    /// As [`Records::read_header`], but a surprise calls for a full scan if there has been none.
    pub fn read_header(&self, at: RecordIndex) -> Result<HeaderRead, NeedsFullScan> {
        if let Some((follower, renumbering)) = self.follower() {
            follower.reach(renumbering.number(at).unwrap_or_default())?;
        }
        match self.records().read_header(at) {
            HeaderRead::Unexpected(damage) if self.table().is_none() => {
                log::debug!("{damage}");
                Err(NeedsFullScan("a header is not where it is due"))
            }
            HeaderRead::Found(header) => {
                // The search for the next file then need not cross this one.
                if let Finder::Bisector(bisector) = &self.finder
                    && let Some(seen) = self.records().sighting(at, &header)
                    && seen.key.part == Part::More
                {
                    bisector.remember(&[seen]);
                }
                Ok(HeaderRead::Found(header))
            }
            read => Ok(read),
        }
    }

    pub fn find(&self, key: Key) -> Result<Neighbours, NeedsFullScan> {
        match &self.finder {
            Finder::Bisector(bisector) => {
                Ok(self.neighbours(bisector.find(&self.headers()?, key)?))
            }
            Finder::Table(table) => Ok(Neighbours::in_table(table, key)),
            Finder::Arriving(follower, renumbering) => {
                let by_index = |KeyAt { key, at }| KeyAt { key, at: renumbering.index(at) };
                let [below, found] = follower.find(key)?.map(|side| side.map(by_index));
                Ok(Neighbours { below: below.map_or(RecordIndex(0), |below| below.at), found })
            }
        }
    }

    fn neighbours(&self, Bracket { below, above }: Bracket<Key>) -> Neighbours {
        let index = |offset| LogicalOffset(offset).record(self.records().record_len());
        let found = above.map(|above| KeyAt { key: above.key, at: index(above.first) });
        Neighbours { below: index(below.map_or(0, |below| below.first)), found }
    }

    pub(super) fn headers(&self) -> Result<DumpHeaders<'_>, NeedsFullScan> {
        let (records, dumped) = (self.records(), self.dumped()?);
        let len = records.offset(self.sequence.last_record()).0;
        Ok(DumpHeaders { records, dumped, bytes_per_file: len / self.dumped_count()?.max(1) })
    }

    /// Zero if TS_BITS is damaged.
    pub(super) fn dumped_count(&self) -> Result<u64, NeedsFullScan> {
        let dumped = self.dumped()?;
        Ok(*self.dumped_count.get_or_init(|| dumped.count(0..u32::MAX).unwrap_or(0)))
    }

    pub(super) fn find_without_reading(&self, key: Key) -> Option<Neighbours> {
        match &self.finder {
            Finder::Bisector(bisector) => {
                bisector.recall::<DumpHeaders<'_>>(key).map(|bracket| self.neighbours(bracket))
            }
            Finder::Table(table) => Some(Neighbours::in_table(table, key)),
            Finder::Arriving(..) => None,
        }
    }

    /// In a dump of a live file system an inode can be both a directory and a file. The directory
    /// is taken, since the names were dumped at the same time.
    pub fn presence(&self, inode: u32) -> Result<Presence, NeedsFullScan> {
        if let Some(stored) = self.inodes.get(inode.into()) {
            return Ok(Presence::Stored(stored));
        }
        let mut presence = Presence::Absent;
        for phase in [Phase::Directories, Phase::Files] {
            let key = Key::first(phase, inode);
            let Neighbours { below, found } = self.find(key)?;
            if let Some(found) = found
                && found.key.same_inode(key)
                && found.key.part != Part::Attributes
            {
                return self.load(found);
            }
            let end = self.sequence.end.as_ref().map_or(RecordIndex::MAX, |end| end.at);
            if let Some(damage) =
                self.records().damage_in(below..found.map_or(end, |found| found.at))
            {
                presence = Presence::Lost(damage);
            }
        }
        Ok(presence)
    }

    /// Whether a regular file's inode is cached. Other types have data that a listing needs.
    pub(super) fn is_loaded(&self, inode: u32) -> bool {
        self.inodes
            .get(inode.into())
            .is_some_and(|stored| stored.inode.metadata.kind == FileKind::File)
    }

    fn load(&self, KeyAt { key, at }: KeyAt<RecordIndex>) -> Result<Presence, NeedsFullScan> {
        let (header, doubt) = match self.read_header(at)? {
            HeaderRead::Found(header) => (header, None),
            HeaderRead::Unexpected(damage) => return Ok(Presence::Lost(damage)),
            HeaderRead::Lost(damage) => match self.records().corrupt_header(at) {
                Some(header) => (Arc::new(header), Some(damage)),
                None => return Ok(Presence::Lost(damage)),
            },
        };
        match header.inode() {
            Some(inode) if header.key() == Some(key) => {
                let stored = Arc::new(Stored { inode, key, at, doubt });
                Ok(Presence::Stored(self.inodes.put(key.inode.into(), stored)))
            }
            _ => Ok(Presence::Lost(DumpDamage::AbsurdInode.into())),
        }
    }
}

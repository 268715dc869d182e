//! Where each inode of a dump lies, as far as its volumes have been scanned.

use std::sync::Arc;

use parking_lot::Mutex;

use super::batch::Batches;
use super::bisect::Bisector;
use super::maps::Maps;
use super::slow::Habits;
use crate::archive::inode::BlockMap;
use crate::archive::scan::{Follower, KeyAt, NeedsFullScan};
use crate::archive::sequence::{HeaderRead, Records, Sequence, VolumeRef, join};
use crate::archive::units::{RecordIndex, RecordNumber, Renumbering};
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
        let at = table.partition_point(|it| it.key < key);
        let below = table[..at].last().map_or(RecordIndex(0), |it| it.at);
        Self { below, found: table.get(at).copied() }
    }
}

enum Finder {
    /// Every key, in order.
    Table(Vec<KeyAt<RecordIndex>>),
    Bisector(Bisector),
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
    pub(super) habits: Habits,
    pub(super) batches: Batches,
    inodes: Slots<Arc<Stored>>,
    /// By the index of the inode's first header.
    pub block_maps: Cache<RecordIndex, Arc<Mutex<BlockMap>>>,
}

impl Index {
    pub fn new(volumes: &[VolumeRef]) -> Self {
        let mut sequence = join(volumes);
        let mut keys = std::mem::take(&mut sequence.keys);
        let has_attribute_records = keys.iter().any(|it| it.key.part == Part::Attributes);
        let finder = if volumes.iter().all(|volume| volume.stream_scan.is_full) {
            keys.sort_by_key(|it| it.key);
            Finder::Table(keys)
        } else if let Some(follower) = &volumes[0].source.follower {
            let (RecordNumber(number), RecordIndex(index)) = (volumes[0].keys[0].at, keys[0].at);
            let renumbering = Renumbering(number.wrapping_sub(index).cast_signed());
            Finder::Arriving(follower.clone(), renumbering)
        } else {
            Finder::Bisector(Bisector::new(&keys, sequence.last_record()))
        };
        Self {
            sequence,
            finder,
            has_attribute_records,
            is_table_of_contents: volumes[0].is_table_of_contents,
            maps: Maps::default(),
            habits: Habits::default(),
            batches: Batches::default(),
            inodes: Slots::new(CACHED_INODES),
            block_maps: Cache::new(CACHED_BLOCK_MAPS),
        }
    }

    pub fn records(&self) -> &Records {
        &self.sequence.records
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
            read => Ok(read),
        }
    }

    pub fn find(&self, key: Key) -> Result<Neighbours, NeedsFullScan> {
        match &self.finder {
            Finder::Bisector(bisector) => {
                bisector.find(self.records(), key, self.dumped()?, &self.habits)
            }
            Finder::Table(table) => Ok(Neighbours::in_table(table, key)),
            Finder::Arriving(follower, renumbering) => {
                let by_index = |it: KeyAt<_>| KeyAt { key: it.key, at: renumbering.index(it.at) };
                let [below, found] = follower.find(key)?.map(|it| it.map(by_index));
                Ok(Neighbours { below: below.map_or(RecordIndex(0), |it| it.at), found })
            }
        }
    }

    pub(super) fn bisector(&self) -> Option<&Bisector> {
        if let Finder::Bisector(bisector) = &self.finder { Some(bisector) } else { None }
    }

    pub(super) fn find_without_reading(&self, key: Key) -> Option<Neighbours> {
        match &self.finder {
            Finder::Bisector(bisector) => bisector.recall(key),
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
            if let Some(damage) = self.records().damage_in(below..found.map_or(end, |it| it.at)) {
                presence = Presence::Lost(damage);
            }
        }
        Ok(presence)
    }

    /// Whether a regular file's inode is cached. Other types have data that a listing needs.
    pub(super) fn is_loaded(&self, inode: u32) -> bool {
        self.inodes.get(inode.into()).is_some_and(|it| it.inode.metadata.kind == FileKind::File)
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

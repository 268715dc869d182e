//! Where each inode of a dump lies, as far as its volumes have been surveyed.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::bisect::Bisector;
use super::join::{Joined, join};
use super::layout::Layout;
use super::piece::Object;
use super::records::{Cause, Records, Step};
use super::sets::Located;
use crate::cache::{Cache, Slots};
use crate::format::{Header, Inode, InodeMap, Key, Part, Phase, ROOT_INODE, RecordKind};

/// A map of half a thousand million inodes. What lies beyond is unknown.
const LONGEST_MAP: u64 = 64 << 20;
const CACHED_INODES: usize = 16_384;
const CACHED_LAYOUTS: usize = 256;

/// A header is not where a quick survey presumed it to be, and only a scan can tell more.
#[derive(Debug)]
pub struct OutOfStep;

/// The first header at or above a key.
pub struct Finding {
    pub found: Option<Object>,
    /// The position of the object before it.
    pub after: u64,
}

enum Finder {
    /// Every object, by key.
    Table(Vec<Object>),
    Bisector(Bisector),
}

/// An inode whose header survives, or one of its later headers.
#[derive(Clone)]
pub struct Stored {
    pub inode: Inode,
    pub(super) key: Key,
    pub(super) position: u64,
    /// Why its header can't be believed.
    pub doubt: Option<Cause>,
}

pub enum Presence {
    Stored(Arc<Stored>),
    /// It is not among the headers, and if it ever was, this is why it is gone.
    Absent(Option<Cause>),
}

pub struct Index {
    pub joined: Joined,
    finder: Finder,
    /// Whether any Linux attribute record was seen.
    pub has_attribute_records: bool,
    pub is_table_of_contents: bool,
    in_use: OnceLock<InodeMap>,
    dumped: OnceLock<InodeMap>,
    inodes: Slots<Arc<Stored>>,
    pub layouts: Cache<u64, Arc<Mutex<Layout>>>,
}

impl Index {
    pub fn new(volumes: &[Located]) -> Self {
        let mut joined = join(volumes);
        let mut objects = std::mem::take(&mut joined.objects);
        let has_attribute_records = objects.iter().any(|it| it.key.part == Part::Attributes);
        let finder = if volumes.iter().all(|it| it.survey.is_complete) {
            objects.sort_by_key(|it| it.key);
            Finder::Table(objects)
        } else {
            let end = joined
                .records
                .spans
                .last()
                .map_or(0, |it| it.addresses.start.div_ceil(joined.records.record_len()));
            Finder::Bisector(Bisector::new(
                &objects,
                0..joined.end.as_ref().map_or(end, |it| it.number),
            ))
        };
        let (inodes, layouts) = (Slots::new(CACHED_INODES), Cache::new(CACHED_LAYOUTS));
        Self {
            joined,
            finder,
            has_attribute_records,
            is_table_of_contents: volumes[0].is_table_of_contents,
            in_use: OnceLock::new(),
            dumped: OnceLock::new(),
            inodes,
            layouts,
        }
    }

    pub fn records(&self) -> &Records {
        &self.joined.records
    }

    /// Every object, if every header has been read.
    pub fn table(&self) -> Option<&[Object]> {
        match &self.finder {
            Finder::Table(table) => Some(table),
            Finder::Bisector(_) => None,
        }
    }

    /// Whether nothing is known to be lost.
    pub fn is_intact(&self) -> bool {
        let Joined { damage, missing, cut_short, .. } = &self.joined;
        damage.is_empty() && missing.is_empty() && cut_short.is_none()
    }

    /// As [`Records::step`], where a surprise calls for a scan if there has been none.
    pub fn step(&self, position: u64) -> Result<Step, OutOfStep> {
        match self.records().step(position) {
            Step::Unexpected(_) if self.table().is_none() => Err(OutOfStep),
            step => Ok(step),
        }
    }

    pub fn find(&self, key: Key) -> Result<Finding, OutOfStep> {
        match &self.finder {
            Finder::Bisector(bisector) => bisector.find(self.records(), key, self.dumped()?),
            Finder::Table(table) => {
                let at = table.partition_point(|it| it.key < key);
                Ok(Finding {
                    found: table.get(at).copied(),
                    after: at.checked_sub(1).map_or(0, |before| table[before].number),
                })
            }
        }
    }

    /// A live file system can put a number in both phases. Names lead to the directory.
    pub fn presence(&self, inode: u32) -> Result<Presence, OutOfStep> {
        if let Some(stored) = self.inodes.get(inode.into()) {
            return Ok(Presence::Stored(stored));
        }
        let mut loss = None;
        for phase in [Phase::Directories, Phase::Files] {
            let key = Key::first(phase, inode);
            let Finding { found, after } = self.find(key)?;
            if let Some(object) =
                found.filter(|it| it.key.same_inode(key) && it.key.part != Part::Attributes)
            {
                return Ok(match self.load(object)? {
                    Ok(stored) => Presence::Stored(self.inodes.put(inode.into(), Arc::new(stored))),
                    Err(cause) => Presence::Absent(Some(cause)),
                });
            }
            let end = self.joined.end.as_ref().map_or(u64::MAX, |end| end.number);
            loss = self.records().loss_in(after..found.map_or(end, |it| it.number)).or(loss);
        }
        Ok(Presence::Absent(loss))
    }

    fn load(
        &self,
        Object { key, number: position }: Object,
    ) -> Result<Result<Stored, Cause>, OutOfStep> {
        let (header, doubt) = match self.step(position)? {
            Step::Header(header) => (header, None),
            Step::Unexpected(cause) => return Ok(Err(cause)),
            Step::Lost(cause) => match self.records().spoiled_header(position) {
                Some(header) => (Arc::new(header), Some(cause)),
                None => return Ok(Err(cause)),
            },
        };
        let inode = header.inode().filter(|_| header.key() == Some(key));
        Ok(inode
            .map(|inode| Stored { inode, key, position, doubt })
            .ok_or_else(|| "its inode has an unknown type or an absurd size".into()))
    }

    /// TS_CLRI.
    pub fn in_use(&self) -> Result<&InodeMap, OutOfStep> {
        self.map(&self.in_use, self.joined.in_use_map)
    }

    /// TS_BITS.
    pub fn dumped(&self) -> Result<&InodeMap, OutOfStep> {
        self.map(&self.dumped, self.joined.dumped_map)
    }

    fn map<'a>(
        &self,
        cell: &'a OnceLock<InodeMap>,
        position: Option<u64>,
    ) -> Result<&'a InodeMap, OutOfStep> {
        if let Some(map) = cell.get() {
            return Ok(map);
        }
        let map = position.map(|position| self.read_map(position)).transpose()?;
        // The root is in every true map. Without it, this is zeroed, or a later volume's remainder.
        let map = map.filter(|map| map.contains(ROOT_INODE) != Some(false));
        Ok(cell.get_or_init(|| map.unwrap_or_else(InodeMap::lost)))
    }

    fn read_map(&self, start: u64) -> Result<InodeMap, OutOfStep> {
        let records = self.records();
        let continues =
            |header: &Header| header.kind() == RecordKind::Continuation && header.key().is_none();
        let (mut bytes, mut unknown) = (Vec::new(), Vec::<Range<u64>>::new());
        let mut position = start;
        let is_whole = loop {
            let header = match self.step(position)? {
                Step::Header(header) if position == start || continues(&header) => header,
                Step::Header(_) => break true,
                Step::Lost(_) => break false,
                Step::Unexpected(_) => return Ok(InodeMap::lost()),
            };
            let (done, address) = (bytes.len(), records.address(position + 1));
            let len = records.address(header.data_records());
            if done as u64 + len > LONGEST_MAP {
                break false;
            }
            bytes.resize(done + len as usize, 0);
            let troubles = records.peek(address, &mut bytes[done..]);
            unknown.extend(troubles.into_iter().map(|it| it.moved(address, done as u64).range));
            position += 1 + header.data_records();
        };
        if !is_whole {
            unknown.push(bytes.len() as u64..u64::MAX);
        }
        Ok(InodeMap::new(bytes, unknown))
    }
}

//! One dump in the format of dump(8), whatever its volumes.
//!
//! A large dump is opened on a quick scan. Any operation may then find that the scan presumed too
//! much. [`BsdDump::attempt`] answers that with a full scan and a second try, so callers never see it.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::Search;
use super::indexes::{Indexes, Location};
use super::inode::{InodeReader, Names, salvage_root};
use super::lookup::{Need, Neighbours, Presence};
use super::map_check::{is_in_use_map_suspect, is_unselected_file};
use super::scan::{NeedsFullScan, ScannedStream};
use super::sequence::{VolumeRef, VolumeSet, group_volumes};
use super::tapes::Changer;
use super::units::RecordIndex;
use crate::archive::{Arrival, Holding, Stored, VisitData};
use crate::damage::{Damage, DamagedRange, DumpDamage, FileDamage};
use crate::error::Result;
use crate::format::{Dialect, Directory, Key, Label, Phase, StoredAttributes};
use crate::source::Settings;

/// Up to this size, a selected inode that bisection misses is worth a full scan, in case it is only
/// out of order. In a larger dump it is taken to have been deleted while the dump ran.
const QUICKLY_SCANNED: u64 = 256 << 20;
/// Of the damage that a late scan finds, so much is logged.
const MAX_WARNINGS: usize = 5;

pub struct BsdDump {
    pub label: Label,
    pub dialect: Dialect,
    /// Replaced after a full scan.
    indexes: RwLock<Arc<Indexes>>,
    pub(super) scanning: Mutex<()>,
    pub(super) changer: Option<Changer>,
    /// Under `--early`, the stream of its first volume.
    pub(super) followed: Option<Arc<ScannedStream>>,
}

impl BsdDump {
    pub(super) fn new(set: VolumeSet, settings: &Settings, search: Search) -> Option<Self> {
        let best =
            set.members().min_by_key(|member| (member.tape_header.is_none(), member.volume))?;
        let (label, dialect) = (best.label.clone(), best.identity.dialect);
        let first = set.volumes.first().map(|volume| volume.source.clone());
        let followed = first.filter(|stream| stream.follower.is_some());
        let changer = Changer::of(&set.volumes, settings, search);
        let indexes = RwLock::new(Arc::new(Indexes::new(set)));
        Some(Self { label, dialect, indexes, scanning: Mutex::new(()), changer, followed })
    }

    pub(super) fn indexes(&self) -> Arc<Indexes> {
        self.indexes.read().clone()
    }

    pub(super) fn replace_indexes(&self, indexes: Indexes) {
        *self.indexes.write() = Arc::new(indexes);
    }

    /// Whether any of its volumes is read in place from a tape.
    pub fn is_on_drive(&self) -> bool {
        self.indexes().set.volumes.iter().any(|volume| volume.source.stream.drive_file().is_some())
    }

    /// Its volumes, and then its table of contents.
    pub(super) fn members(&self) -> Vec<VolumeRef> {
        self.indexes().set.members().cloned().collect()
    }

    /// Whether `volume` begins among the sound bytes of this dump, and so is some file's contents.
    pub(super) fn encloses(&self, volume: &VolumeRef) -> bool {
        let indexes = self.indexes();
        indexes.each().flat_map(|index| &index.records().extents).any(|extent| {
            let (Some(backing), None) = (&extent.backing, &extent.doubt) else { return false };
            let end = backing.offset + (extent.range.end - extent.range.start);
            Arc::ptr_eq(&backing.volume.source, &volume.source)
                && !backing.volume.is_at(volume)
                && (backing.offset..end).contains(&volume.offset)
        })
    }

    /// Whether it is only some blocks that have landed within `other`, a larger dump.
    pub fn is_stray_in(&self, other: &Self) -> bool {
        if self.indexes().end().is_some() {
            return false;
        }
        let theirs = other.members();
        let lies_within = |ours: &VolumeRef| {
            let starts_before = |member: &VolumeRef| {
                Arc::ptr_eq(&member.source, &ours.source) && member.offset < ours.offset
            };
            ours.tape_header.is_none() && theirs.iter().any(starts_before)
        };
        self.members().iter().all(lies_within) && self.bytes() < other.bytes()
    }

    /// Reads every header, unless that has been done.
    pub fn scan(&self) {
        let _one_at_a_time = self.scanning.lock();
        let known = self.members();
        if known.iter().all(|volume| volume.stream_scan.is_full) {
            return;
        }
        // Spares come last, so that of two equal copies the same one is read as before.
        let before = self.indexes();
        let copies = known.iter().chain(before.set.spares().map(|(spare, _)| spare));
        let mut sources: Vec<_> = copies.map(|volume| &volume.source).collect();
        let mut seen = HashSet::new();
        sources.retain(|source| seen.insert(Arc::as_ptr(source)));
        let sets = group_volumes(
            sources.into_iter().flat_map(|source| VolumeRef::all_in(source, source.full_scan())),
        );
        // The streams may hold other dumps too. Ours is the one most like what was known.
        let likeness = |set: &VolumeSet| {
            set.members()
                .filter(|volume| volume.identity.matches(&known[0].identity))
                .map(|volume| 1 + usize::from(known.iter().any(|member| member.is_at(volume))))
                .sum::<usize>()
        };
        if let Some(set) = sets.into_iter().filter(|set| likeness(set) > 0).max_by_key(likeness) {
            let indexes = Indexes::new(set);
            let found = indexes.each().flat_map(|index| &index.sequence.damage);
            found.take(MAX_WARNINGS).for_each(|damage| log::warn!("{damage}"));
            self.replace_indexes(indexes);
        }
    }

    /// Does `work`, and once more after a full scan if it needs one.
    pub(super) fn attempt<T>(
        &self,
        mut work: impl FnMut(&Indexes) -> Result<T, NeedsFullScan>,
    ) -> Result<T> {
        let NeedsFullScan(reason) = match work(&self.indexes()) {
            Ok(done) => return Ok(done),
            Err(need) => need,
        };
        let date = crate::date::iso(self.label.date);
        log::debug!("the dump of {date}: reading every header, because {reason}");
        self.scan();
        work(&self.indexes()).map_err(|_| Damage::from(DumpDamage::ArchiveChanged).into())
    }

    fn with_reader<T>(
        &self,
        inode: u32,
        mut work: impl FnMut(&InodeReader<'_>) -> Result<T, NeedsFullScan>,
    ) -> Result<T> {
        self.attempt(|indexes| match indexes.locate(inode)? {
            Location::Found(index, stored) => work(&InodeReader::new(index, &stored)).map(Ok),
            Location::NotFound(damage) => Ok(Err(indexes.explain_absence(inode, damage).into())),
        })?
    }

    /// The headers decide, and TS_BITS only explains an absence: being data, it has no checksum.
    pub fn holding(&self, inode: u32) -> Result<Holding> {
        self.attempt(|indexes| {
            let damage = match indexes.locate(inode)? {
                Location::Found(index, stored) => {
                    if index.table().is_none() && is_unselected_file(stored.key, index.dumped()?) {
                        return Err(NeedsFullScan("a file has a header, and is not in TS_BITS"));
                    }
                    let (inode, doubt) = (stored.inode.clone(), stored.doubt.clone());
                    return Ok(Holding::Stored(Arc::new(Stored { inode, doubt })));
                }
                Location::NotFound(damage) => damage,
            };
            let is_unscanned = || indexes.each().any(|index| index.table().is_none());
            match (indexes.is_dumped(inode)?, damage) {
                (Some(false), Some(damage)) if indexes.map_check()?.may_have_lost(inode) => {
                    Ok(Holding::Lost(FileDamage::MayHaveLostHeader(damage).into()))
                }
                (Some(false), _) | (None, None) => Ok(Holding::NotDumped),
                (_, None) if is_unscanned() && indexes.bytes() <= QUICKLY_SCANNED => {
                    Err(NeedsFullScan("bisection did not find an inode that TS_BITS lists"))
                }
                (_, damage) => {
                    // The inode may only be out of order, which the follower would then notice.
                    if let Some((follower, _)) =
                        indexes.volumes.as_ref().and_then(|index| index.follower())
                    {
                        follower.look_ahead()?;
                    }
                    // A map that is known to be wrong is the likelier cause than a deletion.
                    let of_map = indexes.map_check()?.damage.first().cloned();
                    Ok(Holding::Lost(indexes.explain_absence(inode, damage.or(of_map))))
                }
            }
        })
    }

    /// Whether a read may have to wait, so that [`BsdDump::prefetch`] pays.
    pub fn is_slow(&self) -> bool {
        self.indexes.read().each().any(|index| index.records().latency().has_wait())
    }

    /// Finds `inodes`, which are in rising order, together. Leaves those that it does not hold.
    pub fn prefetch(&self, inodes: &mut Vec<u32>, need: Need) {
        let indexes = self.indexes();
        // Whatever is wrong, the lookup that follows meets it too, and deals with it.
        if let Some(index) = &indexes.volumes
            && index.prefetch(inodes, need).is_ok()
            && let Ok(dumped) = index.dumped()
        {
            inodes.retain(|&inode| dumped.contains(inode) != Some(true));
        }
    }

    /// Whether the dump was meant to hold the inode, and not as a directory. This reads none of
    /// the headers among the files.
    pub fn selects_file(&self, inode: u32) -> bool {
        let key = Key::first(Phase::Directories, inode);
        let selects = self.attempt(|indexes| {
            let Some(index) = &indexes.volumes else { return Ok(false) };
            // The other tapes of a dump are asked for when a file on one is read.
            let lacks_only_tapes = || index.sequence.damage.is_empty() && self.is_on_drive();
            if !(index.is_intact() || lacks_only_tapes())
                || index.dumped()?.contains(inode) != Some(true)
            {
                return Ok(false);
            }
            Ok(match index.find(key)? {
                Neighbours { found: Some(next), .. } if next.key.same_inode(key) => false,
                Neighbours { below, found } => {
                    let end = found.map_or(RecordIndex::MAX, |next| next.at);
                    index.is_intact() || index.records().damage_in(below..end).is_none()
                }
            })
        });
        selects == Ok(true)
    }

    /// Whether it holds the inode as a directory. This reads none of the headers among the files.
    pub fn holds_directory(&self, inode: u32) -> bool {
        let key = Key::first(Phase::Directories, inode);
        let holds = self.attempt(|indexes| match &indexes.volumes {
            Some(index) => Ok(index.find(key)?.found.is_some_and(|next| next.key.same_inode(key))),
            None => Ok(false),
        });
        holds == Ok(true)
    }

    /// Whether the inode existed when the dump began; `None` if that part of the map is lost.
    pub fn was_in_use(&self, inode: u32) -> Result<Option<bool>> {
        self.attempt(|indexes| indexes.is_in_use(inode))
    }

    /// Whether the part of TS_CLRI around an inode looks overwritten.
    pub fn is_in_use_map_suspect(&self, inode: u32) -> bool {
        let is_suspect = self.attempt(|indexes| match indexes.each().next() {
            Some(index) => is_in_use_map_suspect(index, inode),
            None => Ok(false),
        });
        is_suspect == Ok(true)
    }

    /// Every inode that the dump holds or is known to have held, and that `wanted` picks.
    pub fn inodes(&self, wanted: impl Fn(u32) -> bool) -> Result<Vec<u32>> {
        self.attempt(|indexes| {
            let mut inodes = Vec::new();
            for index in indexes.each() {
                let map = index.dumped()?;
                if let Some(table) = index.table() {
                    let held = table.iter().map(|entry| entry.key.inode);
                    inodes.extend(held.filter(|&inode| wanted(inode)));
                } else if map.is_whole() {
                    inodes.extend(map.iter_from(1).filter(|&inode| wanted(inode)));
                } else {
                    return Err(NeedsFullScan("all inodes are wanted, and TS_BITS is damaged"));
                }
            }
            inodes.sort_unstable();
            inodes.dedup();
            Ok(inodes)
        })
    }

    /// The inodes of all its directories.
    pub fn directories(&self) -> Result<Vec<u32>> {
        self.attempt(|indexes| {
            let mut inodes = Vec::new();
            for index in indexes.each() {
                let mut from = Some(0);
                while let Some(inode) = from
                    && let Some(next) = index.find(Key::first(Phase::Directories, inode))?.found
                    && next.key.phase == Phase::Directories
                {
                    inodes.push(next.key.inode);
                    from = next.key.inode.checked_add(1);
                }
            }
            Ok(inodes)
        })
    }

    /// About how many inodes it holds.
    pub fn inode_count(&self) -> u64 {
        let count = self.attempt(|indexes| {
            let mut most = 0;
            for index in indexes.each() {
                let by_table = index.table().map_or(0, |table| table.len() as u64);
                most = most.max(index.dumped()?.count(0..u32::MAX).unwrap_or(by_table));
            }
            Ok(most)
        });
        count.unwrap_or(0)
    }

    pub fn bytes(&self) -> u64 {
        match self.follower() {
            Some(follower) if self.is_arriving() => follower.medium().arrived(),
            _ => self.indexes().bytes(),
        }
    }

    /// Fills `buffer`, which ends within the file, with the best guess. Returns the ranges of the
    /// file that can't be trusted.
    pub fn read(&self, inode: u32, offset: u64, buffer: &mut [u8]) -> Result<Vec<DamagedRange>> {
        self.with_reader(inode, |reader| {
            let damaged = reader.read(offset, buffer)?;
            if !damaged.is_empty() && reader.index.is_read_once() {
                return Err(NeedsFullScan("its wrapping reports damage, which a scan may narrow"));
            }
            Ok(damaged)
        })
    }

    /// The first range from `offset` on that is not known to be a hole.
    pub fn next_data(&self, inode: u32, offset: u64) -> Result<Option<Range<u64>>> {
        self.with_reader(inode, |reader| reader.next_data(offset))
    }

    /// Reads all of an inode's contents, and returns the ranges that can't be trusted.
    pub fn check(&self, inode: u32, visit: VisitData<'_>) -> Result<Vec<DamagedRange>> {
        self.with_reader(inode, |reader| reader.check(visit))
    }

    /// What survives of its ACLs and attributes, and why that may not be all.
    pub fn attributes(&self, inode: u32) -> Result<(StoredAttributes, Option<Damage>)> {
        let indexes = self.indexes();
        let has_records = indexes.volumes.as_ref().is_some_and(|index| index.has_attribute_records);
        self.with_reader(inode, |reader| {
            let (attributes, mut damage) = reader.attributes()?;
            if damage.is_none() && has_records && reader.index.is_table_of_contents {
                damage = Some(DumpDamage::AttributesNotInTableOfContents.into());
            }
            Ok((attributes, damage))
        })
    }

    /// The table of contents stands in for a damaged directory, if its copy is sound.
    pub fn directory(&self, inode: u32) -> Result<Directory> {
        let own = self.with_reader(inode, |reader| reader.directory(Names::Sound))?;
        if own.faults.is_empty() {
            return Ok(own);
        }
        let copy = self.attempt(|indexes| {
            let Some(index) = &indexes.table_of_contents else { return Ok(None) };
            let Ok(Presence::Stored(stored)) = index.presence(inode) else { return Ok(None) };
            InodeReader::new(index, &stored).directory(Names::Sound).map(Some)
        })?;
        Ok(copy.filter(|copy| copy.faults.is_empty()).unwrap_or(own))
    }

    /// As [`BsdDump::directory`], with the names that a damaged compressed stream leaves unchecked.
    pub fn guess_directory(&self, inode: u32) -> Result<Directory> {
        match self.directory(inode)? {
            sound if sound.faults.is_empty() => Ok(sound),
            _ => self.with_reader(inode, |reader| reader.directory(Names::AlsoUnchecked)),
        }
    }

    /// The names that survive of a root whose inode is lost.
    pub fn salvage_root(&self) -> Result<Directory> {
        self.attempt(|indexes| match &indexes.volumes {
            Some(index) => salvage_root(index),
            None => Ok(Directory::default()),
        })
    }
}

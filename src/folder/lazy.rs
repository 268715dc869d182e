//! Dumps that are opened when they are first read, and closed when too many are open.

use std::ops::{Range, RangeInclusive};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use super::Shared;
use super::sets::Member;
use super::walk::{File, Version, version_of};
use crate::archive::volumes::Inventory;
use crate::archive::{Arrival, Dump, Holding, Need, Reader, VisitData};
use crate::damage::{Damage, DamagedRange};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Directory, Label, StoredAttributes};
use crate::outage;
use crate::source::{Streams, name_of};

/// A year of one file system, all of which `history` reads side by side.
const MAX_OPEN: usize = 400;

/// Files that are opened together.
pub struct FileSet {
    pub(super) members: Vec<Member>,
    /// How many dumps the first headers showed.
    pub dump_count: usize,
    shared: Arc<Shared>,
    opened: Mutex<Option<Arc<Opened>>>,
    /// Held while it is being opened, so that `opened` is never held for long.
    opening: Mutex<()>,
    last_used: AtomicU64,
}

struct Opened {
    dumps: Vec<Dump>,
    rest: Streams,
    /// The checksums over whole images that failed, once they have been checked.
    mismatches: OnceLock<Vec<Damage>>,
}

/// The sets that are open.
#[derive(Default)]
pub struct Pool {
    sets: Mutex<Vec<Weak<FileSet>>>,
    clock: AtomicU64,
}

impl Pool {
    fn add(&self, set: &Arc<FileSet>) {
        let mut sets = self.sets.lock();
        sets.push(Arc::downgrade(set));
        let now = self.clock.fetch_add(1, Ordering::Relaxed);
        if sets.len() <= MAX_OPEN {
            return;
        }
        // The older of two arbitrary sets. Closing the oldest of all would make a reader that goes
        // round and round a few too many miss every time.
        let pick = |salt: u8| {
            usize::from(u16::from_le_bytes({
                let hash = version_of([&now.to_le_bytes()[..], &[salt]].concat());
                [hash[0], hash[1]]
            })) % MAX_OPEN
        };
        let last_used =
            |&index: &usize| sets[index].upgrade().map(|set| set.last_used.load(Ordering::Relaxed));
        let victim = std::cmp::min_by_key(pick(0), pick(1), last_used);
        if let Some(set) = sets.swap_remove(victim).upgrade() {
            set.close();
        }
    }
}

impl FileSet {
    pub(super) fn new(members: Vec<Member>, dump_count: usize, shared: Arc<Shared>) -> Arc<Self> {
        let (opened, opening, last_used) = Default::default();
        Arc::new(Self { members, dump_count, shared, opened, opening, last_used })
    }

    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.members.iter().map(|(file, _)| file)
    }

    /// The archives with any of these volumes, or with any at all. An index that stands for an
    /// absent archive gives that one's name.
    pub fn archives(&self, volumes: Option<&RangeInclusive<u32>>) -> Vec<PathBuf> {
        let has_volume = |(_, head): &&Member| match (volumes, &head.volumes[..]) {
            (Some(wanted), [only]) => only.number.is_none_or(|number| wanted.contains(&number)),
            _ => true,
        };
        let archive = |(file, _): &Member| file.indexed_archive().unwrap_or(file.path.clone());
        self.members.iter().filter(has_volume).map(archive).collect()
    }

    /// Whether only indexes of it are in the folder.
    pub fn is_absent(&self) -> bool {
        self.files().all(|file| file.indexed_archive().is_some())
    }

    pub(super) fn version(&self) -> Option<Version> {
        let versions: Option<Vec<Version>> = self.files().map(|file| file.version).collect();
        Some(version_of(versions?.concat()))
    }

    /// Whether it is known to hold whole, undamaged dumps and nothing else, with no need to open it.
    pub fn is_known_sound(&self) -> bool {
        self.version().is_some_and(|version| self.shared.notes.lock().sound.contains(&version))
    }

    /// Opens it, to learn whether it is sound. It is closed again at once.
    pub(super) fn check(&self) {
        if let Ok(opened) = self.open_afresh()
            && opened.rest.warnings.is_empty()
            && !opened.holds_more_than(self.dump_count)
            && opened.is_finished()
            && opened.dumps.iter().all(|dump| dump.problems().is_empty())
        {
            let mut notes = self.shared.notes.lock();
            // A named URL has no version to keep it under.
            notes.is_changed |= self.version().is_some_and(|version| notes.sound.insert(version));
        }
    }

    /// Whether it can be read, and holds nothing but the dumps that the folder shows.
    pub fn holds_only_its_dumps(self: &Arc<Self>) -> bool {
        self.is_known_sound() || self.open().is_ok_and(|all| !all.holds_more_than(self.dump_count))
    }

    /// Whether each dump is there to its end.
    pub(super) fn is_finished(self: &Arc<Self>) -> bool {
        self.open().is_ok_and(|opened| opened.is_finished())
    }

    pub(super) fn close(&self) {
        self.opened.lock().take();
    }

    fn open_afresh(&self) -> Result<Opened> {
        let (dumps, rest) = self.shared.open(&Vec::from_iter(self.files().cloned()))?;
        Ok(Opened { dumps, rest, mismatches: OnceLock::new() })
    }

    fn open(self: &Arc<Self>) -> Result<Arc<Opened>> {
        self.last_used.store(self.shared.pool.clock.load(Ordering::Relaxed), Ordering::Relaxed);
        let current = || self.opened.lock().clone();
        if let Some(opened) = current() {
            return Ok(opened);
        }
        let _one_at_a_time = self.opening.lock();
        if let Some(opened) = current() {
            return Ok(opened);
        }
        let opened = match self.open_afresh() {
            Ok(opened) => Arc::new(opened),
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unavailable) => {
                outage::raise(error)
            }
            // An archive that has gone must not read as "no such file" for a path within it.
            Err(error) => return Err(Damage::from(&error).into()),
        };
        *self.opened.lock() = Some(opened.clone());
        self.shared.pool.add(self);
        Ok(opened)
    }
}

impl Opened {
    fn is_finished(&self) -> bool {
        self.dumps.iter().all(|dump| dump.inventory().has_all_volumes)
    }

    fn holds_more_than(&self, dump_count: usize) -> bool {
        self.dumps.len() > dump_count || !self.rest.passed_over.is_empty()
    }

    /// Damage to the wrappings, less that to a spare copy or a failed attempt beside `dump`.
    fn wrapping_damage(&self, dump: &Dump, is_all_ours: bool) -> Vec<Damage> {
        let origins = dump.inventory().volumes.into_iter().filter_map(|volume| volume.origin);
        let names = Vec::from_iter(origins.map(|origin| origin.name));
        let is_ours = |damage: &&Damage| {
            let is_in_ours = |source: &str| names.iter().any(|name| name.starts_with(source));
            is_all_ours || damage.source().is_none_or(is_in_ours)
        };
        let mismatches = self.mismatches.get().into_iter().flatten();
        self.rest.warnings.iter().filter(is_ours).chain(mismatches).cloned().collect()
    }
}

/// One dump of a set.
pub struct LazyDump {
    pub set: Arc<FileSet>,
    pub label: Label,
    pub root: OnceLock<u64>,
}

impl LazyDump {
    fn with_set<T>(&self, read: impl FnOnce(&Opened, &Dump) -> Result<T>) -> Result<T> {
        let opened = self.set.open()?;
        let is_ours = |dump: &&Dump| {
            dump.label.date == self.label.date && dump.label.is_same_dump(&self.label)
        };
        let Some(dump) = opened.dumps.iter().find(is_ours) else {
            let error =
                Error::invalid("it no longer holds the dump that it held when it was listed");
            return Err(Damage::from(&error.about(name_of(&self.set.members[0].0.path))).into());
        };
        read(&opened, dump)
    }

    fn with<T>(&self, read: impl FnOnce(&Dump) -> Result<T>) -> Result<T> {
        self.with_set(|_, dump| read(dump))
    }

    /// For a question that can't fail. If the dump can't be opened, every read says so.
    fn ask<T: Default>(&self, question: impl FnOnce(&Dump) -> T) -> T {
        self.with(|dump| Ok(question(dump))).unwrap_or_default()
    }
}

impl Reader for LazyDump {
    fn root(&self) -> u64 {
        *self.root.get_or_init(|| {
            self.with(|dump| Ok(dump.root())).unwrap_or(crate::format::ROOT_INODE.into())
        })
    }

    fn holding(&self, inode: u64) -> Result<Holding> {
        self.with(|dump| dump.holding(inode))
    }

    fn selects_file(&self, inode: u64) -> bool {
        self.ask(|dump| dump.selects_file(inode))
    }

    fn holds_directory(&self, inode: u64) -> bool {
        self.ask(|dump| dump.holds_directory(inode))
    }

    fn was_in_use(&self, inode: u64) -> Result<Option<bool>> {
        self.with(|dump| dump.was_in_use(inode))
    }

    fn is_in_use_map_suspect(&self, inode: u64) -> bool {
        self.ask(|dump| dump.is_in_use_map_suspect(inode))
    }

    fn inodes(&self, wanted: &dyn Fn(u64) -> bool) -> Result<Vec<u64>> {
        self.with(|dump| dump.inodes(wanted))
    }

    fn directories(&self) -> Result<Vec<u64>> {
        self.with(|dump| dump.directories())
    }

    fn inode_count(&self) -> u64 {
        self.ask(|dump| dump.inode_count())
    }

    fn directory(&self, inode: u64) -> Result<Directory> {
        self.with(|dump| dump.directory(inode))
    }

    fn guess_directory(&self, inode: u64) -> Result<Directory> {
        self.with(|dump| dump.guess_directory(inode))
    }

    fn salvage_root(&self) -> Result<Directory> {
        self.with(|dump| dump.salvage_root())
    }

    fn read(&self, inode: u64, offset: u64, buffer: &mut [u8]) -> Result<Vec<DamagedRange>> {
        self.with(|dump| dump.read(inode, offset, buffer))
    }

    fn next_data(&self, inode: u64, offset: u64) -> Result<Option<Range<u64>>> {
        self.with(|dump| dump.next_data(inode, offset))
    }

    fn check(&self, inode: u64, visit: VisitData<'_>) -> Result<Vec<DamagedRange>> {
        self.with(|dump| dump.check(inode, visit))
    }

    fn attributes(&self, inode: u64) -> Result<(StoredAttributes, Option<Damage>)> {
        self.with(|dump| dump.attributes(inode))
    }

    fn scan(&self) {
        // `problems` reports a failure to open it.
        let _ = self.with_set(|opened, dump| {
            let checksums = opened.rest.deferred.iter();
            opened.mismatches.get_or_init(|| checksums.filter_map(|sum| sum.check()).collect());
            dump.scan();
            Ok(())
        });
    }

    fn problems(&self) -> Vec<Damage> {
        let problems = self.with_set(|opened, dump| {
            let own = dump.problems();
            let is_all_ours = !own.is_empty() || self.set.members.len() == 1;
            Ok([opened.wrapping_damage(dump, is_all_ours), own].concat())
        });
        problems.unwrap_or_else(|error| vec![Damage::from(&error)])
    }

    fn remarks(&self) -> Vec<String> {
        let remarks = self.with_set(|opened, dump| {
            let mut remarks = dump.remarks();
            remarks.extend(opened.rest.remarks.iter().map(ToString::to_string));
            if opened.dumps.len() > self.set.dump_count {
                remarks.push(format!(
                    "{} holds further dumps, which are read only if it is named without a folder",
                    name_of(&self.set.members[0].0.path)
                ));
            }
            Ok(remarks)
        });
        remarks.unwrap_or_default()
    }

    fn bytes(&self) -> u64 {
        self.ask(|dump| dump.bytes())
    }

    fn inventory(&self) -> Inventory {
        self.ask(|dump| dump.inventory())
    }

    fn volumes_of(&self, inode: u64) -> Option<RangeInclusive<u32>> {
        self.ask(|dump| dump.volumes_of(inode))
    }

    fn is_slow(&self) -> bool {
        self.ask(|dump| dump.is_slow())
    }

    fn prefetch(&self, inodes: &mut Vec<u64>, need: Need) {
        self.ask(|dump| dump.prefetch(inodes, need));
    }

    fn arrival(&self) -> Option<&dyn Arrival> {
        None
    }
}

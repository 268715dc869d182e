//! A folder of backups: the dumps in it, known by their first headers and opened on demand.
//!
//! | module | its job |
//! | --- | --- |
//! | `walk` | lists the files, at any depth |
//! | `heads` | reads the first header of each |
//! | `sets` | joins the files that have to be opened together |
//! | `names` | tells a failed dump from a log |
//! | `lazy` | stands for a dump until it is read, and bounds how many are open |
//! | `notes` | keeps the first headers, and which sets are sound, in the cache |
//!
//! What comes out is a list of ordinary [`Dump`]s. Any question to one, but for its label and
//! format, opens its files just as if they had been named.

mod heads;
mod lazy;
mod names;
mod notes;
mod sets;
mod walk;

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use heads::{Head, VolumeStart};
pub use lazy::FileSet;
use lazy::{LazyDump, Pool};
use names::Naming;
use notes::Notes;
use parking_lot::Mutex;
use sets::Member;
pub use walk::{File, holds_dumps, is_folder};
use walk::{Listing, Version};

use crate::archive::{self, Dump, Search};
use crate::damage::{Damage, WrappingDamage};
use crate::error::{Error, ErrorKind, Result};
use crate::progress::Progress;
use crate::remote::Address;
use crate::source::{self, INDEX_SUFFIX, Streams, name_of};
use crate::{date, outage};

type Unreadable = (File, Error);

/// Below this, decoding an archive again costs less than an entry in the cache.
const MIN_CACHED_LEN: u64 = 256 << 10;
/// How many remote files are read at once.
const REMOTE_THREADS: usize = 8;
/// A file that changes within this time is still being written.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// An unfinished dump that has not grown for this long has failed, and is shown as damaged.
const MAX_STALL_SECONDS: i64 = 15 * 60;

pub struct Folder {
    shared: Arc<Shared>,
    listing: Listing,
    /// In the order of their files.
    pub dumps: Vec<Arc<Dump>>,
    entries: Vec<Entry>,
    /// By the address of a dump, its place in `entries`.
    entry_of: HashMap<usize, usize>,
    /// The dumps that earlier readings had. Caches know a dump by its address, so none is freed.
    retired: Vec<Arc<Dump>>,
    pub failed: Vec<FailedDump>,
    /// What was left out because it can't be read.
    pub warnings: Vec<Error>,
}

/// A file that should hold a dump, and does not.
pub struct FailedDump {
    pub path: PathBuf,
    /// `the file is empty`.
    pub fault: String,
}

#[derive(Clone)]
struct Entry {
    set: Arc<FileSet>,
    dumps: Vec<Arc<Dump>>,
    /// It arrived after the folder was first read, and has no end yet.
    is_held_back: bool,
}

/// What stays the same when the folder is read again.
struct Shared {
    sources: Vec<PathBuf>,
    settings: source::Settings,
    search: Search,
    notes: Mutex<Notes>,
    pool: Pool,
}

impl Folder {
    /// `sources` are folders and files, local or remote.
    pub fn read(sources: &[PathBuf], settings: &source::Settings, search: Search) -> Result<Self> {
        let listing = walk::list(sources, &settings.context)?;
        let shared = Shared {
            sources: sources.into(),
            settings: source::Settings { on_long_pass: None, ..settings.clone() },
            search,
            notes: Mutex::new(Notes::load(sources, settings)),
            pool: Pool::default(),
        };
        Self::of(listing, Arc::new(shared), None)
    }

    /// The folder as it is now, unless nothing has changed. Unchanged files give the very same
    /// dumps, and a dump that is still being written is left out.
    pub fn read_again(&self) -> Result<Option<Self>> {
        let list = || walk::list(&self.shared.sources, &self.shared.settings.context);
        let first = list()?;
        let has_given_up = |entry: &Entry| entry.is_held_back && !is_recent(&entry.set);
        if first == self.listing && !self.entries.iter().any(has_given_up) {
            return Ok(None);
        }
        thread::sleep(SETTLING_TIME);
        let (earlier, mut listing) = (HashSet::<&File>::from_iter(&first.files), list()?);
        listing.files.retain(|file| earlier.contains(file));
        Self::of(listing, self.shared.clone(), Some(self)).map(Some)
    }

    fn of(listing: Listing, shared: Arc<Shared>, before: Option<&Self>) -> Result<Self> {
        let mut warnings = listing.warnings.clone();
        let (members, unreadable) = shared.read_heads(&listing.files)?;
        warnings.extend(unreadable.iter().map(|(file, error)| walk::left_out(&file.path, error)));
        let (sets, others) = sets::group(members, &shared);

        let known = before.iter().flat_map(|before| &before.entries);
        let mut known: HashMap<Vec<File>, &Entry> =
            known.map(|entry| (entry.set.files().cloned().collect(), entry)).collect();
        let (mut entries, mut failed) = (Vec::new(), Vec::new());
        for members in sets {
            let path = members[0].0.path.clone();
            let entry =
                match known.remove(&Vec::from_iter(members.iter().map(|(file, _)| file.clone()))) {
                    Some(entry) => Ok(Entry {
                        is_held_back: entry.is_held_back && is_recent(&entry.set),
                        ..entry.clone()
                    }),
                    None => Entry::new(members, &shared).map(|entry| {
                        let may_be_growing = before.is_some() && is_recent(&entry.set);
                        Entry { is_held_back: may_be_growing && !entry.set.is_finished(), ..entry }
                    }),
                };
            match entry {
                Ok(entry) => entries.push(entry),
                Err(fault) => failed.push(FailedDump { path, fault }),
            }
        }
        failed.extend(failed_among(others, unreadable, &entries));
        failed.sort_by(|a, b| a.path.cmp(&b.path));

        let (mut dumps, mut entry_of) = (Vec::new(), HashMap::new());
        for (index, entry) in entries.iter().enumerate().filter(|(_, entry)| !entry.is_held_back) {
            entry_of.extend(entry.dumps.iter().map(|dump| (Arc::as_ptr(dump).addr(), index)));
            dumps.extend(entry.dumps.iter().cloned());
        }
        let mut retired = before.map(|before| before.retired.clone()).unwrap_or_default();
        for gone in known.into_values() {
            // Held open, a deleted archive would keep its room on the disk.
            gone.set.close();
            retired.extend(gone.dumps.iter().cloned());
        }
        let folder = Self { shared, listing, dumps, entries, entry_of, retired, failed, warnings };
        folder.save_notes();
        if folder.dumps.is_empty() { Err(folder.no_dump()) } else { Ok(folder) }
    }

    fn no_dump(&self) -> Error {
        let error =
            Error::new(ErrorKind::IsADirectory, "it is a directory with no dump archive in it");
        let hint = match self.warnings.first() {
            Some(warning) => warning.to_string(),
            None => "name the archives to hear why they are not read; to see what a policy does \
                     with a directory, mount it with `-o overlay`"
                .into(),
        };
        error.about(name_of(&self.shared.sources[0])).with_hint(hint)
    }

    fn save_notes(&self) {
        let files =
            HashSet::<Version>::from_iter(self.listing.files.iter().flat_map(|file| file.version));
        let sets = HashSet::<Version>::from_iter(self.sets().filter_map(|set| set.version()));
        let mut notes = self.shared.notes.lock();
        notes.heads.retain(|version, _| files.contains(version));
        notes.sound.retain(|version| sets.contains(version));
        notes.save(&self.shared.sources, &self.shared.settings);
    }

    /// The size of all its archives.
    pub fn bytes(&self) -> u64 {
        self.sets().flat_map(|set| set.files()).map(|file| file.size).fold(0, u64::saturating_add)
    }

    pub fn sets(&self) -> impl Iterator<Item = &Arc<FileSet>> {
        self.entries.iter().map(|entry| &entry.set)
    }

    /// The files that hold one of [`Folder::dumps`].
    pub fn set_of(&self, dump: &Arc<Dump>) -> &Arc<FileSet> {
        &self.entries[self.entry_of[&Arc::as_ptr(dump).addr()]].set
    }

    /// Finds out which of these dumps are [sound](FileSet::is_known_sound), on all processors.
    pub fn check<'a>(&self, dumps: impl Iterator<Item = &'a Arc<Dump>>) -> Result<()> {
        let mut seen = HashSet::new();
        let sets = dumps.map(|dump| self.set_of(dump));
        let sets = sets.filter(|set| seen.insert(Arc::as_ptr(set)) && !set.is_known_sound());
        let checked =
            self.shared.on_each("Checking dumps", &Vec::from_iter(sets), |set| set.check());
        self.save_notes();
        checked.map(drop)
    }

    /// The dumps in the nearest directory above `path` that has any, at any depth.
    pub fn dumps_around(&self, path: &Path) -> Vec<&Arc<Dump>> {
        let within = |directory: &Path| {
            let is_within =
                |entry: &&Entry| entry.set.files().any(|file| file.path.starts_with(directory));
            Vec::from_iter(self.entries.iter().filter(is_within).flat_map(|entry| &entry.dumps))
        };
        path.ancestors().map(within).find(|dumps| !dumps.is_empty()).unwrap_or_default()
    }
}

fn is_recent(set: &FileSet) -> bool {
    set.files().any(|file| date::now().abs_diff(file.modified) < MAX_STALL_SECONDS.unsigned_abs())
}

/// Those of the files with no dump that are named like the dumps.
fn failed_among(
    others: Vec<Member>,
    unreadable: Vec<(File, Error)>,
    entries: &[Entry],
) -> Vec<FailedDump> {
    let mut naming = Naming::default();
    for entry in entries.iter().filter(|entry| !entry.set.is_absent()) {
        // Amanda's files are known by their headers, and may be of other programs.
        for (file, _) in entry.set.members.iter().filter(|(_, head)| head.amanda_image.is_none()) {
            naming.add(file.name(), &entry.dumps[0].label.file_system);
        }
    }
    let unreadable = unreadable.into_iter().map(|(file, error)| {
        let fault = format!("it can't be read: {}", walk::reason(&name_of(&file.path), &error));
        (file, Head { fault, ..Head::default() })
    });
    let candidates = others.into_iter().chain(unreadable);
    let failed = candidates.filter(|(file, head)| naming.is_like_a_dump(file.name(), head.is_text));
    failed.map(|(file, head)| FailedDump { path: file.path, fault: head.fault }).collect()
}

impl FailedDump {
    pub fn damage(&self) -> Damage {
        WrappingDamage::FailedDump { fault: self.fault.clone() }.in_source(&name_of(&self.path))
    }
}

impl Entry {
    /// Fails with the reason why the files hold no dump after all.
    fn new(members: Vec<Member>, shared: &Arc<Shared>) -> Result<Self, String> {
        let mut starts: Vec<VolumeStart> = Vec::new();
        let mut volumes = Vec::from_iter(members.iter().flat_map(|(_, head)| &head.volumes));
        // A first volume's header says the most.
        volumes.sort_by_key(|volume| volume.number.unwrap_or(u32::MAX));
        let is_resumed =
            volumes.iter().any(|each| each.label.ids.is_some_and(|ids| ids.resumes.is_some()));
        for volume in volumes {
            if !starts.iter().any(|known| known.label.is_same_dump(&volume.label)) {
                starts.push(volume.clone());
            }
        }
        if starts.is_empty() || is_resumed {
            let files = Vec::from_iter(members.iter().map(|(file, _)| file.clone()));
            let head = Head::by_opening(&files, shared).map_err(|error| error.to_string())?;
            if head.volumes.is_empty() {
                return Err(head.fault);
            }
            starts = head.volumes;
        }
        let set = FileSet::new(members, starts.len(), shared.clone());
        let dump = |VolumeStart { label, format, .. }| {
            let reader =
                LazyDump { set: set.clone(), label: Clone::clone(&label), root: OnceLock::new() };
            let mut dump = Dump::new(label, format, reader);
            dump.is_deferred = true;
            Arc::new(dump)
        };
        Ok(Self { dumps: starts.into_iter().map(dump).collect(), set, is_held_back: false })
    }
}

impl File {
    /// If it is named as an index, the archive that it is of.
    fn indexed_archive(&self) -> Option<PathBuf> {
        let archive = self.path.as_os_str().as_bytes().strip_suffix(INDEX_SUFFIX.as_bytes())?;
        Some(OsStr::from_bytes(archive).into())
    }
}

impl Shared {
    /// Opens files as if they had been named. Gives their dumps, and all else that was found.
    fn open(&self, files: &[File]) -> Result<(Vec<Dump>, Streams)> {
        let is_small =
            files.iter().all(|file| file.version.is_some() && file.size < MIN_CACHED_LEN);
        let no_cache = self.settings.no_cache || is_small;
        let settings = source::Settings { no_cache, ..self.settings.clone() };
        let paths = Vec::from_iter(files.iter().map(|file| file.path.clone()));
        let mut streams = source::open(&paths, &settings)?;
        Ok((archive::open(&mut streams, &settings, self.search)?, streams))
    }

    /// Gives the files that could be read, and the others. An index counts only in place of an
    /// archive that is absent or can't be read.
    fn read_heads(&self, files: &[File]) -> Result<(Vec<Member>, Vec<Unreadable>)> {
        let (indexes, archives): (Vec<&File>, Vec<&File>) =
            files.iter().partition(|file| file.indexed_archive().is_some());
        let (mut members, mut unreadable) = (Vec::new(), Vec::new());
        self.add_heads(&archives, &mut members, &mut unreadable)?;
        let mut stand_ins = if self.settings.no_index { Vec::new() } else { indexes };
        let present = HashSet::<&PathBuf>::from_iter(members.iter().map(|(file, _)| &file.path));
        stand_ins
            .retain(|index| index.indexed_archive().is_some_and(|path| !present.contains(&path)));
        self.add_heads(&stand_ins, &mut members, &mut unreadable)?;
        Ok((members, unreadable))
    }

    fn add_heads(
        &self,
        files: &[&File],
        members: &mut Vec<Member>,
        unreadable: &mut Vec<(File, Error)>,
    ) -> Result<()> {
        let heads = self.on_each("Reading headers", files, |file| {
            let Some(version) = file.version else { return Head::read(file, self) };
            if let Some(head) = self.notes.lock().heads.get(&version) {
                return Ok(head.clone());
            }
            let head = Head::read(file, self)?;
            let mut notes = self.notes.lock();
            notes.heads.insert(version, head.clone());
            notes.is_changed = true;
            Ok(head)
        })?;
        for (&file, head) in files.iter().zip(heads) {
            match head {
                Ok(head) => members.push((file.clone(), head)),
                Err(error) if self.sources.contains(&file.path) => return Err(error),
                Err(error) => unreadable.push((file.clone(), error)),
            }
        }
        Ok(())
    }

    /// Does `work` on several threads, with a progress bar. An outage ends all of it.
    fn on_each<T: Sync, R: Send + Sync>(
        &self,
        doing: &str,
        items: &[T],
        work: impl Fn(&T) -> R + Sync,
    ) -> Result<Vec<R>> {
        let threads = match self.sources.iter().any(|source| Address::of(source).is_some()) {
            true => REMOTE_THREADS,
            false => {
                thread::available_parallelism().map_or(1, |count| count.get().min(REMOTE_THREADS))
            }
        };
        let progress = Progress::of_files(doing, items.len() as u64);
        let results = Vec::from_iter(items.iter().map(|_| OnceLock::new()));
        let (next, failure) = (AtomicUsize::new(0), OnceLock::new());
        let run = || {
            while failure.get().is_none() {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let Some(item) = items.get(index) else { break };
                match outage::catch(|| work(item)) {
                    Ok(result) => drop(results[index].set(result)),
                    Err(error) => drop(failure.set(error)),
                }
                progress.advance(1);
            }
        };
        thread::scope(|scope| {
            for _ in 1..threads.min(items.len()) {
                // With fewer threads the work only takes longer.
                let _ = thread::Builder::new().spawn_scoped(scope, run);
            }
            run();
        });
        match failure.into_inner() {
            Some(error) => Err(error),
            None => Ok(results.into_iter().filter_map(OnceLock::into_inner).collect()),
        }
    }
}

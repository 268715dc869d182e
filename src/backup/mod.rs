//! All the dumps given, sorted into file systems and chains, each state as a [`Tree`].
//!
//! `lineage` decides which dump builds on which. For one state, `chain` finds each inode's latest
//! record, `directories` and `names` make a tree of those records, and `contents` reads them.
//!
//! [`Tree`]: crate::tree::Tree

mod chain;
mod contents;
mod cross_check;
mod directories;
mod early;
mod layout;
mod left_out;
mod lineage;
mod link_scan;
mod lost_and_found;
mod names;
mod node;
mod outline;
pub mod plan;
mod record;
mod restore;
mod scope;
mod tree;
mod warnings;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

pub use layout::{Layout, Position};
use lineage::{Base, Lineage};
pub use record::{Presence, Record, names_missing};
pub use restore::days;
pub use tree::StateTree;

pub use crate::archive::Search;
use crate::archive::{self, Dump};
use crate::damage::{Damage, FileDamage, SourceRemark};
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::folder::{self, Folder};
use crate::remote::Address;
use crate::source::{self, PassedOver};
use crate::text::{Charset, counted};
use crate::tree::SharedTree;

/// What is served in place of lost or doubtful bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damaged {
    /// An error.
    #[default]
    Error,
    /// The best guess, and zeros where there is none.
    Zero,
}

/// Which state of the file system is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Moment {
    #[default]
    Newest,
    /// The dump that `info` gives this number.
    Dump(usize),
    /// The newest dump not later than this Unix time.
    AsOf(i64),
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub source: source::Settings,
    pub damaged: Damaged,
    /// What names and link targets are decoded from, if anything.
    pub charset: Option<Charset>,
    pub search: Search,
    pub moment: Moment,
    /// The host whose tree is the top.
    pub host: Option<Vec<u8>>,
    /// Named files are read as a folder's are, for a job that must know which files each dump is in.
    pub by_file: bool,
}

/// A file system as it stood at one dump.
#[derive(Clone)]
pub struct State {
    /// As `info` numbers the dumps, from 1.
    pub number: usize,
    /// Unique within its file system: `1991-03-04T021500Z-level0`.
    pub name: String,
    pub dump: Arc<Dump>,
    /// The numbers of the dumps that make it up, its own first.
    pub chain: Arc<[usize]>,
    /// Whether the dump that it builds on, or one that overlaps that, is missing.
    pub lacks_base: bool,
    pub files: Arc<StateTree>,
}

impl State {
    pub fn tree(&self) -> SharedTree {
        self.files.clone()
    }

    /// Where it was mounted, if the dump gives an absolute path.
    pub fn mount_point(&self) -> Option<&[u8]> {
        self.dump.label.mount_point()
    }

    /// `dump 2 (level 1, 1991-03-05T02:15:00Z)`.
    pub fn title(&self) -> String {
        let label = &self.dump.label;
        let level = label.level.map_or("incremental".into(), |level| format!("level {level}"));
        format!("dump {} ({level}, {})", self.number, date::iso(label.date))
    }

    /// The name of the first volume given, or of the table of contents.
    pub fn source_name(&self) -> String {
        let given = self.dump.inventory();
        let first_volume = given.volumes.into_iter().find_map(|volume| volume.origin);
        first_volume.or(given.table_of_contents).map(|origin| origin.name).unwrap_or_default()
    }

    /// The number of the dump that it builds on, or of one that overlaps that.
    pub fn base(&self) -> Option<usize> {
        if self.lacks_base { None } else { self.chain.get(1).copied() }
    }

    pub fn missing_base(&self) -> Option<Damage> {
        self.lacks_base.then(|| FileDamage::BaseNotGiven { date: self.dump.label.base_date }.into())
    }

    /// Equal for two states only if they are made of the very same dumps.
    pub fn identity(&self) -> Vec<usize> {
        identity_of(self.files.chain())
    }

    /// Whether its own dump lacks a base, or has shown damage so far.
    pub fn has_problems(&self) -> bool {
        self.lacks_base || !self.dump.problems().is_empty()
    }
}

/// Related dumps.
#[derive(Clone)]
pub struct FileSystem {
    /// Oldest first.
    pub states: Vec<State>,
    /// The one that the [`Moment`] picks.
    pub shown: State,
    /// The path of its top in the backup's tree: empty, `/2` or `/alpha/home`.
    pub top: Vec<u8>,
    pub position: Position,
    /// Whether the job in hand reads it. See [`Backup::focus`].
    is_needed: bool,
}

impl FileSystem {
    /// Oldest first, and ending with the one shown.
    pub fn states_up_to_shown(&self) -> &[State] {
        &self.states[..self.states.partition_point(|state| state.number <= self.shown.number)]
    }

    /// The states whose dumps make up the one shown, newest first.
    pub fn shown_chain(&self) -> impl Iterator<Item = &State> {
        self.chain_of(&self.shown)
    }

    /// The states whose dumps make up one of its states, newest first.
    pub fn chain_of<'a>(&'a self, state: &'a State) -> impl Iterator<Item = &'a State> {
        state.chain.iter().map(|number| &self.states[number - self.states[0].number])
    }

    /// The state that a moment picks.
    pub fn at(&self, moment: Moment) -> Option<&State> {
        self.states.iter().rfind(|state| match moment {
            Moment::Newest => !self.is_stray(state),
            Moment::Dump(number) => state.number == number,
            Moment::AsOf(date) => state.dump.label.date <= date && !self.is_stray(state),
        })
    }

    fn is_stray(&self, state: &State) -> bool {
        !state.dump.stray_in.is_empty()
            && self.states.iter().any(|other| state.dump.is_stray_in(&other.dump))
    }
}

#[derive(Clone)]
pub struct Backup {
    /// Each at its newest dump, whatever the [`Moment`].
    all_file_systems: Vec<FileSystem>,
    pub layout: Layout,
    file_systems: Vec<FileSystem>,
    /// Every dump given, in the order of their numbers, whatever the [`Moment`].
    pub states: Vec<State>,
    pub passed_over: Vec<PassedOver>,
    /// Damage to the wrappings.
    pub source_damage: Vec<Damage>,
    /// What is odd about the sources, and is no damage.
    pub source_remarks: Vec<SourceRemark>,
    /// Checksums over whole images, which only verification waits for.
    pub deferred_checksums: Vec<Arc<source::Deferred>>,
    /// `Some` if its dumps are opened on demand.
    pub folder: Option<Arc<Folder>>,
    settings: Settings,
    caches: Arc<tree::Caches>,
    /// How many numbers [`Backup::caches`] has known states by.
    trees_made: usize,
    pub damaged: Damaged,
    moment: Moment,
}

impl Backup {
    /// The one way to open sources. If any is a folder, the tree is one of hosts.
    pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Self> {
        let mut has_folder = false;
        for path in paths {
            has_folder = has_folder || folder::is_folder(path, &settings.source.context)?;
        }
        let layout = if has_folder { Layout::Hosts } else { Layout::Numbered };
        let is_file = |path: &PathBuf| path.is_file() || Address::of(path).is_some();
        if !(has_folder || settings.by_file && paths.iter().all(is_file)) {
            return Self::of_streams(source::open(paths, &settings.source)?, settings);
        }
        if settings.source.early.is_some() || !settings.source.mapfiles.is_empty() {
            return Err(Error::invalid(
                "--early and --mapfile can't be used with a folder, or by this command",
            )
            .with_hint(
                "`dumpfs needs` names the archives of a state, which can be read with them",
            ));
        }
        let folder = Folder::read(paths, &settings.source, settings.search)?;
        Self::of_folder(folder, layout, settings, None)
    }

    pub fn of_streams(mut streams: source::Streams, settings: &Settings) -> Result<Self> {
        let dumps = archive::open(&mut streams, &settings.source, settings.search)?;
        let dumps = dumps.into_iter().map(Arc::new).collect();
        Self::of(dumps, streams, Layout::Numbered, settings, None)
    }

    /// The backup as its folder is now, unless nothing has changed.
    pub fn read_again(&self) -> Result<Option<Self>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        let of_folder = |folder| Self::of_folder(folder, Layout::Hosts, &self.settings, Some(self));
        folder.read_again()?.map(of_folder).transpose()
    }

    fn of_folder(
        folder: Folder,
        layout: Layout,
        settings: &Settings,
        before: Option<&Self>,
    ) -> Result<Self> {
        let mut dumps = folder.dumps.clone();
        if layout == Layout::Hosts {
            // So that the dumps' numbers owe nothing to the names of their files.
            dumps.sort_by_cached_key(|dump| {
                let label = &dump.label;
                (label.host.clone(), label.file_system.clone(), label.date, label.device.clone())
            });
        }
        let backup = Self::of(dumps, source::Streams::default(), layout, settings, before)?;
        Ok(Self { folder: Some(Arc::new(folder)), ..backup })
    }

    /// States that `before` has too share their trees with it.
    fn of(
        dumps: Vec<Arc<Dump>>,
        streams: source::Streams,
        layout: Layout,
        settings: &Settings,
        before: Option<&Self>,
    ) -> Result<Self> {
        let old_states = before.iter().flat_map(|before| &before.states);
        let mut trees = Trees {
            caches: before.map_or_else(
                || Arc::new(tree::Caches::new(settings.charset)),
                |before| before.caches.clone(),
            ),
            made: before.map_or(0, |before| before.trees_made),
            known: old_states.map(|state| (state.identity(), state.files.clone())).collect(),
        };
        let (layout, all) = arrange(dumps, layout, settings, &mut trees)?;
        let everything = Self {
            states: all.iter().flat_map(|file_system| file_system.states.clone()).collect(),
            all_file_systems: all,
            layout,
            file_systems: Vec::new(),
            passed_over: streams.passed_over,
            source_remarks: streams.remarks,
            deferred_checksums: streams.deferred,
            source_damage: streams.warnings,
            folder: None,
            settings: settings.clone(),
            caches: trees.caches,
            trees_made: trees.made,
            damaged: settings.damaged,
            moment: Moment::Newest,
        };
        let mut backup = everything.at(settings.moment)?;
        // Numbers go only to the file systems that are shown.
        let count = backup.file_systems.len();
        for (index, file_system) in backup.file_systems.iter_mut().enumerate() {
            file_system.top = backup.layout.top(&file_system.position, index, count);
        }
        Ok(backup)
    }

    /// The same dumps at another moment. Each file system has the same top at every moment.
    pub fn at(&self, moment: Moment) -> Result<Self> {
        let pick =
            |all: &FileSystem| Some(FileSystem { shown: all.at(moment)?.clone(), ..all.clone() });
        let file_systems = Vec::from_iter(self.all_file_systems.iter().filter_map(pick));
        if file_systems.is_empty() {
            return Err(no_such_moment(&self.states, moment));
        }
        Ok(Self { file_systems, moment, ..self.clone() })
    }

    /// Each file system one dump before the one shown, unless none has an earlier dump.
    pub fn previous(&self) -> Option<Self> {
        let pick = |now: &FileSystem| {
            let mut earlier = now.states_up_to_shown().iter().rev().skip(1);
            let shown = earlier.find(|state| !now.is_stray(state))?.clone();
            Some(FileSystem { shown, ..now.clone() })
        };
        let earlier = self.file_systems.iter().filter_map(pick);
        let newest = earlier.map(|earlier| earlier.shown.dump.label.date).max()?;
        // One with a single dump, made by then, has not changed as far as is known.
        let unchanged =
            |now: &FileSystem| (now.shown.dump.label.date <= newest).then(|| now.clone());
        let file_systems = self.file_systems.iter().filter_map(|now| pick(now).or(unchanged(now)));
        let file_systems = Vec::from_iter(file_systems);
        Some(Self { file_systems, moment: Moment::AsOf(newest), ..self.clone() })
    }

    /// Says which file systems the job reads: those for which `reaches(top, tops below it)`. In a
    /// folder, warnings are then about those alone, and no other is opened to look for any.
    pub fn focus(&mut self, reaches: impl Fn(&[u8], &[&[u8]]) -> bool) {
        if self.folder.is_none() {
            return;
        }
        let tops: BTreeSet<Vec<u8>> =
            self.file_systems.iter().map(|each| each.top.clone()).collect();
        for file_system in &mut self.file_systems {
            let prefix = [&*file_system.top, b"/"].concat();
            let later = tops.range(prefix.clone()..).map(Vec::as_slice);
            let below = Vec::from_iter(later.take_while(|top| top.starts_with(&prefix)));
            file_system.is_needed = reaches(&file_system.top, &below);
        }
    }

    /// The file system that has a path, which starts with `/` and has no `.` or `..`.
    pub fn file_system_at(&self, path: &[u8]) -> Option<&FileSystem> {
        let has_path = |file_system: &&FileSystem| {
            let rest = path.strip_prefix(&*file_system.top);
            rest.is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
        };
        self.file_systems.iter().filter(has_path).max_by_key(|file_system| file_system.top.len())
    }

    /// Those of [`Backup::file_systems`] that the job reads.
    pub fn needed_file_systems(&self) -> impl Iterator<Item = &FileSystem> {
        self.file_systems.iter().filter(|file_system| file_system.is_needed)
    }

    /// Every file system at its newest dump, whatever the [`Moment`].
    pub fn all_file_systems(&self) -> &[FileSystem] {
        &self.all_file_systems
    }

    /// At least one, in the order found. [`Moment::Dump`] leaves just one.
    pub fn file_systems(&self) -> &[FileSystem] {
        &self.file_systems
    }

    /// For a mount, whose user may want only one file: listing the root no longer reads every
    /// directory to see whether a `lost+found` must be made up.
    pub fn defer_orphans(&self) {
        self.states.iter().for_each(|state| state.files.names().defer_orphans());
    }

    /// The state that `info` gives this number.
    pub fn state(&self, number: usize) -> &State {
        &self.states[self.states.partition_point(|state| state.number < number)]
    }
}

fn identity_of(chain: &chain::Chain) -> Vec<usize> {
    let address =
        |link: &chain::Link| Arc::as_ptr(&link.dump).addr() | usize::from(link.follows_gap);
    chain.links.iter().map(address).collect()
}

/// Makes the trees of states.
struct Trees {
    caches: Arc<tree::Caches>,
    made: usize,
    /// From an earlier reading of the folder, by [`State::identity`].
    known: HashMap<Vec<usize>, Arc<StateTree>>,
}

impl Trees {
    fn of(&mut self, chain: chain::Chain) -> Arc<StateTree> {
        if !self.known.is_empty()
            && let Some(tree) = self.known.get(&identity_of(&chain))
        {
            return tree.clone();
        }
        self.made += 1;
        Arc::new(StateTree::new(self.made, chain, self.caches.clone()))
    }
}

/// Sorts dumps into file systems, numbers them, and gives each its place.
fn arrange(
    dumps: Vec<Arc<Dump>>,
    layout: Layout,
    settings: &Settings,
    trees: &mut Trees,
) -> Result<(Layout, Vec<FileSystem>)> {
    let lineages = Lineage::sort(dumps);
    let labels = lineages.iter().map(|lineage| lineage.dumps.iter().map(|dump| &dump.label));
    let positions = layout::positions(&Vec::from_iter(labels.map(Vec::from_iter)));
    let layout = match &settings.host {
        Some(host) => Layout::Host(layout::find_host(host, &positions)?),
        None => layout,
    };
    let (mut all, mut next_number) = (Vec::new(), 1);
    for (index, (lineage, position)) in lineages.iter().zip(positions).enumerate() {
        // A dump has one number, with or without `--host`.
        let first_number = next_number;
        next_number += lineage.dumps.len();
        if matches!(&layout, Layout::Host(host) if *host != position.host) {
            continue;
        }
        let states = states_of(lineage, first_number, settings.damaged, trees);
        let Some(shown) = states.last().cloned() else { continue };
        let top = layout.top(&position, index, lineages.len());
        let mut file_system = FileSystem { states, shown, top, position, is_needed: true };
        if let Some(newest) = file_system.at(Moment::Newest) {
            file_system.shown = newest.clone();
        }
        all.push(file_system);
    }
    Ok((layout, all))
}

fn states_of(
    lineage: &Lineage,
    first_number: usize,
    damaged: Damaged,
    trees: &mut Trees,
) -> Vec<State> {
    let (mut states, mut names) = (Vec::new(), HashSet::new());
    for (at, dump) in lineage.dumps.iter().enumerate() {
        let number = first_number + at;
        let level = dump.label.level.map_or("incremental".into(), |level| format!("level{level}"));
        let mut name = format!("{}-{level}", date::format_utc(dump.label.date, "%Y-%m-%dT%H%M%SZ"));
        if !names.insert(name.clone()) {
            name = format!("{name}-dump{number}");
        }
        states.push(State {
            number,
            name,
            dump: dump.clone(),
            chain: lineage.descent(at).map(|at| first_number + at).collect(),
            lacks_base: matches!(lineage.bases[at], Base::BeyondGap(_) | Base::Missing),
            files: trees.of(lineage.chain(at, damaged)),
        });
    }
    states
}

fn no_such_moment(states: &[State], moment: Moment) -> Error {
    let oldest = states.iter().map(|state| state.dump.label.date).min().unwrap_or(0);
    let message = match moment {
        Moment::Newest => "no archive was given".into(),
        Moment::Dump(number) => format!(
            "there is no dump {number}, among {} numbered from 1",
            counted(states.len() as u64, "dump")
        ),
        Moment::AsOf(time) => format!(
            "no dump is as early as {}: the oldest is of {}",
            date::iso(time),
            date::iso(oldest)
        ),
    };
    let hint = if states.iter().any(|state| state.dump.is_early()) {
        "--early reads only the first dump of a stream; `dumpfs info` lists them all"
    } else {
        "`dumpfs info` lists the dumps"
    };
    Error::new(ErrorKind::NotFound, message).with_hint(hint)
}

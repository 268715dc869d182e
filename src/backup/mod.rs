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
mod lineage;
mod link_scan;
mod lost_and_found;
mod names;
mod node;
mod paths;
pub mod plan;
mod record;
mod scope;
mod tree;
mod warnings;

use std::path::PathBuf;
use std::sync::Arc;

use lineage::{Base, Lineage};
pub use record::{Presence, Record, names_missing};
pub use tree::StateTree;

pub use crate::archive::Search;
use crate::archive::{self, Dump};
use crate::damage::{Damage, FileDamage, SourceRemark};
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{self, PassedOver};
use crate::text::counted;
use crate::tree::SharedTree;

/// Sorting dumps into chains takes time that grows with the cube of their number.
const MAX_DUMPS: usize = 1000;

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
    pub search: Search,
    pub moment: Moment,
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
    pub chain: Vec<usize>,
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
}

impl FileSystem {
    /// Oldest first, and ending with the one shown.
    pub fn states_up_to_shown(&self) -> &[State] {
        &self.states[..self.states.partition_point(|state| state.number <= self.shown.number)]
    }

    /// The states whose dumps make up the one shown, newest first.
    pub fn shown_chain(&self) -> impl Iterator<Item = &State> {
        self.states.iter().rev().filter(|state| self.shown.chain.contains(&state.number))
    }
}

pub struct Backup {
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
    damaged: Damaged,
    moment: Moment,
}

impl Backup {
    pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Self> {
        Self::of(source::open(paths, &settings.source)?, settings)
    }

    pub fn of(mut contents: source::Streams, settings: &Settings) -> Result<Self> {
        let dumps = archive::open(&mut contents, &settings.source, settings.search)?;
        if dumps.len() > MAX_DUMPS {
            return Err(Error::invalid(format!(
                "{} dumps is over the limit of {MAX_DUMPS}",
                dumps.len()
            )));
        }
        let caches = Arc::new(tree::Caches::new());
        let mut groups: Vec<Vec<State>> = Vec::new();
        for lineage in Lineage::sort(dumps) {
            let first = groups.iter().map(Vec::len).sum::<usize>() + 1;
            groups.push(states_of(&lineage, first, settings.damaged, &caches));
        }
        let states = groups.concat();
        let file_systems: Vec<FileSystem> =
            groups.into_iter().filter_map(|states| pick(states, settings.moment)).collect();
        if file_systems.is_empty() {
            return Err(no_such_moment(&states, settings.moment));
        }
        Ok(Self {
            file_systems,
            states,
            passed_over: contents.passed_over,
            source_remarks: contents.remarks,
            deferred_checksums: contents.deferred,
            source_damage: contents.warnings,
            damaged: settings.damaged,
            moment: settings.moment,
        })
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
        &self.states[number - 1]
    }
}

fn states_of(
    lineage: &Lineage,
    first_number: usize,
    damaged: Damaged,
    caches: &Arc<tree::Caches>,
) -> Vec<State> {
    let mut states: Vec<State> = Vec::new();
    for (at, dump) in lineage.dumps.iter().enumerate() {
        let number = first_number + at;
        let level = dump.label.level.map_or("incremental".into(), |level| format!("level{level}"));
        let mut name = format!("{}-{level}", date::format_utc(dump.label.date, "%Y-%m-%dT%H%M%SZ"));
        if states.iter().any(|earlier| earlier.name == name) {
            name = format!("{name}-dump{number}");
        }
        states.push(State {
            number,
            name,
            dump: dump.clone(),
            chain: lineage.descent(at).map(|at| first_number + at).collect(),
            lacks_base: matches!(lineage.bases[at], Base::BeyondGap(_) | Base::Missing),
            files: Arc::new(StateTree::new(number, lineage.chain(at, damaged), caches.clone())),
        });
    }
    states
}

fn pick(states: Vec<State>, moment: Moment) -> Option<FileSystem> {
    let is_stray = |state: &State| states.iter().any(|other| state.dump.is_stray_in(&other.dump));
    let shown = states.iter().rfind(|state| match moment {
        Moment::Newest => !is_stray(state),
        Moment::Dump(number) => state.number == number,
        Moment::AsOf(date) => state.dump.label.date <= date && !is_stray(state),
    });
    Some(FileSystem { shown: shown?.clone(), states })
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

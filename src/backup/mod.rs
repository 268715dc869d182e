//! All the dumps given, sorted into file systems and chains, each state as a [`Tree`].
//!
//! [`Tree`]: crate::tree::Tree

mod census;
mod chain;
mod directories;
mod lineage;
mod names;
mod paths;
pub mod plan;
mod tree;

use std::path::PathBuf;
use std::sync::Arc;

use lineage::{Base, Lineage};
pub use tree::StateTree;

pub use crate::archive::Search;
use crate::archive::{self, Dump};
use crate::damage::SourceRemark;
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{self, PassedOver};
use crate::text::counted;
use crate::tree::SharedTree;

/// A warning names so many faults of one dump, and counts the rest.
const FAULTS_NAMED: usize = 4;
/// Sorting dumps into chains takes time that grows with the cube of their number.
const MOST_DUMPS: usize = 1000;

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

    /// The number of the dump that it builds on, or of one that overlaps that.
    pub fn base(&self) -> Option<usize> {
        self.chain.get(1).copied().filter(|_| !self.lacks_base)
    }

    pub fn missing_base(&self) -> Option<String> {
        self.lacks_base.then(|| {
            format!(
                "this incremental builds on the dump of {}, which was not given",
                date::iso(self.dump.label.base_date)
            )
        })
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
    /// Harm to the wrappings.
    pub source_faults: Vec<String>,
    /// What is odd about the sources, and is no damage.
    pub source_remarks: Vec<SourceRemark>,
    damaged: Damaged,
}

impl Backup {
    /// Starts no thread that outlives the call.
    pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Self> {
        Self::of(source::open(paths, &settings.source)?, settings)
    }

    pub fn of(mut contents: source::Streams, settings: &Settings) -> Result<Self> {
        let dumps = archive::open(&mut contents, &settings.source, settings.search)?;
        if dumps.len() > MOST_DUMPS {
            return Err(Error::invalid(format!(
                "{} dumps is over the limit of {MOST_DUMPS}",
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
            source_faults: contents.warnings.iter().map(ToString::to_string).collect(),
            damaged: settings.damaged,
        })
    }

    /// At least one, in the order found. [`Moment::Dump`] leaves just one.
    pub fn file_systems(&self) -> &[FileSystem] {
        &self.file_systems
    }

    /// Whether anything that the states shown need is known to be missing or harmed.
    pub fn is_wanting(&self) -> bool {
        let mut shown = self.file_systems.iter().flat_map(FileSystem::shown_chain);
        !self.source_faults.is_empty()
            || shown.any(|state| state.lacks_base || !state.dump.problems().is_empty())
    }

    /// What is known to be missing or harmed in the states shown, without reading further.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.source_faults.clone();
        warnings.extend(self.source_remarks.iter().map(ToString::to_string));
        for state in self.file_systems.iter().flat_map(FileSystem::shown_chain) {
            let mut notes = state.dump.problems();
            if notes.len() > FAULTS_NAMED + 1 {
                let more = notes.drain(FAULTS_NAMED..).count();
                notes.push(format!(
                    "{} more; `dumpfs verify` lists them",
                    counted(more as u64, "fault")
                ));
            }
            notes.extend(
                state
                    .missing_base()
                    .map(|missing| format!("{missing}; {}", self.consequence_of_gap(state))),
            );
            notes.extend(self.remarks(state));
            warnings.extend(notes.iter().map(|note| self.about(state, note)));
        }
        warnings
    }

    /// What is odd about a state, and may harm nothing.
    pub fn remarks(&self, state: &State) -> Vec<String> {
        let wanted = state.dump.label.base_date;
        let base = state.base().map(|number| &self.states[number - 1]);
        let stand_in = base.filter(|base| base.dump.label.date != wanted).map(|base| {
            format!(
                "it builds on a dump of {}, and is laid over the later {} instead; that is right only if both are of one file system",
                date::iso(wanted),
                base.title()
            )
        });
        state.dump.remarks().into_iter().chain(stand_in).collect()
    }

    /// `note`, saying which dump it concerns if there are several.
    pub fn about(&self, state: &State, note: &str) -> String {
        if self.states.len() > 1 { format!("{}: {note}", state.title()) } else { note.into() }
    }

    fn consequence_of_gap(&self, state: &State) -> &'static str {
        match self.damaged {
            _ if state.chain.len() == 1 => "only what changed since then is shown",
            Damaged::Error => {
                "files that may have changed in the gap give an I/O error (damaged=zero serves their older versions)"
            }
            Damaged::Zero => {
                "files that may have changed in the gap are served from an older dump, and may be out of date"
            }
        }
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
            files: Arc::new(StateTree::new(
                number,
                lineage.chain(at, damaged == Damaged::Zero),
                caches.clone(),
            )),
        });
    }
    states
}

fn pick(states: Vec<State>, moment: Moment) -> Option<FileSystem> {
    let shown = states.iter().rfind(|state| match moment {
        Moment::Newest => true,
        Moment::Dump(number) => state.number == number,
        Moment::AsOf(date) => state.dump.label.date <= date,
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
    Error::new(ErrorKind::NotFound, message).with_hint("`dumpfs info` lists the dumps")
}

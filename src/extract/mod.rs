//! Copying a [`Tree`] out: to a directory of the host (`disk`), or into a tar archive (`pax`).
//!
//! Both begin with a `plan`, which reads only the directories, and sorts all other names by where
//! their files are stored. So the source is read once, from start to end. Both go on past a file
//! that is damaged or can't be made, and report its [`Fate`].

mod disk;
mod draft;
mod extents;
mod pax;
mod plan;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

pub use disk::to_directory;
pub use pax::{TarOutput, to_tar};
use plan::{Link, Plan};

use crate::damage::{Damage, FileDamage};
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::progress::Progress;
use crate::tree::{FileProblem, NodeId, Tree};

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// What to copy, with all below it. None may lie within another.
    pub paths: Vec<Vec<u8>>,
    pub overwrite: bool,
    /// Files that are never replaced: the archives.
    pub protected: Vec<PathBuf>,
    /// The tree serves guesses for lost bytes, so it must be asked which files have them.
    pub guessing: bool,
    /// The top of the tree is made up, and its mode and owner are not for the target.
    pub synthetic_top: bool,
    /// Look at every file's size first, so that the progress bar can tell what is left.
    pub measure: bool,
    /// About how much there is to copy, where that is known without looking.
    pub expected_bytes: Option<u64>,
}

/// What became of a path that did not come out just as it is in the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It was not extracted.
    Failed,
    /// It was not extracted, since a file that was there before has its name.
    Taken,
    /// It was not extracted, since the target can't tell its name from another that was.
    Clashed,
    /// It was extracted, and a checksum over it failed afterwards.
    Retracted,
    /// It was extracted with guesses in it.
    Guessed,
    /// It was extracted, less some metadata or, for a directory, some names.
    Incomplete,
    /// It was extracted, less an ACL or attribute that Linux, or tar, can't carry.
    Foreign,
}

pub struct Problem {
    /// In the tree.
    pub path: Vec<u8>,
    pub fate: Fate,
    pub cause: Error,
}

/// Is told of each problem, perhaps by several threads at once.
pub type Report<'a> = &'a (dyn Fn(Problem) + Sync);

/// What is wrong with a file that was extracted.
type Defects = Vec<(Fate, Error)>;

/// Why a name was not extracted.
struct Refusal(Fate, Error);

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self(Fate::Failed, error.into())
    }
}

impl Refusal {
    fn taken(by: &str) -> Self {
        Self(Fate::Taken, Error::invalid(format!("{by} is in the way")))
    }

    fn clashed() -> Self {
        let why = "another name has just been extracted that the target takes for the same";
        Self(Fate::Clashed, Error::invalid(why))
    }

    /// For a failure to make a name that was free when the extraction began.
    fn of_new_name(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::AlreadyExists {
            Self::clashed()
        } else {
            error.into()
        }
    }
}

/// What the threads of one extraction share.
struct Job<'a> {
    tree: &'a dyn Tree,
    options: &'a Options,
    plan: Plan,
    progress: Progress,
    report: Report<'a>,
    extracted: AtomicU64,
    /// If the tree is read once, the nodes that have been extracted.
    served: Mutex<HashSet<NodeId>>,
}

impl<'a> Job<'a> {
    /// Fails if one of the paths is not in the tree.
    fn plan(tree: &'a dyn Tree, options: &'a Options, report: Report<'a>) -> Result<Self> {
        let plan = Plan::new(tree, &options.paths, report)?;
        if let Some(stream) = tree.read_once() {
            stream.keep_only(&plan.files().map(|names| names[0].node).collect::<Vec<_>>());
        }
        let total = match options.expected_bytes {
            _ if tree.read_once().is_some() => None,
            None if options.measure => Some(plan.stored_bytes(tree)),
            known => known,
        };
        let progress = Progress::start("extracting", total);
        let (extracted, served) = (AtomicU64::new(0), Mutex::default());
        Ok(Self { tree, options, plan, progress, report, extracted, served })
    }

    /// Reports the files that a late checksum puts in doubt. Returns the number of names made.
    fn finish(self) -> u64 {
        if let Some(stream) = self.tree.read_once() {
            stream.finish();
            let served = self.served.lock();
            for link in self.plan.files().flatten().filter(|link| served.contains(&link.node)) {
                if let Some(damage) = stream.retraction(link.node) {
                    self.problem(link, Fate::Retracted, damage.into());
                }
            }
        }
        self.extracted.into_inner()
    }

    /// A file's bytes before `offset` have been written. When guessing, they are read once more to
    /// find the guesses.
    fn written_up_to(&self, file: NodeId, offset: u64) {
        if !self.options.guessing {
            self.tree.release(file, offset);
        }
    }

    fn problem(&self, link: &Link, fate: Fate, cause: Error) {
        let path = self.plan.path(link);
        self.progress.aside(|| (self.report)(Problem { path, fate, cause }));
    }

    fn problems(&self, link: &Link, defects: Defects) {
        defects.into_iter().for_each(|(fate, cause)| self.problem(link, fate, cause));
    }

    /// Counts a name that was extracted, and reports its defects.
    fn extracted(&self, link: &Link, defects: Defects) {
        self.extracted.fetch_add(1, Ordering::Relaxed);
        if self.tree.read_once().is_some() {
            self.served.lock().insert(link.node);
        }
        self.problems(link, defects);
    }

    /// Reads the inode of one of the plan's files, and checks it against the name.
    fn open_file(&self, link: &Link) -> Result<(NodeId, Metadata)> {
        let node = self.tree.confirm(link.node, link.kind);
        let metadata = self.tree.metadata(node)?;
        if metadata.kind == FileKind::Directory {
            return Err(Damage::from(FileDamage::WrongType).into());
        }
        Ok((node, metadata))
    }

    /// What may be wrong with `node` though the tree served it.
    fn guesses(&self, node: NodeId, metadata: &Metadata) -> Defects {
        let mut defects = Defects::new();
        defects.extend(metadata.device_warning().map(|why| (Fate::Guessed, Error::invalid(why))));
        if self.options.guessing {
            match self.tree.problems(node) {
                Ok(problems) => defects.extend(problems.iter().map(defect)),
                Err(error) => defects.push((Fate::Guessed, error)),
            }
        }
        defects
    }
}

fn defect(problem: &FileProblem) -> (Fate, Error) {
    let fate = if problem.ranges.is_empty() { Fate::Incomplete } else { Fate::Guessed };
    (fate, Error::invalid(problem.to_string()))
}

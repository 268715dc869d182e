//! Copying a [`Tree`] out: to a directory of the host (`disk`), or into a tar archive (`pax`).
//!
//! Both begin with a `plan`, which reads only the directories, and then make one [`Pass`] over the
//! other files. So the source is read once, from start to end. Both go on past a file
//! that is damaged or can't be made, and report its [`Fate`].

mod disk;
mod draft;
mod extents;
mod pax;
mod plan;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::FileType;

pub use disk::to_directory;
pub use pax::{TarOutput, to_tar};
use plan::{Link, Plan};

use crate::damage::{Damage, FileDamage};
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::progress::Progress;
use crate::select::Glob;
use crate::tree::{FileProblem, NodeId, OpenFile, Pass, Retractions, Served, Tree};

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// What to copy, with all below it. None may lie within another.
    pub paths: Vec<Vec<u8>>,
    /// What is left out, with all below it.
    pub exclude: Vec<Glob>,
    /// How many names are taken off the start of each path. One that has no more is left out.
    pub strip: usize,
    pub overwrite: bool,
    /// Keep the files that an earlier extraction finished, and finish its directories.
    pub resume: bool,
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
    /// It was not extracted, since a directory above it is a file or a symlink in the target.
    Blocked,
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
    /// It is a directory that an interrupted extraction seems to have left.
    Unfinished,
    /// The dumps name it, and were not meant to hold it.
    LeftOut,
    /// Nothing is wrong, but the user may have expected otherwise.
    Noted,
}

pub struct Problem {
    /// In the tree.
    pub path: Vec<u8>,
    pub fate: Fate,
    pub cause: Error,
}

/// Is told of each problem, perhaps by several threads at once.
pub type OnProblem<'a> = &'a (dyn Fn(Problem) + Sync);

/// What is wrong with a file that was extracted.
type Defects = Vec<(Fate, Error)>;

/// Why a name was not extracted.
#[derive(Clone)]
struct Refusal(Fate, Error);

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self(Fate::Failed, error.into())
    }
}

impl Refusal {
    fn taken(by: FileType) -> Self {
        let by = if by == FileType::Symlink { "a symlink" } else { "a file" };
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
    report: OnProblem<'a>,
    extracted: AtomicU64,
}

impl<'a> Job<'a> {
    /// Fails if one of the paths is not in the tree.
    fn plan(
        tree: &'a dyn Tree,
        options: &'a Options,
        report: OnProblem<'a>,
    ) -> Result<(Self, Pass<'a, Link>)> {
        let (plan, pass) = Plan::new(tree, options, report)?;
        let total = match options.expected_bytes {
            _ if pass.is_sequential() => None,
            None if options.measure => Some(stored_bytes(&pass)?),
            known => known,
        };
        let progress = Progress::start("extracting", total);
        Ok((Self { tree, options, plan, progress, report, extracted: AtomicU64::new(0) }, pass))
    }

    /// Returns the number of names made.
    fn finish(self, retractions: Retractions<'_, Link>) -> u64 {
        for (names, damage) in retractions {
            for name in names {
                self.problem(&name.item, Fate::Retracted, damage.clone().into());
            }
        }
        self.extracted.into_inner()
    }

    /// A file's bytes before `offset` have been written. When guessing, they are read once more to
    /// find the guesses.
    fn written_up_to(&self, file: &OpenFile<'_>, offset: u64) {
        if !self.options.guessing {
            file.release(offset);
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
        self.problems(link, defects);
    }

    /// What may be wrong with `node` though the tree served it.
    fn guesses(&self, tree: &dyn Tree, node: NodeId, metadata: &Metadata) -> Defects {
        let mut defects = Defects::new();
        defects.extend(metadata.device_warning().map(|why| (Fate::Guessed, Error::invalid(why))));
        if self.options.guessing {
            match tree.problems(node) {
                Ok(problems) => defects.extend(problems.iter().map(defect)),
                Err(error) => defects.push((Fate::Guessed, error)),
            }
        }
        defects
    }
}

/// About how much there is to copy.
fn stored_bytes(pass: &Pass<'_, Link>) -> Result<u64> {
    let mut total = 0u64;
    pass.visit(|file, _| {
        if let Ok(OpenFile { metadata, .. }) = file {
            total = total.saturating_add(metadata.size.min(metadata.blocks.saturating_mul(512)));
        }
        Ok(Served::No)
    })?;
    Ok(total)
}

/// The plan took it for a file, so none of the names in it have been found.
fn not_directory(file: OpenFile<'_>) -> Result<OpenFile<'_>> {
    if file.metadata.kind == FileKind::Directory {
        return Err(Damage::from(FileDamage::WrongType).into());
    }
    Ok(file)
}

fn defect(problem: &FileProblem) -> (Fate, Error) {
    let fate = if problem.ranges.is_empty() { Fate::Incomplete } else { Fate::Guessed };
    (fate, Error::invalid(problem.to_string()))
}

//! Copying a [`Tree`] out to a directory of the host.
//!
//! 1. `plan` reads the directories, and sorts all other names by where their files are stored.
//! 2. `directories` makes every directory, readable by its owner alone.
//! 3. `files` makes the other files in storage order, several at once. Each is written without a
//!    name (`draft`), filled (`contents`), given its `metadata`, and only then linked into place, so
//!    a file that turns out to be damaged leaves nothing behind.
//! 4. The directories get their own metadata, the innermost first.
//!
//! Every system call takes an open directory and one name, and follows no symlink. So nothing in an
//! archive can lead out of the target, and no path is too long.

mod contents;
mod directories;
mod draft;
mod files;
mod metadata;
mod plan;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use directories::Directories;
use metadata::Defects;
use plan::{Link, Plan};

use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::tree::{Harm, NodeId, Tree};

/// How many files a thread takes at a time. Neighbours tend to share a directory, which one thread
/// at a time can write to, and a compressed block, which is best unpacked once.
const BATCH: usize = 128;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// What to copy, with all below it; everything if empty.
    pub paths: Vec<Vec<u8>>,
    pub overwrite: bool,
    /// Files that are never replaced: the archives.
    pub spared: Vec<PathBuf>,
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
    /// It was not extracted, since something else has its name.
    Taken,
    /// It was extracted with guesses in it.
    Guessed,
    /// It was extracted, less some metadata or, for a directory, some names.
    Incomplete,
    /// It was extracted, less an ACL or attribute that no Linux file system could hold.
    Foreign,
}

pub struct Problem {
    /// In the tree.
    pub path: Vec<u8>,
    pub fate: Fate,
    pub cause: Error,
}

/// What the threads of one extraction share.
struct Job<'a> {
    tree: &'a dyn Tree,
    options: &'a Options,
    plan: &'a Plan,
    progress: Progress,
    report: &'a (dyn Fn(Problem) + Sync),
    extracted: AtomicU64,
}

/// Returns the number of names made. Fails only before anything is written. After that, it passes
/// each problem to `report` and goes on.
pub fn extract(
    tree: &dyn Tree,
    target: &Path,
    options: &Options,
    report: &(dyn Fn(Problem) + Sync),
) -> Result<u64> {
    let plan = &Plan::new(tree, &options.paths, report)?;
    let total = match options.expected_bytes {
        None if options.measure => Some(plan.stored_bytes(tree)),
        known => known,
    };
    let progress = Progress::start("extracting", total);
    let job = Job { tree, options, plan, progress, report, extracted: AtomicU64::new(0) };
    let directories = Directories::make(&job, target)?;
    let files: Vec<_> = plan.files().collect();
    files.chunks(BATCH).par_bridge().flatten_iter().for_each(|names| {
        files::extract(&job, &directories, names);
    });
    directories.finish();
    Ok(job.extracted.into_inner())
}

impl Job<'_> {
    fn problem(&self, link: &Link, fate: Fate, cause: Error) {
        let path = self.plan.path(link);
        self.progress.aside(|| (self.report)(Problem { path, fate, cause }));
    }

    fn count_extracted(&self) {
        self.extracted.fetch_add(1, Ordering::Relaxed);
    }

    /// What is wrong with `node` though the tree served it, as it does when guessing.
    fn guesses(&self, node: NodeId) -> Defects {
        if !self.options.guessing {
            return Vec::new();
        }
        match self.tree.harm(node) {
            Ok(harms) => harms.iter().map(defect).collect(),
            Err(error) => vec![(Fate::Guessed, error)],
        }
    }
}

fn defect(harm: &Harm) -> (Fate, Error) {
    let fate = if harm.ranges.is_empty() { Fate::Incomplete } else { Fate::Guessed };
    (fate, Error::damaged(harm.to_string()))
}

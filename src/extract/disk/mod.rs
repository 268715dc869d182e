//! Extracting to a directory of the host.
//!
//! 1. `directories` makes every directory, readable by its owner alone.
//! 2. `files` makes the other files in storage order, several at once. Each is written without a
//!    name (a `Draft`), filled (`contents`), given its `metadata`, and only then linked into place,
//!    so a file that turns out to be damaged leaves nothing behind. Its `flags` come after its last
//!    name, since an immutable file can't be linked.
//! 3. The directories get their own metadata and flags, the innermost first.
//!
//! `resume` says which files of an interrupted extraction can be kept.
//!
//! Every system call takes an open directory and one name, and follows no symlink. So nothing in an
//! archive can lead out of the target, and no path is too long.

mod contents;
mod directories;
mod existing;
mod files;
mod flags;
mod metadata;
mod resume;

use std::path::Path;

use super::{Job, OnProblem, Options, not_directory};
use crate::error::Result;
use crate::tree::Tree;
use directories::Directories;

/// How many files a thread takes at a time. Neighbours tend to share a directory, which one thread
/// at a time can write to, and a compressed block, which is best unpacked once.
const BATCH: usize = 128;

/// Returns the number of names made. Fails only before anything is written. After that, it passes
/// each problem to `report` and goes on.
pub fn to_directory(
    tree: &dyn Tree,
    target: &Path,
    options: &Options,
    report: OnProblem<'_>,
) -> Result<u64> {
    let (job, pass) = Job::plan(tree, options, report)?;
    let directories = Directories::make(&job, target)?;
    let retractions = pass.visit_in_parallel(BATCH, |file, names| {
        Ok(files::extract(&job, &directories, file.and_then(not_directory), names))
    })?;
    directories.finish();
    Ok(job.finish(retractions))
}

//! Copying files out.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::{Archive, bytes_of, path_of};
use crate::backup::Damaged;
use crate::error::{Error, Result};
use crate::extract::{Fate, Options, Problem, to_directory};
use crate::{outage, select};

/// What [`Archive::extract`] copies, and how. By default everything, replacing nothing.
#[derive(Clone, Debug, Default)]
pub struct ExtractOptions(Options);

impl ExtractOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Copies only this path, with all below it, and the others given in this way.
    pub fn path(mut self, path: impl AsRef<Path>) -> Self {
        self.0.paths.push(select::normal(bytes_of(path.as_ref())));
        self
    }

    /// Whether to replace files that are in the way.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.0.overwrite = overwrite;
        self
    }

    /// Whether to finish an interrupted extraction, keeping the files that it had finished.
    pub fn resume(mut self, resume: bool) -> Self {
        self.0.resume = resume;
        self
    }
}

/// How an extraction went.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "some files may not have been extracted"]
pub struct Extracted {
    /// How many names were made.
    pub count: u64,
    /// Each path that is missing from the target, or is not just as it was dumped, and why.
    pub problems: Vec<(PathBuf, Error)>,
    /// What is missing or damaged in the dumps that were read, so that names may be missing too.
    pub warnings: Vec<String>,
}

impl Archive {
    /// Copies files into a directory, with their metadata, links and holes, reading the archive
    /// once and in order. It goes on past a file that is damaged or can't be made.
    pub fn extract(&self, target: impl AsRef<Path>, options: &ExtractOptions) -> Result<Extracted> {
        let mut paths = select::outermost(options.0.paths.clone());
        if paths.is_empty() {
            paths.push(b"/".to_vec());
        }
        let backup = self.focused_on(&paths);
        let options = Options {
            paths,
            protected: self.sources.clone(),
            guessing: backup.damaged == Damaged::Zero,
            synthetic_top: backup.file_systems().iter().all(|each| !each.top.is_empty()),
            ..options.0.clone()
        };
        let problems = Mutex::new(Vec::new());
        let report = |Problem { path, fate, cause }| {
            if fate != Fate::Noted {
                problems.lock().push((path_of(&path), cause));
            }
        };
        outage::attempt(|| {
            let count = to_directory(&*self.tree, target.as_ref(), &options, &report)?;
            let mut problems = std::mem::take(&mut *problems.lock());
            problems.sort_by(|one, other| one.0.cmp(&other.0));
            Ok(Extracted { count, problems, warnings: backup.warnings() })
        })
    }
}

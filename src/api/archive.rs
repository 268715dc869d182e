//! An open backup, and its files by path.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::{File, OpenOptions};
use crate::backup::Backup;
use crate::error::{Error, Result};
use crate::file::Metadata;
use crate::select::Selection;
use crate::text::Escaped;
use crate::tree::{NodeId, SharedTree};
use crate::verify::{self, Report};
use crate::{outage, view};

/// The files of a backup, as a mount shows them. Threads can share it.
///
/// Paths count from the root of the dump, and symbolic links in them are not followed. Whatever is
/// lost or can't be trusted is an error of kind [`ErrorKind::Damaged`], with an [`Error::code`].
pub struct Archive {
    pub(super) backup: Backup,
    pub(super) tree: SharedTree,
    /// An extraction never replaces these.
    pub(super) sources: Vec<PathBuf>,
    warnings: Vec<String>,
}

impl fmt::Debug for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Archive").field("warnings", &self.warnings).finish_non_exhaustive()
    }
}

impl Archive {
    /// A folder's dumps are not opened for their warnings.
    pub(super) fn of(mut backup: Backup) -> Self {
        backup.focus(|_, _| false);
        let (tree, warnings) = (view::files(&backup), backup.warnings());
        Self { backup, tree, sources: Vec::new(), warnings }
    }

    /// The backup, for a job that reads only these paths.
    pub(super) fn focused_on(&self, paths: &[Vec<u8>]) -> Backup {
        let (mut backup, selection) = (self.backup.clone(), Selection::new(paths, Vec::new()));
        backup.focus(|top, below| selection.reaches(top, below));
        backup
    }

    /// As [`OpenOptions::open`], with the default options.
    pub fn open(paths: &[impl AsRef<Path>]) -> Result<Self> {
        OpenOptions::new().open(paths)
    }

    /// What was known to be missing or damaged when it was opened.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Reads everything and reports the damage, as `dumpfs verify` does.
    ///
    /// ```
    /// let report = dumpfs::Archive::open(&["samples/damaged.dump"])?.verify()?;
    /// let file = report.problems().iter().find(|problem| problem.path().is_some()).unwrap();
    /// assert_eq!(file.path(), Some("/home/staff/thesis.txt".as_ref()));
    /// assert_eq!(file.code(), dumpfs::Code::BytesMissing);
    /// # Ok::<(), dumpfs::Error>(())
    /// ```
    pub fn verify(&self) -> Result<Report> {
        outage::attempt(|| verify::verify(&self.backup))
    }

    pub(super) fn at<T>(&self, path: &Path, work: impl FnOnce(NodeId) -> Result<T>) -> Result<T> {
        outage::attempt(|| {
            work(self.tree.resolve(path.as_os_str().as_bytes())?)
                .map_err(|error| error.about(Escaped::path(path)))
        })
    }

    /// A file's type, mode, owner, size and times.
    pub fn metadata(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        self.at(path.as_ref(), |node| self.tree.metadata(node))
    }

    /// The names that survive in a directory, in byte order. See also [`Archive::entries`].
    pub fn read_dir(&self, path: impl AsRef<Path>) -> Result<Names> {
        let listing = self.at(path.as_ref(), |node| self.tree.list(node))?;
        let names =
            listing.entries.iter().map(|entry| OsString::from_vec(entry.name.to_vec())).collect();
        Ok(Names { names, incomplete: listing.incomplete.clone() })
    }

    /// The target of a symbolic link.
    pub fn read_link(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        self.at(path.as_ref(), |node| Ok(OsString::from_vec(self.tree.read_link(node)?).into()))
    }

    /// Opens a regular file for reading.
    pub fn open_file(&self, path: impl AsRef<Path>) -> Result<File> {
        self.at(path.as_ref(), |node| File::open(&self.tree, node))
    }
}

/// What a directory of an [`Archive`] holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Names {
    /// Without `.` and `..`.
    pub names: Vec<OsString>,
    /// Why there may have been more.
    pub incomplete: Option<Error>,
}

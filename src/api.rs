//! The library's API: open a backup, and read files out of it by path.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use crate::backup::{Backup, Damaged, Moment, Search, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata};
use crate::text::Escaped;
use crate::tree::{NodeId, SharedTree};
use crate::verify::{self, Report};
use crate::{outage, view};

/// How an [`Archive`] is opened.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions(Settings);

impl OpenOptions {
    /// The newest state, with errors for damage, and the index cache in use.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shows the tree as of the dump that `dumpfs info` gives this number, from 1.
    pub fn dump(mut self, number: usize) -> Self {
        self.0.moment = Moment::Dump(number);
        self
    }

    /// Shows the tree as of the newest dump not later than this Unix time.
    pub fn as_of(mut self, seconds: i64) -> Self {
        self.0.moment = Moment::AsOf(seconds);
        self
    }

    /// Shows this host's tree as the top, with each file system at its mount point.
    pub fn host(mut self, name: impl AsRef<OsStr>) -> Self {
        self.0.host = Some(name.as_ref().as_bytes().into());
        self
    }

    /// What to serve in place of lost or doubtful bytes.
    pub fn damaged(mut self, damaged: Damaged) -> Self {
        self.0.damaged = damaged;
        self
    }

    /// How to find inodes.
    pub fn search(mut self, search: Search) -> Self {
        self.0.search = search;
        self
    }

    /// Whether to read and keep an index in `$XDG_CACHE_HOME/dumpfs`.
    pub fn cache(mut self, cache: bool) -> Self {
        self.0.source.no_cache = !cache;
        self
    }

    /// Whether to use an archive's index file, `ARCHIVE.dumpfs-index`. By default it is used.
    pub fn index(mut self, index: bool) -> Self {
        self.0.source.no_index = !index;
        self
    }

    /// Opens the volumes and levels of a backup, in any order and any wrapping. Each may be a
    /// path, an `http(s)://` or `s3://` URL, or `[user@]host:path`.
    ///
    /// A folder is searched for archives at any depth, and paths then begin with the host:
    /// `/alpha/home/ann`. Its dumps are opened when they are read, so [`Archive::warnings`] has only
    /// what their first headers show.
    pub fn open(&self, paths: &[impl AsRef<Path>]) -> Result<Archive> {
        let paths: Vec<PathBuf> = paths.iter().map(|path| path.as_ref().into()).collect();
        outage::attempt(|| {
            let mut backup = Backup::open(&paths, &self.0)?;
            backup.focus(|_, _| false);
            Ok(Archive { tree: view::files(&backup), warnings: backup.warnings(), backup })
        })
    }
}

/// The files of a backup, as a mount shows them. Threads can share it.
///
/// Paths count from the root of the dump, and symbolic links in them are not followed. Whatever is
/// lost or can't be trusted is an error of kind [`ErrorKind::Damaged`], with an [`Error::code`].
pub struct Archive {
    backup: Backup,
    tree: SharedTree,
    warnings: Vec<String>,
}

impl fmt::Debug for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Archive").field("warnings", &self.warnings).finish_non_exhaustive()
    }
}

impl Archive {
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

    fn at<T>(&self, path: &Path, work: impl FnOnce(NodeId) -> Result<T>) -> Result<T> {
        outage::attempt(|| {
            work(self.tree.resolve(path.as_os_str().as_bytes())?)
                .map_err(|error| error.about(Escaped::path(path)))
        })
    }

    /// A file's type, mode, owner, size and times.
    pub fn metadata(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        self.at(path.as_ref(), |node| self.tree.metadata(node))
    }

    /// The names that survive in a directory, in byte order.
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
        self.at(path.as_ref(), |node| match self.tree.metadata(node)? {
            Metadata { kind: FileKind::File, size, .. } => {
                Ok(File { tree: self.tree.clone(), node, size, position: 0 })
            }
            Metadata { kind: FileKind::Directory, .. } => {
                Err(Error::new(ErrorKind::IsADirectory, "is a directory"))
            }
            _ => Err(Error::invalid("not a regular file")),
        })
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

/// A regular file in an [`Archive`]. A read that meets damage fails with an [`Error`] inside.
pub struct File {
    tree: SharedTree,
    node: NodeId,
    size: u64,
    position: u64,
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("File");
        shown.field("size", &self.size).field("position", &self.position).finish_non_exhaustive()
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = outage::attempt(|| self.tree.read(self.node, self.position, buffer));
        let count = read.map_err(io::Error::other)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.size.checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

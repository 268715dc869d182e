//! All the dumps given, sorted into file systems and chains, each state as a [`Tree`].

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::source;
use crate::tree::SharedTree;

/// What is served in place of lost or doubtful bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Damaged {
    #[default]
    Error,
    /// The best guess, and zeros where there is none.
    Zero,
}

/// How inodes are found. All ways give the same tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Search {
    /// Scan what is small or known to be harmed, and bisect the rest.
    #[default]
    Auto,
    /// Bisect until something is out of place.
    Bisect,
    /// Read every header first.
    Scan,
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
    /// Unique within its file system: `1991-03-04T021500Z-level0`.
    pub name: String,
    pub tree: SharedTree,
    /// Where it was mounted, if the dump gives an absolute path.
    pub mount_point: Option<Vec<u8>>,
    /// The bytes and inodes in the dumps behind it, for statfs.
    pub bytes: u64,
    pub inodes: u64,
}

/// Related dumps.
#[derive(Clone)]
pub struct FileSystem {
    /// Oldest first.
    pub states: Vec<State>,
    /// The one that the [`Moment`] picks.
    pub shown: State,
}

pub struct Backup {
    file_systems: Vec<FileSystem>,
    warnings: Vec<String>,
}

impl Backup {
    /// Starts no thread that outlives the call.
    pub fn open(_paths: &[PathBuf], _settings: &Settings) -> Result<Self> {
        Err(Error::invalid("archives are not read yet"))
    }

    /// At least one, in the order found. [`Moment::Dump`] leaves just one.
    pub fn file_systems(&self) -> &[FileSystem] {
        &self.file_systems
    }

    /// What is known to be missing or harmed without reading further.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

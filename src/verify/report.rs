//! What a verification found. These types are part of the library's API.

use std::ffi::OsStr;
use std::fmt;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::damage::{Code, Damage};
use crate::text::Escaped;
use crate::tree::{FileProblem, NodeId};

/// The result of [`Archive::verify`](crate::Archive::verify).
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(super) problems: Vec<Problem>,
    pub(super) remarks: Vec<String>,
    pub(crate) totals: Totals,
}

/// Each name of a hard link counts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub entries: u64,
    pub damaged: u64,
    /// Orphans with nothing else wrong.
    pub nameless: u64,
    /// Names whose inodes are lost.
    pub lost: u64,
    /// The sizes of the regular files that are not lost.
    pub bytes: u64,
    pub damaged_bytes: u64,
}

impl Totals {
    pub(super) fn add(&mut self, other: Self) {
        self.entries += other.entries;
        self.damaged += other.damaged;
        self.nameless += other.nameless;
        self.lost += other.lost;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.damaged_bytes = self.damaged_bytes.saturating_add(other.damaged_bytes);
    }
}

impl Report {
    /// Whether no damage was found. A dump has no checksum over file data, so some can't be.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }

    /// The damage to the archives, and then to each file, in the order of their paths.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// What is unusual but may be harmless, worded for the user: files that changed while the dump
    /// ran, data that looks like unreadable sectors, and the like.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    pub(super) fn add_remark(&mut self, path: &[u8], remark: impl fmt::Display) {
        self.remarks.push(format!("{}: {remark}", Escaped(path)));
    }

    pub(super) fn add_file(&mut self, path: &[u8], node: NodeId, problems: Vec<FileProblem>) {
        for detail in problems {
            let subject =
                Subject::File { path: OsStr::from_bytes(path).into(), inode: node.inode() };
            self.problems.push(Problem { subject, detail });
        }
    }
}

/// Damage to an archive or to one file. It displays as a line of `dumpfs verify`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    subject: Subject,
    detail: FileProblem,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Subject {
    /// `dump` says which, if several were given.
    Archive {
        dump: Option<String>,
    },
    File {
        path: PathBuf,
        inode: u64,
    },
}

impl Problem {
    pub(super) fn of_archive(dump: Option<String>, damage: Damage) -> Self {
        Self { subject: Subject::Archive { dump }, detail: FileProblem::without_range(damage) }
    }

    /// The class of the damage.
    pub fn code(&self) -> Code {
        self.detail.damage.code()
    }

    /// The file, or `None` for damage to an archive. The files that suffer from that have problems
    /// of their own.
    pub fn path(&self) -> Option<&Path> {
        match &self.subject {
            Subject::Archive { .. } => None,
            Subject::File { path, .. } => Some(path),
        }
    }

    /// The file's inode number.
    pub fn inode(&self) -> Option<u64> {
        match self.subject {
            Subject::Archive { .. } => None,
            Subject::File { inode, .. } => Some(inode),
        }
    }

    /// The file's bytes that can't be trusted. Empty if the damage is to something else.
    pub fn ranges(&self) -> &[Range<u64>] {
        &self.detail.ranges
    }

    pub(crate) fn damage(&self) -> &Damage {
        &self.detail.damage
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.subject {
            Subject::Archive { dump: None } => {}
            Subject::Archive { dump: Some(title) } => write!(f, "{title}: ")?,
            Subject::File { path, .. } => write!(f, "{}: ", Escaped::path(path))?,
        }
        self.detail.fmt(f)
    }
}

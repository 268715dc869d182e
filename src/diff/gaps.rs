//! The rows of `dumpfs coverage`, in which a subtree with one reason becomes one row.

use crate::error::Error;
use crate::policy::Rule;

/// Why the backup lacks a file. The first that fits is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    OtherFileSystem,
    NoDump,
    Excluded,
    New,
    Changed,
    Missing,
    /// The live file or directory can't be read, so there is no telling.
    Unreadable,
}

impl Reason {
    pub const ALL: [Self; 7] = [
        Self::OtherFileSystem,
        Self::NoDump,
        Self::Excluded,
        Self::New,
        Self::Changed,
        Self::Missing,
        Self::Unreadable,
    ];

    pub fn word(self) -> &'static str {
        match self {
            Self::OtherFileSystem => "other_file_system",
            Self::NoDump => "nodump",
            Self::Excluded => "excluded",
            Self::New => "new",
            Self::Changed => "changed",
            Self::Missing => "missing",
            Self::Unreadable => "unreadable",
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Cause {
    pub reason: Reason,
    /// The rule that excludes it.
    pub rule: Option<Rule>,
    /// The damage in the backup, or why the live file can't be read.
    pub problem: Option<Error>,
}

impl From<Reason> for Cause {
    fn from(reason: Reason) -> Self {
        Self { reason, rule: None, problem: None }
    }
}

/// A file, or a directory and all below it.
pub struct Gap {
    pub path: Vec<u8>,
    pub cause: Cause,
    /// Names of anything but a directory.
    pub files: u64,
    /// The sizes of the regular files.
    pub bytes: u128,
}

struct OpenDirectory {
    path: Vec<u8>,
    /// `None` if the backup has it.
    cause: Option<Cause>,
    first_gap: usize,
    /// Whether each entry so far is one gap, so that they may yet be merged.
    is_whole: bool,
    is_unreadable: bool,
}

/// Takes the paths of a walk in order.
#[derive(Default)]
pub struct Gaps {
    gaps: Vec<Gap>,
    open: Vec<OpenDirectory>,
}

impl Gaps {
    pub fn add(&mut self, gap: Gap) {
        self.gaps.push(gap);
    }

    /// The current directory has an entry that is no gap.
    pub fn add_covered(&mut self) {
        if let Some(directory) = self.open.last_mut() {
            directory.is_whole = false;
        }
    }

    pub fn enter(&mut self, path: &[u8], cause: Option<Cause>) {
        let (path, is_whole) = (path.to_vec(), cause.is_some());
        let first_gap = self.gaps.len();
        self.open.push(OpenDirectory { path, cause, first_gap, is_whole, is_unreadable: false });
    }

    /// Whether the backup lacks the current directory.
    pub fn is_in_gap(&self) -> bool {
        self.open.last().is_some_and(|directory| directory.cause.is_some())
    }

    /// The current directory can't be listed.
    pub fn mark_unreadable(&mut self) {
        if let Some(directory) = self.open.last_mut() {
            directory.is_unreadable = true;
        }
    }

    pub fn is_in_unreadable(&self) -> bool {
        self.open.last().is_some_and(|directory| directory.is_unreadable)
    }

    /// Leaves directories until `depth` are open.
    pub fn leave_to(&mut self, depth: usize) {
        while self.open.len() > depth
            && let Some(directory) = self.open.pop()
        {
            self.close(directory);
        }
    }

    /// What is in a directory gives its reason, since any new entry renews its own time. But a
    /// directory that is missing is a row even if all in it is new.
    fn close(&mut self, OpenDirectory { path, cause, first_gap, is_whole, .. }: OpenDirectory) {
        let Some(own) = cause else { return self.add_covered() };
        let inside = &self.gaps[first_gap..];
        let is_missing = |cause: &Cause| cause.reason == Reason::Missing;
        if is_missing(&own) && !inside.iter().any(|gap| is_missing(&gap.cause)) {
            if !inside.is_empty() {
                self.add_covered();
            }
            return self.add(Gap { path, cause: own, files: 0, bytes: 0 });
        }
        let cause = inside.first().map_or(own, |first| first.cause.clone());
        let is_uniform = is_whole && inside.iter().all(|gap| gap.cause == cause);
        if !is_uniform || cause.reason == Reason::Unreadable {
            return self.add_covered();
        }
        let files = inside.iter().map(|gap| gap.files).sum();
        let bytes = inside.iter().map(|gap| gap.bytes).sum();
        self.gaps.truncate(first_gap);
        self.add(Gap { path, cause, files, bytes });
    }

    /// In the order of a walk.
    pub fn finish(mut self) -> Vec<Gap> {
        self.leave_to(0);
        self.gaps.sort_by(|a, b| super::walk_order(&a.path, &b.path));
        self.gaps
    }
}

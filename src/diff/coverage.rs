//! What a live directory has and its backup lacks, and why: the rows of `dumpfs coverage`.
//!
//! A file is covered if the backup has its data as it is now, and undamaged. The metadata settles
//! that for nearly all. Only a file whose inode changed since it was saved, and that still has the
//! same size, is read. A difference in metadata alone counts if it is newer than the backup, so
//! that a copy which keeps no owners or times is not missing.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::sync::Arc;

use super::aspects::{Aspects, is_same_time};
use super::gaps::Gaps;
pub use super::gaps::{Cause, Gap, Reason};
use super::inspect::{self, Depth, Inspection};
use super::side::{File, Side};
use super::walk::{Found, Pair, PairWalker};
use crate::error::Error;
use crate::file::Timestamp;
use crate::policy::{
    Below, Directory, Language, Located, Policy, PolicyCursor, Trace, nodump, nsr, path,
};
use crate::text::Escaped;
use crate::tree::{LiveTree, Visit};

/// When a copy was last made, as nearly as it shows: the latest change to any of its inodes.
pub fn time_of_copy(copy: &Side) -> Timestamp {
    let tree = &copy.tree;
    let mut latest = tree.metadata(tree.root()).map(|top| top.changed).unwrap_or_default();
    let _ = tree.walk(tree.root(), b"", |_, visit| {
        if let Visit::Found(_, metadata) = visit {
            latest = latest.max(metadata.changed);
        }
        Ok(())
    });
    latest
}

/// `policy` judges `live`, and has the `dump` engine. `began` is when the backup was made, for
/// the paths that no dump dates.
pub fn find(
    backup: &Side,
    live: &Arc<LiveTree>,
    began: Timestamp,
    policy: &Policy,
    trace: &mut Trace,
) -> Vec<Gap> {
    let live_side = Side::of_directory(live.clone());
    let mut check = Check {
        sides: [backup, &live_side],
        live,
        began,
        policy,
        cursor: policy.cursor(),
        trace,
        gaps: Gaps::default(),
        doubtful: Vec::new(),
        displaced: OnceCell::new(),
    };
    check.walk();
    check.settle_doubts();
    check.gaps.finish()
}

/// What holds for all that is in a directory.
#[derive(Clone, Copy, Default)]
struct Surroundings {
    is_other_file_system: bool,
    /// A directory above has changed since the backup, so it may have been renamed.
    may_have_moved: bool,
}

/// What stays the same of a file while a directory above it is renamed. A copy has other inodes.
#[derive(PartialEq, Eq, Hash)]
struct Fingerprint {
    name: Box<[u8]>,
    inode: Option<u64>,
    bytes: u64,
    modified: i64,
}

struct Check<'a> {
    sides: [&'a Side; 2],
    live: &'a LiveTree,
    began: Timestamp,
    policy: &'a Policy,
    cursor: PolicyCursor<'a>,
    trace: &'a mut Trace,
    gaps: Gaps,
    /// The files that must be read, and the surroundings of each.
    doubtful: Vec<(Inspection, Surroundings)>,
    /// The backup's files that are no longer at their paths. Found by a second walk, if needed.
    displaced: OnceCell<HashSet<Fingerprint>>,
}

impl Check<'_> {
    fn walk(&mut self) {
        let mut walker = PairWalker::from_root(self.sides);
        let mut open: Vec<Surroundings> = Vec::new();
        while let Some(Pair { old, new, depth }) = walker.advance() {
            self.gaps.leave_to(depth);
            open.truncate(depth);
            let (path, around) = (walker.path(), open.last().copied().unwrap_or_default());
            match &new {
                Found::Absent => {}
                Found::Unknown(_) if around.is_other_file_system => {}
                // Its directory can't be listed, and has a row for that.
                Found::Unknown(_) if self.gaps.is_in_unreadable() => {}
                Found::Unknown(error) => self.add_unreadable(path, error),
                Found::File(file) if !file.is_directory() => self.file(path, &old, file, around),
                Found::File(directory) => {
                    let path = path.to_vec();
                    let inside = self.surroundings_in(&path, &old, directory, around, depth);
                    let is_absent = inside.is_other_file_system || old.directory().is_none();
                    let cause =
                        is_absent.then(|| self.cause(&path, &old, directory, inside, around));
                    self.gaps.enter(&path, cause);
                    open.push(inside);
                    if self.is_worth_counting(&path, directory, inside)
                        && let [_, Some(error)] = walker.descend(&old, &new)
                        && !inside.is_other_file_system
                    {
                        self.unlisted(&path, directory, &error);
                    }
                }
            }
        }
        self.gaps.leave_to(0);
    }

    fn surroundings_in(
        &self,
        path: &[u8],
        old: &Found,
        directory: &File,
        around: Surroundings,
        depth: usize,
    ) -> Surroundings {
        let backup = self.sides[0];
        let is_saved = if backup.live.is_none() {
            backup.has_dump_at(path)
        } else {
            // A copy has the mount point in any case.
            let is_filled = |copied: &File| {
                !backup.tree.list(copied.node).is_ok_and(|listing| listing.entries.is_empty())
            };
            (around.is_other_file_system || self.live.is_mount_root(directory.node))
                && old.directory().is_some_and(is_filled)
        };
        let is_mounted = || depth > 0 && self.live.is_mount_root(directory.node);
        Surroundings {
            is_other_file_system: !is_saved && (around.is_other_file_system || is_mounted()),
            may_have_moved: around.may_have_moved || depth > 0 && self.is_recent(path, directory),
        }
    }

    /// The files of `/proc`, or of a server that may not answer, are not counted.
    fn is_worth_counting(&self, path: &[u8], directory: &File, inside: Surroundings) -> bool {
        if !inside.is_other_file_system || self.sides[0].has_dump_below(path) {
            return true;
        }
        let (space, node) = (self.policy.space(), Some(directory.node));
        let path = &path::resolve(space.root(), &path[1..]);
        let mounted = Directory { space, path, node, listing: None }.mounted_type();
        mounted.is_none_or(|name| name == b"tmpfs" || nsr::is_local_type(&name))
    }

    fn file(&mut self, path: &[u8], old: &Found, file: &File, around: Surroundings) {
        let backup = self.sides[0];
        let Some(saved) = old.file().filter(|_| !around.is_other_file_system) else {
            return self.add_file(path, old, file, around);
        };
        let (before, now) = (&saved.metadata, &file.metadata);
        let differences = Aspects::of_metadata(before, now).without_links();
        let is_recent = self.is_recent(path, file);
        if differences.has_other_data() || is_recent && !differences.is_empty() {
            return self.add_file(path, old, file, around);
        }
        self.gaps.add_covered();
        let has_later_inode = match backup.live {
            Some(_) => now.changed >= before.changed,
            None => now.changed > before.changed && !is_same_time(now.changed, before.changed),
        };
        let depth = if is_recent || has_later_inode || !is_same_time(before.modified, now.modified)
        {
            Depth::Contents
        } else if inspect::may_be_damaged(backup, path, saved) {
            Depth::Soundness
        } else {
            return;
        };
        self.doubtful.push((Inspection::new(path, saved, file, depth), around));
    }

    fn settle_doubts(&mut self) {
        let (mut pairs, surroundings): (Vec<_>, Vec<_>) = self.doubtful.drain(..).unzip();
        inspect::run(self.sides, &mut pairs);
        for (pair, around) in pairs.into_iter().zip(surroundings) {
            let Inspection { path, old, new, differences, problem, .. } = pair;
            let has_changed =
                self.is_recent(&path, &new) && !differences.without_links().is_empty();
            match problem {
                Some(error) if error.code().is_some() => {
                    self.add_file(&path, &Found::Unknown(error), &new, around);
                }
                _ if has_changed || differences.has_other_data() => {
                    self.add_file(&path, &Found::File(old), &new, around);
                }
                Some(error) => self.add_unreadable(&path, &error),
                None => {}
            }
        }
    }

    fn add_file(&mut self, path: &[u8], old: &Found, file: &File, around: Surroundings) {
        let is_other_file_system =
            around.is_other_file_system || self.live.is_mount_root(file.node);
        let own = Surroundings { is_other_file_system, ..around };
        let cause = self.cause(path, old, file, own, around);
        self.gaps.add(Gap { path: path.to_vec(), cause, files: 1, bytes: file.bytes().into() });
    }

    fn add_unreadable(&mut self, path: &[u8], error: &Error) {
        let cause = Cause { problem: Some(error.clone()), ..Reason::Unreadable.into() };
        self.gaps.add(Gap { path: path.to_vec(), cause, files: 0, bytes: 0 });
    }

    /// A directory that is left out on purpose need not be readable.
    fn unlisted(&mut self, path: &[u8], directory: &File, error: &Error) {
        if self.gaps.is_in_gap() && self.left_out_on_purpose(path, directory).is_some() {
            self.trace.warn(&format!("{}: its files are not counted: {error}", Escaped(path)));
        } else {
            self.add_unreadable(path, error);
            self.gaps.mark_unreadable();
        }
    }

    fn began(&self, path: &[u8]) -> Timestamp {
        let dumped = self.sides[0].file_system_of(path);
        dumped.map_or(self.began, |dumped| Timestamp { seconds: dumped.began(), nanoseconds: 0 })
    }

    /// Goes by the ctime, which no program can set back.
    fn is_recent(&self, path: &[u8], file: &File) -> bool {
        file.metadata.changed >= self.began(path)
    }

    /// Why the backup lacks `file`, given what it has in its place.
    fn cause(
        &mut self,
        path: &[u8],
        old: &Found,
        file: &File,
        own: Surroundings,
        around: Surroundings,
    ) -> Cause {
        if own.is_other_file_system {
            return Reason::OtherFileSystem.into();
        }
        if let Some(cause) = self.left_out_on_purpose(path, file) {
            return cause;
        }
        let has_moved = || {
            around.may_have_moved
                && self
                    .displaced
                    .get_or_init(|| self.find_displaced())
                    .contains(&self.fingerprint(path, file))
        };
        if !self.is_recent(path, file) && !has_moved() {
            return Cause { problem: old.error().cloned(), ..Reason::Missing.into() };
        }
        if !matches!(old, Found::Absent) {
            return Reason::Changed.into();
        }
        let began = self.began(path);
        let is_written = !file.is_directory() && file.metadata.modified >= began;
        if is_written && self.live.birth_time(file.node).is_some_and(|born| born < began.seconds) {
            let message = "it is older than the backup, which does not have it under this name";
            return Cause { problem: Some(Error::invalid(message)), ..Reason::Changed.into() };
        }
        Reason::New.into()
    }

    /// A verdict of `error` explains nothing.
    fn left_out_on_purpose(&mut self, path: &[u8], file: &File) -> Option<Cause> {
        let (policy, mut cause) = (self.policy, None);
        let path = path::resolve(policy.space().root(), &path[1..]);
        let located = Located { path, node: Some(file.node), kind: file.metadata.kind };
        // This fails only for a directory that has gone since.
        let _ = self.cursor.judge(
            &located,
            self.trace,
            |_, _, _| {},
            |judged, _| {
                for (language, verdict) in policy.languages().zip(&judged.verdicts) {
                    if language == Language::Dump && verdict.word == nodump::FLAGGED {
                        cause = Some(Reason::NoDump.into());
                    } else if language != Language::Dump && !verdict.kept && !verdict.is_error() {
                        let excluded =
                            || Cause { rule: verdict.rule.cloned(), ..Reason::Excluded.into() };
                        cause.get_or_insert_with(excluded);
                    }
                }
                Ok(Below::Skip)
            },
        );
        cause
    }

    fn fingerprint(&self, path: &[u8], file: &File) -> Fingerprint {
        Fingerprint {
            name: path::split(path).1.into(),
            inode: self.sides[0].live.is_none().then_some(file.metadata.inode),
            bytes: file.bytes(),
            modified: file.metadata.modified.seconds,
        }
    }

    fn find_displaced(&self) -> HashSet<Fingerprint> {
        let (backup, mut displaced) = (self.sides[0], HashSet::new());
        let mut walker = PairWalker::from_root(self.sides);
        while let Some(Pair { old, new, .. }) = walker.advance() {
            let (path, Some(saved)) = (walker.path(), old.file()) else { continue };
            let fingerprint = self.fingerprint(path, saved);
            let is_sound = || {
                !inspect::may_be_damaged(backup, path, saved)
                    || backup.tree.problems(saved.node).is_ok_and(|found| found.is_empty())
            };
            if new.file().is_none_or(|file| self.fingerprint(path, file) != fingerprint)
                && is_sound()
            {
                displaced.insert(fingerprint);
            }
            if saved.is_directory() {
                walker.descend(&old, &new);
            }
        }
        displaced
    }
}

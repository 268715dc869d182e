//! What differs between two sides: the rows of `dumpfs diff`.
//!
//! One walk pairs the names by path. If it shows that directories have moved, a second walk pairs
//! each of those with its old self, so that the move is one row and what changed inside has rows of
//! its own. Last, the files that went are matched with those that came.

use std::collections::{HashMap, HashSet};

use super::aspects::Aspect;
pub use super::aspects::Aspects;
use super::inspect::{self, Depth, Inspection};
use super::moves::{self, Placed};
use super::side::{File, Side};
use super::walk::{Found, Pair, PairWalker};
use super::walk_order;
use crate::damage::Code;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::policy::path;
use crate::tree::NodeId;

pub enum Change {
    Add,
    Delete,
    Rename {
        from: Vec<u8>,
    },
    Modify(Aspects),
    /// Damage, or a live file that can't be read, hides whether it differs.
    Unknown(Error),
}

impl Change {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Delete => "delete",
            Self::Rename { .. } => "rename",
            Self::Modify(_) => "modify",
            Self::Unknown(_) => "unknown",
        }
    }
}

pub struct Row {
    /// On the new side, unless it was deleted.
    pub path: Vec<u8>,
    pub change: Change,
    pub kind: FileKind,
    pub bytes: u64,
}

impl Row {
    fn new(path: &[u8], change: Change, file: Option<&File>) -> Self {
        let kind = file.map_or(FileKind::File, |file| file.metadata.kind);
        Self { path: path.to_vec(), change, kind, bytes: file.map_or(0, File::bytes) }
    }
}

pub struct Changes {
    /// In the order of a walk.
    pub rows: Vec<Row>,
    /// Live mount points of which the backup has no dump. They are not compared.
    pub other_file_systems: Vec<Vec<u8>>,
    /// How many files were judged by size and mtime, since only their archive's index is at hand.
    pub unread: u64,
}

/// Fails if neither side has the path.
pub fn check_exists(sides: [&Side; 2], path: &[u8]) -> Result<()> {
    if sides.iter().all(|side| matches!(Found::at(side, path), Found::Absent)) {
        return Err(Error::new(ErrorKind::NotFound, "no such file or directory on either side"));
    }
    Ok(())
}

/// Compares all that is at or below `tops`, none of which lies within another.
pub fn find(sides: [&Side; 2], tops: &[Vec<u8>], reads_contents: bool) -> Changes {
    let unmoved = MovedDirectories::default();
    let first = Survey::run(sides, tops, reads_contents, &unmoved);
    let moved = MovedDirectories::find(sides, &first.left_directories, &first.came_directories);
    if moved.sources.is_empty() {
        return first.finish();
    }
    drop(first);
    Survey::run(sides, tops, reads_contents, &moved).finish()
}

#[derive(Default)]
struct MovedDirectories {
    /// Each directory as it was, by its new path.
    targets: HashMap<Vec<u8>, Placed>,
    sources: HashSet<Vec<u8>>,
}

impl MovedDirectories {
    fn find(sides: [&Side; 2], left: &[Placed], came: &[Placed]) -> Self {
        let mut moved = Self::default();
        for (from, to) in moves::find(sides, left, came) {
            moved.sources.insert(left[from].path.clone());
            moved.targets.insert(came[to].path.clone(), left[from].clone());
        }
        moved
    }
}

/// What a walk has found.
struct Survey<'a> {
    sides: [&'a Side; 2],
    reads_contents: bool,
    moved: &'a MovedDirectories,
    /// Subtrees still to be walked.
    waiting: Vec<(Vec<u8>, [Found; 2])>,
    rows: Vec<Row>,
    deleted: Vec<Placed>,
    added: Vec<Placed>,
    /// The directories whose path has another inode, or none, on the other side.
    left_directories: Vec<Placed>,
    came_directories: Vec<Placed>,
    /// Files on both sides that differ, or may.
    pairs: Vec<Inspection>,
    other_file_systems: Vec<Vec<u8>>,
}

impl<'a> Survey<'a> {
    fn run(
        sides: [&'a Side; 2],
        tops: &[Vec<u8>],
        reads_contents: bool,
        moved: &'a MovedDirectories,
    ) -> Self {
        let start = |top: &Vec<u8>| (top.clone(), sides.map(|side| Found::at(side, top)));
        let mut survey = Self {
            sides,
            reads_contents,
            moved,
            waiting: tops.iter().map(start).collect(),
            rows: Vec::new(),
            deleted: Vec::new(),
            added: Vec::new(),
            left_directories: Vec::new(),
            came_directories: Vec::new(),
            pairs: Vec::new(),
            other_file_systems: Vec::new(),
        };
        while let Some((top, found)) = survey.waiting.pop() {
            survey.walk(PairWalker::new(sides, &top, found));
        }
        survey
    }

    fn walk(&mut self, mut walker: PairWalker<'_>) {
        // The path on the old side of each open directory.
        let mut old_parents: Vec<Vec<u8>> = Vec::new();
        while let Some(Pair { old, new, depth }) = walker.advance() {
            let path = walker.path().to_vec();
            old_parents.truncate(depth);
            let old_path = match old_parents.last() {
                Some(parent) => path::resolve(parent, path::split(&path).1),
                None => path.clone(),
            };
            if depth > 0 && self.is_other_file_system(&path, &new) {
                self.other_file_systems.push(path);
                continue;
            }
            let (old_path, old) = self.follow_move(&path, &new, old_path, old);
            self.compare((&old_path, &old), (&path, &new));
            if old.directory().is_some() || new.directory().is_some() {
                let incomplete = walker.descend(&old, &new);
                // An unknown directory has its row already.
                if old.error().or(new.error()).is_none()
                    && let Some(error) = incomplete.into_iter().flatten().next()
                {
                    let directory = new.directory().or(old.directory());
                    self.rows.push(Row::new(&path, Change::Unknown(error), directory));
                }
                old_parents.push(old_path);
            }
        }
    }

    fn is_other_file_system(&self, path: &[u8], new: &Found) -> bool {
        let [old_side, new_side] = self.sides;
        let (Some(live), Some(directory)) = (&new_side.live, new.directory()) else { return false };
        !old_side.has_dump_below(path) && live.is_mount_root(directory.node)
    }

    /// What `new` is to be compared with, and its path, given what the old side has in its place.
    fn follow_move(
        &mut self,
        path: &[u8],
        new: &Found,
        old_path: Vec<u8>,
        old: Found,
    ) -> (Vec<u8>, Found) {
        let has_left = self.moved.sources.contains(&old_path);
        match new.directory().and_then(|_| self.moved.targets.get(path)) {
            Some(source) if source.path == old_path => (old_path, old),
            Some(source) => {
                let change = Change::Rename { from: source.path.clone() };
                self.rows.push(Row::new(path, change, new.file()));
                if !has_left && old.file().is_some() {
                    self.waiting.push((old_path, [old, Found::Absent]));
                }
                (source.path.clone(), Found::File(source.file))
            }
            None if has_left => (old_path, Found::Absent),
            None => (old_path, old),
        }
    }

    fn compare(&mut self, (old_path, old): (&[u8], &Found), (path, new): (&[u8], &Found)) {
        if let Some(error) = old.error().or(new.error()) {
            let change = Change::Unknown(error.clone());
            return self.rows.push(Row::new(path, change, new.file().or(old.file())));
        }
        let before = |&file: &File| Placed { path: old_path.to_vec(), file };
        let after = |&file: &File| Placed { path: path.to_vec(), file };
        let inode = |found: &Found| found.directory().map(|directory| directory.metadata.inode);
        if inode(old) != inode(new) {
            self.left_directories.extend(old.directory().map(before));
            self.came_directories.extend(new.directory().map(after));
        }
        match (old.file(), new.file()) {
            (Some(old), Some(new)) => self.add_pair((old_path, old), (path, new)),
            (Some(old), None) => self.deleted.push(before(old)),
            (None, Some(new)) => self.added.push(after(new)),
            (None, None) => {}
        }
    }

    fn add_pair(&mut self, (old_path, old): (&[u8], &File), (path, new): (&[u8], &File)) {
        let [old_side, new_side] = self.sides;
        if old_side.is_made_up(old) || new_side.is_made_up(new) {
            return;
        }
        let depth = if new_side.live.is_none() {
            // Nothing needs reading of a file that no later dump has recorded again.
            match (old_side.record(old_path, old), new_side.record(path, new)) {
                (Some(before), Some(after)) if before.is_same_header(&after) => None,
                _ => Some(Depth::Contents),
            }
        } else if self.reads_contents {
            Some(Depth::Contents)
        } else if inspect::may_be_damaged(old_side, old_path, old) {
            Some(Depth::Soundness)
        } else {
            Some(Depth::Attributes)
        };
        let has_links = !old.is_directory() && old.metadata.links.max(new.metadata.links) > 1;
        if depth.is_some() || has_links {
            self.pairs.push(Inspection::new(path, old, new, depth.unwrap_or(Depth::Metadata)));
        }
    }

    fn finish(mut self) -> Changes {
        self.pair_moved_files();
        mark_regrouped_links(&mut self.pairs);
        inspect::run(self.sides, &mut self.pairs);
        let (mut rows, mut unread) = (self.rows, 0);
        for Inspection { path, new, mut differences, mut problem, .. } in self.pairs {
            let is_absent = |error: &mut Box<Error>| error.code() == Some(Code::ArchiveAbsent);
            if !self.reads_contents && problem.take_if(is_absent).is_some() {
                differences.add_if(differences.contains(Aspect::Mtime), Aspect::Contents);
                unread += 1;
            }
            if !differences.is_empty() {
                rows.push(Row::new(&path, Change::Modify(differences), Some(&new)));
            }
            rows.extend(problem.map(|error| Row::new(&path, Change::Unknown(*error), Some(&new))));
        }
        rows.sort_by(|a, b| walk_order(&a.path, &b.path));
        Changes { rows, other_file_systems: self.other_file_systems, unread }
    }

    /// Makes rows of all that is on one side only.
    fn pair_moved_files(&mut self) {
        let (deleted, added) = (std::mem::take(&mut self.deleted), std::mem::take(&mut self.added));
        let (mut has_left, mut has_come) = (vec![false; deleted.len()], vec![false; added.len()]);
        let mut moves = moves::find(self.sides, &deleted, &added);
        moves.retain(|&(from, _)| !deleted[from].file.is_directory());
        for (from, to) in moves {
            (has_left[from], has_come[to]) = (true, true);
            let (from, to) = (&deleted[from], &added[to]);
            let change = Change::Rename { from: from.path.clone() };
            self.rows.push(Row::new(&to.path, change, Some(&to.file)));
            self.add_pair((&from.path, &from.file), (&to.path, &to.file));
        }
        for (placed, _) in deleted.iter().zip(has_left).filter(|(_, has_moved)| !has_moved) {
            self.rows.push(Row::new(&placed.path, Change::Delete, Some(&placed.file)));
        }
        for (placed, _) in added.iter().zip(has_come).filter(|(_, has_moved)| !has_moved) {
            self.rows.push(Row::new(&placed.path, Change::Add, Some(&placed.file)));
        }
    }
}

/// Finds names that are one file on one side and two on the other, though their counts agree.
fn mark_regrouped_links(pairs: &mut [Inspection]) {
    let mut linked = Vec::from_iter(pairs.iter_mut().filter(|pair| {
        !pair.old.is_directory() && pair.old.metadata.links.max(pair.new.metadata.links) > 1
    }));
    type Key = fn(&Inspection) -> (NodeId, NodeId);
    let keys: [Key; 2] =
        [|pair| (pair.old.node, pair.new.node), |pair| (pair.new.node, pair.old.node)];
    for key in keys {
        linked.sort_by_key(|pair| key(pair));
        for names in linked.chunk_by_mut(|a, b| key(a).0 == key(b).0) {
            let is_split = key(names[0]) != key(names[names.len() - 1]);
            names.iter_mut().for_each(|pair| pair.differences.add_if(is_split, Aspect::Links));
        }
    }
}

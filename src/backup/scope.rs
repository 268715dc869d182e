//! Which part of a file system a dump covers. Dumps of different parts are unrelated.
//!
//! A label says at most that a dump is partial: Linux names only the first of the paths chosen, and
//! cuts that short. But a partial dump holds the directories that lead to what was chosen, with all
//! their names and only the chosen inodes. So its directories tell the rest.

use std::collections::{BTreeSet, HashMap, HashSet};

use bstr::ByteSlice;

use crate::archive::Dump;
use crate::tree::names_along;

/// Linux ends c_filesys with this, the subtree and `)`.
const SUBTREE_MARK: &str = " (dir ";
/// What Sun's and NetBSD's c_filesys starts with, in a dump of chosen paths.
const PARTIAL_MARKS: [&str; 2] = ["a partial file system", "a subset of "];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    Whole,
    /// The paths that were chosen, as far as they are needed to tell it from the other dumps.
    Part(BTreeSet<Vec<u8>>),
}

impl Scope {
    /// Reads the directories only of full, partial dumps that their labels don't tell apart.
    pub fn of_each(dumps: &[&Dump]) -> Vec<Self> {
        fn key(dump: &Dump) -> (&[u8], Option<Vec<u8>>) {
            (&dump.label.host, path_in_label(dump))
        }
        let mut counts = HashMap::new();
        for dump in dumps.iter().filter(|dump| is_partial(dump)) {
            *counts.entry(key(dump)).or_insert(0) += 1;
        }
        let scope = |dump: &&Dump| {
            if !is_partial(dump) {
                Self::Whole
            } else if counts[&key(dump)] == 1 || dump.label.base_date != 0 {
                Self::Part(path_in_label(dump).into_iter().collect())
            } else {
                Self::Part(chosen_paths(dump))
            }
        };
        dumps.iter().map(scope).collect()
    }
}

pub fn is_partial(dump: &Dump) -> bool {
    dump.label.is_partial
        || PARTIAL_MARKS.iter().any(|mark| dump.label.file_system.starts_with_str(mark))
        || path_in_label(dump).is_some_and(|path| !path.is_empty())
}

/// As `/etc/ssh`. It may be cut short.
fn path_in_label(dump: &Dump) -> Option<Vec<u8>> {
    let (_, rest) = dump.label.file_system.split_once_str(SUBTREE_MARK)?;
    let names = names_along(rest.strip_suffix(b")").unwrap_or(rest));
    Some(bstr::concat(names.into_iter().flat_map(|name| [b"/", name])))
}

/// The topmost paths that the dump holds with all that is below them.
fn chosen_paths(dump: &Dump) -> BTreeSet<Vec<u8>> {
    struct Reached {
        inode: u64,
        path: Vec<u8>,
        parent: Option<usize>,
        /// The dump lacks something below it.
        is_on_the_way: bool,
    }
    // What is missing below this was excluded, as it may be from any dump.
    let named = path_in_label(dump).filter(|_| dump.label.file_system.ends_with(b")"));
    let root = Reached { inode: dump.root(), path: Vec::new(), parent: None, is_on_the_way: false };
    let (mut reached, mut seen) = (vec![root], HashSet::new());
    let mut next = 0;
    while let Some(Reached { inode, path, .. }) = reached.get(next) {
        let (at, inode, path) = (next, *inode, path.clone());
        next += 1;
        if named.as_ref() == Some(&path) || !dump.holds_directory(inode) || !seen.insert(inode) {
            continue;
        }
        let Ok(directory) = dump.directory(inode) else { continue };
        let mut lacks_something = false;
        for entry in directory.entries() {
            if dump.selects_file(entry.inode) || dump.holds_directory(entry.inode) {
                let path = [&path, &b"/"[..], directory.name(entry)].concat();
                let (inode, parent) = (entry.inode, Some(at));
                reached.push(Reached { inode, path, parent, is_on_the_way: false });
            } else {
                lacks_something = true;
            }
        }
        let mut above = Some(at).filter(|_| lacks_something);
        while let Some(index) = above.filter(|&index| !reached[index].is_on_the_way) {
            reached[index].is_on_the_way = true;
            above = reached[index].parent;
        }
    }
    let is_chosen = |one: &&Reached| {
        !one.is_on_the_way && one.parent.is_none_or(|parent| reached[parent].is_on_the_way)
    };
    reached.iter().filter(is_chosen).map(|chosen| chosen.path.clone()).collect()
}

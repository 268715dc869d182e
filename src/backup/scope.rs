//! Which part of a file system a dump covers. Dumps of different parts are unrelated.

use bstr::ByteSlice;

use crate::archive::{Dump, Holding};
use crate::file::FileKind;
use crate::tree::names_along;

/// Linux ends c_filesys with this, the subtree and `)`.
const SUBTREE_MARK: &str = " (dir ";
/// What Sun's and NetBSD's c_filesys starts with, in a dump of chosen paths.
const PARTIAL_MARKS: [&str; 2] = ["a partial file system", "a subset of "];
/// Bounds the search through directories that form a cycle.
const MAX_DEPTH: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    Whole,
    Subtree(Vec<u8>),
    /// The label does not say which paths were chosen, so these are their inodes.
    Chosen(Vec<u64>),
}

impl Scope {
    pub fn of(dump: &Dump) -> Self {
        let file_system = &dump.label.file_system;
        if let Some((_, rest)) = file_system.split_once_str(SUBTREE_MARK) {
            let names = names_along(rest.strip_suffix(b")").unwrap_or(rest));
            return if names.is_empty() { Self::Whole } else { Self::Subtree(names.join(&b'/')) };
        }
        if dump.label.is_partial
            || PARTIAL_MARKS.iter().any(|mark| file_system.starts_with_str(mark))
        {
            return Self::Chosen(chosen_inodes(dump));
        }
        Self::Whole
    }
}

/// A partial dump holds the directories that lead to what was chosen, and nothing else in them. So
/// this follows them down for as long as there is only one way.
fn chosen_inodes(dump: &Dump) -> Vec<u64> {
    let mut current = dump.root();
    for _ in 0..MAX_DEPTH {
        let Ok(directory) = dump.directory(current) else { break };
        let mut held: Vec<u64> = directory.entries().iter().map(|entry| entry.inode).collect();
        held.retain(|&inode| !matches!(dump.holding(inode), Ok(Holding::NotDumped)));
        match held[..] {
            [only] if is_directory(dump, only) => current = only,
            _ if held.len() == directory.entries().len() => break,
            _ => return held,
        }
    }
    vec![current]
}

fn is_directory(dump: &Dump, inode: u64) -> bool {
    matches!(dump.holding(inode), Ok(Holding::Stored(it)) if it.inode.metadata.kind == FileKind::Directory)
}

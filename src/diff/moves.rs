//! Telling a file that moved from one that was deleted while another was made.
//!
//! A move keeps the inode number, but so does a new file that is given a freed inode. Two dumps
//! tell them apart by the generation, and a live directory by the time of birth. Where those are
//! not recorded, a file must have kept its size and time, and a directory one of its entries.

use std::collections::HashMap;

use super::aspects::is_same_time;
use super::side::{File, Side};
use crate::tree::Listing;

/// A file, and its path on its own side.
#[derive(Clone)]
pub struct Placed {
    pub path: Vec<u8>,
    pub file: File,
}

/// Pairs files that left their paths with files that came to theirs, as indexes into the two.
pub fn find([old, new]: [&Side; 2], left: &[Placed], came: &[Placed]) -> Vec<(usize, usize)> {
    // Inode numbers are unique only within a file system.
    let key = |placed: &Placed| {
        (old.file_system_of(&placed.path).map(|dumped| &dumped.top), placed.file.metadata.inode)
    };
    let mut by_inode = HashMap::<_, Vec<usize>>::new();
    for (at, placed) in left.iter().enumerate().rev() {
        by_inode.entry(key(placed)).or_default().push(at);
    }
    let mut moves = Vec::new();
    for (to, placed) in came.iter().enumerate() {
        if let Some(names) = by_inode.get_mut(&key(placed))
            && let Some(from) = names.pop_if(|from| is_same_file([old, new], &left[*from], placed))
        {
            moves.push((from, to));
        }
    }
    moves
}

/// For two files with one inode number.
fn is_same_file([old, new]: [&Side; 2], from: &Placed, to: &Placed) -> bool {
    let (before, after) = (&from.file.metadata, &to.file.metadata);
    let Some(record) = old.record(&from.path, &from.file) else { return false };
    if before.kind != after.kind {
        return false;
    }
    if let Some(later) = new.record(&to.path, &to.file)
        && (record.generation, later.generation) != (0, 0)
    {
        return record.generation == later.generation;
    }
    let born = new.live.as_ref().and_then(|live| live.birth_time(to.file.node));
    if born.is_some_and(|born| born <= before.changed.seconds && born < record.dumped_at()) {
        return true;
    }
    let has_same_time = is_same_time(before.modified, after.modified);
    if !from.file.is_directory() {
        return has_same_time && before.size == after.size;
    }
    let old_names = Listing::or_empty(old.tree.list(from.file.node));
    let new_names = Listing::or_empty(new.tree.list(to.file.node));
    if old_names.entries.is_empty() && new_names.entries.is_empty() {
        return has_same_time;
    }
    old_names.entries.iter().any(|entry| {
        let Some(later) = new_names.find(&entry.name) else { return false };
        match (old.tree.metadata(entry.node), new.tree.metadata(later.node)) {
            (Ok(before), Ok(after)) if before.inode == after.inode => {
                has_same_time || is_same_time(before.modified, after.modified)
            }
            _ => false,
        }
    })
}

//! Finding the paths that the rules list, in a manifest's order, from directories alone.
//!
//! That order is not a walk's: `/a.b` comes between `/a` and `/a/x`. So listing a path and entering
//! a directory are separate steps, which wait in a heap by the text that their lines begin with.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::policy::bart::{Creation, IndexCursor, name};
use crate::tree::{Entry, NodeId};

/// What is met at a path.
pub enum Listed<'a> {
    /// A file that the rules list, and whether they want its checksum.
    File(&'a Entry, bool),
    /// A directory, some or all of whose names can't be read.
    NamesMissing(&'a Error),
    Warning(String),
}

struct Step {
    /// The encoded path, and the byte that follows it in the lines of this step.
    key: Vec<u8>,
    path: Vec<u8>,
    action: Action,
}

enum Action {
    List(Entry, bool),
    Enter(NodeId, IndexCursor),
}

struct Steps<'a> {
    creation: &'a Creation,
    heap: BinaryHeap<Step>,
}

/// Reads no directory that the rules can't reach into.
pub fn each_listed(
    creation: &Creation,
    mut visit: impl FnMut(&[u8], Listed<'_>) -> Result<()>,
) -> Result<()> {
    let (tree, top) = (creation.space().tree(), creation.space().root());
    let mut steps = Steps { creation, heap: BinaryHeap::new() };
    let root = Entry { name: Box::default(), node: tree.root(), kind: None };
    steps.add_directory(top.to_vec(), &root, creation.cursor_at(top));
    while let Some(Step { path, action, .. }) = steps.heap.pop() {
        let (directory, parent) = match action {
            Action::Enter(directory, cursor) => (directory, cursor),
            Action::List(entry, checksum) => {
                visit(&path, Listed::File(&entry, checksum))?;
                continue;
            }
        };
        let listing = tree.outline_for_walk(directory);
        if let Some(error) = &listing.incomplete {
            visit(&path, Listed::NamesMissing(error))?;
        }
        for entry in &listing.entries {
            let path = [without_last_slash(&path), b"/", &entry.name].concat();
            let is_directory = match entry.kind {
                None if tree.may_be_directory(entry) => {
                    tree.metadata(entry.node).ok().map(|found| found.kind == FileKind::Directory)
                }
                kind => Some(kind == Some(FileKind::Directory)),
            };
            if is_directory != Some(true)
                && let Some(checksum) = creation.lists(&parent, &path, false)
            {
                steps.add(path, Action::List(entry.clone(), checksum));
            } else if is_directory != Some(false) {
                // A name of unknown type may have been a directory full of listed files.
                let mut cursor = creation.enter(&parent, &entry.name);
                if tree.changes_file_system_type(entry.node)
                    && let Some(warning) = creation.cross_into(&mut cursor, &path)
                {
                    visit(&path, Listed::Warning(warning))?;
                }
                steps.add_directory(path, entry, cursor);
            }
        }
    }
    Ok(())
}

impl Steps<'_> {
    fn add_directory(&mut self, path: Vec<u8>, entry: &Entry, cursor: IndexCursor) {
        if let Some(checksum) = self.creation.lists(&cursor, &path, true) {
            self.add(path.clone(), Action::List(entry.clone(), checksum));
        }
        if !self.creation.can_skip(&cursor, &path) {
            self.add(path, Action::Enter(entry.node, cursor));
        }
    }

    fn add(&mut self, path: Vec<u8>, action: Action) {
        let key = match action {
            Action::List(..) => [&name::encode(&path), &b" "[..]].concat(),
            Action::Enter(..) => [&name::encode(without_last_slash(&path)), &b"/"[..]].concat(),
        };
        self.heap.push(Step { key, path, action });
    }
}

fn without_last_slash(path: &[u8]) -> &[u8] {
    path.strip_suffix(b"/").unwrap_or(path)
}

/// Reversed, so that the heap gives the least key first.
impl Ord for Step {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl PartialOrd for Step {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Step {}

//! The one way to walk a tree: depth first, in name order, and without recursion.
//!
//! A [`Walker`] is a cursor that the caller drives. It keeps the current path and a stack of open
//! directories, each with a state of the caller's choice, and reads nothing itself. So the caller
//! prunes by not calling [`Walker::descend`], stops by leaving the loop, and decides what is read.
//! This finds the first file named `core` outside `/proc`, and its depth:
//!
//! ```text
//! let mut walker = Walker::new(b"/");
//! walker.descend(Listing::or_empty(tree.list(tree.root())), 1);
//! while let Some(Step { path, entry, parent: &depth }) = walker.advance() {
//!     if *entry.name == *b"core" {
//!         return Some((path.to_vec(), depth));
//!     }
//!     if entry.kind == Some(FileKind::Directory) && path != b"/proc" {
//!         let listing = Listing::or_empty(tree.list(entry.node));
//!         walker.descend(listing, depth + 1);
//!     }
//! }
//! ```
//!
//! `Tree::walk` is that loop for callers that want every entry's metadata and keep no state.

use std::sync::Arc;

use super::{Entry, Listing, NodeId, Tree};
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};

/// A position in a walk. `S` is the state kept for each open directory.
pub struct Walker<S = ()> {
    /// The path of the entry last returned, or of the top, with no `/` at its end.
    path: Vec<u8>,
    open: Vec<OpenDirectory<S>>,
}

struct OpenDirectory<S> {
    listing: Arc<Listing>,
    next_entry: usize,
    path_len: usize,
    state: S,
}

/// One entry met by a [`Walker`].
pub struct Step<'a, S> {
    pub path: &'a [u8],
    pub entry: &'a Entry,
    /// The state of the directory that holds the entry.
    pub parent: &'a S,
}

impl<S> Walker<S> {
    /// Stands on the directory whose path is `top`. Call [`Walker::descend`] to enter it.
    pub fn new(top: &[u8]) -> Self {
        Self { path: top.strip_suffix(b"/").unwrap_or(top).to_vec(), open: Vec::new() }
    }

    /// Enters the entry last returned, so that the entries of `listing` come next.
    pub fn descend(&mut self, listing: Arc<Listing>, state: S) {
        self.open.push(OpenDirectory { listing, next_entry: 0, path_len: self.path.len(), state });
    }

    /// Moves to the next entry, leaving each directory that has no more.
    pub fn advance(&mut self) -> Option<Step<'_, S>> {
        while self.open.last().is_some_and(|open| open.next_entry == open.listing.entries.len()) {
            self.open.pop();
        }
        let directory = self.open.last_mut()?;
        let entry = &directory.listing.entries[directory.next_entry];
        directory.next_entry += 1;
        self.path.truncate(directory.path_len);
        self.path.push(b'/');
        self.path.extend_from_slice(&entry.name);
        Some(Step { path: &self.path, entry, parent: &directory.state })
    }
}

/// What `Tree::walk` meets at a path.
#[derive(Clone, Copy, Debug)]
pub enum Visit<'a> {
    Found(&'a Entry, &'a Metadata),
    /// A name whose inode can't be read.
    Lost(&'a Entry, &'a Error),
    /// A directory, already found, some or all of whose names can't be read.
    Unlisted(NodeId, &'a Error),
}

/// How `Tree::walk` goes on after a visit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// Do not enter this directory.
    Prune,
    Stop,
}

/// A visitor that never prunes or stops can return `Ok(())`.
impl From<()> for Flow {
    fn from((): ()) -> Self {
        Self::Continue
    }
}

impl dyn Tree + '_ {
    /// Visits everything below `directory`, whose own path is `path` (empty or `/` for the root).
    /// Returns [`Flow::Stop`] if the visitor did.
    pub fn walk<F: Into<Flow>>(
        &self,
        directory: NodeId,
        path: &[u8],
        mut visit: impl FnMut(&[u8], Visit<'_>) -> Result<F>,
    ) -> Result<Flow> {
        let mut visit = |path: &[u8], met: Visit<'_>| visit(path, met).map(Into::into);
        let mut walker = Walker::new(path);
        let mut entering = Some(directory);
        loop {
            if let Some(directory) = entering.take() {
                let listing = Listing::or_empty(self.list(directory));
                let path = if walker.path.is_empty() { b"/" } else { &*walker.path };
                let flow = match &listing.incomplete {
                    Some(error) => visit(path, Visit::Unlisted(directory, error))?,
                    None => Flow::Continue,
                };
                match flow {
                    Flow::Continue => walker.descend(listing, ()),
                    Flow::Prune => {}
                    Flow::Stop => return Ok(Flow::Stop),
                }
            }
            let Some(Step { path, entry, parent: () }) = walker.advance() else {
                return Ok(Flow::Continue);
            };
            let metadata = self.metadata(entry.node);
            let is_directory =
                metadata.as_ref().is_ok_and(|found| found.kind == FileKind::Directory);
            match visit(path, Visit::new(entry, &metadata))? {
                Flow::Continue if is_directory => entering = Some(entry.node),
                Flow::Continue | Flow::Prune => {}
                Flow::Stop => return Ok(Flow::Stop),
            }
        }
    }
}

impl<'a> Visit<'a> {
    pub fn new(entry: &'a Entry, metadata: &'a Result<Metadata>) -> Self {
        match metadata {
            Ok(metadata) => Self::Found(entry, metadata),
            Err(error) => Self::Lost(entry, error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::{LiveTree, SharedTree};

    fn sample() -> (tempfile::TempDir, SharedTree) {
        let top = tempfile::TempDir::new().unwrap();
        for path in ["a/b/c", "a/d", "e/f", "g"] {
            std::fs::create_dir_all(top.path().join(path)).unwrap();
        }
        let tree = Arc::new(LiveTree::open(top.path()).unwrap());
        (top, tree)
    }

    #[test]
    fn each_entry_comes_with_the_state_of_its_own_directory() {
        let (_top, tree) = sample();
        let mut walker = Walker::new(b"/top/");
        walker.descend(tree.list(tree.root()).unwrap(), 1);
        let mut met = Vec::new();
        while let Some(Step { path, entry, parent: &depth }) = walker.advance() {
            met.push(format!("{depth} {}", String::from_utf8_lossy(path)));
            if path != b"/top/e" {
                let listing = tree.list(entry.node).unwrap();
                walker.descend(listing, depth + 1);
            }
        }
        let expected =
            ["1 /top/a", "2 /top/a/b", "3 /top/a/b/c", "2 /top/a/d", "1 /top/e", "1 /top/g"];
        assert_eq!(met, expected);
    }

    #[test]
    fn a_visitor_can_prune_and_stop() {
        let (_top, tree) = sample();
        let mut met = Vec::new();
        let ended = tree.walk(tree.root(), b"/", |path, _| {
            met.push(String::from_utf8_lossy(path).into_owned());
            Ok(match path {
                b"/a/b" => Flow::Prune,
                b"/e" => Flow::Stop,
                _ => Flow::Continue,
            })
        });
        assert_eq!(ended, Ok(Flow::Stop));
        assert_eq!(met, ["/a", "/a/b", "/a/d", "/e"]);
    }
}

//! What is remembered of directories between calls: listings in progress, and parents.

use std::collections::{HashMap, VecDeque};
use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use crate::error::Result;
use crate::file::FileKind;
use crate::tree::{Listing, NodeId, Tree};
use crate::view::HIDDEN_NAME;

/// More than are likely to be half read at one time.
const CACHED_LISTINGS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

pub struct Directories {
    /// By node and handle. A big directory takes many calls, and a view lists it anew each time.
    listings: Mutex<LruCache<(NodeId, u64), Arc<Listing>>>,
    parents: Mutex<HashMap<NodeId, NodeId>>,
}

impl Directories {
    pub fn new() -> Self {
        Self { listings: Mutex::new(LruCache::new(CACHED_LISTINGS)), parents: Mutex::default() }
    }

    /// The listing that this reader started with, or a fresh one at offset 0.
    pub fn listing(
        &self,
        directory: NodeId,
        handle: u64,
        offset: u64,
        list: impl FnOnce() -> Result<Arc<Listing>>,
    ) -> Result<Arc<Listing>> {
        if offset > 0
            && let Some(listing) = self.listings.lock().get(&(directory, handle))
        {
            return Ok(listing.clone());
        }
        let listing = list()?;
        self.listings.lock().put((directory, handle), listing.clone());
        Ok(listing)
    }

    pub fn finished(&self, directory: NodeId, handle: u64) {
        self.listings.lock().pop(&(directory, handle));
    }

    pub fn set_parent(&self, directory: NodeId, parent: NodeId) {
        self.parents.lock().insert(directory, parent);
    }

    /// A file handle from an earlier mount of the same archive may name a directory that has not
    /// been looked up in this one. Then the tree is searched for it.
    pub fn find_parent(&self, tree: &dyn Tree, directory: NodeId) -> Option<NodeId> {
        if directory == tree.root() {
            return Some(directory);
        }
        // A view may hold hundreds of trees, each with a tag of its own. So the search takes first
        // the directories with the right tag, then the tops of trees, and only then the others.
        let tag = |node: NodeId| node.split().0;
        let mut unsearched = [VecDeque::new(), VecDeque::from([tree.root()]), VecDeque::new()];
        loop {
            if let Some(&parent) = self.parents.lock().get(&directory) {
                return Some(parent);
            }
            let parent = unsearched.iter_mut().find_map(VecDeque::pop_front)?;
            let listing = Listing::or_empty(tree.outline(parent));
            let listed =
                listing.entries.iter().filter(|entry| entry.kind == Some(FileKind::Directory));
            // To list `.dumpfs/attributes` takes a reading of every inode.
            let listed = listed.map(|entry| (entry.node, *entry.name == *b"attributes"));
            let hidden = hidden_in(tree, parent).map(|(_, node)| (node, false));
            for (child, is_costly) in listed.chain(hidden) {
                self.set_parent(child, parent);
                let is_top = tag(child) != tag(parent) && !is_costly;
                let rank = if tag(child) == tag(directory) {
                    0
                } else if is_top {
                    1
                } else {
                    2
                };
                unsearched[rank].push_back(child);
            }
        }
    }

    /// The path from the top to a directory that its parent does not list.
    pub fn path_if_hidden(&self, tree: &dyn Tree, directory: NodeId) -> Option<PathBuf> {
        let hidden_name = |child| {
            let (name, _) = hidden_in(tree, self.parent(child)).find(|(_, node)| *node == child)?;
            Some(name.into_bytes().into_boxed_slice())
        };
        let (mut names, mut child) = (vec![hidden_name(directory)?], self.parent(directory));
        while child != tree.root() {
            let parent = self.find_parent(tree, child)?;
            let listing = tree.outline(parent).ok()?;
            let listed = listing.entries.iter().find(|entry| entry.node == child);
            names.push(listed.map(|entry| entry.name.clone()).or_else(|| hidden_name(child))?);
            child = parent;
        }
        Some(names.iter().rev().map(|name| OsStr::from_bytes(name)).collect())
    }

    /// The root is its own parent.
    pub fn parent(&self, directory: NodeId) -> NodeId {
        self.parents.lock().get(&directory).copied().unwrap_or(directory)
    }
}

/// `.dumpfs`, or with `.dumpfs-1` and so on if the archive has that name itself.
fn hidden_in(tree: &dyn Tree, directory: NodeId) -> impl Iterator<Item = (String, NodeId)> {
    let others = (1..).map(|number| format!("{HIDDEN_NAME}-{number}"));
    let names = std::iter::once(HIDDEN_NAME.to_owned()).chain(others);
    names
        .map_while(move |name| Some((name.clone(), tree.lookup(directory, name.as_bytes()).ok()??)))
}

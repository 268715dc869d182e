//! What is remembered of directories between calls: listings in progress, and parents.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use crate::error::Result;
use crate::file::FileKind;
use crate::tree::{Listing, NodeId, Tree};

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
        let mut unsearched = vec![tree.root()];
        loop {
            if let Some(&parent) = self.parents.lock().get(&directory) {
                return Some(parent);
            }
            let parent = unsearched.pop()?;
            let Ok(listing) = tree.outline(parent) else { continue };
            for child in
                listing.entries.iter().filter(|entry| entry.kind == Some(FileKind::Directory))
            {
                self.set_parent(child.node, parent);
                unsearched.push(child.node);
            }
        }
    }

    /// The root is its own parent.
    pub fn parent(&self, directory: NodeId) -> NodeId {
        self.parents.lock().get(&directory).copied().unwrap_or(directory)
    }
}

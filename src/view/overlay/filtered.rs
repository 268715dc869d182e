//! The source, with each name hidden or renumbered according to its verdicts.

use std::ops::Range;
use std::sync::Arc;

use super::state_cache::{EnteredDirectory, Generation, StateCache};
use crate::error::Result;
use crate::file::Metadata;
use crate::policy::Verdicts;
use crate::tree::{Attributes, Backing, Entry, Listing, NodeId, SharedTree, Tree};
use crate::view::graft::{split, tagged};

/// What sets one view apart from the others.
pub trait NameFilter: Send + Sync + 'static {
    /// The tag for a non-directory's node number, or `None` to hide it. Hard links stay one file
    /// if they get one tag.
    fn tag(&self, cache: &StateCache, file: &Entry, verdicts: &Verdicts<'_>) -> Option<u64>;

    /// A directory's tag is always 0.
    fn shows_directory(&self, _: &StateCache, _: &Generation, _directory: NodeId) -> Result<bool> {
        Ok(true)
    }

    /// Adds to the attributes of `node`, which is numbered as in the view.
    fn label(&self, _: &StateCache, _node: NodeId, _: &mut Attributes) -> Result<()> {
        Ok(())
    }
}

pub struct FilteredTree<S> {
    pub cache: StateCache,
    pub filter: S,
}

fn in_source(node: NodeId) -> NodeId {
    NodeId(split(node).1)
}

impl<S: NameFilter> FilteredTree<S> {
    pub fn new(cache: StateCache, filter: S) -> Self {
        Self { cache, filter }
    }

    pub fn shared(self) -> SharedTree {
        Arc::new(self)
    }

    fn filter_entry(
        &self,
        generation: &Generation,
        directory: NodeId,
        entered: &EnteredDirectory,
        mut entry: Entry,
    ) -> Result<Option<Entry>> {
        let Self { cache, filter } = self;
        let tag = if cache.register(directory, &mut entry) {
            filter.shows_directory(cache, generation, entry.node)?.then_some(0)
        } else {
            filter.tag(cache, &entry, &cache.judge(entered, &entry))
        };
        tag.map(|tag| Ok(Entry { node: tagged(tag, entry.node.0)?, ..entry })).transpose()
    }
}

impl<S: NameFilter> Tree for FilteredTree<S> {
    fn root(&self) -> NodeId {
        self.cache.source().root()
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        self.cache.source().metadata(in_source(node))
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let listing = Arc::unwrap_or_clone(self.cache.source().list(in_source(directory))?);
        let generation = self.cache.generation();
        let entered = self.cache.enter(&generation, directory)?;
        let filter_entry =
            |entry| self.filter_entry(&generation, directory, &entered, entry).transpose();
        let entries =
            listing.entries.into_iter().filter_map(filter_entry).collect::<Result<_>>()?;
        Ok(Arc::new(Listing { entries, incomplete: listing.incomplete }))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let source = self.cache.source();
        let Some(node) = source.lookup(in_source(directory), name)? else { return Ok(None) };
        let kind = match source.metadata(node) {
            Ok(metadata) => Some(metadata.kind),
            Err(_) => source.list(directory)?.find(name).and_then(|entry| entry.kind),
        };
        let generation = self.cache.generation();
        let entered = self.cache.enter(&generation, directory)?;
        let entry = Entry { name: name.into(), node, kind };
        Ok(self.filter_entry(&generation, directory, &entered, entry)?.map(|entry| entry.node))
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.cache.source().withheld(in_source(directory), name)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.cache.source().read(in_source(file), offset, buffer)
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        self.cache.source().read_link(in_source(link))
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        self.cache.source().next_data(in_source(file), offset)
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let mut attributes = self.cache.source().attributes(in_source(node))?;
        self.filter.label(&self.cache, node, &mut attributes)?;
        Ok(attributes)
    }

    fn is_live(&self) -> bool {
        self.cache.may_change()
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        self.cache.source().backing(in_source(node))
    }
}

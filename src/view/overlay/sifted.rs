//! The source, with each name hidden or renumbered according to its verdicts.

use std::ops::Range;
use std::sync::Arc;

use super::judge::{Entered, Judge, Round};
use crate::error::Result;
use crate::file::Metadata;
use crate::policy::Verdicts;
use crate::tree::{Attributes, Entry, Listing, NodeId, SharedTree, Tree};
use crate::view::graft::{split, tagged};

/// What sets one view apart from the others.
pub trait Sieve: Send + Sync + 'static {
    /// The tag for a non-directory's node number, or `None` to hide it. Hard links stay one file
    /// if they get one tag.
    fn tag(&self, judge: &Judge, file: &Entry, verdicts: Verdicts<'_>) -> Option<u64>;

    /// A directory's tag is always 0.
    fn shows_directory(&self, _: &Judge, _: &Round, _directory: NodeId) -> Result<bool> {
        Ok(true)
    }

    /// Adds to the attributes of `node`, which is numbered as in the view.
    fn label(&self, _: &Judge, _node: NodeId, _: &mut Attributes) -> Result<()> {
        Ok(())
    }
}

pub struct Sifted<S> {
    pub judge: Judge,
    pub sieve: S,
}

fn in_source(node: NodeId) -> NodeId {
    NodeId(split(node).1)
}

impl<S: Sieve> Sifted<S> {
    pub fn new(judge: Judge, sieve: S) -> Self {
        Self { judge, sieve }
    }

    pub fn shared(self) -> SharedTree {
        Arc::new(self)
    }

    fn sift(
        &self,
        round: &Round,
        directory: NodeId,
        entered: &Entered,
        mut entry: Entry,
    ) -> Result<Option<Entry>> {
        let Self { judge, sieve } = self;
        let tag = if judge.meet(directory, &mut entry) {
            sieve.shows_directory(judge, round, entry.node)?.then_some(0)
        } else {
            sieve.tag(judge, &entry, entered.judge(&entry))
        };
        tag.map(|tag| Ok(Entry { node: tagged(tag, entry.node.0)?, ..entry })).transpose()
    }
}

impl<S: Sieve> Tree for Sifted<S> {
    fn root(&self) -> NodeId {
        self.judge.source().root()
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        self.judge.source().metadata(in_source(node))
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let listing = Arc::unwrap_or_clone(self.judge.source().list(in_source(directory))?);
        let round = self.judge.round();
        let entered = self.judge.enter(&round, directory)?;
        let sift = |entry| self.sift(&round, directory, &entered, entry).transpose();
        let entries = listing.entries.into_iter().filter_map(sift).collect::<Result<_>>()?;
        Ok(Arc::new(Listing { entries, incomplete: listing.incomplete }))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let source = self.judge.source();
        let Some(node) = source.lookup(in_source(directory), name)? else { return Ok(None) };
        let kind = match source.metadata(node) {
            Ok(metadata) => Some(metadata.kind),
            Err(_) => source.list(directory)?.find(name).and_then(|entry| entry.kind),
        };
        let round = self.judge.round();
        let entered = self.judge.enter(&round, directory)?;
        let entry = Entry { name: name.into(), node, kind };
        Ok(self.sift(&round, directory, &entered, entry)?.map(|entry| entry.node))
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.judge.source().withheld(in_source(directory), name)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.judge.source().read(in_source(file), offset, buffer)
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        self.judge.source().read_link(in_source(link))
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        self.judge.source().next_data(in_source(file), offset)
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let mut attributes = self.judge.source().attributes(in_source(node))?;
        self.sieve.label(&self.judge, node, &mut attributes)?;
        Ok(attributes)
    }

    fn is_live(&self) -> bool {
        self.judge.source().is_live()
    }
}

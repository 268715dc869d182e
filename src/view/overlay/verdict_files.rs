//! `verdicts/`: the source's directories, in which every other name reads as its verdicts.

use std::ops::Range;
use std::sync::Arc;

use super::filtered::{FilteredTree, NameFilter};
use super::state_cache::StateCache;
use super::tags::Tags;
use crate::error::Result;
use crate::file::{FileKind, Metadata, Timestamp};
use crate::policy::Verdicts;
use crate::tree::{Attributes, Backing, Entry, Listing, NodeId, Tree, rest_of_file};
use crate::view::graft::{split, tagged};
use crate::view::synthetic::{is_a_directory, not_a_link, read_slice};
use crate::view::{Readers, unused_name};

/// The file that holds a directory's own verdicts.
const OWN_NAME: &str = ".verdict";

#[derive(Default)]
struct Texts(Tags);

impl Texts {
    fn tag_of(&self, cache: &StateCache, verdicts: &Verdicts<'_>) -> u64 {
        let lines = cache.languages().iter().zip(verdicts.iter()).map(|(language, verdict)| {
            format!("{}\t{}\t{}\n", language.name(), verdict.word, verdict.reason())
        });
        self.0.tag(&lines.collect::<String>())
    }
}

impl NameFilter for Texts {
    fn tag(&self, cache: &StateCache, _: &Entry, verdicts: &Verdicts<'_>) -> Option<u64> {
        Some(self.tag_of(cache, verdicts))
    }
}

/// A verdict file owes nothing to its inode, so that one whose inode is lost can still be read.
pub struct VerdictFiles {
    shape: FilteredTree<Texts>,
    time: Timestamp,
    mode: u16,
}

impl VerdictFiles {
    pub fn new(cache: StateCache, time: Timestamp, readers: Readers) -> Self {
        // A verdict quotes a rule file that others may have no right to read.
        let mode = if readers == Readers::Everyone { 0o400 } else { 0o444 };
        Self { shape: FilteredTree::new(cache, Texts::default()), time, mode }
    }

    /// `None` for a directory.
    fn text(&self, node: NodeId) -> Option<Arc<str>> {
        self.shape.filter.0.text(split(node).0)
    }

    fn own_name(&self, directory: NodeId) -> Box<[u8]> {
        unused_name(self.shape.cache.source(), directory, OWN_NAME).into_bytes().into()
    }

    fn own_file(&self, directory: NodeId) -> Result<NodeId> {
        let FilteredTree { cache, filter } = &self.shape;
        let entered = cache.enter(&cache.generation(), directory)?;
        tagged(filter.tag_of(cache, &entered.states.verdicts()), directory.0)
    }
}

impl Tree for VerdictFiles {
    fn root(&self) -> NodeId {
        self.shape.root()
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let Some(text) = self.text(node) else { return self.shape.metadata(node) };
        let empty = Metadata::synthetic(FileKind::File, split(node).1, self.mode, self.time);
        Ok(Metadata { size: text.len() as u64, blocks: text.len().div_ceil(512) as u64, ..empty })
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let mut listing = self.shape.list(directory)?;
        let entries = &mut Arc::make_mut(&mut listing).entries;
        for entry in entries.iter_mut().filter(|entry| entry.kind != Some(FileKind::Directory)) {
            entry.kind = Some(FileKind::File);
        }
        let (name, node) = (self.own_name(directory), self.own_file(directory)?);
        let at = entries.partition_point(|entry| entry.name < name);
        entries.insert(at, Entry { name, node, kind: Some(FileKind::File) });
        Ok(listing)
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        if name.starts_with(OWN_NAME.as_bytes()) && *name == *self.own_name(directory) {
            return self.own_file(directory).map(Some);
        }
        self.shape.lookup(directory, name)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        Ok(read_slice(self.text(file).ok_or_else(is_a_directory)?.as_bytes(), offset, buffer))
    }

    fn read_link(&self, _: NodeId) -> Result<Vec<u8>> {
        Err(not_a_link())
    }

    /// A directory's ACL guards its names here as it does in the source.
    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        if self.text(node).is_some() {
            return Ok(Attributes::default());
        }
        Ok(Attributes { named: Vec::new(), ..self.shape.attributes(node)? })
    }

    fn is_live(&self) -> bool {
        self.shape.is_live()
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        rest_of_file(self, file, offset)
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.shape.withheld(directory, name)
    }

    fn backing(&self, _: NodeId) -> Backing<'_> {
        Backing::Generated
    }
}

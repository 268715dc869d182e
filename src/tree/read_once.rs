//! Walking and reading a tree whose archive is read only once.

use std::sync::Arc;

use super::{Entry, Listing, NodeId, Step, Tree, Walker};
use crate::damage::Damage;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;

/// A tree that a command has opened with `--early`.
///
/// Its directories are at hand, but a call that needs any other inode waits for the stream to get
/// there. [`Tree::outline`] and [`Tree::lookup`] don't wait, so what they find must go through
/// [`Tree::confirm`] before it is read.
///
/// Reading in any order is correct. To need no scratch space, a caller names its files with
/// [`ReadOnce::keep_only`] before it asks for any of their inodes, reads them in storage order,
/// and releases what it has read.
pub trait ReadOnce {
    /// Whether the node is known not to be a directory, before its inode has arrived.
    fn is_known_file(&self, node: NodeId) -> bool;

    /// The type that the directory gave for a node that [`Tree::lookup`] found.
    fn kind_by_name(&self, node: NodeId) -> Option<FileKind>;

    /// Lets the contents of all other files be dropped as they pass.
    fn keep_only(&self, files: &[NodeId]);

    /// The file's bytes before `offset` will not be read again.
    fn release(&self, file: NodeId, offset: u64);

    /// The caller will discard this file if any of it is damaged. So its data may be served before
    /// it has been checked, and need not be kept until then.
    fn begin_draft(&self, file: NodeId);

    /// Why what was served since [`ReadOnce::begin_draft`] must be discarded.
    fn end_draft(&self, file: NodeId) -> Option<Damage>;

    /// Whether ACLs or attributes are likely to follow the file's contents in the stream.
    fn expects_attributes(&self, file: NodeId) -> bool;

    /// Call it when all files have been read. If that has brought a stream close to its end, it
    /// reads on to the checksum there.
    fn finish(&self);

    /// Why what was served of this file is now in doubt: a checksum has failed since.
    fn retraction(&self, file: NodeId) -> Option<Damage>;
}

impl dyn Tree + '_ {
    /// `Some` if a command is reading the tree's archive once, as it arrives.
    pub fn read_once(&self) -> Option<&dyn ReadOnce> {
        self.archived(self.root())?.0.read_once()
    }

    fn stream_of(&self, node: NodeId) -> Option<(&dyn ReadOnce, NodeId)> {
        let (archive, node) = self.archived(node)?;
        Some((archive.read_once()?, node))
    }

    /// The tree and the node to read for an entry of an outline.
    pub fn confirm(&self, node: NodeId, kind: Option<FileKind>) -> NodeId {
        match self.archived(node) {
            Some((archive, inner)) => NodeId(node.0 ^ inner.0 ^ archive.confirm(inner, kind).0),
            None => node,
        }
    }

    /// [`ReadOnce::release`], if the tree is read once.
    pub fn release(&self, file: NodeId, offset: u64) {
        if let Some((stream, file)) = self.stream_of(file) {
            stream.release(file, offset);
        }
    }

    /// An entry for a node that [`Tree::lookup`] found, fit for [`Tree::confirm`].
    pub fn entry_for(&self, name: &[u8], node: NodeId) -> Entry {
        let kind = self.stream_of(node).and_then(|(stream, node)| stream.kind_by_name(node));
        Entry { name: name.into(), node, kind }
    }

    /// Answered without the entry's inode.
    pub fn may_be_directory(&self, entry: &Entry) -> bool {
        match entry.kind {
            Some(kind) => kind == FileKind::Directory,
            None => {
                !self.stream_of(entry.node).is_some_and(|(stream, node)| stream.is_known_file(node))
            }
        }
    }

    /// Visits the same names as `walk`, but reads only directories. The visitor gets an error for
    /// a directory whose names are not all there.
    pub fn walk_names(
        &self,
        directory: NodeId,
        path: &[u8],
        mut visit: impl FnMut(&[u8], Result<&Entry, &Error>) -> Result<()>,
    ) -> Result<()> {
        let mut walker = Walker::new(path);
        walker.descend(self.names_in(directory, path, &mut visit)?, ());
        while let Some(Step { path, entry, .. }) = walker.advance() {
            visit(path, Ok(entry))?;
            if self.may_be_directory(entry) {
                let listing = self.names_in(entry.node, path, &mut visit)?;
                walker.descend(listing, ());
            }
        }
        Ok(())
    }

    /// Empty if the node proves not to be a directory.
    fn names_in(
        &self,
        node: NodeId,
        path: &[u8],
        visit: &mut impl FnMut(&[u8], Result<&Entry, &Error>) -> Result<()>,
    ) -> Result<Arc<Listing>> {
        self.expect_walk_below(node);
        let listing = Listing::or_empty(self.outline(node));
        if let Some(error) = &listing.incomplete
            && error.kind() != ErrorKind::NotADirectory
        {
            visit(path, Err(error))?;
        }
        Ok(listing)
    }
}

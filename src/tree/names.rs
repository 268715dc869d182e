//! Finding names from directories alone, for a [`Pass`](super::Pass) to read their files later.

use std::sync::Arc;

use super::{Entry, Listing, NodeId, Step, Tree, Walker, names_along};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;

impl dyn Tree + '_ {
    /// As [`Tree::lookup`], with the type that an outline would give.
    pub fn lookup_entry(&self, directory: NodeId, name: &[u8]) -> Result<Option<Entry>> {
        let Some(node) = self.lookup(directory, name)? else { return Ok(None) };
        let kind = self.archived(directory).and_then(|(archive, at)| archive.listed_kind(at, name));
        Ok(Some(Entry { name: name.into(), node, kind }))
    }

    /// As `resolve`, with the type that an outline would give.
    pub fn resolve_entry(&self, path: &[u8]) -> Result<Entry> {
        let node = self.resolve(path)?;
        let entry = match names_along(path).split_last() {
            Some((name, above)) => self.lookup_entry(self.resolve(&above.join(&b'/'))?, name)?,
            None => None,
        };
        Ok(entry.unwrap_or(Entry { name: Box::default(), node, kind: None }))
    }

    /// Answered without reading any file's header.
    pub fn may_be_directory(&self, entry: &Entry) -> bool {
        match (entry.kind, self.archived(entry.node)) {
            (Some(kind), _) => kind == FileKind::Directory,
            (None, Some((archive, node))) => !archive.is_known_file(node),
            (None, None) => true,
        }
    }

    /// The outline of a directory, for a walk that will read all below it.
    pub fn outline_for_walk(&self, directory: NodeId) -> Arc<Listing> {
        if let Some((archive, directory)) = self.archived(directory)
            && directory == archive.root()
        {
            archive.expect_full_walk();
        }
        Listing::or_empty(self.outline(directory))
    }

    /// The names that `listing` lacks because the dumps left their files out.
    pub fn left_out(&self, directory: NodeId, listing: &Listing) -> Vec<Box<[u8]>> {
        let Some((archive, directory)) = self.archived(directory) else { return Vec::new() };
        archive.left_out(directory, listing.entries.len())
    }

    /// Visits the same names as `walk`, but reads only directories. The visitor gets an error for
    /// a directory whose names are not all there.
    pub fn walk_names(
        &self,
        directory: NodeId,
        path: &[u8],
        visit: impl FnMut(&[u8], Result<&Entry, &Error>) -> Result<()>,
    ) -> Result<()> {
        self.walk_outlines(directory, path, |_, _, _| {}, visit)
    }

    /// As `walk_names`, and gives `enter` each directory's path, node and outline.
    pub fn walk_outlines(
        &self,
        directory: NodeId,
        path: &[u8],
        mut enter: impl FnMut(&[u8], NodeId, &Listing),
        mut visit: impl FnMut(&[u8], Result<&Entry, &Error>) -> Result<()>,
    ) -> Result<()> {
        let mut walker = Walker::new(path);
        let listing = self.names_in(directory, path, &mut visit)?;
        enter(path, directory, &listing);
        walker.descend(listing, ());
        while let Some(Step { path, entry, .. }) = walker.advance() {
            visit(path, Ok(entry))?;
            if self.may_be_directory(entry) {
                let listing = self.names_in(entry.node, path, &mut visit)?;
                enter(path, entry.node, &listing);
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
        let listing = self.outline_for_walk(node);
        if let Some(error) = &listing.incomplete
            && error.kind() != ErrorKind::NotADirectory
        {
            visit(path, Err(error))?;
        }
        Ok(listing)
    }
}

//! An open file.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata};
use crate::outage;
use crate::tree::{NodeId, SharedTree};

/// A regular file in an [`Archive`](crate::Archive). A read that meets damage fails, with an
/// [`Error`] inside the [`io::Error`].
pub struct File {
    tree: SharedTree,
    node: NodeId,
    metadata: Metadata,
    position: u64,
}

impl File {
    pub(super) fn open(tree: &SharedTree, node: NodeId) -> Result<Self> {
        let metadata = tree.metadata(node)?;
        match metadata.kind {
            FileKind::File => Ok(Self { tree: tree.clone(), node, metadata, position: 0 }),
            FileKind::Directory => Err(Error::new(ErrorKind::IsADirectory, "is a directory")),
            _ => Err(Error::invalid("not a regular file")),
        }
    }

    /// Its mode, owner, size and times.
    pub fn metadata(&self) -> Metadata {
        self.metadata
    }

    /// Reads from `offset`, and leaves the position alone, so threads can share the file. The
    /// count is short only at the end of the file.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(outage::attempt(|| self.tree.read(self.node, offset, buffer))?)
    }

    /// The first range from `offset` on that is not a hole, as `SEEK_DATA` and `SEEK_HOLE` would
    /// find it. Lost bytes count as data, so a copy that skips holes still meets the error.
    pub fn next_data(&self, offset: u64) -> Result<Option<Range<u64>>> {
        outage::attempt(|| self.tree.next_data(self.node, offset))
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("File");
        shown.field("size", &self.metadata.size).field("position", &self.position);
        shown.finish_non_exhaustive()
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.metadata.size.checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

//! Trees of one generated node, to be grafted.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Timestamp};
use crate::tree::{Attributes, Backing, Listing, NodeId, SharedTree, Tree, rest_of_file};

/// No source uses this number.
pub const ROOT: NodeId = NodeId(1);

/// Reads from a file that is held in memory.
pub fn read_slice(contents: &[u8], offset: u64, buffer: &mut [u8]) -> usize {
    let rest = usize::try_from(offset).ok().and_then(|at| contents.get(at..)).unwrap_or_default();
    let count = rest.len().min(buffer.len());
    buffer[..count].copy_from_slice(&rest[..count]);
    count
}

pub fn not_a_link() -> Error {
    Error::invalid("not a symbolic link")
}

pub fn not_a_directory() -> Error {
    Error::new(ErrorKind::NotADirectory, "not a directory")
}

pub fn is_a_directory() -> Error {
    Error::new(ErrorKind::IsADirectory, "is a directory")
}

pub struct EmptyDirectory {
    pub time: Timestamp,
}

impl Tree for EmptyDirectory {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn metadata(&self, _: NodeId) -> Result<Metadata> {
        Ok(Metadata::synthetic(FileKind::Directory, ROOT.0, 0o555, self.time))
    }

    fn list(&self, _: NodeId) -> Result<Arc<Listing>> {
        Ok(Arc::default())
    }

    fn read(&self, _: NodeId, _: u64, _: &mut [u8]) -> Result<usize> {
        Err(is_a_directory())
    }

    fn read_link(&self, _: NodeId) -> Result<Vec<u8>> {
        Err(not_a_link())
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn withheld(&self, _: NodeId, _: &[u8]) -> bool {
        false
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        rest_of_file(self, file, offset)
    }

    fn lookup(&self, _: NodeId, _: &[u8]) -> Result<Option<NodeId>> {
        Ok(None)
    }

    fn attributes(&self, _: NodeId) -> Result<Attributes> {
        Ok(Attributes::default())
    }

    fn backing(&self, _: NodeId) -> Backing<'_> {
        Backing::Generated
    }

    fn is_live(&self) -> bool {
        false
    }
}

/// Writes the text of a [`Report`].
pub type Render = Box<dyn Fn() -> Result<Vec<u8>> + Send + Sync>;

/// A file that is generated on first use, and then cached.
pub struct Report {
    time: Timestamp,
    render: Render,
    text: OnceLock<Result<Vec<u8>>>,
    costly: bool,
}

impl Report {
    /// Readable by anyone, and generated as soon as its size is asked for.
    pub fn cheap(time: Timestamp, render: Render) -> SharedTree {
        Arc::new(Self { time, render, text: OnceLock::new(), costly: false })
    }

    /// A report that takes a pass over all the files and may name any of them. Only root can read it, and
    /// its size is 0 until it is read.
    pub fn costly(time: Timestamp, render: Render) -> SharedTree {
        Arc::new(Self { time, render, text: OnceLock::new(), costly: true })
    }

    fn is_unsized(&self) -> bool {
        self.costly && self.text.get().is_none()
    }

    fn text(&self) -> Result<&[u8]> {
        self.text.get_or_init(&self.render).as_deref().map_err(Error::clone)
    }
}

impl Tree for Report {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn metadata(&self, _: NodeId) -> Result<Metadata> {
        let size = if self.is_unsized() { 0 } else { self.text()?.len() as u64 };
        let mode = if self.costly { 0o400 } else { 0o444 };
        let empty = Metadata::synthetic(FileKind::File, ROOT.0, mode, self.time);
        Ok(Metadata { size, blocks: size.div_ceil(512), ..empty })
    }

    fn list(&self, _: NodeId) -> Result<Arc<Listing>> {
        Err(not_a_directory())
    }

    fn read(&self, _: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        Ok(read_slice(self.text()?, offset, buffer))
    }

    fn read_link(&self, _: NodeId) -> Result<Vec<u8>> {
        Err(not_a_link())
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn withheld(&self, _: NodeId, _: &[u8]) -> bool {
        false
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        rest_of_file(self, file, offset)
    }

    fn lookup(&self, _: NodeId, _: &[u8]) -> Result<Option<NodeId>> {
        Err(not_a_directory())
    }

    fn attributes(&self, _: NodeId) -> Result<Attributes> {
        Ok(Attributes::default())
    }

    fn backing(&self, _: NodeId) -> Backing<'_> {
        if self.is_unsized() { Backing::GeneratedOnRead } else { Backing::Generated }
    }

    fn is_live(&self) -> bool {
        false
    }
}

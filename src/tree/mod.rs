//! The one read-only [`Tree`] trait. A backup, a live directory and every view implement it.
//!
//! `walker` goes through a tree in the order of its names, and `pass` reads many files in the order
//! in which they are stored, after `names` has found them. `backing` leads from a view to the
//! archive or directory that holds a file.

mod attributes;
mod backing;
mod live;
mod names;
mod node;
mod pass;
mod path;
mod problem;
mod walker;
pub mod xattr;

use std::ops::Range;
use std::sync::Arc;

pub use attributes::{Attribute, AttributeValue, Attributes};
pub use backing::{Archived, Backing, ReadOnce, RestOfStream, VisitData};
pub use live::{LiveTree, avoid_own_mount, flags_on_host, leads_into_own_mount};
pub use node::NodeId;
pub use pass::{Name, OpenFile, Pass, Retractions, Served, Wanted};
pub use path::names_along;
pub use problem::{ByteRanges, FileProblem};
pub use walker::{Flow, Step, Visit, Walker};

use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata};
use crate::text::Escaped;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Never empty, `.` or `..`, and without `/` or NUL.
    pub name: Box<[u8]>,
    pub node: NodeId,
    /// `None` where the inode is lost and the directory gives no type.
    pub kind: Option<FileKind>,
}

#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// In byte order of their names, each name once. A directory has one name in the whole tree.
    pub entries: Vec<Entry>,
    /// Why names may be missing.
    pub incomplete: Option<Error>,
}

impl Listing {
    /// Treats a directory that can't be listed as one whose names are all missing.
    pub fn or_empty(listed: Result<Arc<Self>>) -> Arc<Self> {
        listed.unwrap_or_else(|error| Arc::new(Self { entries: vec![], incomplete: Some(error) }))
    }

    pub fn find(&self, name: &[u8]) -> Option<&Entry> {
        let at = self.entries.binary_search_by(|entry| (*entry.name).cmp(name)).ok()?;
        self.entries.get(at)
    }

    /// `wanted`, or the first of `wanted.1`, `wanted.2`, … that is not taken.
    pub fn free_name(&self, wanted: &[u8]) -> Box<[u8]> {
        let (mut name, mut tried) = (wanted.to_vec(), 0);
        while self.find(&name).is_some() {
            tried += 1;
            name = [wanted, format!(".{tried}").as_bytes()].concat();
        }
        name.into()
    }

    /// Adds an entry whose name is free.
    pub fn insert(&mut self, entry: Entry) {
        self.entries.insert(self.entries.partition_point(|other| other.name < entry.name), entry);
    }
}

pub type SharedTree = Arc<dyn Tree>;

/// A tree of files that many threads can read. Whatever is lost or can't be trusted is an error of
/// kind [`ErrorKind::Damaged`]: a name whose inode is lost is listed and found, and all else fails.
///
/// No method has a default, so a view can't leave one out.
pub trait Tree: Send + Sync {
    fn root(&self) -> NodeId;

    fn metadata(&self, node: NodeId) -> Result<Metadata>;

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>>;

    /// As [`Tree::list`], for a caller who will come to the files later, in storage order. Their
    /// inodes may be left unread, so each that is not a directory needs [`Archived::confirm`].
    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>>;

    /// Often far cheaper than [`Tree::list`], and may find names that are not listed.
    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>>;

    /// Whether the directory has or may have this name, though a lookup does not find it: the dump
    /// does not hold the file, or has lost names.
    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool;

    /// Reads a regular file. The count is short only at the end of the file.
    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize>;

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>>;

    /// The first range of data at or after `offset`, up to the next hole or the end of the file.
    /// Lost bytes count as data, so that whoever skips holes still meets the error.
    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>>;

    fn attributes(&self, node: NodeId) -> Result<Attributes>;

    /// What holds the node. A view that shows another tree's file passes the question on.
    fn backing(&self, node: NodeId) -> Backing<'_>;

    /// Whether the tree may change, so that nothing about it should be cached for long.
    fn is_live(&self) -> bool;
}

/// [`Tree::next_data`] for a file that has no holes.
pub fn rest_of_file(tree: &dyn Tree, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
    let size = tree.metadata(file)?.size;
    Ok((offset < size).then_some(offset..size))
}

impl dyn Tree + '_ {
    /// Follows a `/`-separated path from the root. Symlinks are not followed.
    pub fn resolve(&self, path: &[u8]) -> Result<NodeId> {
        let mut trail = Vec::new();
        for name in path.split(|&byte| byte == b'/') {
            match name {
                b"" | b"." => {}
                b".." => drop(trail.pop()),
                _ => {
                    let directory = trail.last().copied().unwrap_or(self.root());
                    let found = self.lookup(directory, name).and_then(|found| {
                        found.ok_or_else(|| {
                            Error::new(ErrorKind::NotFound, "no such file or directory")
                        })
                    });
                    trail.push(found.map_err(|error| error.about(Escaped(path)))?);
                }
            }
        }
        Ok(trail.pop().unwrap_or(self.root()))
    }

    /// How many of a regular file's bytes are not in holes.
    pub fn data_bytes(&self, file: NodeId) -> Result<u64> {
        let (mut total, mut offset) = (0, 0);
        while let Some(data) = self.next_data(file, offset)? {
            (total, offset) = (total + (data.end - data.start), data.end);
        }
        Ok(total)
    }

    /// All of a small file. One longer than `limit` is refused unread.
    pub fn read_whole(&self, file: NodeId, limit: u64) -> Result<Vec<u8>> {
        let size = self.metadata(file)?.size;
        if size > limit {
            return Err(Error::invalid(format!("{size} bytes is over the limit of {limit}")));
        }
        let mut contents = vec![0; size as usize];
        let read = self.read(file, 0, &mut contents)?;
        contents.truncate(read);
        Ok(contents)
    }
}

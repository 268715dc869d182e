//! Directory entries, and walking over them.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Archive, File, bytes_of, path_of};
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, SharedTree, Step, Walker};
use crate::{outage, select};

impl Archive {
    /// The entries of a directory, in byte order of their names, as [`std::fs::read_dir`] gives
    /// them. If damage hides some names, an error comes first.
    pub fn entries(&self, directory: impl AsRef<Path>) -> Result<Walk> {
        self.start_walk(directory.as_ref(), false)
    }

    /// All that is below a directory, each directory before what is in it. A directory that has
    /// lost names is followed by an error, and the walk goes on.
    ///
    /// ```
    /// let archive = dumpfs::Archive::open(&["samples/linux.dump"])?;
    /// for entry in archive.walk("/home")? {
    ///     let entry = entry?;
    ///     println!("{:8} {}", entry.metadata()?.size, entry.path().display());
    /// }
    /// # Ok::<(), dumpfs::Error>(())
    /// ```
    pub fn walk(&self, directory: impl AsRef<Path>) -> Result<Walk> {
        self.start_walk(directory.as_ref(), true)
    }

    fn start_walk(&self, directory: &Path, is_recursive: bool) -> Result<Walk> {
        let listing = self.at(directory, |node| self.tree.list(node))?;
        let path = select::normal(bytes_of(directory));
        let (tree, walker) = (self.tree.clone(), Walker::new(&path));
        let mut walk = Walk { tree, walker, is_recursive, to_enter: None, problem: None };
        walk.enter(&path, listing);
        Ok(walk)
    }
}

/// An iterator over entries, from [`Archive::entries`] or [`Archive::walk`].
pub struct Walk {
    tree: SharedTree,
    walker: Walker,
    is_recursive: bool,
    /// The directory last returned.
    to_enter: Option<DirEntry>,
    problem: Option<Error>,
}

impl Walk {
    /// Leaves out what is below the directory last returned.
    pub fn skip_directory(&mut self) {
        self.to_enter = None;
    }

    fn enter(&mut self, path: &[u8], listing: Arc<Listing>) {
        self.problem = listing.incomplete.clone().map(|error| error.about(Escaped(path)));
        self.walker.descend(listing, ());
    }
}

impl Iterator for Walk {
    type Item = Result<DirEntry>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(DirEntry { path, node, .. }) = self.to_enter.take() {
            let listing = Listing::or_empty(outage::attempt(|| self.tree.list(node)));
            self.enter(bytes_of(&path), listing);
        }
        if let Some(problem) = self.problem.take() {
            return Some(Err(problem));
        }
        let Step { path, entry, .. } = self.walker.advance()?;
        let (tree, node, kind) = (self.tree.clone(), entry.node, entry.kind);
        let entry = DirEntry { tree, path: path_of(path), node, kind };
        // One whose type is lost may have been a directory, and entering it says so.
        if self.is_recursive && kind.is_none_or(|kind| kind == FileKind::Directory) {
            self.to_enter = Some(entry.clone());
        }
        Some(Ok(entry))
    }
}

impl fmt::Debug for Walk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Walk").finish_non_exhaustive()
    }
}

/// A name in a directory. Its methods need no lookup of its path.
#[derive(Clone)]
pub struct DirEntry {
    tree: SharedTree,
    path: PathBuf,
    node: NodeId,
    kind: Option<FileKind>,
}

impl DirEntry {
    /// From the top of the tree, with a leading `/`.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The last name of its path.
    pub fn file_name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }

    /// `None` if its inode is lost and its directory records no types.
    pub fn kind(&self) -> Option<FileKind> {
        self.kind
    }

    /// Fails if its inode is lost.
    pub fn metadata(&self) -> Result<Metadata> {
        self.attempt(|| self.tree.metadata(self.node))
    }

    /// Opens it, if it is a regular file.
    pub fn open(&self) -> Result<File> {
        self.attempt(|| File::open(&self.tree, self.node))
    }

    fn attempt<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        outage::attempt(work).map_err(|error| error.about(Escaped::path(&self.path)))
    }
}

impl fmt::Debug for DirEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DirEntry").field(&self.path).finish()
    }
}

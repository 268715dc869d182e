//! What holds a node: an archive, a live directory, or nothing but a view.
//!
//! A view only maps names and node numbers. Whatever depends on how a file is stored is asked of
//! the tree that [`Tree::backing`] leads to, so a view has nothing of that to forward or forget.

use super::{FileProblem, LiveTree, NodeId, ReadOnce, Tree};
use crate::error::Result;
use crate::file::FileKind;

/// The tree that holds a node, and the node's number in that tree.
#[derive(Clone, Copy)]
pub enum Backing<'a> {
    Archive(&'a dyn Archived, NodeId),
    Live(&'a LiveTree, NodeId),
    /// A view makes it up.
    Generated,
    /// As `Generated`, for a file that has a size of 0 until it is first read.
    GeneratedOnRead,
}

/// Is given each range of a file that is read, with its offset in the file.
pub type VisitData<'a> = &'a mut dyn FnMut(u64, &[u8]);

/// A file system as it stood at one dump. No view implements this.
pub trait Archived: Tree {
    /// Says that every directory is about to be read. Until then, an outline of the root may lack a
    /// `lost+found` that takes such a reading to find.
    fn expect_full_walk(&self);

    /// Checks an entry from [`Tree::outline`] against its inode, and gives the node to read. If the
    /// two disagree, that is a node on which everything fails.
    fn confirm(&self, node: NodeId, kind: Option<FileKind>) -> NodeId;

    /// Reads all of a node and says what is wrong with it, even where guesses are being served.
    fn inspect(&self, node: NodeId, visit: VisitData<'_>) -> Result<Vec<FileProblem>>;

    /// Files read in rising order of this key are read in the order they are stored.
    fn storage_order(&self, node: NodeId) -> u64;

    /// Says that these files will be read soon, so that slow storage can find them together.
    fn prefetch(&self, files: &[NodeId]);

    /// `Some` if a command is reading the tree's archive once, as it arrives.
    fn read_once(&self) -> Option<&dyn ReadOnce>;
}

impl dyn Tree + '_ {
    /// The archive that holds a node, and the node's number there.
    pub fn archived(&self, node: NodeId) -> Option<(&dyn Archived, NodeId)> {
        match self.backing(node) {
            Backing::Archive(archive, node) => Some((archive, node)),
            Backing::Live(..) | Backing::Generated | Backing::GeneratedOnRead => None,
        }
    }

    /// Reads all of a node and says what is wrong with it, even where guesses are being served.
    pub fn problems(&self, node: NodeId) -> Result<Vec<FileProblem>> {
        match self.archived(node) {
            Some((archive, node)) => archive.inspect(node, &mut |_, _| {}),
            None => Ok(Vec::new()),
        }
    }

    /// The files of one file system, read in rising order of this key, are read as they are stored.
    pub fn storage_order(&self, node: NodeId) -> u64 {
        match self.backing(node) {
            Backing::Archive(archive, node) => archive.storage_order(node),
            Backing::Live(live, node) => live.inode_number(node),
            Backing::Generated | Backing::GeneratedOnRead => node.0,
        }
    }

    /// Says that these files will be read soon, so that slow storage can find them together.
    pub fn prefetch(&self, files: &[NodeId]) {
        let archived: Vec<_> = files.iter().filter_map(|&file| self.archived(file)).collect();
        for together in archived.chunk_by(|a, b| std::ptr::addr_eq(a.0, b.0)) {
            together[0].0.prefetch(&Vec::from_iter(together.iter().map(|&(_, node)| node)));
        }
    }

    /// Call it for each directory of a walk that will read all below it, before its outline.
    pub fn expect_walk_below(&self, directory: NodeId) {
        if let Some((archive, directory)) = self.archived(directory)
            && directory == archive.root()
        {
            archive.expect_full_walk();
        }
    }

    /// Whether another file system is mounted on this directory, or a dumped one is placed there.
    pub fn is_mount_point(&self, directory: NodeId) -> bool {
        match self.backing(directory) {
            Backing::Live(live, node) => live.is_mounted_on(node),
            Backing::Archive(archive, node) => node == archive.root() && directory != self.root(),
            Backing::Generated | Backing::GeneratedOnRead => false,
        }
    }

    /// Whether it is a mount point, of a file system that is not of its parent's type.
    pub fn changes_file_system_type(&self, directory: NodeId) -> bool {
        matches!(self.backing(directory), Backing::Live(live, node) if live.has_new_type(node))
    }

    /// Whether this file is made when it is first read, and shows a size of 0 until then.
    pub fn is_unsized(&self, file: NodeId) -> bool {
        matches!(self.backing(file), Backing::GeneratedOnRead)
    }
}

//! What holds a node: an archive, a live directory, or nothing but a view.
//!
//! A view only maps names and node numbers. Whatever depends on how a file is stored is asked of
//! the tree that [`Tree::backing`] leads to, so a view has nothing of that to forward or forget.

use std::sync::Arc;

use super::{FileProblem, LiveTree, NodeId, Tree};
use crate::damage::Damage;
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

    /// Whether the node is known not to be a directory, without its header.
    fn is_known_file(&self, node: NodeId) -> bool;

    /// The type that an outline gives a name.
    fn listed_kind(&self, directory: NodeId, name: &[u8]) -> Option<FileKind>;

    /// Checks an entry from [`Tree::outline`] against its inode, and gives the node to read. If the
    /// two disagree, that is a node on which everything fails.
    fn confirm(&self, node: NodeId, kind: Option<FileKind>) -> NodeId;

    /// The names in a directory whose files the dumps left out. `listed` counts its other names.
    fn left_out(&self, directory: NodeId, listed: usize) -> Vec<Box<[u8]>>;

    /// Reads all of a node and says what is wrong with it, even where guesses are being served.
    fn inspect(&self, node: NodeId, visit: VisitData<'_>) -> Result<Vec<FileProblem>>;

    /// Files are stored section by section, and by node within each. Reads no file's header.
    fn section(&self, node: NodeId) -> u8;

    /// In a sequential archive: these files remain, and the first are in this section.
    fn begin_section(&self, section: u8, files: &[NodeId]);

    /// Whether going back is costly or impossible, as on a tape or in a pipe.
    fn is_sequential(&self) -> bool;

    /// Says that these files will be read soon, so that slow storage can find them together.
    fn prefetch(&self, files: &[NodeId]);

    /// `Some` if a command is making its one pass over an archive that is still arriving.
    fn read_once(&self) -> Option<&dyn ReadOnce>;

    /// Why what was served of a file as it arrived is now in doubt: a checksum has failed since.
    fn retraction(&self, file: NodeId) -> Option<Damage>;
}

/// How a [`Pass`](super::Pass) spares an arriving archive from keeping data. Nothing else uses it.
pub trait ReadOnce {
    /// Lets the contents of all other files be dropped as they pass.
    fn keep_only(&self, files: &[NodeId]);

    /// The file's bytes before `offset` will not be read again.
    fn release(&self, file: NodeId, offset: u64);

    /// Lets `read` have the file's data before it has been checked, and then says why that must be
    /// discarded, if it must.
    fn check_after(&self, file: NodeId, read: &mut dyn FnMut()) -> Option<Damage>;

    /// Whether ACLs or attributes are likely to follow the file's contents in the stream.
    fn expects_attributes(&self, file: NodeId) -> bool;

    /// If the pass has brought a stream close to its end, reads on to the checksum there.
    fn finish(&self);
}

/// Reads an arriving stream to its end, and calls back whenever there may be new retractions.
pub type RestOfStream = Arc<dyn Fn(&dyn Fn()) + Send + Sync>;

impl dyn Tree + '_ {
    /// The archive that holds a node, and the node's number there.
    pub fn archived(&self, node: NodeId) -> Option<(&dyn Archived, NodeId)> {
        match self.backing(node) {
            Backing::Archive(archive, node) => Some((archive, node)),
            Backing::Live(..) | Backing::Generated | Backing::GeneratedOnRead => None,
        }
    }

    /// See [`Archived::is_sequential`].
    pub fn is_sequential(&self, node: NodeId) -> bool {
        self.archived(node).is_some_and(|(archive, _)| archive.is_sequential())
    }

    /// Reads all of a node and says what is wrong with it, even where guesses are being served.
    pub fn problems(&self, node: NodeId) -> Result<Vec<FileProblem>> {
        match self.archived(node) {
            Some((archive, node)) => archive.inspect(node, &mut |_, _| {}),
            None => Ok(Vec::new()),
        }
    }

    /// The files of one file system, read in rising order of this key, are read as they are stored.
    pub fn storage_order(&self, node: NodeId) -> (u8, u64) {
        match self.backing(node) {
            Backing::Archive(archive, node) => (archive.section(node), node.0),
            Backing::Live(live, node) => (0, live.inode_number(node)),
            Backing::Generated | Backing::GeneratedOnRead => (0, node.0),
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

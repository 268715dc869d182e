//! One side of a comparison: a tree, and the dumps that its parts come from.

use std::sync::Arc;

use crate::backup::{Presence, Record, State};
use crate::error::{Error, ErrorKind};
use crate::file::{FileKind, Metadata};
use crate::select::is_within;
use crate::tree::{LiveTree, NodeId, SharedTree};

pub struct Side {
    pub(super) tree: SharedTree,
    pub(super) live: Option<Arc<LiveTree>>,
    /// The innermost come first. A live directory has none.
    dumped: Vec<DumpedFileSystem>,
}

pub(super) struct DumpedFileSystem {
    /// Its path in the tree.
    pub top: Vec<u8>,
    state: State,
    /// Whether its dumps show damage, so that a file's header does not prove its data sound.
    pub is_damaged: bool,
}

/// A file that one side has.
#[derive(Clone, Copy)]
pub(super) struct File {
    pub node: NodeId,
    pub metadata: Metadata,
}

impl File {
    pub fn is_directory(&self) -> bool {
        self.metadata.kind == FileKind::Directory
    }

    /// Only a regular file has any.
    pub fn bytes(&self) -> u64 {
        if self.metadata.kind == FileKind::File { self.metadata.size } else { 0 }
    }
}

impl DumpedFileSystem {
    /// When its newest dump began.
    pub fn began(&self) -> i64 {
        self.state.dump.label.date
    }

    pub fn has_incrementals(&self) -> bool {
        self.state.chain.len() > 1
    }
}

impl Side {
    pub fn of_directory(live: Arc<LiveTree>) -> Self {
        Self { tree: live.clone(), live: Some(live), dumped: Vec::new() }
    }

    /// A backup's tree. Its file systems are then given to [`Side::add_file_system`].
    pub fn of_backup(tree: SharedTree) -> Self {
        Self { tree, live: None, dumped: Vec::new() }
    }

    pub fn add_file_system(&mut self, top: &[u8], state: &State, is_damaged: bool) {
        let top = crate::select::normal(top);
        let at = self.dumped.partition_point(|other| other.top.len() > top.len());
        self.dumped.insert(at, DumpedFileSystem { top, state: state.clone(), is_damaged });
    }

    pub(super) fn file_system_of(&self, path: &[u8]) -> Option<&DumpedFileSystem> {
        self.dumped.iter().find(|dumped| is_within(path, &dumped.top))
    }

    pub(super) fn has_dump_at(&self, path: &[u8]) -> bool {
        self.dumped.iter().any(|dumped| dumped.top == path)
    }

    pub(super) fn has_dump_below(&self, path: &[u8]) -> bool {
        self.dumped.iter().any(|dumped| is_within(&dumped.top, path))
    }

    /// Whether it is a directory that only leads to dumped file systems, and has no metadata.
    pub(super) fn is_made_up(&self, file: &File) -> bool {
        self.live.is_none() && self.tree.archived(file.node).is_none()
    }

    /// The header that a backup has for the file at `path`.
    pub(super) fn record(&self, path: &[u8], file: &File) -> Option<Record> {
        let (_, node) = self.tree.archived(file.node)?;
        match self.file_system_of(path)?.state.files.names().presence_of(node) {
            Presence::Held(record) => Some(record),
            Presence::Absent | Presence::Unknown(_) => None,
        }
    }

    /// Whether an error only says that a live file went away after it was seen.
    pub(super) fn has_vanished(&self, error: &Error) -> bool {
        self.live.is_some()
            && matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
    }
}

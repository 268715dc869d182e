//! For `--early`: remembering which files were served, in case their checksum fails later.

use std::collections::{HashMap, HashSet};

use fuser::{INodeNo, Notifier};
use parking_lot::Mutex;

use crate::text::Escaped;
use crate::tree::{NodeId, Tree};

/// A directory, and a name in it.
type Name = (NodeId, Box<[u8]>);

#[derive(Default)]
pub struct ServedFiles {
    /// The name by which each node was first looked up.
    names: Mutex<HashMap<NodeId, Name>>,
    read: Mutex<HashSet<NodeId>>,
    logged: Mutex<HashSet<NodeId>>,
}

impl ServedFiles {
    pub fn note_name(&self, directory: NodeId, name: &[u8], node: NodeId) {
        self.names.lock().entry(node).or_insert_with(|| (directory, name.into()));
    }

    /// Call it before the read, so that a retraction can't miss one that is in progress.
    pub fn note_read(&self, file: NodeId) {
        self.read.lock().insert(file);
    }

    /// Empties the kernel's cache of all that was served, so that each file's next read comes to us
    /// and fails if it must. Logs the files that were served from bytes now in doubt.
    pub fn retract(&self, tree: &dyn Tree, kernel: &Notifier) {
        let mut files: Vec<NodeId> = self.read.lock().iter().copied().collect();
        files.sort_unstable();
        for file in files {
            // This fails only if the kernel has nothing of the file.
            let _ = kernel.inval_inode(INodeNo(file.0), 0, 0);
            if let Some(damage) =
                tree.archived(file).and_then(|(archive, file)| archive.retraction(file))
                && self.logged.lock().insert(file)
            {
                let path = self.path(file);
                log::error!("{}: was served, but may be wrong: {damage}", Escaped(&path));
            }
        }
    }

    fn path(&self, mut node: NodeId) -> Vec<u8> {
        let (names, mut upward) = (self.names.lock(), Vec::new());
        while let Some((directory, name)) = names.get(&node) {
            upward.extend([&**name, b"/"]);
            node = *directory;
        }
        upward.reverse();
        upward.concat()
    }
}

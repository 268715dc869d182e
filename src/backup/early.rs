//! `--early` above single dumps: listing names before their inodes have arrived.
//!
//! A name is normally judged by its inode's header. While a stream is arriving, that would make a
//! listing wait for the whole stream. So TS_BITS is trusted for whether a file is listed, as
//! `restore -t` trusts it. What is read of the file still rests on its header alone.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::chain::{Chain, Link};
use super::names::{Names, Standing};
use super::node::{inode_of, node_of};
use super::{Backup, StateTree};
use crate::archive::{Dump, Holding};
use crate::damage::Damage;
use crate::file::FileKind;
use crate::format::DirectoryEntry;
use crate::tree::{NodeId, ReadOnce};

/// Which calls of a state's tree go by the maps.
#[derive(Default)]
pub struct TrustInMaps {
    for_outlines: AtomicBool,
    /// Set if lookups do too. It holds the types in the entries that they found.
    for_lookups: OnceLock<Mutex<HashMap<NodeId, FileKind>>>,
}

/// What the maps say of an inode, in a chain.
#[derive(PartialEq, Eq)]
enum ByMaps {
    /// Some dump will bring it, and not as a directory.
    File,
    NotDumped,
    /// It is a directory, or the maps don't settle it.
    Undecided,
}

impl Backup {
    fn early_trees(&self) -> impl Iterator<Item = &StateTree> {
        let trees = self.file_systems().iter().map(|file_system| &*file_system.shown.files);
        trees.filter(|tree| tree.chain().dumps().any(|dump| dump.is_early()))
    }

    /// The dumps that were opened before their streams had been read.
    pub fn early_dumps(&self) -> impl Iterator<Item = &Arc<Dump>> {
        self.states.iter().map(|state| &state.dump).filter(|dump| dump.is_early())
    }

    /// For a mount: outlines of the trees shown don't wait for the stream.
    pub fn list_before_arrival(&self) {
        for tree in self.early_trees() {
            tree.names().trust_in_maps.for_outlines.store(true, Ordering::Relaxed);
        }
    }

    /// For a command: the trees shown become [`ReadOnce`].
    pub fn read_once(&self) {
        self.list_before_arrival();
        for tree in self.early_trees() {
            tree.names().trust_in_maps.for_lookups.get_or_init(Mutex::default);
        }
    }
}

impl Chain {
    fn by_maps(&self, inode: u64) -> ByMaps {
        for (depth, Link { dump, follows_gap }) in self.links.iter().enumerate() {
            if dump.selects_file(inode) {
                return ByMaps::File;
            }
            let is_left_out = match dump.arrival() {
                Some(arrival) if arrival.is_arriving() => arrival.will_not_bring(inode),
                _ => matches!(dump.holding(inode), Ok(Holding::NotDumped)),
            };
            let has_older = depth + 1 < self.links.len();
            if !is_left_out
                || has_older && (*follows_gap || dump.was_in_use(inode) != Ok(Some(true)))
            {
                return ByMaps::Undecided;
            }
        }
        ByMaps::NotDumped
    }

    /// Whether the maps promise this file, in a stream that would have to be waited for to be sure.
    pub(super) fn is_expected_file(&self, inode: u64) -> bool {
        self.dumps().any(|dump| dump.is_arriving()) && self.by_maps(inode) == ByMaps::File
    }

    /// Whether the inode is an older dump's directory, which the arriving dump at `depth` has not
    /// changed. Its directories have all arrived, so there is no need to wait for its files.
    pub(super) fn is_unchanged_directory(&self, depth: usize, inode: u64) -> bool {
        let mut older = self.links[depth + 1..].iter();
        self.links[depth].dump.is_arriving()
            && older.any(|link| link.dump.holds_directory(inode))
            && self.links[depth].dump.arrival().is_some_and(|dump| dump.will_not_bring(inode))
    }
}

impl Names {
    pub(super) fn is_read_once(&self) -> bool {
        self.trust_in_maps.for_lookups.get().is_some()
    }

    pub(super) fn is_known_file(&self, node: NodeId) -> bool {
        let inode = inode_of(node);
        node == node_of(inode) && self.directories.chain.by_maps(inode) == ByMaps::File
    }

    /// `None` if the entry must be judged by its inode.
    pub(super) fn judge_before_arrival(&self, entry: &DirectoryEntry) -> Option<Standing> {
        if !self.trust_in_maps.for_outlines.load(Ordering::Relaxed) || !self.may_be_file(entry) {
            return None;
        }
        match self.directories.chain.by_maps(entry.inode) {
            ByMaps::File if entry.kind != Some(FileKind::Directory) => {
                Some(Standing::Listed(node_of(entry.inode), entry.kind))
            }
            ByMaps::NotDumped => Some(Standing::Withheld),
            ByMaps::File | ByMaps::Undecided => None,
        }
    }

    pub(super) fn judge_for_lookup(
        &self,
        parent: NodeId,
        name: &[u8],
        entry: &DirectoryEntry,
    ) -> Standing {
        if let Some(kinds) = self.trust_in_maps.for_lookups.get()
            && let Some(standing) = self.judge_before_arrival(entry)
        {
            kinds.lock().extend(entry.kind.map(|kind| (node_of(entry.inode), kind)));
            return standing;
        }
        self.judge(parent, name, entry)
    }
}

impl ReadOnce for StateTree {
    fn is_known_file(&self, node: NodeId) -> bool {
        self.names().is_known_file(node)
    }

    fn kind_by_name(&self, node: NodeId) -> Option<FileKind> {
        self.names().trust_in_maps.for_lookups.get()?.lock().get(&node).copied()
    }

    fn keep_only(&self, files: &[NodeId]) {
        let inodes = Vec::from_iter(files.iter().copied().map(inode_of));
        self.chain().arrivals().for_each(|dump| dump.keep_only(&inodes));
    }

    fn release(&self, file: NodeId, offset: u64) {
        self.chain().arrivals().for_each(|dump| dump.release(inode_of(file), offset));
    }

    fn begin_draft(&self, file: NodeId) {
        self.chain().arrivals().for_each(|dump| dump.begin_draft(inode_of(file)));
    }

    fn end_draft(&self, _: NodeId) -> Option<Damage> {
        self.chain().arrivals().filter_map(|dump| dump.end_draft()).last()
    }

    /// Linux inodes don't say whether they have any, so the earlier files are the only guide.
    fn expects_attributes(&self, file: NodeId) -> bool {
        self.chain().resolve(inode_of(file)).found().is_some_and(|found| {
            let inode = &found.stored.inode;
            inode.attribute_area > 0
                || inode.has_shadow
                || inode.attribute_directory.is_some()
                || found.dump.arrival().is_some_and(|dump| dump.has_brought_attribute_records())
        })
    }

    fn finish(&self) {
        self.chain().arrivals().for_each(|dump| dump.finish_reading());
    }

    fn retraction(&self, file: NodeId) -> Option<Damage> {
        if !self.chain().arrivals().any(|dump| dump.has_flawed_stream()) {
            return None;
        }
        self.chain().resolve(inode_of(file)).found()?.holder.arrival()?.retraction(inode_of(file))
    }
}

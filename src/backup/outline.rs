//! Listing names by the dumps' maps, without reading any file's header.
//!
//! A name is normally judged by its inode's header, and the headers lie among the files' data. To
//! list a tree so takes a pass over the whole archive. An outline instead trusts the map of dumped
//! inodes for whether a file is listed, as `restore -t` does. The rest of the judging is put off
//! until the file is read: see [`Names::confirm`].

use super::chain::{Chain, Link, Resolved};
use super::names::{Names, Standing};
use super::node::{contradicted, inode_of, is_contradicted, node_of, of_other_generation};
use crate::archive::Holding;
use crate::file::FileKind;
use crate::format::{DirectoryEntry, Generation};
use crate::tree::NodeId;

/// What the maps say of an inode, in a chain.
#[derive(PartialEq, Eq)]
pub(super) enum ByMaps {
    /// Some dump has it or has lost it, and not as a directory.
    File,
    NotDumped,
    /// It is a directory, or the maps don't settle it.
    Undecided,
}

impl Chain {
    pub(super) fn by_maps(&self, inode: u64) -> ByMaps {
        for (depth, Link { dump, follows_gap, .. }) in self.links.iter().enumerate() {
            if dump.selects_file(inode) {
                return ByMaps::File;
            }
            let is_left_out = match dump.arrival() {
                Some(arrival) if arrival.is_arriving() => arrival.is_not_coming(inode),
                _ if dump.is_left_out_by_map(inode) => true,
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
}

impl Names {
    pub(super) fn is_known_file(&self, node: NodeId) -> bool {
        let inode = inode_of(node);
        node == node_of(inode) && self.directories.chain.by_maps(inode) == ByMaps::File
    }

    /// As [`Names::judge`], but reads no inode if the maps settle whether the name is listed.
    pub(super) fn judge_by_maps(
        &self,
        parent: NodeId,
        name: &[u8],
        entry: &DirectoryEntry,
    ) -> Standing {
        if self.may_be_file(entry) {
            match self.directories.chain.by_maps(entry.inode) {
                ByMaps::NotDumped => return Standing::Withheld,
                ByMaps::File if self.directories.was_left_out(inode_of(parent), name, entry) => {
                    return Standing::Withheld;
                }
                ByMaps::File
                    if entry.kind != Some(FileKind::Directory) && self.defer_generation(entry) =>
                {
                    return Standing::Listed(node_of(entry.inode), entry.kind);
                }
                ByMaps::File | ByMaps::Undecided => {}
            }
        }
        self.judge(parent, name, entry)
    }

    /// Notes the generation that an entry gives its inode. Fails if another has given another.
    fn defer_generation(&self, entry: &DirectoryEntry) -> bool {
        entry.generation == Generation::default()
            // A reader checks a dump's own headers against its entries.
            || self.directories.chain.newest().selects_file(entry.inode)
            || *self.generations.lock().entry(entry.inode).or_insert(entry.generation)
                == entry.generation
    }

    /// Makes the checks that [`Names::judge_by_maps`] put off.
    pub fn confirm(&self, node: NodeId, kind: Option<FileKind>) -> NodeId {
        let Resolved::Found(found) = self.directories.resolve_node(node) else { return node };
        let claimed = self.generations.lock().get(&found.inode()).copied().unwrap_or_default();
        // An orphan has no entry to contradict.
        let is_orphan = || self.has_link_scan() && self.link_scan().is_orphan(found.inode());
        if is_contradicted(node) {
            node
        } else if !claimed.agrees_with(found.stored.inode.generation) {
            of_other_generation(found.inode())
        } else if self.directories.contradiction(kind, &found).is_some() && !is_orphan() {
            contradicted(found.inode(), kind)
        } else {
            node
        }
    }
}

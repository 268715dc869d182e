//! Giving orphans names, as fsck does: `lost+found/#INODE`.
//!
//! They go in the dump's own `lost+found` if it has one. Otherwise one is made up, and the root
//! lists it only if there are orphans.

use super::names::{Names, inode_of, node_of};
use crate::file::FileKind;
use crate::format::ROOT_INODE;
use crate::tree::{Entry, Listing, NodeId};

pub const NAME: &[u8] = b"lost+found";
/// The node of a made-up `lost+found`. It is beyond any inode's number.
pub const MADE_UP: NodeId = NodeId(1 << 32);

impl Names {
    /// The directory that holds the orphans.
    pub fn lost_and_found(&self) -> NodeId {
        *self.lost_and_found.get_or_init(|| match self.lookup(node_of(ROOT_INODE), NAME) {
            Ok(Some(own)) if self.directories.get(inode_of(own)).is_ok() => own,
            _ => MADE_UP,
        })
    }

    /// Adds to a directory's own names any that we make up.
    pub(super) fn add_made_up_names(&self, directory: NodeId, listing: &mut Listing) {
        if directory == self.lost_and_found() {
            self.add_orphans(listing);
        } else if directory == node_of(ROOT_INODE)
            && self.lost_and_found() == MADE_UP
            && !self.link_scan().orphans.is_empty()
        {
            self.add_lost_and_found(listing);
        }
    }

    /// Whether `name` may be one that we make up, which only the listing can tell.
    pub fn may_be_made_up(&self, directory: NodeId, name: &[u8]) -> bool {
        if directory == node_of(ROOT_INODE) {
            name.starts_with(NAME) && self.lost_and_found() == MADE_UP
        } else {
            name.starts_with(b"#") && directory == self.lost_and_found()
        }
    }

    fn add_orphans(&self, listing: &mut Listing) {
        let orphans = self.link_scan().orphans.iter().map(|&inode| Entry {
            name: listing.free_name(format!("#{inode}").as_bytes()),
            node: node_of(inode),
            kind: self.directories.chain.resolve(inode).found().map(|found| found.metadata.kind),
        });
        let orphans: Vec<Entry> = orphans.collect();
        listing.entries.extend(orphans);
        listing.entries.sort_by(|a, b| a.name.cmp(&b.name));
    }

    /// It takes the place of a `lost+found` whose own inode is lost.
    fn add_lost_and_found(&self, root: &mut Listing) {
        let is_lost =
            |entry: &Entry| self.directories.chain.resolve(inode_of(entry.node)).found().is_none();
        root.entries.retain(|entry| *entry.name != *NAME || !is_lost(entry));
        let name = root.free_name(NAME);
        root.insert(Entry { name, node: MADE_UP, kind: Some(FileKind::Directory) });
    }
}

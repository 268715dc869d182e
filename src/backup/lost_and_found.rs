//! Giving orphans names, as fsck does: `lost+found/#INODE`.
//!
//! They go in the dump's own `lost+found` if it has one. Otherwise one is made up, and the root
//! lists it only if there are orphans. To learn that takes a reading of every directory, which a
//! mount or an outline puts off until there is a reason to expect orphans, or the name is looked up.

use std::sync::atomic::Ordering;

use super::names::Names;
use super::node::{MADE_UP, node_of};
use crate::file::FileKind;
use crate::tree::{Entry, Listing, NodeId};

pub const NAME: &[u8] = b"lost+found";
/// With this few inodes, reading every directory costs too little to put off.
const FEW_INODES: u64 = 256;

impl Names {
    /// The directory that holds the orphans.
    pub fn lost_and_found(&self) -> NodeId {
        *self.lost_and_found.get_or_init(|| match self.lookup(self.root(), NAME) {
            Ok(Some(own)) if self.directory(own).is_ok() => own,
            _ => MADE_UP,
        })
    }

    pub fn defer_orphans(&self) {
        self.defers_orphans.store(true, Ordering::Relaxed);
    }

    /// Whether [`Names::list`] shows the root for now without a search for orphans.
    pub fn is_root_provisional(&self) -> bool {
        self.defers_orphans.load(Ordering::Relaxed) && self.can_put_off_search()
    }

    pub(super) fn can_put_off_search(&self) -> bool {
        let inodes = || self.directories.chain.dumps().map(|dump| dump.inode_count()).sum::<u64>();
        !self.has_link_scan() && !self.directories.has_known_damage() && inodes() > FEW_INODES
    }

    /// Makes every later listing of the root final.
    pub fn settle_root(&self) {
        if self.lost_and_found() == MADE_UP {
            self.link_scan();
        }
    }

    /// Adds to a directory's own names any that we make up.
    pub(super) fn add_made_up_names(
        &self,
        directory: NodeId,
        listing: &mut Listing,
        is_provisional: fn(&Self) -> bool,
    ) {
        if directory == self.lost_and_found() {
            self.add_orphans(listing);
        } else if directory == self.root()
            && self.lost_and_found() == MADE_UP
            && !is_provisional(self)
            && !self.link_scan().orphans.is_empty()
        {
            self.add_lost_and_found(listing);
        }
    }

    /// Whether `name` may be one that we make up, which only the listing can tell.
    pub fn may_be_made_up(&self, directory: NodeId, name: &[u8]) -> bool {
        if directory == self.root() {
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
        let is_lost = |entry: &Entry| self.directories.resolve_node(entry.node).found().is_none();
        root.entries.retain(|entry| *entry.name != *NAME || !is_lost(entry));
        let name = root.free_name(NAME);
        root.insert(Entry { name, node: MADE_UP, kind: Some(FileKind::Directory) });
    }
}

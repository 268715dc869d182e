//! How a directory says that it has lost names.
//!
//! An error from readdir would make cp and tar drop the names that survive. So the listing ends with
//! a mark instead: a directory that gives EIO, on which every walker trips, and on nothing else.

use crate::error::Result;
use crate::tree::{Entry, Listing, NodeId, Tree};

pub const MARK: &[u8] = b"#names-lost";
pub const MARK_NODE: NodeId = NodeId(u64::MAX);

/// The top of a dump needs none if the nameless are in its `lost+found`: a copy takes them too.
pub fn needs_mark(tree: &dyn Tree, listing: &Listing) -> bool {
    let holds_nameless = |shelter: &Entry| {
        tree.list(shelter.node).is_ok_and(|it| it.entries.iter().any(|it| it.name[0] == b'#'))
    };
    listing.incomplete.is_some()
        && listing.find(MARK).is_none()
        && !listing.find(b"lost+found").is_some_and(holds_nameless)
}

/// Fails if `name`, which was not found, may be one that the directory has lost.
pub fn vouch_for_absence(tree: &dyn Tree, directory: NodeId, name: &[u8]) -> Result<()> {
    if name != MARK && !tree.withheld(directory, name) {
        return Ok(());
    }
    tree.list(directory)?.incomplete.clone().map_or(Ok(()), Err)
}

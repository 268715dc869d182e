//! How a state numbers its nodes.
//!
//! A node is its inode number. But a name that contradicts its inode must fail while any other name
//! of that inode still works, so it gets a marked node of its own. The mark is the type that the
//! entry gives, as in `d_type`.

use crate::file::FileKind;
use crate::tree::NodeId;

/// The mark of a contradicted entry that gives no type.
const UNTYPED: u8 = 15;
/// The mark of an entry that gives another generation than its inode has.
const OTHER_GENERATION: u8 = 14;
/// From `d_type` to the type bits of a mode.
const TYPE_SHIFT: u32 = 12;

/// A `lost+found` that we make up. No inode has the number 0.
pub const MADE_UP: NodeId = NodeId::marked(0, 1);

pub fn node_of(inode: u64) -> NodeId {
    NodeId(inode)
}

pub fn inode_of(node: NodeId) -> u64 {
    node.inode()
}

/// The node for an entry of type `kind` that contradicts `inode`.
pub fn contradicted(inode: u64, kind: Option<FileKind>) -> NodeId {
    NodeId::marked(inode, kind.map_or(UNTYPED, |kind| (kind.mode_bits() >> TYPE_SHIFT) as u8))
}

/// The node for an entry that means another file, which had the same inode number.
pub fn of_other_generation(inode: u64) -> NodeId {
    NodeId::marked(inode, OTHER_GENERATION)
}

pub fn is_contradicted(node: NodeId) -> bool {
    node != MADE_UP && node.mark() != 0
}

pub fn is_of_other_generation(node: NodeId) -> bool {
    node.mark() == OTHER_GENERATION
}

/// The type that was given to [`contradicted`].
pub fn entry_kind(node: NodeId) -> Option<FileKind> {
    FileKind::of_mode(u32::from(node.mark()) << TYPE_SHIFT)
}

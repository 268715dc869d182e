//! How a state numbers its nodes.
//!
//! The low 32 bits are the inode. A name that contradicts its inode must fail while any other name
//! of that inode still works, so it gets a node of its own. The next four bits of that node hold
//! the type that the entry gives, as in `d_type`.

use crate::file::FileKind;
use crate::tree::NodeId;

const TAG_SHIFT: u32 = 32;
/// The tag of a contradicted entry that gives no type.
const UNTYPED: u32 = 15;
/// From `d_type` to the type bits of a mode.
const TYPE_SHIFT: u32 = 12;

/// A `lost+found` that we make up. No inode has the number 0.
pub const MADE_UP: NodeId = NodeId(1 << TAG_SHIFT);

pub fn node_of(inode: u32) -> NodeId {
    NodeId(inode.into())
}

pub fn inode_of(node: NodeId) -> u32 {
    node.inode() as u32
}

/// The node for an entry of type `kind` that contradicts `inode`.
pub fn contradicted(inode: u32, kind: Option<FileKind>) -> NodeId {
    let tag = kind.map_or(UNTYPED, |kind| kind.mode_bits() >> TYPE_SHIFT);
    NodeId(u64::from(tag) << TAG_SHIFT | u64::from(inode))
}

pub fn is_contradicted(node: NodeId) -> bool {
    node != MADE_UP && node != node_of(inode_of(node))
}

/// The type that was given to [`contradicted`].
pub fn entry_kind(node: NodeId) -> Option<FileKind> {
    FileKind::of_mode(((node.0 >> TAG_SHIFT) as u32) << TYPE_SHIFT)
}

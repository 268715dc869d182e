//! How a file is numbered within a tree. A mount shows that number as `st_ino`.
//!
//! A plain node is its inode number. Two small numbers can be added to it: a *mark*, which a
//! backup gives to a name that contradicts its inode, and a *tag*, by which views tell their parts
//! apart. The inode then takes as few bits as it needs, in steps of four, and the tag gets the rest:
//!
//! ```text
//! | 0 | width: 3 bits | tag: 24, 20, ... 0 bits | mark: 4 bits | inode: 32, 36, ... 56 bits |
//! ```

use crate::error::{Error, Result};

const WIDTH_SHIFT: u32 = 60;
const MARK_BITS: u32 = 4;
const MIN_INODE_BITS: u32 = 32;
const WIDTH_STEP: u32 = 4;

/// A file within one tree. Hard links share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u64);

impl NodeId {
    /// `mark` is under 16, and `inode` has at most 56 bits.
    pub const fn marked(inode: u64, mark: u8) -> Self {
        Self::pack(0, mark, inode)
    }

    /// The same file of the same source under another tag.
    pub fn tagged(self, tag: u64) -> Result<Self> {
        let (_, mark, inode) = self.unpack();
        let tag_bits = WIDTH_SHIFT.saturating_sub(MARK_BITS + inode_bits(inode));
        if tag >> tag_bits != 0 {
            return Err(Error::invalid("too many views of one file to number them"));
        }
        Ok(Self::pack(tag, mark, inode))
    }

    /// Its tag, and the node that its source knows it by.
    pub fn split(self) -> (u64, Self) {
        let (tag, mark, inode) = self.unpack();
        (tag, Self::marked(inode, mark))
    }

    pub fn mark(self) -> u8 {
        self.unpack().1
    }

    pub fn inode(self) -> u64 {
        self.unpack().2
    }

    const fn pack(tag: u64, mark: u8, inode: u64) -> Self {
        if tag == 0 && mark == 0 {
            return Self(inode);
        }
        let bits = inode_bits(inode);
        let width = ((bits - MIN_INODE_BITS) / WIDTH_STEP + 1) as u64;
        Self(width << WIDTH_SHIFT | (tag << MARK_BITS | mark as u64) << bits | inode)
    }

    fn unpack(self) -> (u64, u8, u64) {
        let low = |word: u64, bits: u32| word & ((1 << bits) - 1);
        match low(self.0 >> WIDTH_SHIFT, 3) as u32 {
            0 => (0, 0, self.0),
            width => {
                let bits = MIN_INODE_BITS + (width - 1) * WIDTH_STEP;
                let above = low(self.0, WIDTH_SHIFT) >> bits;
                (above >> MARK_BITS, low(above, MARK_BITS) as u8, low(self.0, bits))
            }
        }
    }
}

const fn inode_bits(inode: u64) -> u32 {
    let bits = (u64::BITS - inode.leading_zeros()).next_multiple_of(WIDTH_STEP);
    if bits < MIN_INODE_BITS { MIN_INODE_BITS } else { bits }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_node_is_its_inode_number() {
        assert_eq!(NodeId::marked(15_032_385_666, 0).tagged(0), Ok(NodeId(15_032_385_666)));
    }

    #[test]
    fn the_tag_gets_the_bits_that_the_inode_leaves() {
        for (inode, max_tag) in [(2, (1 << 24) - 1), (1 << 32, (1 << 20) - 1), ((1 << 56) - 1, 0)] {
            let source = NodeId::marked(inode, 15);
            let node = source.tagged(max_tag).unwrap();
            assert_eq!((node.split(), node.mark(), node.inode()), ((max_tag, source), 15, inode));
            assert!(i64::try_from(node.0).is_ok());
            assert!(source.tagged(max_tag + 1).is_err());
        }
    }
}

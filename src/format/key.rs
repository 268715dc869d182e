//! The order of the headers in a dump.

use serde::{Deserialize, Serialize};

use super::header::{Header, RecordKind};
use crate::file::FileKind;

/// A dump holds all its directories, and then all other inodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Phase {
    Directories,
    Files,
}

/// Which of an inode's headers this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Part {
    /// The TS_INODE.
    First,
    /// A TS_ADDR with more of the contents.
    More,
    /// A header whose data is ACLs or extended attributes.
    Attributes,
}

/// A header's sort key. It never falls from one header of a dump to the next, which is what makes
/// bisection possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key {
    pub phase: Phase,
    pub inode: u32,
    pub part: Part,
}

impl Key {
    pub fn first(phase: Phase, inode: u32) -> Self {
        Self { phase, inode, part: Part::First }
    }

    pub fn with_part(self, part: Part) -> Self {
        Self { part, ..self }
    }

    pub fn same_inode(self, other: Self) -> bool {
        (self.phase, self.inode) == (other.phase, other.inode)
    }
}

impl Header {
    /// `None` for headers that belong to no inode, and for a Solaris shadow, whose mode hides
    /// whether its owner is a directory.
    pub fn key(&self) -> Option<Key> {
        if !self.describes_inode() || self.is_shadow() || self.type_bits() == 0 {
            return None;
        }
        let is_directory = self.file_kind() == Some(FileKind::Directory);
        let phase = if is_directory { Phase::Directories } else { Phase::Files };
        let part = if self.is_linux_extra() || self.is_aix_attributes() {
            Part::Attributes
        } else if self.kind() == RecordKind::Inode {
            Part::First
        } else {
            Part::More
        };
        Some(Key { phase, inode: self.inode_number(), part })
    }
}

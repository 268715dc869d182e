//! The order of the headers in a media file.

use serde::{Deserialize, Serialize};

use crate::file::FileKind;
use crate::format::MAX_INODE;
use crate::format::xfs::{Header, Point};

/// Set above the inode number of anything but a directory.
const FILE: u64 = MAX_INODE + 1;
const ATTRIBUTES: u64 = u64::MAX;

/// Directories come first, then the rest, each by inode number. One inode's headers go by their
/// offsets in the file, and the one for its attributes is last. Keys rise strictly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key {
    inode: u64,
    pub offset: u64,
}

impl Key {
    /// Stands for the media header.
    pub const START: Self = Self { inode: 0, offset: 0 };
    pub const FIRST_FILE: Self = Self { inode: FILE, offset: 0 };
    pub const CLOSING: Self = Self { inode: u64::MAX, offset: 0 };

    pub fn directory(inode: u64) -> Self {
        Self { inode: inode.min(MAX_INODE), offset: 0 }
    }

    pub fn file(inode: u64, offset: u64) -> Self {
        Self { inode: FILE | inode.min(MAX_INODE), offset }
    }

    pub fn at(point: Point) -> Self {
        Self::file(point.inode, point.offset)
    }

    pub fn of(header: &Header) -> Self {
        let Header::File(header) = header else { return Self::CLOSING };
        let key = match header.kind() {
            Some(FileKind::Directory) => Self::directory(header.number),
            _ => Self::file(header.number, header.offset),
        };
        if header.is_for_attributes { key.for_attributes() } else { key }
    }

    pub fn for_attributes(self) -> Self {
        Self { offset: ATTRIBUTES, ..self }
    }

    pub fn inode(self) -> u64 {
        self.inode & MAX_INODE
    }

    pub fn is_directory(self) -> bool {
        self != Self::START && self.inode < FILE
    }

    pub fn is_file(self) -> bool {
        self != Self::CLOSING && self.inode >= FILE
    }

    pub fn is_for_attributes(self) -> bool {
        self.offset == ATTRIBUTES
    }

    pub fn is_same_inode(self, other: Self) -> bool {
        self.inode == other.inode
    }
}

/// A header, and its offset in the media file. Tape record headers are not counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub key: Key,
    pub at: u64,
}

impl Place {
    pub const START: Self = Self { key: Key::START, at: 0 };
}

//! Encoding a reply to FUSE_READDIR.
//!
//! The `fuser` crate has an encoder, but it can't say that an entry's type is unknown. That is the
//! case under `--early` for a file that has not arrived, if its directory records no types. A guess
//! would make `find -type` miss files.

use crate::file::FileKind;
use crate::tree::NodeId;

/// The size of `struct fuse_dirent` without its name.
const HEADER_LEN: usize = 24;
const ALIGNMENT: usize = 8;
/// `IFTODT` in <dirent.h>.
const MODE_TO_TYPE_SHIFT: u32 = 12;

pub struct Dirents {
    pub bytes: Vec<u8>,
    capacity: usize,
}

impl Dirents {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { bytes: Vec::new(), capacity }
    }

    /// `next` is the offset of the entry after it. True if it did not fit.
    pub fn add(&mut self, name: &[u8], next: u64, node: NodeId, kind: Option<FileKind>) -> bool {
        let end = self.bytes.len() + (HEADER_LEN + name.len()).next_multiple_of(ALIGNMENT);
        if end > self.capacity {
            return true;
        }
        let entry_type =
            kind.map_or(libc::DT_UNKNOWN.into(), |kind| kind.mode_bits() >> MODE_TO_TYPE_SHIFT);
        self.bytes.extend(node.0.to_ne_bytes());
        self.bytes.extend(next.to_ne_bytes());
        self.bytes.extend((name.len() as u32).to_ne_bytes());
        self.bytes.extend(entry_type.to_ne_bytes());
        self.bytes.extend(name);
        self.bytes.resize(end, 0);
        false
    }
}

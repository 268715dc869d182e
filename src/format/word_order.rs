//! Whether a 16-bit dump has had the two bytes of each word swapped.
//!
//! Swapping turns every number in a PDP-11 header into a big-endian one, and the reverse, and the
//! checksum still holds. So a header alone can't tell a Zilog dump from a swapped PDP-11 tape. Byte
//! strings can, since they are in order on either machine:
//!
//! ```text
//!                                    as written      swapped
//! the name "." in a directory        2E 00           00 2E
//! c_addr of a file of three records  01 01 01 00     01 01 00 01
//! ```

use super::dialect::Dialect;
use super::header::{Header, RecordKind};
use crate::file::FileKind;

/// What one header, with its data, shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WordOrder {
    AsWritten,
    Swapped,
}

impl WordOrder {
    /// From the name in a directory's first entry, which settles the matter. `bytes` begin with a
    /// header.
    pub fn by_directory(bytes: &[u8]) -> Option<Self> {
        let header = Header::parse(bytes, Dialect::of(bytes)?)?;
        if header.kind() != RecordKind::Inode || header.file_kind() != Some(FileKind::Directory) {
            return None;
        }
        // The record length is not known yet. The entry's own inode number shows where it is.
        [512, 1024].into_iter().find_map(|record_len| {
            let entry = bytes.get(record_len..)?.get(..4)?;
            if u32::from(header.order().u16(entry, 0)) != header.inode_number() {
                return None;
            }
            Self::of_pair(&entry[2..], b'.')
        })
    }

    /// From the end of c_addr. It is misled only by a hole just before a file's last record.
    pub fn by_slots(bytes: &[u8]) -> Option<Self> {
        let header = Header::parse(bytes, Dialect::of(bytes)?)?;
        if !header.describes_inode() {
            return None;
        }
        let last = header.slot_bytes()?.chunks_exact(2).rfind(|pair| *pair != [0, 0])?;
        Self::of_pair(last, 1)
    }

    /// For a word that was written as `first` and then a zero.
    fn of_pair(pair: &[u8], first: u8) -> Option<Self> {
        if pair == [first, 0] {
            Some(Self::AsWritten)
        } else if pair == [0, first] {
            Some(Self::Swapped)
        } else {
            None
        }
    }
}

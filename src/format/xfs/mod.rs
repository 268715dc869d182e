//! The format of xfsdump, as pure functions of bytes. `docs/dump-format.md` describes it.
//!
//! ```text
//! | media header | inode map | directories | other inodes | closing header |
//! ```
//!
//! Each inode is one or more file headers, each followed by entries, extents or attributes. On tape
//! all of that is cut into records. Integers are big-endian.

mod contents;
mod file;
mod headless;
mod map;
mod media;
mod record;
mod splitter;

pub use contents::{ATTRIBUTE_LEN, ENTRY_LEN, EXTENT_LEN, MAX_ENTRY_LEN};
pub use contents::{AttributeHeader, EntryHeader, ExtentHeader, ExtentKind};
pub use file::{FILE_HEADER_LEN, FileHeader, Header};
pub use headless::{FirstHeader, SEARCHED_LEN};
pub use map::{HUNK_LEN, Map, State};
pub use media::{MAGIC, MEDIA_HEADER_LEN, MediaHeader, Point};
pub use record::{RECORD_FIELDS_LEN, RECORD_HEADER_LEN, RECORD_MAGIC, RecordHeader};
pub use splitter::Splitter;

/// How the small headers of one media file are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub version: u32,
    /// Releases before 3.0.6 wrote none.
    pub has_checksums: bool,
}

impl Layout {
    pub fn without_checksums(self) -> Self {
        Self { has_checksums: false, ..self }
    }
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(array(bytes, at))
}

fn be32(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(array(bytes, at))
}

fn be64(bytes: &[u8], at: usize) -> u64 {
    u64::from_be_bytes(array(bytes, at))
}

/// Whether the big-endian words add up to zero.
pub fn sums_to_zero(bytes: &[u8]) -> bool {
    let words = bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    words.fold(0, u32::wrapping_add) == 0
}

/// A small header was summed before its fields were made big-endian, and nothing records the
/// writer's byte order. `shorts` are the offsets of its 16-bit fields, and from `text` on it has
/// no integers.
fn has_valid_checksum(bytes: &[u8], shorts: &[usize], text: usize) -> bool {
    let on_little_endian = |at: usize| {
        if at < text && !shorts.contains(&at) {
            return be32(bytes, at);
        }
        let half = |at: usize| {
            let value = be16(bytes, at);
            u32::from(if shorts.contains(&at) { value } else { value.swap_bytes() })
        };
        half(at) | half(at + 2) << 16
    };
    sums_to_zero(bytes)
        || (0..bytes.len()).step_by(4).map(on_little_endian).fold(0, u32::wrapping_add) == 0
}

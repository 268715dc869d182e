//! Ways to go through a medium: a look at one place, and a search.

use std::ops::Range;

use super::{Medium, at_most};

pub const READ_LEN: usize = 128 << 10;
/// A search gives up after so many bytes, zeros aside: the rest of a disk may follow an archive.
pub const MAX_SEARCH: usize = 256 << 20;

/// The best guess at up to `len` bytes, flaws or none; fewer at the end of the medium.
pub fn bytes_at(medium: &dyn Medium, offset: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; at_most(medium.len().saturating_sub(offset), len)];
    let _ = if len < READ_LEN {
        medium.peek_at(offset, &mut bytes)
    } else {
        medium.read_at(offset, &mut bytes)
    };
    bytes
}

/// The first thing that `find` sees in a window of `range`, given the window's offset and bytes.
/// Windows overlap, so that anything up to `longest` bytes long lies whole in one of them.
/// Those of nothing but zeros are passed over.
pub fn search<T>(
    medium: &dyn Medium,
    range: Range<u64>,
    longest: usize,
    mut find: impl FnMut(u64, &[u8]) -> Option<T>,
) -> Option<T> {
    let end = range.end.min(medium.len());
    let window =
        |offset| (offset, bytes_at(medium, offset, at_most(end - offset, READ_LEN) + longest));
    let windows =
        (range.start..end).step_by(READ_LEN).map(window).filter(|(_, bytes)| !is_zeros(bytes));
    windows.take(MAX_SEARCH / READ_LEN).find_map(|(offset, bytes)| find(offset, &bytes))
}

pub fn is_zeros(bytes: &[u8]) -> bool {
    // A comparison of slices is far quicker than a loop.
    bytes.split_first().is_none_or(|(&first, rest)| first == 0 && rest == &bytes[..rest.len()])
}

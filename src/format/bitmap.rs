//! The maps of inodes in use and inodes dumped.

use std::ops::Range;

use super::dialect::Dialect;

/// A set of inodes, parts of which may be unknown. Inode 1 is the low bit of the first byte.
#[derive(Clone, Debug, Default)]
pub struct InodeMap {
    bytes: Vec<u8>,
    /// Ranges of bytes, which may reach past the end.
    unknown: Vec<Range<u64>>,
}

impl InodeMap {
    pub fn new(bytes: Vec<u8>, unknown: Vec<Range<u64>>) -> Self {
        Self { bytes, unknown }
    }

    /// From the data of a TS_CLRI or TS_BITS, as `dialect` stores it.
    pub fn from_stored(mut bytes: Vec<u8>, mut unknown: Vec<Range<u64>>, dialect: Dialect) -> Self {
        if dialect.has_big_endian_maps() {
            bytes.chunks_exact_mut(2).for_each(<[u8]>::reverse);
            for range in &mut unknown {
                *range = range.start & !1..range.end.saturating_add(range.end % 2);
            }
        }
        Self::new(bytes, unknown)
    }

    pub fn lost() -> Self {
        Self::new(Vec::new(), std::iter::once(0..u64::MAX).collect())
    }

    pub fn is_whole(&self) -> bool {
        self.unknown.is_empty()
    }

    /// `None` if that part of the map is unknown.
    pub fn contains(&self, inode: u32) -> Option<bool> {
        let Some(bit) = inode.checked_sub(1) else { return Some(false) };
        if self.unknown.iter().any(|range| range.contains(&u64::from(bit / 8))) {
            return None;
        }
        let byte = self.bytes.get(bit as usize / 8).unwrap_or(&0);
        Some(byte & (1 << (bit % 8)) != 0)
    }

    /// The inodes known to be in the set, from `first` upward.
    pub fn iter_from(&self, first: u32) -> impl Iterator<Item = u32> {
        let bytes = self.bytes.iter().zip(0u32..).skip(first.saturating_sub(1) as usize / 8);
        let candidates =
            bytes.filter(|&(&byte, _)| byte != 0).flat_map(|(_, at)| at * 8 + 1..at * 8 + 9);
        candidates.filter(move |&inode| inode >= first && self.contains(inode) == Some(true))
    }

    /// About how many inodes of `range` are in the set; `None` if any of the map is unknown.
    pub fn count(&self, range: Range<u32>) -> Option<u64> {
        let byte = |inode: u32| (inode as usize / 8).min(self.bytes.len());
        let bytes = self.bytes.get(byte(range.start)..byte(range.end)).unwrap_or_default();
        self.is_whole().then(|| bytes.iter().map(|byte| u64::from(byte.count_ones())).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_zero_is_inode_one_and_lost_bytes_tell_nothing() {
        let map = InodeMap::new(vec![0x02, 0xFF, 0x81], std::iter::once(1..2).collect());
        assert_eq!(map.iter_from(0).collect::<Vec<_>>(), [2, 17, 24]);
        assert_eq!([1, 9, 25].map(|inode| map.contains(inode)), [Some(false), None, Some(false)]);
    }
}

//! Finding whole sectors of 0x00 or 0xFF amid other data.
//!
//! `dump`, `dd conv=sync` and many drives put such filler in place of a sector that they can't
//! read, and leave no other trace. Sound files have runs of these bytes too, but as padding, which
//! starts wherever the data before it ends. So a range counts only if both its edges are on
//! sector boundaries, with other data right up to them.

use std::ops::Range;

const SECTOR_LEN: usize = 512;
/// If this many bytes beside a range are filler too, its edge is not on the boundary.
const EDGE_LEN: usize = 8;
/// Bounds the memory for one file.
const MAX_RANGES: usize = 10_000;

/// Is given the data of one file, in order.
#[derive(Default)]
pub struct FillerSearch {
    /// Where the data given so far ends.
    end: u64,
    /// The last bytes of the sector before `end`, unless that was a hole, damaged or absent.
    edge: Option<[u8; EDGE_LEN]>,
    /// The start and the byte of a range that began abruptly, and has not ended.
    open: Option<(u64, u8)>,
    ranges: Vec<Range<u64>>,
}

impl FillerSearch {
    pub fn add(&mut self, offset: u64, bytes: &[u8]) {
        // Only next to damage does data begin within a sector.
        let skipped = (offset.next_multiple_of(SECTOR_LEN as u64) - offset) as usize;
        let start = offset + skipped as u64;
        if start != self.end {
            (self.end, self.edge, self.open) = (start, None, None);
        }
        for sector in bytes.get(skipped..).unwrap_or_default().chunks(SECTOR_LEN) {
            self.add_sector(sector);
        }
    }

    /// The last sector of a file may be short.
    fn add_sector(&mut self, sector: &[u8]) {
        let filler = filler_of(sector);
        if let Some((start, byte)) = self.open
            && filler != Some(byte)
        {
            self.open = None;
            let ends_abruptly = filler_of(&sector[..sector.len().min(EDGE_LEN)]).is_none();
            if ends_abruptly && self.ranges.len() < MAX_RANGES {
                self.ranges.push(start..self.end);
            }
        }
        if let (Some(byte), Some(edge)) = (filler, self.edge)
            && filler_of(&edge).is_none()
        {
            self.open = Some((self.end, byte));
        }
        self.edge = sector.last_chunk().copied();
        self.end += sector.len() as u64;
    }

    pub fn finish(self) -> Vec<Range<u64>> {
        self.ranges
    }
}

/// The byte that `bytes` consist of, if that is 0x00 or 0xFF.
fn filler_of(bytes: &[u8]) -> Option<u8> {
    let (&first, rest) = bytes.split_first()?;
    // Equal slices are compared by memcmp, which is much faster than a loop.
    (matches!(first, 0x00 | 0xFF) && *rest == bytes[..rest.len()]).then_some(first)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found_in(parts: &[(u8, usize)]) -> Vec<(u64, u64)> {
        let bytes: Vec<u8> = parts.iter().flat_map(|&(byte, len)| vec![byte; len]).collect();
        let mut search = FillerSearch::default();
        for (offset, chunk) in (0..).step_by(1024).zip(bytes.chunks(1024)) {
            search.add(offset, chunk);
        }
        search.finish().into_iter().map(|range| (range.start, range.end)).collect()
    }

    #[test]
    fn only_a_range_with_data_up_to_both_edges_counts() {
        let both = [(b'a', 512), (0, 2048), (b'b', 512), (0xFF, 512), (b'c', 3)];
        assert_eq!(found_in(&both), [(512, 2560), (3072, 3584)]);
        assert_eq!(found_in(&[(b'a', 500), (0, 1036), (b'b', 512)]), []);
        assert_eq!(found_in(&[(b'a', 512), (0, 1050), (b'b', 512)]), []);
        assert_eq!(found_in(&[(0, 512), (b'a', 512), (0, 512)]), []);
    }

    #[test]
    fn a_hole_is_not_data() {
        let mut search = FillerSearch::default();
        search.add(0, &[[b'a'; 512], [0; 512]].concat());
        search.add(4096, &[[b'b'; 512], [b'c'; 512]].concat());
        search.add(8192, &[[0; 512], [b'd'; 512]].concat());
        assert_eq!(search.finish(), []);
    }
}

//! Deciding what to fetch ahead, from how densely a region has been read.
//!
//! The medium is divided into regions at four scales, and each region into cells. Once enough
//! cells of a region have been read, the rest of it and the next region are fetched. The order of
//! the reads does not matter, so one rule serves a sequential reader, a walk from header to header,
//! threads that take turns, and `cp -a` going through a directory by name. Scattered reads never
//! fill a region, and so fetch nothing extra. Nor do reads within a range that was asked for whole,
//! since whoever did that knew how much was needed.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::ops::Range;

use lru::LruCache;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

struct Scale {
    region_len: u64,
    /// At least a 64th of the region.
    cell_len: u64,
    cells_needed: u32,
}

/// The last two count large cells, so that headers 512 KiB apart in a long file fill them.
const SCALES: [Scale; 4] = [
    Scale { region_len: 256 * KIB, cell_len: 32 * KIB, cells_needed: 3 },
    Scale { region_len: MIB, cell_len: 32 * KIB, cells_needed: 12 },
    Scale { region_len: 4 * MIB, cell_len: 256 * KIB, cells_needed: 6 },
    Scale { region_len: 16 * MIB, cell_len: 256 * KIB, cells_needed: 20 },
];

const REGIONS_KEPT: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
const MAX_WHOLE_RANGES: usize = 32;

pub struct Density {
    /// A bit for each cell read since the region last filled, by scale and region number.
    cells: LruCache<(usize, u64), u64>,
    /// The latest ranges that were asked for whole. None touches another.
    whole: VecDeque<Range<u64>>,
}

impl Density {
    pub fn new() -> Self {
        // Most media never need it, so it is not allocated yet.
        Self { cells: LruCache::sparse(REGIONS_KEPT), whole: VecDeque::new() }
    }

    pub fn note_whole(&mut self, mut read: Range<u64>) {
        self.whole.retain(|other| {
            let is_apart = other.end < read.start || read.end < other.start;
            if !is_apart {
                read = read.start.min(other.start)..read.end.max(other.end);
            }
            is_apart
        });
        self.whole.truncate(MAX_WHOLE_RANGES - 1);
        self.whole.push_front(read);
    }

    /// Notes a read, and gives the ranges that should be at hand. They may overlap earlier ones, and
    /// reach past the medium's end.
    pub fn note(&mut self, read: Range<u64>) -> Vec<Range<u64>> {
        let mut wanted = Vec::new();
        if self.whole.iter().any(|whole| whole.start <= read.start && read.end <= whole.end) {
            return wanted;
        }
        for (index, scale) in SCALES.iter().enumerate() {
            let cells_per_region = scale.region_len / scale.cell_len;
            for cell in read.start / scale.cell_len..read.end.div_ceil(scale.cell_len) {
                let region = cell / cells_per_region;
                let cells = self.cells.get_or_insert_mut((index, region), || 0);
                *cells |= 1 << (cell % cells_per_region);
                if cells.count_ones() >= scale.cells_needed {
                    let first_read = u64::from(std::mem::take(cells).trailing_zeros());
                    let start = region * scale.region_len + first_read * scale.cell_len;
                    wanted.push(start..(region + 2) * scale.region_len);
                }
            }
        }
        wanted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The offset up to which ranges are wanted.
    fn reach(offsets: impl Iterator<Item = u64>) -> u64 {
        let mut density = Density::new();
        offsets.flat_map(|at| density.note(at..at + KIB)).map(|range| range.end).max().unwrap_or(0)
    }

    #[test]
    fn the_window_grows_with_a_sequential_reader() {
        for (read, ahead) in [(96, 512 * KIB), (384, 2 * MIB), (1536, 8 * MIB), (5120, 32 * MIB)] {
            assert_eq!(reach((0..read).map(|kib| kib * KIB)), ahead);
        }
    }

    #[test]
    fn a_walk_of_headers_far_apart_is_dense_and_scattered_reads_are_not() {
        assert_eq!(reach((0..20).map(|step| step * 512 * KIB)), 32 * MIB);
        assert_eq!(reach((0..1000).map(|step| step * MIB)), 0);
    }
}

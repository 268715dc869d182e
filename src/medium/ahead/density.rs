//! Deciding what to fetch ahead, from how densely a region has been read.
//!
//! The medium is divided into regions at four scales, and each region into cells. Once enough
//! cells of a region have been read, the rest of it and the next region are fetched. The order of
//! the reads does not matter, so one rule serves a sequential reader, a walk from header to header,
//! threads that take turns, and `cp -a` going through a directory by name. Scattered reads never
//! fill a region, and so fetch nothing extra.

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
const CHUNK_LEN: u64 = 256 * KIB;
/// 48 MiB, which is less than any storage keeps. An older chunk may be asked for again.
const CHUNKS_KEPT: NonZeroUsize = NonZeroUsize::new(192).unwrap();

pub struct Density {
    /// A bit for each cell read since the region last filled, by scale and region number.
    cells: LruCache<(usize, u64), u64>,
    /// The chunks asked for lately.
    requested: LruCache<u64, ()>,
}

impl Density {
    pub fn new() -> Self {
        // Most media never need either, so neither is allocated yet.
        Self { cells: LruCache::sparse(REGIONS_KEPT), requested: LruCache::sparse(CHUNKS_KEPT) }
    }

    /// Notes a read, and gives the ranges to fetch now. They may reach past the medium's end.
    pub fn note(&mut self, read: Range<u64>) -> Vec<Range<u64>> {
        let mut wanted = Vec::new();
        for (index, scale) in SCALES.iter().enumerate() {
            let cells_per_region = scale.region_len / scale.cell_len;
            for cell in read.start / scale.cell_len..read.end.div_ceil(scale.cell_len) {
                let region = cell / cells_per_region;
                let cells = self.cells.get_or_insert_mut((index, region), || 0);
                *cells |= 1 << (cell % cells_per_region);
                if cells.count_ones() >= scale.cells_needed {
                    let first_read = u64::from(std::mem::take(cells).trailing_zeros());
                    let start = region * scale.region_len + first_read * scale.cell_len;
                    self.request(start..(region + 2) * scale.region_len, &mut wanted);
                }
            }
        }
        wanted
    }

    /// Adds the chunks of `range` that have not been asked for lately.
    fn request(&mut self, range: Range<u64>, wanted: &mut Vec<Range<u64>>) {
        for chunk in range.start / CHUNK_LEN..range.end / CHUNK_LEN {
            if self.requested.contains(&chunk) {
                continue;
            }
            self.requested.put(chunk, ());
            let (start, end) = (range.start.max(chunk * CHUNK_LEN), (chunk + 1) * CHUNK_LEN);
            match wanted.last_mut() {
                Some(last) if last.end == start => last.end = end,
                _ => wanted.push(start..end),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes asked for, and the offset up to which they reach.
    fn fetched(offsets: impl Iterator<Item = u64>) -> (u64, u64) {
        let mut density = Density::new();
        let ranges: Vec<_> = offsets.flat_map(|at| density.note(at..at + KIB)).collect();
        let bytes = ranges.iter().map(|range| range.end - range.start).sum();
        (bytes, ranges.iter().map(|range| range.end).max().unwrap_or(0))
    }

    #[test]
    fn the_window_grows_with_a_sequential_reader_and_asks_for_nothing_twice() {
        for (read, ahead) in [(96, 512 * KIB), (384, 2 * MIB), (1536, 8 * MIB), (5120, 32 * MIB)] {
            assert_eq!(fetched((0..read).map(|kib| kib * KIB)), (ahead, ahead));
        }
    }

    #[test]
    fn a_walk_of_headers_far_apart_is_dense_and_scattered_reads_are_not() {
        assert_eq!(fetched((0..20).map(|step| step * 512 * KIB)).1, 32 * MIB);
        assert_eq!(fetched((0..1000).map(|step| step * MIB)), (0, 0));
    }
}

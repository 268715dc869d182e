//! The inode map: what the session made of each inode. It has no checksum.

use super::be64;
use crate::format::MAX_INODE;

pub const HUNK_LEN: usize = 16384;
const SEGMENT_LEN: usize = 32;
const SEGMENTS_IN_HUNK: usize = 511;
const INODES_IN_SEGMENT: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Or outside the subtrees that were dumped.
    Free,
    /// In use, and not dumped: unchanged, or left out by `-z` or `-e`.
    Unchanged,
    Directory,
    /// Anything else that is dumped.
    File,
}

/// 64 inodes, each with a bit in each word.
struct Segment {
    base: u64,
    in_use: u64,
    directories: u64,
    files: u64,
    files_before: u64,
}

#[derive(Default)]
pub struct Map {
    segments: Vec<Segment>,
    /// How many inodes have those states.
    pub directories: u64,
    pub files: u64,
}

impl Map {
    /// Adds the segments of a hunk, up to `total` in all. `None` if they make no sense.
    pub fn add(&mut self, hunk: &[u8], total: u64) -> Option<()> {
        let left = total.saturating_sub(self.segments.len() as u64).min(SEGMENTS_IN_HUNK as u64);
        for bytes in hunk.chunks_exact(SEGMENT_LEN).take(left as usize) {
            let [base, one, two, four] = [0, 8, 16, 24].map(|at| be64(bytes, at));
            let floor = self.segments.last().map_or(1, |last| last.base + INODES_IN_SEGMENT);
            // The states are 0 to 5. Of those, 3 and 5 are dumped directories and 4 dumped files.
            if !(floor..=MAX_INODE - INODES_IN_SEGMENT).contains(&base) || two & four != 0 {
                return None;
            }
            let (in_use, directories, files) = (one | two | four, one & (two | four), four & !one);
            self.segments.push(Segment {
                base,
                in_use,
                directories,
                files,
                files_before: self.files,
            });
            self.directories += u64::from(directories.count_ones());
            self.files += u64::from(files.count_ones());
        }
        Some(())
    }

    pub fn segments(&self) -> u64 {
        self.segments.len() as u64
    }

    /// The index of the first segment that does not lie wholly below `inode`.
    pub fn segment_of(&self, inode: u64) -> usize {
        self.segments.partition_point(|segment| segment.base + INODES_IN_SEGMENT <= inode)
    }

    pub fn state(&self, inode: u64) -> State {
        let segment = self.segments.get(self.segment_of(inode)).filter(|next| next.base <= inode);
        let Some(segment) = segment else { return State::Free };
        let has = |word: u64| word >> (inode - segment.base) & 1 != 0;
        if has(segment.files) {
            State::File
        } else if has(segment.directories) {
            State::Directory
        } else if has(segment.in_use) {
            State::Unchanged
        } else {
            State::Free
        }
    }

    /// How many dumped files have lower numbers.
    pub fn files_below(&self, inode: u64) -> u64 {
        self.segments.get(self.segment_of(inode)).map_or(self.files, |segment| {
            segment.files_before + u64::from((segment.files & !segment.from(inode)).count_ones())
        })
    }

    pub fn files_from(&self, inode: u64) -> impl Iterator<Item = u64> {
        self.inodes_from(inode, |segment| segment.files)
    }

    pub fn directories_from(&self, inode: u64) -> impl Iterator<Item = u64> {
        self.inodes_from(inode, |segment| segment.directories)
    }

    fn inodes_from(&self, inode: u64, word: fn(&Segment) -> u64) -> impl Iterator<Item = u64> {
        self.segments[self.segment_of(inode)..].iter().flat_map(move |segment| {
            let mut left = word(segment) & segment.from(inode);
            std::iter::from_fn(move || {
                let lowest = (left != 0).then(|| left.trailing_zeros())?;
                left &= left - 1;
                Some(segment.base + u64::from(lowest))
            })
        })
    }
}

impl Segment {
    /// The bits of the inodes from this one on, which is not above the segment.
    fn from(&self, inode: u64) -> u64 {
        u64::MAX << inode.saturating_sub(self.base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hunk(segments: &[[u64; 4]]) -> Vec<u8> {
        segments.iter().flatten().flat_map(|word| word.to_be_bytes()).collect()
    }

    #[test]
    fn segments_leave_gaps_and_need_no_alignment() {
        let mut map = Map::default();
        // Inodes 96 to 101 have the states 0 to 5, and one above 2^32 has state 4.
        let segments = [[96, 0b101010, 0b001100, 0b110000], [1 << 33, 0, 0, 1 << 63]];
        assert_eq!(map.add(&hunk(&segments), 2), Some(()));
        use State::*;
        let states = [95, 96, 97, 98, 99, 100, 101, 160].map(|inode| map.state(inode));
        assert_eq!(states, [Free, Free, Unchanged, Unchanged, Directory, File, Directory, Free]);
        assert_eq!(Vec::from_iter(map.files_from(100)), [100, (1 << 33) + 63]);
        assert_eq!([100, 101, 1 << 33, 1 << 34].map(|inode| map.files_below(inode)), [0, 1, 1, 2]);
    }

    #[test]
    fn segments_that_overlap_or_have_unknown_states_are_refused() {
        assert_eq!(Map::default().add(&hunk(&[[128, 1, 1, 0], [160, 0, 0, 1]]), 2), None);
        assert_eq!(Map::default().add(&hunk(&[[128, 0, 1, 1]]), 1), None);
    }
}

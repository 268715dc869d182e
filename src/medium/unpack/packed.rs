//! Compressed bytes from a medium, a segment at a time.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::input::{Fetched, Packed};
use crate::context::Context;
use crate::medium::chunk_cache::ChunkCache;
use crate::medium::input::READ_LEN;
use crate::medium::{Severity, SharedMedium, at_most};

const SEGMENT_LEN: u64 = READ_LEN as u64;

pub struct PackedMedium {
    medium: SharedMedium,
    /// Looking for the next block reads the bytes that its decoder wants a moment later.
    recent: ChunkCache,
    has_failed: AtomicBool,
}

impl PackedMedium {
    pub fn new(medium: SharedMedium, context: &Context) -> Self {
        Self { medium, recent: ChunkCache::of_input(context), has_failed: false.into() }
    }

    /// Whether a read met a loss that the medium did not know of, and that may not happen again.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    /// Reads the segments around `range` at once, and starts no read-ahead.
    pub fn preload(&self, range: Range<u64>) {
        let end = self.medium.len().min(range.end.next_multiple_of(SEGMENT_LEN));
        let mut starts = (range.start - range.start % SEGMENT_LEN..end).step_by(READ_LEN);
        let Some(first) = starts.find(|&start| self.recent.get(start).is_none()) else { return };
        let mut bytes = vec![0; (end - first) as usize];
        if self.medium.peek_at(first, &mut bytes).is_ok() {
            for (start, segment) in (first..).step_by(READ_LEN).zip(bytes.chunks(READ_LEN)) {
                self.recent.put(start, Arc::new(segment.to_vec()));
            }
        }
    }

    /// The segment that begins at `start`, unless the medium has a flaw in it.
    fn segment(&self, start: u64) -> Option<Fetched> {
        if let Some(bytes) = self.recent.get(start) {
            return Some(Fetched::Bytes { start, bytes, doubt: None });
        }
        let mut bytes = vec![0; at_most(self.medium.len() - start, READ_LEN)];
        self.medium.read_at(start, &mut bytes).ok()?;
        let bytes = Arc::new(bytes);
        self.recent.put(start, bytes.clone());
        Some(Fetched::Bytes { start, bytes, doubt: None })
    }

    /// The bytes from `start` towards `end`, as far as they are equally trustworthy.
    fn part_of_flawed_segment(&self, start: u64, end: u64) -> Fetched {
        let mut bytes = vec![0; at_most(end - start, READ_LEN)];
        let (usable_end, doubt) = match self.medium.read_at(start, &mut bytes) {
            Ok(()) => (end, None),
            Err(flaw) if flaw.range.start > start => (flaw.range.start, None),
            Err(flaw) if flaw.severity == Severity::Lost => return Fetched::Lost(flaw),
            Err(flaw) => (flaw.range.end.max(start + 1), Some(flaw)),
        };
        bytes.truncate(at_most(usable_end - start, bytes.len()));
        Fetched::Bytes { start, bytes: Arc::new(bytes), doubt }
    }
}

impl Packed for PackedMedium {
    fn fetch(&self, offset: u64) -> Fetched {
        if offset >= self.medium.len() {
            return Fetched::End;
        }
        let start = offset - offset % SEGMENT_LEN;
        let end = self.medium.len().min(start + SEGMENT_LEN);
        let fetched =
            self.segment(start).unwrap_or_else(|| self.part_of_flawed_segment(offset, end));
        if matches!(fetched, Fetched::Lost(_))
            && !self.medium.known_flaws().iter().any(|known| known.range.contains(&offset))
        {
            self.has_failed.store(true, Ordering::Relaxed);
        }
        fetched
    }
}

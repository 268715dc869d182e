//! Learning which bytes of a stream a listing needs, with no knowledge of its format.
//!
//! The format's own reader is made to list everything, and to skim every file's contents. What it
//! read and did not skim is what an index keeps.

use std::ops::Range;

use parking_lot::Mutex;

use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium};

/// A shorter gap with no file data in it is kept too. It is padding, which a later reader may read.
const MAX_KEPT_GAP: u64 = 4 << 10;
/// What a skimming reader is given.
const PLACEHOLDER: u8 = 0x55;

#[derive(Default)]
struct RangeSet {
    ranges: Vec<Range<u64>>,
    /// How many there were when they were last merged.
    merged_len: usize,
}

impl RangeSet {
    fn add(&mut self, range: Range<u64>) {
        self.ranges.push(range);
        if self.ranges.len() > 2 * self.merged_len + 1024 {
            self.merge();
        }
    }

    /// Puts them in order, with none touching another.
    fn merge(&mut self) {
        self.ranges.sort_by_key(|range| range.start);
        self.ranges.dedup_by(|next, last| {
            let touches = next.start <= last.end;
            if touches {
                last.end = last.end.max(next.end);
            }
            touches
        });
        self.merged_len = self.ranges.len();
    }
}

pub struct Recorder {
    pub inner: SharedMedium,
    read: Mutex<RangeSet>,
    skimmed: Mutex<RangeSet>,
}

impl Recorder {
    pub fn new(inner: SharedMedium) -> Self {
        Self { inner, read: Mutex::default(), skimmed: Mutex::default() }
    }

    /// The ranges to keep, in order.
    pub fn wanted(&self) -> Vec<Range<u64>> {
        let (mut read, mut skimmed) = (self.read.lock(), self.skimmed.lock());
        read.merge();
        skimmed.merge();
        let mut wanted: Vec<Range<u64>> = Vec::new();
        let (mut contents, mut contents_end) = (skimmed.ranges.iter().peekable(), 0);
        for Range { mut start, end } in read.ranges.iter().cloned() {
            loop {
                while let Some(passed) = contents.next_if(|contents| contents.start <= start) {
                    contents_end = passed.end;
                    start = start.max(passed.end);
                }
                start = start.max(contents_end);
                let stop = contents.peek().map_or(end, |contents| contents.start.min(end));
                if start >= stop {
                    break;
                }
                match wanted.last_mut() {
                    Some(last) if contents_end < last.end && start - last.end <= MAX_KEPT_GAP => {
                        last.end = stop;
                    }
                    _ => wanted.push(start..stop),
                }
                start = stop;
            }
        }
        wanted
    }
}

impl Medium for Recorder {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let range = offset..self.len().min(offset.saturating_add(buffer.len() as u64));
        let ranges = if access == Access::Skim { &self.skimmed } else { &self.read };
        if !range.is_empty() {
            ranges.lock().add(range);
        }
        if access == Access::Skim {
            buffer.fill(PLACEHOLDER);
            return Ok(());
        }
        self.inner.fill(access, offset, buffer)
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.inner.known_flaws()
    }

    fn latency(&self) -> Latency {
        Latency::MEMORY
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::medium::InMemory;

    #[test]
    fn what_was_read_is_wanted_unless_it_was_skimmed() {
        let recorder = Recorder::new(Arc::new(InMemory(vec![0; 100_000])));
        let touch = |access, range: Range<u64>| {
            recorder.fill(access, range.start, &mut vec![0; range.count()]).unwrap();
        };
        for range in [50_000..50_010, 0..1000, 2000..2100, 2200..2300, 60_000..60_010] {
            touch(Access::Read, range);
        }
        for range in [100..200, 900..1500, 59_000..61_000] {
            touch(Access::Skim, range);
        }
        assert_eq!(recorder.wanted(), [0..100, 200..900, 2000..2300, 50_000..50_010]);
    }
}

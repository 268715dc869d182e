//! Compressed bytes from a medium, checked against what the first pass read.
//!
//! A stream's own checksums are checked by that pass alone, perhaps months before its index is used
//! again, and a later read decodes only part of what one of them covers. So the pass takes a CRC-32,
//! a *seal*, of each segment of the input, and bytes that rot afterwards read as lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use serde::{Deserialize, Serialize};

use super::input::{Fetched, Packed};
use crate::context::Context;
use crate::damage::WrappingDamage;
use crate::medium::chunk_cache::ChunkCache;
use crate::medium::input::READ_LEN;
use crate::medium::{Flaw, Severity, SharedMedium, at_most};

/// Segments grow longer in an input of over 128 GiB, to stay within this.
const MAX_SEALS: u64 = 1 << 20;
const UNREAD: u32 = 0;

#[derive(Default, Serialize, Deserialize)]
pub struct Seals(Vec<u32>);

pub struct Sealed {
    medium: SharedMedium,
    segment_len: u64,
    seals: Vec<AtomicU32>,
    /// Looking for the next block reads the bytes that its decoder wants a moment later.
    recent: ChunkCache,
    has_failed: AtomicBool,
}

impl Sealed {
    pub fn new(medium: SharedMedium, Seals(mut seals): Seals, context: &Context) -> Self {
        let segment_len = (medium.len() / MAX_SEALS + 1).next_power_of_two().max(READ_LEN as u64);
        seals.resize(medium.len().div_ceil(segment_len) as usize, UNREAD);
        let seals = seals.into_iter().map(AtomicU32::new).collect();
        Self {
            medium,
            segment_len,
            seals,
            recent: ChunkCache::of_input(context),
            has_failed: false.into(),
        }
    }

    pub fn seals(&self) -> Seals {
        Seals(self.seals.iter().map(|seal| seal.load(Ordering::Relaxed)).collect())
    }

    /// Whether a read met a loss that the medium did not know of, and that may not happen again.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    /// Reads all that is sealed, and tells whether it is as it was.
    pub fn is_unchanged(&self) -> bool {
        (0..).zip(&self.seals).all(|(number, seal)| {
            seal.load(Ordering::Relaxed) == UNREAD
                || matches!(self.segment(number * self.segment_len), Some(Fetched::Bytes { .. }))
        })
    }

    /// The segment that begins at `start`, unless the medium has a flaw in it.
    fn segment(&self, start: u64) -> Option<Fetched> {
        if let Some(bytes) = self.recent.get(start) {
            return Some(Fetched::Bytes { start, bytes, doubt: None });
        }
        let mut bytes = vec![0; at_most(self.medium.len() - start, self.segment_len as usize)];
        self.medium.read_at(start, &mut bytes).ok()?;
        let (seal, sum) = (&self.seals[(start / self.segment_len) as usize], checksum(&bytes));
        let first = seal.compare_exchange(UNREAD, sum, Ordering::Relaxed, Ordering::Relaxed);
        if first.is_err_and(|first| first != sum) {
            let range = start..start + bytes.len() as u64;
            return Some(Fetched::Lost(Flaw::lost(range, WrappingDamage::ChangedSinceRead)));
        }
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

fn checksum(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes).max(UNREAD + 1)
}

impl Packed for Sealed {
    fn fetch(&self, offset: u64) -> Fetched {
        if offset >= self.medium.len() {
            return Fetched::End;
        }
        let start = offset - offset % self.segment_len;
        let end = self.medium.len().min(start + self.segment_len);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::InMemory;
    use crate::medium::unpack::input::Input;

    #[test]
    fn a_segment_that_changed_is_lost() {
        let mut bytes = vec![7; 3 * READ_LEN];
        let first = Arc::new(Sealed::new(
            Arc::new(InMemory(bytes.clone())),
            Seals::default(),
            &Context::default(),
        ));
        assert_eq!(Input::new(first.clone()).take_up_to(bytes.len()), bytes);
        bytes[READ_LEN + 5] = 8;
        let second =
            Arc::new(Sealed::new(Arc::new(InMemory(bytes)), first.seals(), &Context::default()));
        let mut input = Input::new(second.clone());
        assert_eq!(input.take_up_to(3 * READ_LEN), [7; READ_LEN]);
        assert_eq!(input.obstacle().unwrap().range, READ_LEN as u64..2 * READ_LEN as u64);
        input.consume(READ_LEN);
        assert_eq!(input.take_up_to(3 * READ_LEN), [7; READ_LEN]);
        assert!(first.is_unchanged() && !second.is_unchanged() && second.has_failed());
    }
}

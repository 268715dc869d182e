//! Keeping small random reads long after the blocks around them have left any cache.
//!
//! A listing sweeps through far more data than memory holds, for the sake of one header in every
//! 20 KB or so, and `ls -l` then asks for each header again, in the order of the names. Headers are
//! mostly zeros, so packed they take about 350 bytes each, and 100,000 of them fit here.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use crate::cache::Cache;

const BUDGET: usize = 40 << 20;
/// About what the table itself spends on an entry.
const ENTRY_COST: usize = 128;
const WORD_LEN: usize = 8;

/// By owner and offset. All media share it.
static KEPT: LazyLock<Cache<(u64, u64), Packed>> = LazyLock::new(|| Cache::new(BUDGET));

/// One medium's small reads.
pub struct Kept {
    owner: u64,
}

impl Kept {
    pub fn new() -> Self {
        static OWNERS: AtomicU64 = AtomicU64::new(0);
        Self { owner: OWNERS.fetch_add(1, Ordering::Relaxed) }
    }

    /// Fills `buffer`, if a read at least as long was kept at this very offset.
    pub fn recall(&self, offset: u64, buffer: &mut [u8]) -> bool {
        KEPT.get(&(self.owner, offset)).is_some_and(|packed| packed.unpack(buffer))
    }

    pub fn keep(&self, offset: u64, bytes: &[u8]) {
        let packed = Packed::of(bytes);
        let cost = packed.runs.len() + ENTRY_COST;
        KEPT.put((self.owner, offset), packed, cost);
    }
}

/// Runs of equal words, each as a count and the word. A general compressor takes longer to set up
/// than a header takes to read.
#[derive(Clone)]
struct Packed {
    len: usize,
    runs: Arc<[u8]>,
}

impl Packed {
    fn of(bytes: &[u8]) -> Self {
        let words: Vec<&[u8]> = bytes.chunks(WORD_LEN).collect();
        let mut runs = Vec::new();
        for run in words.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(u8::MAX.into())) {
            runs.push(run.len() as u8);
            runs.extend_from_slice(run[0]);
        }
        Self { len: bytes.len(), runs: runs.into() }
    }

    /// Fills `buffer` from the start, unless it is longer than what is kept.
    fn unpack(&self, buffer: &mut [u8]) -> bool {
        if buffer.len() > self.len {
            return false;
        }
        let runs = self.runs.chunks(1 + WORD_LEN);
        let words = runs.flat_map(|run| std::iter::repeat_n(&run[1..], run[0].into()));
        for (part, word) in buffer.chunks_mut(WORD_LEN).zip(words) {
            part.copy_from_slice(&word[..part.len()]);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_start_of_what_was_packed_comes_back() {
        let bytes = [&b"a header"[..], &[0; 3000], &[1; 21], b"end"].concat();
        let packed = Packed::of(&bytes);
        assert!(packed.runs.len() < 64);
        for len in [0, 5, 3009, bytes.len()] {
            let mut buffer = vec![9; len];
            assert!(packed.unpack(&mut buffer));
            assert_eq!(buffer, bytes[..len]);
        }
        assert!(!packed.unpack(&mut vec![0; bytes.len() + 1]));
    }
}

//! A file as [`Storage`]: measures its latency, and loads into the page cache.
//!
//! Nothing says what a file lies on (NFS may be fast, and a FUSE mount may hide a spinning disk),
//! so it is measured. While reads return at once, only the clock is read. Once several have had to
//! wait, eight scattered pages are read at the same time:
//!
//! ```text
//! the eight reads take       wait      reads at once
//! mostly no time             none                      the waits were for the processor
//! 0.1, 0.1, 0.2 ... ms       0.1 ms    1               flash
//! 8, 16, 24 ... 64 ms        8 ms      1               a spinning disk
//! 30, 30, 31 ... 31 ms       30 ms     24              a network
//! ```

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use super::{BLOCK_LEN, Latency, Storage, in_parallel};
use crate::context::Context;
use crate::medium::{Access, FileMedium, Flaw, Medium};

/// Copying from the page cache takes less than this, plus the time for each byte.
const MIN_WAIT: Duration = Duration::from_micros(40);
const COPY_TIME_PER_BYTE: Duration = Duration::from_nanos(2);
/// Any longer, and the disk was only spinning up, or busy.
const MAX_WAIT: Duration = Duration::from_millis(30);
/// A read that waits adds this to the score, and one that does not takes one away.
const WAIT_SCORE: u32 = 16;
const SAMPLES: u64 = 8;
/// The kernel cuts longer advice short at the device's read-ahead size, which is at least this.
const ADVICE_LEN: u64 = 128 << 10;
/// A shorter file is read in a few requests anyway.
const MIN_MEASURED_LEN: u64 = 512 << 10;
/// 48 MiB, which a page cache is sure to keep. An older block may be loaded again.
const MAX_LOADED_BLOCKS: NonZeroUsize = NonZeroUsize::new(1536).unwrap();

pub struct PagedFile {
    medium: FileMedium,
    context: Context,
    /// The blocks loaded lately, since the page cache does not tell what it has.
    loaded: Mutex<LruCache<u64, ()>>,
    /// Set once the file is found to be slow. It stays so, since read-ahead then hides the waits.
    latency: OnceLock<Latency>,
    score: AtomicU32,
    /// Each doubles the score at which the file is measured again.
    false_alarms: Mutex<u32>,
}

impl PagedFile {
    pub fn new(file: File, context: &Context) -> io::Result<Self> {
        Ok(Self {
            medium: FileMedium::new(file, context)?,
            context: context.clone(),
            loaded: Mutex::new(LruCache::sparse(MAX_LOADED_BLOCKS)),
            latency: Latency::assumed().map_or_else(OnceLock::new, OnceLock::from),
            score: AtomicU32::new(0),
            false_alarms: Mutex::new(0),
        })
    }

    /// Has the kernel ask for all of `range` at once.
    fn advise(&self, range: Range<u64>) {
        for start in range.clone().step_by(ADVICE_LEN as usize) {
            self.medium.will_need(start..range.end.min(start + ADVICE_LEN));
        }
    }

    fn note_time(&self, took: Duration, len: usize) {
        let copying = COPY_TIME_PER_BYTE.saturating_mul(u32::try_from(len).unwrap_or(u32::MAX));
        if took < MIN_WAIT + copying {
            let score = self.score.load(Ordering::Relaxed);
            if score > 0 {
                self.score.store(score - 1, Ordering::Relaxed);
            }
            return;
        }
        let added = if took > Latency::LONG_WAIT + copying { 2 * WAIT_SCORE } else { WAIT_SCORE };
        let score = self.score.fetch_add(added, Ordering::Relaxed).saturating_add(added);
        if self.len() >= MIN_MEASURED_LEN
            && let Some(mut false_alarms) = self.false_alarms.try_lock()
            && score >= (3 * WAIT_SCORE) << (*false_alarms).min(10)
        {
            self.score.store(0, Ordering::Relaxed);
            match self.measure(*false_alarms) {
                Latency::MEMORY => *false_alarms += 1,
                latency => _ = self.latency.set(latency),
            }
        }
    }

    /// Each round reads other pages, since those of the last are cached now.
    fn measure(&self, round: u32) -> Latency {
        let stride = self.len() / SAMPLES;
        let shift = (stride / 2 + u64::from(round) * BLOCK_LEN) % stride;
        // From the end backwards, so that a disk can't serve them in one pass.
        let offsets: Vec<u64> = (0..SAMPLES).rev().map(|index| index * stride + shift).collect();
        let times = in_parallel(&offsets, offsets.len(), |&offset| {
            let (mut byte, started) = ([0], Instant::now());
            // A flaw is reported by the read that needs those bytes.
            let _ = self.medium.peek_at(offset, &mut byte);
            started.elapsed()
        });
        let latency = latency_of(times.clone());
        log::debug!("reads at once took {times:.1?}, so the file has {latency:?}");
        latency
    }
}

/// From the times that simultaneous reads took. What most of them did decides.
fn latency_of(mut times: Vec<Duration>) -> Latency {
    times.sort();
    let median = times[(times.len() - 1) / 2];
    if median < MIN_WAIT {
        return Latency::MEMORY;
    }
    if median < Latency::LONG_WAIT {
        return Latency { wait: median, ..Latency::FLASH };
    }
    let first = times[times.partition_point(|&time| time < Latency::LONG_WAIT)];
    let like = if times[times.len() - 1] > 3 * first { Latency::DISK } else { Latency::NETWORK };
    Latency { wait: first.min(MAX_WAIT), ..like }
}

impl Medium for PagedFile {
    fn len(&self) -> u64 {
        self.medium.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let Some(latency) = self.latency.get() else {
            let started = Instant::now();
            let outcome = self.medium.fill(access, offset, buffer);
            self.note_time(started.elapsed(), buffer.len());
            return outcome;
        };
        if !latency.has_wait() {
            return self.medium.fill(access, offset, buffer);
        }
        if latency.is_long() {
            let end = offset.saturating_add(buffer.len() as u64).min(self.len());
            self.advise(offset - offset % BLOCK_LEN..end.next_multiple_of(BLOCK_LEN));
        }
        // The kernel's own read-ahead would only get in the way of ours.
        self.medium.peek_at(offset, buffer)
    }

    fn latency(&self) -> Latency {
        self.latency.get().copied().unwrap_or_default()
    }
}

impl Storage for PagedFile {
    fn context(&self) -> &Context {
        &self.context
    }

    fn is_cached(&self, block: u64) -> bool {
        self.loaded.lock().contains(&block)
    }

    fn load(&self, bytes: Range<u64>) -> bool {
        if self.latency().reads_at_once > 1 {
            self.advise(bytes.clone());
        }
        let is_loaded = self.medium.load(bytes.clone());
        // After a failure too, so that a failing disk is not made to try again.
        let mut loaded = self.loaded.lock();
        for block in bytes.start / BLOCK_LEN..bytes.end.div_ceil(BLOCK_LEN) {
            loaded.put(block, ());
        }
        is_loaded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn storage_is_known_by_how_simultaneous_reads_finish() {
        let of = |micros: [u64; 8]| latency_of(micros.map(Duration::from_micros).into());
        assert_eq!(of([2, 3, 2, 9000, 2, 2, 5000, 2]), Latency::MEMORY);
        assert_eq!(of([90, 120, 100, 9000, 150, 130, 99, 95]), Latency::FLASH);
        assert_eq!(of([8, 16, 24, 32, 40, 48, 56, 64].map(|ms| ms * 1000)), Latency::DISK);
        assert_eq!(of([30, 31, 0, 30, 45, 31, 30, 33].map(|ms| ms * 1000)), Latency::NETWORK);
    }
}

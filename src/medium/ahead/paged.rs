//! A file as [`Storage`]: finds out how slow it is, and fetches ahead into the page cache.
//!
//! Nothing says what a file lies on (NFS may be fast, and a FUSE mount may hide a spinning disk),
//! so it is measured. While reads return at once, only the clock is read. Once several have had to
//! wait, eight scattered pages are read at the same time:
//!
//! ```text
//! the eight reads take       latency
//! mostly no time             None: the waits were for the processor
//! 0.1, 0.1, 0.2 ... ms       Short
//! 8, 16, 24 ... 64 ms        Seek
//! 30, 30, 31 ... 31 ms       RoundTrip
//! ```

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::in_order::InOrder;
use super::requested::Requested;
use super::{BLOCK_LEN, Latency, Storage, in_parallel};
use crate::context::Context;
use crate::medium::{Access, FileMedium, Flaw, Medium};

/// Copying from the page cache takes less than this, plus the time for each byte.
const SHORTEST_WAIT: Duration = Duration::from_micros(40);
const COPY_TIME_PER_BYTE: Duration = Duration::from_nanos(2);
const LONG_WAIT: Duration = Duration::from_millis(2);
/// A read that waits adds this to the suspicion, and one that does not takes one away.
const WAIT_WEIGHT: u32 = 16;
const SAMPLES: u64 = 8;
/// The kernel cuts longer advice short at the device's read-ahead size, which is at least this.
const ADVICE_LEN: u64 = 128 << 10;
/// A shorter file is read in a few requests anyway.
const SHORTEST_MEASURED: u64 = 512 << 10;

pub struct PagedFile {
    medium: Arc<FileMedium>,
    in_order: Arc<InOrder>,
    requested: Mutex<Requested>,
    /// Set once the file is found to be slow. It stays so, since read-ahead then hides the waits.
    latency: OnceLock<Latency>,
    suspicion: AtomicU32,
    /// Each makes the next wait for twice the suspicion.
    false_alarms: Mutex<u32>,
}

impl PagedFile {
    pub fn new(file: File, context: &Context) -> io::Result<Self> {
        Ok(Self {
            medium: FileMedium::new(file, context)?.into(),
            in_order: Arc::default(),
            requested: Mutex::new(Requested::new()),
            latency: OnceLock::new(),
            suspicion: AtomicU32::new(0),
            false_alarms: Mutex::new(0),
        })
    }

    fn advise(&self, range: Range<u64>) {
        for start in range.clone().step_by(ADVICE_LEN as usize) {
            self.medium.will_need(start..range.end.min(start + ADVICE_LEN));
        }
    }

    fn weigh(&self, took: Duration, len: usize) {
        let copying = COPY_TIME_PER_BYTE.saturating_mul(u32::try_from(len).unwrap_or(u32::MAX));
        if took < SHORTEST_WAIT + copying {
            let suspicion = self.suspicion.load(Ordering::Relaxed);
            if suspicion > 0 {
                self.suspicion.store(suspicion - 1, Ordering::Relaxed);
            }
            return;
        }
        let weight = if took > LONG_WAIT + copying { 2 * WAIT_WEIGHT } else { WAIT_WEIGHT };
        let suspicion = self.suspicion.fetch_add(weight, Ordering::Relaxed).saturating_add(weight);
        if self.len() >= SHORTEST_MEASURED
            && let Some(mut false_alarms) = self.false_alarms.try_lock()
            && suspicion >= (3 * WAIT_WEIGHT) << (*false_alarms).min(10)
        {
            self.suspicion.store(0, Ordering::Relaxed);
            match self.measure(*false_alarms) {
                Latency::None => *false_alarms += 1,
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
        let latency = classify(&times);
        log::debug!("reads at once took {times:.1?}, so the file's latency is {latency:?}");
        latency
    }
}

fn classify(times: &[Duration]) -> Latency {
    let mut waits: Vec<_> = times.iter().filter(|&&time| time >= SHORTEST_WAIT).collect();
    waits.sort();
    if waits.len() * 2 <= times.len() {
        return Latency::None;
    }
    let long_waits = &waits[waits.partition_point(|&&wait| wait < LONG_WAIT)..];
    match long_waits {
        [first, .., last] if long_waits.len() * 2 > times.len() => {
            if **last > 3 * **first {
                Latency::Seek
            } else {
                Latency::RoundTrip
            }
        }
        _ => Latency::Short,
    }
}

impl Medium for PagedFile {
    fn len(&self) -> u64 {
        self.medium.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        match self.latency() {
            Latency::None => {
                let started = Instant::now();
                let outcome = self.medium.fill(access, offset, buffer);
                self.weigh(started.elapsed(), buffer.len());
                return outcome;
            }
            Latency::Short => {
                self.in_order.wait_for(&(offset..offset.saturating_add(buffer.len() as u64)))
            }
            Latency::Seek | Latency::RoundTrip => {
                let end = offset.saturating_add(buffer.len() as u64).min(self.len());
                let blocks = offset - offset % BLOCK_LEN..end.next_multiple_of(BLOCK_LEN);
                self.in_order.wait_for(&blocks);
                self.advise(blocks);
            }
        }
        // The kernel's own read-ahead would only get in the way of ours.
        self.medium.peek_at(offset, buffer)
    }

    fn latency(&self) -> Latency {
        self.latency.get().copied().unwrap_or_default()
    }
}

impl Storage for PagedFile {
    fn prefetch(&self, range: Range<u64>) {
        let new = self.requested.lock().add(range);
        for range in new {
            match self.latency() {
                Latency::RoundTrip => self.advise(range),
                _ => self.in_order.add(&self.medium, range),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn storage_is_known_by_how_simultaneous_reads_finish() {
        let of = |micros: [u64; 8]| classify(&micros.map(Duration::from_micros));
        assert_eq!(of([2, 3, 2, 9000, 2, 2, 5000, 2]), Latency::None);
        assert_eq!(of([90, 120, 100, 9000, 150, 130, 110, 95]), Latency::Short);
        assert_eq!(of([8, 16, 24, 32, 40, 48, 56, 64].map(|ms| ms * 1000)), Latency::Seek);
        assert_eq!(of([30, 31, 0, 30, 45, 31, 30, 33].map(|ms| ms * 1000)), Latency::RoundTrip);
    }
}

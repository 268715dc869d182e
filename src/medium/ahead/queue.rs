//! The blocks that are to be fetched ahead, and the threads that fetch them.
//!
//! There are as many threads as the storage serves reads at once. A reader waits for a block that
//! is on its way. One that is only queued, it fetches itself, unless the storage serves one read at
//! a time: there each read out of order costs a seek, and a walk would take ten times as long.
//!
//! A queued range gets one attempt, since it may never be needed. The reader that does need it
//! tries again, and reports what is wrong.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{BLOCK_LEN, MAX_REQUEST_BLOCKS, Storage};

const MAX_QUEUED_REQUESTS: usize = 64;
const FIRST_WORKERS: usize = 8;
/// A request that takes longer shows that the link is full, and more at once would only delay
/// the reads that someone is waiting for.
const SLOW_REQUEST: Duration = Duration::from_secs(2);
const MAX_IDLE_TIME: Duration = Duration::from_secs(1);

/// Block numbers.
pub type Blocks = Range<u64>;

pub struct Queue<S> {
    pub storage: S,
    work: Mutex<Work>,
    queued: Condvar,
    finished: Condvar,
}

#[derive(Default)]
struct Work {
    /// In order. Readers may have taken some of their blocks.
    requests: VecDeque<Blocks>,
    pending: HashMap<u64, Pending>,
    workers: usize,
    idle_workers: usize,
    max_workers: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pending {
    Queued,
    Loading,
}

/// Marks blocks as on their way for as long as it lives.
pub struct Claim<'a, S> {
    queue: &'a Queue<S>,
    blocks: Vec<u64>,
}

impl<S> Drop for Claim<'_, S> {
    fn drop(&mut self) {
        let mut work = self.queue.work.lock();
        for block in &self.blocks {
            work.pending.remove(block);
        }
        self.queue.finished.notify_all();
    }
}

impl<S: Storage> Queue<S> {
    pub fn new(storage: S) -> Arc<Self> {
        let work = Mutex::new(Work { max_workers: FIRST_WORKERS, ..Work::default() });
        Arc::new(Self { storage, work, queued: Condvar::new(), finished: Condvar::new() })
    }

    /// Starts to fetch those of `blocks` that are neither cached nor pending.
    pub fn add(self: &Arc<Self>, blocks: Blocks) {
        let mut work = self.work.lock();
        let is_missing =
            |block: &u64| !work.pending.contains_key(block) && !self.storage.is_cached(*block);
        let missing: Vec<u64> = blocks.filter(is_missing).collect();
        if missing.is_empty() {
            return;
        }
        work.pending.extend(missing.iter().map(|&block| (block, Pending::Queued)));
        let runs = missing.chunk_by(|block, next| block + 1 == *next);
        for request in runs.flat_map(|run| run.chunks(MAX_REQUEST_BLOCKS as usize)) {
            work.requests.push_back(request[0]..request[0] + request.len() as u64);
        }
        self.keep_newest(&mut work, MAX_QUEUED_REQUESTS);
        self.queued.notify_all();
        let unserved = work.requests.len().saturating_sub(work.idle_workers);
        for _ in 0..unserved.min(self.max_workers(&work).saturating_sub(work.workers)) {
            let queue = self.clone();
            let worker = std::thread::Builder::new().name("read-ahead".into());
            // Without workers, the readers fetch everything themselves.
            if worker.spawn(move || queue.run_worker()).is_ok() {
                work.workers += 1;
            }
        }
    }

    /// Waits for those of `blocks` that others will bring, and leaves the rest to the caller.
    pub fn claim(&self, blocks: Blocks) -> Claim<'_, S> {
        let is_serial = self.storage.latency().reads_at_once == 1;
        let mut work = self.work.lock();
        self.finished.wait_while(&mut work, |work| {
            let mut pending = blocks.clone().filter_map(|block| work.pending.get(&block));
            pending.any(|&state| state == Pending::Loading || (is_serial && work.workers > 0))
        });
        let is_missing =
            |block: &u64| work.pending.contains_key(block) || !self.storage.is_cached(*block);
        let missing = blocks.filter(is_missing).collect();
        self.mark_loading(&mut work, missing)
    }

    /// Drops what is queued, and lets the workers end.
    pub fn close(&self) {
        let mut work = self.work.lock();
        self.keep_newest(&mut work, 0);
        work.max_workers = 0;
        self.queued.notify_all();
    }

    fn max_workers(&self, work: &Work) -> usize {
        work.max_workers.min(self.storage.latency().reads_at_once)
    }

    fn mark_loading(&self, work: &mut Work, blocks: Vec<u64>) -> Claim<'_, S> {
        work.pending.extend(blocks.iter().map(|&block| (block, Pending::Loading)));
        Claim { queue: self, blocks }
    }

    fn keep_newest(&self, work: &mut Work, count: usize) {
        let excess = work.requests.len().saturating_sub(count);
        for block in work.requests.drain(..excess).flatten() {
            if work.pending.get(&block) == Some(&Pending::Queued) {
                work.pending.remove(&block);
            }
        }
        self.finished.notify_all();
    }

    fn run_worker(&self) {
        let mut work = self.work.lock();
        while work.workers <= self.max_workers(&work) {
            let Some(blocks) = work.next_request() else {
                work.idle_workers += 1;
                let waited = self.queued.wait_for(&mut work, MAX_IDLE_TIME);
                work.idle_workers -= 1;
                if waited.timed_out() && work.requests.is_empty() {
                    break;
                }
                continue;
            };
            let bytes = blocks.start * BLOCK_LEN..self.storage.len().min(blocks.end * BLOCK_LEN);
            let (claim, started) = (self.mark_loading(&mut work, blocks.collect()), Instant::now());
            let is_loaded = MutexGuard::unlocked(&mut work, || {
                let _claim = claim;
                catch_unwind(AssertUnwindSafe(|| self.storage.load(bytes))).unwrap_or(false)
            });
            if !is_loaded || started.elapsed() >= SLOW_REQUEST {
                work.max_workers = self.max_workers(&work).div_ceil(2);
            } else if work.max_workers > 0 {
                work.max_workers = self.max_workers(&work) + 1;
            }
        }
        work.workers -= 1;
    }
}

impl Work {
    /// The first run of blocks that are still queued.
    fn next_request(&mut self) -> Option<Blocks> {
        while let Some(request) = self.requests.pop_front() {
            let is_queued = |block: &u64| self.pending.get(block) == Some(&Pending::Queued);
            let Some(start) = request.clone().find(is_queued) else { continue };
            let end = (start..request.end).find(|block| !is_queued(block)).unwrap_or(request.end);
            if end < request.end {
                self.requests.push_front(end..request.end);
            }
            return Some(start..end);
        }
        None
    }
}

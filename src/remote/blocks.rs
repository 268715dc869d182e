//! A remote object as a medium: a cache of blocks, and threads that fill it ahead of the readers.
//!
//! A reader that misses fetches for itself, so it never queues behind read-ahead. It takes over a
//! queued range that holds its block, and waits for one that is already on its way. Read-ahead
//! gets one attempt, since it may never be needed; the reader that does need it retries.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::pool;
use super::retry::{Attempt, persist};
use crate::medium::ahead::{BLOCK_LEN, ReadAhead, Storage};
use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium, read_in_steps};
use crate::outage;

/// In blocks: 1 MiB.
const MAX_REQUEST_LEN: u64 = 32;
const MAX_QUEUED: usize = 64;
const FIRST_WORKERS: usize = 8;
const MAX_WORKERS: usize = 24;
/// A request that takes longer shows that the link is full, and more at once would only delay
/// the reads that someone is waiting for.
const SLOW_REQUEST: Duration = Duration::from_secs(2);
const WORKER_IDLE_LIMIT: Duration = Duration::from_secs(1);

/// The bytes that the first request asks for.
pub const HEAD_LEN: u64 = 4 * BLOCK_LEN;

/// Block numbers.
type Blocks = Range<u64>;

/// One version of a file on another machine.
pub trait Object: Send + Sync + 'static {
    fn len(&self) -> u64;

    /// Gives exactly these bytes of that version.
    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>>;
}

/// `head` is the start of the object, in whole blocks or to its end.
pub fn medium(name: String, object: impl Object, head: &[u8]) -> SharedMedium {
    static OWNERS: AtomicU64 = AtomicU64::new(0);
    let owner = OWNERS.fetch_add(1, Ordering::Relaxed);
    let shared = Shared {
        name,
        object: Box::new(object),
        owner,
        work: Mutex::new(Work { worker_limit: FIRST_WORKERS, ..Work::default() }),
        queued: Condvar::new(),
        finished: Condvar::new(),
    };
    shared.store(0, head);
    Arc::new(ReadAhead::new(RemoteMedium(Arc::new(shared))))
}

struct RemoteMedium(Arc<Shared>);

struct Shared {
    name: String,
    object: Box<dyn Object>,
    owner: u64,
    work: Mutex<Work>,
    queued: Condvar,
    finished: Condvar,
}

#[derive(Default)]
struct Work {
    queue: VecDeque<Blocks>,
    /// Read-ahead that failed, which a reader may still take over as one request.
    failed: VecDeque<Blocks>,
    in_flight: HashSet<u64>,
    workers: usize,
    idle_workers: usize,
    worker_limit: usize,
}

/// Marks blocks as on their way for as long as it lives.
struct Claim<'a> {
    shared: &'a Shared,
    blocks: Blocks,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.shared.work.lock().in_flight.retain(|block| !self.blocks.contains(block));
        self.shared.finished.notify_all();
    }
}

impl Claim<'_> {
    fn fetch(&self) -> Attempt<Vec<u8>> {
        let Shared { name, object, .. } = self.shared;
        let range = self.blocks.start * BLOCK_LEN..object.len().min(self.blocks.end * BLOCK_LEN);
        log::trace!("{name}: fetching bytes {range:?}");
        let bytes = object.fetch(range)?;
        self.shared.store(self.blocks.start, &bytes);
        Ok(bytes)
    }
}

impl Shared {
    fn store(&self, first: u64, bytes: &[u8]) {
        for (block, bytes) in (first..).zip(bytes.chunks(BLOCK_LEN as usize)) {
            pool::store((self.owner, block), bytes);
        }
    }

    /// Claims the span of `wanted` from its first missing block to its last, short of any that
    /// is on its way. A few cached blocks are cheaper fetched again than asked around.
    fn claim(&self, work: &mut Work, wanted: Blocks) -> Option<Claim<'_>> {
        let is_missing = |block: &u64| !pool::touch((self.owner, *block));
        let is_free = |block: &u64| !work.in_flight.contains(block);
        let first = wanted.clone().find(|block| is_free(block) && is_missing(block))?;
        let last = (first..wanted.end).take_while(is_free).filter(is_missing).last()?;
        work.in_flight.extend(first..=last);
        if last + 1 < wanted.end {
            work.queue.push_front(last + 1..wanted.end);
        }
        Some(Claim { shared: self, blocks: first..last + 1 })
    }

    /// Fills `buffer` from `skip` bytes into the first block of `wanted`. If that block must be
    /// fetched, the others come with it.
    fn read(&self, wanted: Blocks, skip: usize, buffer: &mut [u8]) {
        let block = wanted.start;
        if pool::read((self.owner, block), skip, buffer) {
            return;
        }
        let mut work = self.work.lock();
        let claim = loop {
            if pool::read((self.owner, block), skip, buffer) {
                return;
            }
            if work.in_flight.contains(&block) {
                self.finished.wait(&mut work);
                continue;
            }
            let end = work.take_over(block).unwrap_or(wanted.end);
            // Blocks are stored only under a claim, so this one is still missing and comes first.
            if let Some(claim) = self.claim(&mut work, block..end.min(block + MAX_REQUEST_LEN)) {
                break claim;
            }
        };
        drop(work);
        match persist(|| claim.fetch()) {
            Ok(bytes) => buffer.copy_from_slice(&bytes[skip..][..buffer.len()]),
            Err(error) => outage::raise(error.about(&self.name)),
        }
    }

    fn run_worker(&self) {
        let mut work = self.work.lock();
        while work.workers <= work.worker_limit {
            let Some(wanted) = work.queue.pop_front() else {
                work.idle_workers += 1;
                let waited = self.queued.wait_for(&mut work, WORKER_IDLE_LIMIT);
                work.idle_workers -= 1;
                if waited.timed_out() && work.queue.is_empty() {
                    break;
                }
                continue;
            };
            let Some(claim) = self.claim(&mut work, wanted) else { continue };
            let (blocks, started) = (claim.blocks.clone(), Instant::now());
            let succeeded = MutexGuard::unlocked(&mut work, move || claim.fetch().is_ok());
            work.worker_limit = if succeeded && started.elapsed() < SLOW_REQUEST {
                (work.worker_limit + 1).min(MAX_WORKERS)
            } else {
                work.worker_limit.div_ceil(2)
            };
            if !succeeded {
                push_bounded(&mut work.failed, blocks);
            }
        }
        work.workers -= 1;
    }
}

impl Work {
    /// Whether a request for the block is on its way, or planned.
    fn expects(&self, block: u64) -> bool {
        let mut planned = self.queue.iter().chain(&self.failed);
        self.in_flight.contains(&block) || planned.any(|request| request.contains(&block))
    }

    /// Takes what lies from `block` on out of the planned request that holds it, and gives its end.
    fn take_over(&mut self, block: u64) -> Option<u64> {
        let mut planned = self.queue.iter_mut().chain(&mut self.failed);
        let request = planned.find(|request| request.contains(&block))?;
        Some(std::mem::replace(&mut request.end, block))
    }
}

fn push_bounded(requests: &mut VecDeque<Blocks>, request: Blocks) {
    if requests.len() >= MAX_QUEUED {
        requests.pop_front();
    }
    requests.push_back(request);
}

impl Medium for RemoteMedium {
    fn len(&self) -> u64 {
        self.0.object.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let wanted = at / BLOCK_LEN..(at + rest.len() as u64).div_ceil(BLOCK_LEN);
            let skip = (at % BLOCK_LEN) as usize;
            let count = rest.len().min(BLOCK_LEN as usize - skip);
            self.0.read(wanted, skip, &mut rest[..count]);
            (count, Ok(()))
        })
    }

    fn latency(&self) -> Latency {
        Latency::RoundTrip
    }
}

impl Storage for RemoteMedium {
    fn prefetch(&self, range: Range<u64>) {
        let blocks = range.start / BLOCK_LEN..range.end.div_ceil(BLOCK_LEN);
        let mut work = self.0.work.lock();
        let is_missing =
            |block: &u64| !pool::touch((self.0.owner, *block)) && !work.expects(*block);
        let missing: Vec<u64> = blocks.filter(is_missing).collect();
        if missing.is_empty() {
            return;
        }
        for run in missing.chunk_by(|block, next| block + 1 == *next) {
            for request in run.chunks(MAX_REQUEST_LEN as usize) {
                push_bounded(&mut work.queue, request[0]..request[0] + request.len() as u64);
            }
        }
        self.0.queued.notify_all();
        let unserved = work.queue.len().saturating_sub(work.idle_workers);
        for _ in 0..unserved.min(work.worker_limit.saturating_sub(work.workers)) {
            let shared = self.0.clone();
            let worker = std::thread::Builder::new().name("prefetch".into());
            // Without workers, the readers fetch everything themselves.
            if worker.spawn(move || shared.run_worker()).is_ok() {
                work.workers += 1;
            }
        }
    }
}

impl Drop for RemoteMedium {
    fn drop(&mut self) {
        self.0.work.lock().queue.clear();
    }
}

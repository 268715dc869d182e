//! The threads that work on requests.
//!
//! A request normally runs on the thread that received it, which costs no context switch. But a
//! request may wait for minutes, on a pipe or a scan, and if all receiving threads waited, even
//! the requests that could be answered at once would stay in the kernel. So the last free
//! receiving thread never runs a request: it hands it to an overflow thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

/// Beyond this many waiting requests, the rest are queued.
const MAX_OVERFLOW_THREADS: usize = 512;
const IDLE_THREAD_LIFETIME: Duration = Duration::from_secs(5);

type RequestJob = Box<dyn FnOnce() + Send>;

pub struct Workers {
    /// How many more receiving threads may run a request.
    free_receivers: AtomicUsize,
    overflow: Arc<Overflow>,
}

#[derive(Default)]
struct Overflow {
    state: Mutex<OverflowState>,
    job_added: Condvar,
}

#[derive(Default)]
struct OverflowState {
    jobs: VecDeque<RequestJob>,
    threads: usize,
    idle_threads: usize,
}

impl Workers {
    /// `receivers` is the number of threads that call [`Workers::run`].
    pub fn new(receivers: usize) -> Self {
        Self { free_receivers: AtomicUsize::new(receivers - 1), overflow: Arc::default() }
    }

    /// `job` must not panic.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        let free = &self.free_receivers;
        if free.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |n| n.checked_sub(1)).is_ok() {
            job();
            free.fetch_add(1, Ordering::Relaxed);
        } else {
            self.hand_over(Box::new(job));
        }
    }

    fn hand_over(&self, job: RequestJob) {
        let mut state = self.overflow.state.lock();
        state.jobs.push_back(job);
        if state.jobs.len() <= state.idle_threads {
            self.overflow.job_added.notify_one();
        } else if state.threads < MAX_OVERFLOW_THREADS {
            let overflow = self.overflow.clone();
            match thread::Builder::new().name("overflow".into()).spawn(move || overflow.work()) {
                Ok(_) => state.threads += 1,
                // With no thread to leave it to, the request has to run here.
                Err(_) if state.threads == 0 => {
                    let jobs = std::mem::take(&mut state.jobs);
                    drop(state);
                    jobs.into_iter().for_each(|job| job());
                }
                Err(_) => {}
            }
        }
    }
}

impl Overflow {
    fn work(&self) {
        let mut state = self.state.lock();
        loop {
            while let Some(job) = state.jobs.pop_front() {
                MutexGuard::unlocked(&mut state, job);
            }
            state.idle_threads += 1;
            let timed_out = self.job_added.wait_for(&mut state, IDLE_THREAD_LIFETIME).timed_out();
            state.idle_threads -= 1;
            if timed_out && state.jobs.is_empty() {
                state.threads -= 1;
                return;
            }
        }
    }
}

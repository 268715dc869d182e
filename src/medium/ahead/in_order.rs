//! Read-ahead for a local disk: one thread reads the ranges through, one after another.
//!
//! Asking for a whole window at once suits a network. But requests that wait together may be served
//! in any order, and on a spinning disk each one out of order costs a seek: a walk then takes ten
//! times as long. On flash the cost is the kernel's time, which is least for a sequential read. For
//! both reasons, a reader waits for bytes that are queued here.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::medium::FileMedium;

const READ_LEN: u64 = 256 << 10;
const MAX_QUEUED: usize = 64;

#[derive(Default)]
pub struct InOrder {
    /// A thread is reading the first range whenever there is one.
    queue: Mutex<VecDeque<Range<u64>>>,
    advanced: Condvar,
}

impl InOrder {
    pub fn add(self: &Arc<Self>, file: &Arc<FileMedium>, range: Range<u64>) {
        let mut queue = self.queue.lock();
        if queue.is_empty() {
            let (this, file) = (self.clone(), file.clone());
            let thread = std::thread::Builder::new().name("read-ahead".into());
            if thread.spawn(move || this.run(&file)).is_err() {
                return;
            }
        }
        if queue.len() < MAX_QUEUED {
            queue.push_back(range);
        }
    }

    /// Returns once no part of `wanted` is queued.
    pub fn wait_for(&self, wanted: &Range<u64>) {
        let overlaps = |range: &Range<u64>| range.start < wanted.end && wanted.start < range.end;
        self.advanced.wait_while(&mut self.queue.lock(), |queue| queue.iter().any(overlaps));
    }

    fn run(&self, file: &FileMedium) {
        let mut queue = self.queue.lock();
        while let Some(Range { start, end }) = queue.front().cloned() {
            let end = end.min(start + READ_LEN);
            let is_read = MutexGuard::unlocked(&mut queue, || file.load(start..end));
            queue[0].start = end;
            // A failing disk is spared the rest.
            if queue[0].is_empty() || !is_read {
                queue.pop_front();
            }
            self.advanced.notify_all();
        }
    }
}

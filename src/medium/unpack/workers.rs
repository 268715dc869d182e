//! Decoding units ahead of the pass, on other threads.
//!
//! The codec predicts where the next units begin, and each is given to a worker, whose reports wait
//! in that unit's own queue. The pass still takes units strictly in order. If it asks for one that
//! was not predicted, as after damage, the predictions are thrown away. So the result is the same on
//! any number of cores. A format that allows no prediction still gets a worker, which leaves the
//! pass's own thread free to build the index and spool.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::thread;

use parking_lot::Mutex;

use super::codec::{Codec, Entry, STEP_LEN};
use super::input::Input;
use super::unit::{Estimate, Runner, StepResult, Unit, is_plausible};
use crate::error::Error;
use crate::outage;

const MAX_THREADS: usize = 32;
/// For the decoders and waiting output of all units in hand. One unit is always allowed.
const MEMORY_BUDGET: u64 = 128 << 20;
/// The most output that waits in one unit's queue.
const MAX_WAITING: u64 = 48 << 20;
/// The reports that wait for a unit that is decoded alone.
const SHORT_QUEUE: usize = 4;

struct Task {
    entry: Entry,
    reports: SyncSender<thread::Result<StepResult>>,
}

/// A unit in hand.
struct DecodeJob {
    entry: Entry,
    estimate: Estimate,
    memory: u64,
    reports: Receiver<thread::Result<StepResult>>,
}

/// A unit that has been measured, and not started yet.
struct Plan {
    entry: Entry,
    len: Option<u64>,
    memory: u64,
    successor: Option<Entry>,
}

/// Dropping it stops each worker at its next step.
pub struct Workers {
    codec: &'static dyn Codec,
    input: Input,
    tasks: Sender<Task>,
    unclaimed: Arc<Mutex<Receiver<Task>>>,
    threads: usize,
    cores: usize,
    /// The current unit, and then those predicted.
    jobs: VecDeque<DecodeJob>,
    plan: Option<Plan>,
}

impl Workers {
    pub fn new(codec: &'static dyn Codec, input: Input) -> Self {
        let (tasks, unclaimed) = channel();
        let cores = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
        let (unclaimed, jobs) = (Arc::new(Mutex::new(unclaimed)), VecDeque::new());
        Self { codec, input, tasks, unclaimed, threads: 0, cores, jobs, plan: None }
    }

    fn measure(&mut self, entry: Entry) -> Plan {
        self.input.seek(entry.offset);
        let Some(extent) = self.codec.measure(&entry, &mut self.input) else {
            return Plan { entry, len: None, memory: MEMORY_BUDGET, successor: None };
        };
        let next = extent.next.follow(&mut self.input);
        let is_real = next.offset > entry.offset && is_plausible(self.codec, &next, &self.input);
        let memory = extent.memory.saturating_add(extent.len.min(MAX_WAITING));
        Plan { entry, len: Some(extent.len), memory, successor: is_real.then_some(next) }
    }

    fn start(&mut self, Plan { entry, len, memory, successor }: Plan) {
        let capacity = match len {
            // No other unit is decoded beside this one, so nothing is gained by running ahead.
            _ if memory >= MEMORY_BUDGET || self.jobs.is_empty() && successor.is_none() => {
                SHORT_QUEUE
            }
            // Room for all of it, even in short steps.
            Some(len @ ..=MAX_WAITING) => len as usize / (STEP_LEN / 8) + SHORT_QUEUE,
            Some(_) => MAX_WAITING as usize / STEP_LEN,
            None => SHORT_QUEUE,
        };
        let (sender, reports) = sync_channel(capacity);
        // This can't fail, as `self` holds the receiver.
        let _ = self.tasks.send(Task { entry: entry.clone(), reports: sender });
        let estimate = Estimate { len, has_successor: successor.is_some() };
        self.jobs.push_back(DecodeJob { entry, estimate, memory, reports });
        if self.threads < self.cores.min(self.jobs.len()) {
            self.add_thread();
        }
        self.plan = successor.map(|entry| self.measure(entry));
    }

    fn add_thread(&mut self) {
        let (codec, tasks, input) = (self.codec, self.unclaimed.clone(), self.input.fork(0));
        let builder = thread::Builder::new().name("decoder".into());
        match builder.spawn(move || work(codec, &tasks, input)) {
            Ok(_) => self.threads += 1,
            Err(error) if self.threads == 0 => {
                outage::raise(Error::io("can't start a thread", error))
            }
            Err(_) => self.cores = self.threads,
        }
    }

    fn has_room_for(&self, plan: &Plan) -> bool {
        let memory = self.jobs.iter().fold(plan.memory, |sum, job| sum.saturating_add(job.memory));
        // Enough are queued that no worker waits while the pass takes in a unit.
        self.jobs.len() < 4 * self.cores && memory <= MEMORY_BUDGET
    }
}

impl Runner for Workers {
    fn begin(&mut self, entry: &Entry) -> Estimate {
        self.jobs.pop_front();
        if self.jobs.front().is_none_or(|job| job.entry != *entry) {
            self.jobs.clear();
            let plan = self.plan.take().filter(|plan| plan.entry == *entry);
            let plan = plan.unwrap_or_else(|| self.measure(entry.clone()));
            self.start(plan);
        }
        while self.plan.as_ref().is_some_and(|plan| self.has_room_for(plan))
            && let Some(plan) = self.plan.take()
        {
            self.start(plan);
        }
        self.jobs[0].estimate
    }

    fn step(&mut self) -> StepResult {
        match self.jobs[0].reports.recv() {
            Ok(Ok(report)) => report,
            Ok(Err(unwinding)) => resume_unwind(unwinding),
            Err(_) => unreachable!("a step was asked for after a unit's last"),
        }
    }
}

fn work(codec: &'static dyn Codec, tasks: &Mutex<Receiver<Task>>, mut input: Input) {
    let next_task = || tasks.lock().recv();
    while let Ok(Task { entry, reports }) = next_task() {
        let mut unit = Unit::new(codec, entry);
        loop {
            // An outage, or a panic, belongs to the thread of the pass.
            let mut report = catch_unwind(AssertUnwindSafe(|| unit.step(&mut input)));
            let is_last = report.as_ref().map_or(true, StepResult::is_last);
            if let Ok(StepResult { bytes, .. }) = &mut report
                && bytes.len() < bytes.capacity() / 2
            {
                bytes.shrink_to_fit();
            }
            if reports.send(report).is_err() || is_last {
                break;
            }
        }
    }
}

//! An archive as slow storage would serve it, as a file or a URL, with its requests counted.

mod file;
mod web;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::sleep;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

pub use file::SlowFile;
pub use web::SlowSite;

const STORE_LATENCY: Duration = Duration::from_millis(30);
const STORE_BYTES_PER_MICROSECOND: u64 = 100;
const STORE_REQUESTS_AT_ONCE: usize = 64;
const DISK_SEEK: Duration = Duration::from_millis(8);
const DISK_BYTES_PER_MICROSECOND: u64 = 150;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Up to 64 requests at once, each taking 30 ms and then 100 MB/s.
    Store,
    /// One request at a time, at 150 MB/s, with 8 ms for a seek.
    Disk,
}

pub struct Device {
    kind: Kind,
    archive: File,
    len: u64,
    /// Where a disk's last request ended. Waiting requests get this lock in no fixed order.
    head: std::sync::Mutex<u64>,
    in_progress: Mutex<usize>,
    finished: Condvar,
    requests: AtomicU64,
    bytes: AtomicU64,
}

impl Device {
    pub fn new(kind: Kind, archive: &str) -> io::Result<Self> {
        let archive = File::open(archive)?;
        Ok(Self {
            kind,
            len: archive.metadata()?.len(),
            archive,
            head: std::sync::Mutex::new(0),
            in_progress: Mutex::new(0),
            finished: Condvar::new(),
            requests: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        })
    }

    /// The requests and bytes so far.
    pub fn counts(&self) -> (u64, u64) {
        (self.requests.load(Ordering::Relaxed), self.bytes.load(Ordering::Relaxed))
    }

    fn read(&self, offset: u64, len: u64, buffer: &mut Vec<u8>) -> io::Result<()> {
        let len = len.min(self.len.saturating_sub(offset));
        self.requests.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(len, Ordering::Relaxed);
        match self.kind {
            Kind::Store => self.wait_for_store(len),
            Kind::Disk => self.wait_for_disk(offset, len),
        }
        buffer.resize(len as usize, 0);
        self.archive.read_exact_at(buffer, offset)
    }

    fn wait_for_store(&self, len: u64) {
        let mut in_progress = self.in_progress.lock();
        self.finished.wait_while(&mut in_progress, |count| *count >= STORE_REQUESTS_AT_ONCE);
        *in_progress += 1;
        drop(in_progress);
        sleep(STORE_LATENCY + Duration::from_micros(len / STORE_BYTES_PER_MICROSECOND));
        *self.in_progress.lock() -= 1;
        self.finished.notify_one();
    }

    fn wait_for_disk(&self, offset: u64, len: u64) {
        let passing = |bytes| Duration::from_micros(bytes / DISK_BYTES_PER_MICROSECOND);
        let mut head = self.head.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        // A short way ahead passes under the head sooner than a seek would end.
        let seek = offset.checked_sub(*head).map_or(DISK_SEEK, |gap| passing(gap).min(DISK_SEEK));
        sleep(seek + passing(len));
        *head = offset + len;
    }
}

//! Read-ahead for storage on which a read has to wait: a cold disk, NFS, or a remote object.
//!
//! What costs there is the number of round trips in a row, not bytes. [`ReadAhead`] lies directly
//! on the storage, so every wrapping gains from it. It watches where reads fall (`density`), and
//! has the storage start fetching what is likely to be read next. A file does that into the page
//! cache (`paged`), and a remote object into a cache of its own. Headers are kept for longer (`kept`).
//!
//! Reading a file of 100 MB from its start, at 30 ms a request:
//!
//! ```text
//! read so far   fetched or on its way
//!     96 KiB      512 KiB
//!    384 KiB        2 MiB
//!    1.5 MiB        8 MiB
//!      5 MiB       32 MiB, and from here on at least 11 MiB ahead of the reader
//! ```
//!
//! Layers that can ask for several things at once do so when [`Medium::latency`] says it pays.

mod density;
mod in_order;
mod kept;
mod paged;
mod parallel;
mod requested;

use std::ops::Range;

use parking_lot::Mutex;

use density::Density;
use kept::Kept;
pub use paged::PagedFile;
pub use parallel::in_parallel;

use super::{Access, Flaw, Medium};

/// Where a request is dear, less than this is never fetched.
pub const BLOCK_LEN: u64 = 32 << 10;
/// A peek up to this long is a step from one header to the next, and may start read-ahead like any
/// read. A longer one is a probe of a search, and says nothing of what is read next.
pub const MAX_STEP: usize = 4 << 10;

/// What a read at a new place costs, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Latency {
    /// No waiting: the bytes are in memory, or are computed.
    #[default]
    None,
    /// A fraction of a millisecond, as on flash.
    Short,
    /// Milliseconds, and one read at a time, as on a spinning disk.
    Seek,
    /// Milliseconds, and many reads at once take no longer than one.
    RoundTrip,
}

/// A medium that can fetch bytes before they are read.
pub trait Storage: Medium {
    /// Starts to fetch whatever of `range` is neither at hand nor on its way. The range lies within
    /// the medium, and is only a hint.
    fn prefetch(&self, range: Range<u64>);
}

pub struct ReadAhead<S> {
    storage: S,
    density: Mutex<Density>,
    kept: Kept,
}

impl<S: Storage> ReadAhead<S> {
    pub fn new(storage: S) -> Self {
        Self { storage, density: Mutex::new(Density::new()), kept: Kept::new() }
    }

    fn is_worth_keeping(&self, len: usize) -> bool {
        len <= MAX_STEP && self.storage.latency() >= Latency::Seek
    }

    fn notice(&self, offset: u64, len: usize) {
        let size = self.len();
        if self.storage.latency() == Latency::None || offset >= size {
            return;
        }
        let wanted = self.density.lock().note(offset..size.min(offset + len as u64));
        for range in wanted.into_iter().filter(|range| range.start < size) {
            self.storage.prefetch(range.start..range.end.min(size));
        }
    }
}

impl<S: Storage> Medium for ReadAhead<S> {
    fn len(&self) -> u64 {
        self.storage.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let is_worth_keeping = self.is_worth_keeping(buffer.len());
        if is_worth_keeping && self.kept.recall(offset, buffer) {
            return Ok(());
        }
        let is_random = access == Access::Peek;
        if !is_random || buffer.len() <= MAX_STEP {
            self.notice(offset, buffer.len());
        }
        self.storage.fill(access, offset, buffer)?;
        if is_random && is_worth_keeping {
            self.kept.keep(offset, buffer);
        }
        Ok(())
    }

    fn latency(&self) -> Latency {
        self.storage.latency()
    }
}

//! The read-ahead, for any storage on which a read has to wait: a cold disk, NFS, a remote object.
//!
//! What costs there is the number of waits in a row, not bytes. [`ReadAhead`] lies directly on the
//! [`Storage`], so every wrapping gains from it. It watches where reads fall (`density`), and has
//! threads load what is likely to be read next (`queue`). A file loads into the page cache
//! (`paged`), and a remote object into memory. Headers are kept for longer (`kept`). The storage's
//! [`Latency`] gives the numbers, here and for the search in the layers above.
//!
//! Reading a file of 100 MB from its start:
//!
//! ```text
//! read so far   fetched or on its way
//!     96 KiB      512 KiB
//!    384 KiB        2 MiB
//!    1.5 MiB        8 MiB
//!      5 MiB       32 MiB, and from here on at least 11 MiB ahead of the reader
//! ```

mod density;
mod kept;
mod latency;
mod paged;
mod parallel;
mod queue;

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use density::Density;
use kept::Kept;
pub use latency::Latency;
pub use paged::PagedFile;
pub use parallel::in_parallel;
use queue::{Blocks, Queue};

use super::{Access, Flaw, Medium};
use crate::context::Context;

/// The unit in which storage is fetched ahead.
pub const BLOCK_LEN: u64 = 32 << 10;
/// 1 MiB.
pub const MAX_REQUEST_BLOCKS: u64 = 32;
/// A peek up to this long is a step from one header to the next, and may start read-ahead like any
/// read. A longer one, such as a probe, asks for all that its reader needs there.
pub const MAX_STEP: usize = 4 << 10;

/// A medium with a cache, into which bytes can be loaded before they are read.
pub trait Storage: Medium + 'static {
    /// Whose memory the headers are kept in.
    fn context(&self) -> &Context;

    /// Whether a block of [`BLOCK_LEN`] bytes is known to be in the cache. Must not wait.
    fn is_cached(&self, block: u64) -> bool;

    /// Makes one attempt to cache these whole blocks, and tells whether it succeeded.
    fn load(&self, bytes: Range<u64>) -> bool;
}

pub struct ReadAhead<S: Storage> {
    queue: Arc<Queue<S>>,
    density: Mutex<Density>,
    kept: Kept,
}

impl<S: Storage> ReadAhead<S> {
    pub fn new(storage: S) -> Self {
        let (density, kept) = (Mutex::new(Density::new()), Kept::new(storage.context()));
        Self { queue: Queue::new(storage), density, kept }
    }

    /// Those that `bytes` touch, within the medium.
    fn blocks(&self, bytes: &Range<u64>) -> Blocks {
        bytes.start / BLOCK_LEN..bytes.end.min(self.len()).div_ceil(BLOCK_LEN)
    }
}

impl<S: Storage> Medium for ReadAhead<S> {
    fn len(&self) -> u64 {
        self.queue.storage.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let (storage, latency) = (&self.queue.storage, self.latency());
        if !latency.has_wait() || offset >= self.len() {
            return storage.fill(access, offset, buffer);
        }
        let is_step = buffer.len() <= MAX_STEP;
        if is_step && latency.is_long() && self.kept.recall(offset, buffer) {
            return Ok(());
        }
        let bytes = offset..self.len().min(offset + buffer.len() as u64);
        if is_step || access != Access::Peek {
            let wanted = self.density.lock().note(bytes.clone());
            wanted.iter().for_each(|range| self.queue.add(self.blocks(range)));
        } else {
            self.density.lock().note_whole(bytes.clone());
        }
        let _claim = self.queue.claim(self.blocks(&bytes));
        storage.fill(access, offset, buffer)?;
        if is_step && latency.is_long() && access == Access::Peek {
            self.kept.keep(offset, buffer);
        }
        Ok(())
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.queue.storage.known_flaws()
    }

    fn latency(&self) -> Latency {
        self.queue.storage.latency()
    }
}

impl<S: Storage> Drop for ReadAhead<S> {
    fn drop(&mut self) {
        self.queue.close();
    }
}

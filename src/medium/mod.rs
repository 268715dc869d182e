//! Bytes at an offset: a file, a spool, a decompressor, tape framing.
//!
//! A [`Medium`] is built on another, one for each wrapping: a gzipped tape image is a tape file on
//! a gzip stream on a file. A read always fills its buffer. If some of the bytes are lost or
//! doubtful, it also returns a [`Flaw`], which each medium moves into its own offsets on the way up. So
//! a bad sector under a tape image reaches the caller as a lost range of the tape file.
//!
//! Nothing here parses a dump. Where a decision needs that, the caller passes in a test.

pub mod ahead;
mod arriving;
pub mod blocks;
mod chunk_cache;
pub mod drive;
mod excised;
mod file;
mod flaws;
pub mod index;
mod input;
mod joined;
mod line_ends;
mod scratch;
mod sequential;
mod spill;
mod spool;
mod store;
mod swapped;
pub mod tape;
pub mod unpack;

use std::ops::Range;
use std::sync::Arc;

use crate::damage::{Damage, WrappingDamage};
pub use ahead::Latency;
pub use arriving::{Arrivals, Arriving, Retention};
pub use excised::{Cuts, Excised};
pub use file::FileMedium;
pub use flaws::{Flaws, UNKNOWN_GAP};
pub use input::{bytes_at, is_zeros, search};
pub use joined::{Joined, fixed_slice, slice};
pub use line_ends::{LineEndIndex, without_added_crs};
pub use scratch::{Scratch, check_reserve};
pub use sequential::{Buffered, Window, find_each, windows};
pub use spill::Spill;
pub use spool::Spool;
pub use store::Store;
pub use swapped::{Swapped, swap_pairs};

/// How far the bytes of a [`Flaw`] can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Severity {
    /// There are no bytes; zeros stand in.
    Lost,
    /// There are bytes, but any of them may be wrong.
    Doubtful,
    /// A checksum over the whole range failed, and nothing tells where the fault begins.
    Unlocated,
}

/// A range of a medium whose bytes are lost or doubtful.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Flaw {
    /// Never empty. It may reach beyond the read that met it.
    pub range: Range<u64>,
    pub severity: Severity,
    pub cause: Damage,
}

impl Flaw {
    pub fn lost(range: Range<u64>, cause: impl Into<Damage>) -> Self {
        Self { range, severity: Severity::Lost, cause: cause.into() }
    }

    pub fn doubtful(range: Range<u64>, cause: impl Into<Damage>) -> Self {
        Self { range, severity: Severity::Doubtful, cause: cause.into() }
    }

    /// The same flaw, where it shows in a medium built on this one.
    fn at(self, range: Range<u64>) -> Self {
        Self { range, ..self }
    }
}

/// Bytes that many threads can read at random.
pub trait Medium: Send + Sync {
    fn len(&self) -> u64;

    /// Always fills all of `buffer`: with the best guess inside a flaw, zeros where there
    /// is none, and the right bytes around it. The error is the first flaw that the read touches.
    /// Bytes past the end are a lost range. A network fault is no flaw, but an [`crate::outage`].
    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw>;

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.fill(Access::Read, offset, buffer)
    }

    fn peek_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.fill(Access::Peek, offset, buffer)
    }

    /// The flaws known without reading further, in order.
    fn known_flaws(&self) -> Vec<Flaw> {
        Vec::new()
    }

    /// That of the storage below, for a medium that passes each read on to it.
    fn latency(&self) -> Latency {
        Latency::MEMORY
    }
}

pub type SharedMedium = Arc<dyn Medium>;

/// What a read is for. A medium may ignore it, or pass it on to the one below.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    /// A random read: no read-ahead.
    Peek,
    /// For a reader that checks file contents and does not use them. A medium that has verified
    /// them already may put a placeholder in their place, but not in that of a dump header, or of
    /// 512 or more bytes of 0x00 or 0xFF.
    Skim,
}

/// Fills `buffer` from a medium of `len` bytes, one step at a time. `step` fills the start of
/// what is left, none of it past the end, and tells how much that was: at least a byte.
pub fn read_in_steps(
    len: u64,
    offset: u64,
    buffer: &mut [u8],
    mut step: impl FnMut(u64, &mut [u8]) -> (usize, Result<(), Flaw>),
) -> Result<(), Flaw> {
    let inside = at_most(len.saturating_sub(offset), buffer.len());
    let mut outcome = Ok(());
    let mut done = 0;
    while done < inside {
        let (count, result) = step(offset + done as u64, &mut buffer[done..inside]);
        outcome = outcome.and(result);
        done += count;
    }
    if inside < buffer.len() {
        buffer[inside..].fill(0);
        outcome = outcome.and(Err(Flaw::lost(len..u64::MAX, WrappingDamage::PastEnd)));
    }
    outcome
}

/// A step for [`read_in_steps`]: zeroes as much of `rest` as lies in `range`, where it starts.
fn lose(range: Range<u64>, rest: &mut [u8], cause: impl Into<Damage>) -> (usize, Result<(), Flaw>) {
    let count = at_most(range.end - range.start, rest.len());
    rest[..count].fill(0);
    (count, Err(Flaw::lost(range, cause)))
}

/// Copies as much of `bytes` as `buffer` takes, and tells how much that was.
pub fn copy_some(bytes: &[u8], buffer: &mut [u8]) -> usize {
    let count = bytes.len().min(buffer.len());
    buffer[..count].copy_from_slice(&bytes[..count]);
    count
}

/// The lesser of a length on a medium and a length in memory.
pub fn at_most(len: u64, limit: usize) -> usize {
    len.min(limit as u64) as usize
}

/// Bytes held in memory.
pub struct InMemory(pub Vec<u8>);

impl Medium for InMemory {
    fn len(&self) -> u64 {
        self.0.len() as u64
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            rest.copy_from_slice(&self.0[at as usize..][..rest.len()]);
            (rest.len(), Ok(()))
        })
    }
}

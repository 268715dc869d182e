//! Bytes in which every LF was turned into CR LF, read as they were before.
//!
//! A CR LF of the original became CR CR LF, so dropping each CR that stands before an LF is exact.
//! One pass counts what is left of each chunk of the input, and a read converts only its chunks.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Access, Flaw, Latency, Medium, SharedMedium, at_most, lose, read_in_steps};
use crate::damage::WrappingDamage;
use crate::progress::Progress;

const MIN_CHUNK_LEN: u64 = 16 << 10;
const MAX_CHUNKS: u64 = 1 << 20;
/// The most input that is fetched at once, unless a chunk is longer.
const MAX_READ_LEN: u64 = 4 << 20;

#[derive(Serialize, Deserialize)]
pub struct LineEndIndex {
    chunk_len: u64,
    /// The offset in the output at which each chunk begins, and lastly the output's length.
    starts: Vec<u64>,
}

/// Drops each CR that stands before an LF, among the first `len` of `bytes`. One more byte may
/// follow those, to show whether the last is such a CR.
pub fn without_added_crs(bytes: &[u8], len: usize) -> Vec<u8> {
    let (mut kept, mut from) = (Vec::with_capacity(len), 0);
    for at in memchr::memmem::find_iter(&bytes[..bytes.len().min(len + 1)], b"\r\n") {
        kept.extend_from_slice(&bytes[from..at]);
        from = at + 1;
    }
    kept.extend_from_slice(&bytes[from..len]);
    kept
}

impl LineEndIndex {
    pub fn build(medium: &dyn Medium, progress: &Progress) -> Self {
        let chunk_len = MIN_CHUNK_LEN.max(medium.len().div_ceil(MAX_CHUNKS));
        let mut starts = vec![0];
        let mut added = 0;
        let mut crs = super::find_each(medium, 0, b"\r\n", progress).peekable();
        for chunk in 1..=medium.len().div_ceil(chunk_len) {
            let end = medium.len().min(chunk * chunk_len);
            while crs.next_if(|&at| at < end).is_some() {
                added += 1;
            }
            starts.push(end - added);
        }
        Self { chunk_len, starts }
    }

    pub fn open(self, inner: SharedMedium) -> SharedMedium {
        Arc::new(Converted { inner, index: self })
    }
}

struct Converted {
    inner: SharedMedium,
    index: LineEndIndex,
}

impl Converted {
    fn chunk_at(&self, offset: u64) -> usize {
        self.index.starts.partition_point(|&start| start <= offset) - 1
    }

    /// A flaw spreads to the whole of each chunk that it touches.
    fn place(&self, flaw: Flaw) -> Flaw {
        let LineEndIndex { chunk_len, starts } = &self.index;
        let start_of = |chunk: u64| starts[at_most(chunk, starts.len() - 1)];
        // The byte after a chunk decides whether its last one is kept.
        let first = flaw.range.start.saturating_sub(1) / chunk_len;
        let range = start_of(first)..start_of(flaw.range.end.div_ceil(*chunk_len));
        match flaw.severity {
            super::Severity::Lost => Flaw::doubtful(range, flaw.cause),
            _ => flaw.at(range),
        }
    }
}

impl Medium for Converted {
    fn len(&self) -> u64 {
        self.index.starts.last().copied().unwrap_or(0)
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        // A placeholder for file contents would lack their CRs.
        let access = if access == Access::Skim { Access::Read } else { access };
        let LineEndIndex { chunk_len, starts } = &self.index;
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let first = self.chunk_at(at);
            let last = self.chunk_at(at + (rest.len() as u64).min(MAX_READ_LEN) - 1);
            let start = first as u64 * chunk_len;
            let end = self.inner.len().min((last as u64 + 1) * chunk_len);
            let mut input = vec![0; (self.inner.len().min(end + 1) - start) as usize];
            let outcome =
                self.inner.fill(access, start, &mut input).map_err(|flaw| self.place(flaw));
            let output = without_added_crs(&input, (end - start) as usize);
            if output.len() as u64 != starts[last + 1] - starts[first] {
                return lose(at..starts[last + 1], rest, WrappingDamage::ChangedSinceRead);
            }
            let wanted = &output[(at - starts[first]) as usize..];
            let count = wanted.len().min(rest.len());
            rest[..count].copy_from_slice(&wanted[..count]);
            (count, outcome)
        })
    }

    fn latency(&self) -> Latency {
        self.inner.latency()
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let placed = self.inner.known_flaws().into_iter().map(|flaw| self.place(flaw));
        placed.collect::<super::Flaws>().as_slice().to_vec()
    }
}

//! Reading compressed bytes in order, from a medium or from a pipe.

use std::ops::Range;
use std::sync::Arc;

use super::packed::PackedMedium;
use crate::context::Context;
use crate::medium::chunk_cache::Chunk;
use crate::medium::input::{MAX_SEARCH, READ_LEN};
use crate::medium::{Flaw, SharedMedium, is_zeros};

/// Compressed bytes, handed out a buffer at a time.
pub trait Packed: Send + Sync {
    fn fetch(&self, offset: u64) -> Fetched;
}

#[derive(Clone)]
pub enum Fetched {
    /// Bytes from `start` on, among them the one asked for. `doubt` covers them all.
    Bytes {
        start: u64,
        bytes: Chunk,
        doubt: Option<Flaw>,
    },
    Lost(Flaw),
    End,
}

/// The input ended, or a lost range began, before all that was wanted had been read.
pub struct Starved;

/// A position in compressed bytes. Reading stops at lost bytes, and notes doubtful ones.
pub struct Input {
    packed: Arc<dyn Packed>,
    position: u64,
    fetched: Fetched,
    /// The first flaw among the bytes handed out since this was last taken.
    pub doubt: Option<Flaw>,
}

impl Input {
    pub fn new(packed: Arc<dyn Packed>) -> Self {
        Self { packed, position: 0, fetched: Fetched::End, doubt: None }
    }

    /// For a short look, which keeps little in memory.
    pub fn of_medium(medium: &SharedMedium) -> Self {
        let context = Context::with_budget(0);
        Self::new(Arc::new(PackedMedium::new(medium.clone(), &context)))
    }

    /// A second reader of the same bytes.
    pub fn fork(&self, position: u64) -> Self {
        Self { packed: self.packed.clone(), position, fetched: self.fetched.clone(), doubt: None }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn seek(&mut self, position: u64) {
        self.position = position;
    }

    pub fn consume(&mut self, count: usize) {
        self.position += count as u64;
    }

    /// The bytes ahead that can be had without reading, or waiting for a pipe.
    pub fn buffered(&self) -> &[u8] {
        match &self.fetched {
            Fetched::Bytes { start, bytes, .. } if *start <= self.position => {
                bytes.get((self.position - start) as usize..).unwrap_or_default()
            }
            _ => &[],
        }
    }

    /// Some of the bytes ahead: none at the end, or at a lost range.
    pub fn fill(&mut self) -> &[u8] {
        if self.buffered().is_empty() {
            self.fetched = self.packed.fetch(self.position);
        }
        if let (None, Fetched::Bytes { doubt, .. }) = (&self.doubt, &self.fetched) {
            self.doubt.clone_from(doubt);
        }
        self.buffered()
    }

    /// The lost range that the last read stopped at, unless it stopped at the end.
    pub fn obstacle(&self) -> Option<&Flaw> {
        match &self.fetched {
            Fetched::Lost(flaw) => Some(flaw),
            _ => None,
        }
    }

    /// Up to `len` bytes: fewer only at the end, or at a lost range.
    pub fn take_up_to(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(len);
        while bytes.len() < len {
            let ahead = self.fill();
            let count = ahead.len().min(len - bytes.len());
            if count == 0 {
                break;
            }
            bytes.extend_from_slice(&ahead[..count]);
            self.consume(count);
        }
        bytes
    }

    pub fn take(&mut self, len: usize) -> Result<Vec<u8>, Starved> {
        let bytes = self.take_up_to(len);
        if bytes.len() == len { Ok(bytes) } else { Err(Starved) }
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Starved> {
        self.take_up_to(N).try_into().map_err(|_| Starved)
    }

    pub fn u32_le(&mut self) -> Result<u32, Starved> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u32_be(&mut self) -> Result<u32, Starved> {
        self.array().map(u32::from_be_bytes)
    }

    /// Up to `len` bytes, which stay ahead.
    pub fn look(&mut self, len: usize) -> Vec<u8> {
        let position = self.position;
        let bytes = self.take_up_to(len);
        self.seek(position);
        bytes
    }

    pub fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        loop {
            let ahead = self.fill();
            let count = ahead.iter().take_while(|&&byte| wanted(byte)).count();
            let stopped = count < ahead.len() || count == 0;
            self.consume(count);
            if stopped {
                return;
            }
        }
    }

    /// For a decoder that is starved: the last `len` bytes of the input, unless it has not ended
    /// but met a lost range. They show whether a stream was cut short, or misread to its end.
    pub fn last_bytes(&mut self, len: u64) -> Option<Vec<u8>> {
        self.skip_while(|_| true);
        if self.obstacle().is_some() {
            return None;
        }
        Some(self.fork(self.position.saturating_sub(len)).take_up_to(len as usize))
    }

    /// The first thing that `find` sees in a window that starts in `range`, given its offset and
    /// bytes. Windows overlap by `longest` bytes. Lost ranges and zeros are passed over.
    pub fn search<T>(
        &self,
        range: Range<u64>,
        longest: usize,
        mut find: impl FnMut(u64, &[u8]) -> Option<T>,
    ) -> Option<T> {
        let mut input = self.fork(range.start);
        let mut searched = 0;
        while input.position < range.end && searched < MAX_SEARCH {
            let offset = input.position;
            let step = input.fill().len().min(READ_LEN);
            if step == 0 {
                input.seek(input.obstacle()?.range.end.max(offset + 1));
                continue;
            }
            let window = input.look(step + longest);
            if !is_zeros(&window) {
                searched += step;
                if let Some(found) = find(offset, &window) {
                    return Some(found);
                }
            }
            input.consume(step);
        }
        None
    }

    /// The first offset from `from` on at which `wanted` holds, given at least `longest` bytes.
    pub fn find(&self, from: u64, longest: usize, wanted: impl Fn(&[u8]) -> bool) -> Option<u64> {
        self.search(from..u64::MAX, longest, |offset, window| {
            (0..window.len()).find(|&at| wanted(&window[at..])).map(|at| offset + at as u64)
        })
    }
}

//! Searching for headers, at any byte offset or among whole records.

use std::ops::Range;

use crate::archive::bsd::units::StreamOffset;
use crate::format::{Dialect, HEADER_LEN, Header, find_header};
use crate::medium::{Medium, Severity, at_most};

/// One more than the data records that a header can have, Linux's run lengths aside.
pub const CLASSIC_RUN: u64 = 513;
const FIRST_READ: usize = 4 << 10;
const MAX_READ_LEN: usize = 1 << 20;

/// A sound header of any dump.
pub struct Candidate {
    pub offset: StreamOffset,
    /// Shorter than a header only at the end of the stream.
    pub bytes: Vec<u8>,
}

impl Candidate {
    /// The dialect is what this header alone shows.
    pub fn header(&self) -> Option<Header> {
        Dialect::of(&self.bytes).map(|dialect| Header::unchecked(&self.bytes, dialect))
    }
}

/// The headers that begin within a range of offsets, at any alignment.
pub struct HeaderSearch<'a> {
    medium: &'a dyn Medium,
    range: Range<u64>,
    buffer: Vec<u8>,
    buffer_offset: u64,
}

impl<'a> HeaderSearch<'a> {
    pub fn new(medium: &'a dyn Medium, range: Range<StreamOffset>) -> Self {
        let range = range.start.0..range.end.0;
        Self { medium, buffer: Vec::new(), buffer_offset: range.start, range }
    }

    pub fn stop_at(&mut self, offset: StreamOffset) {
        self.range.end = self.range.end.min(offset.0);
    }

    fn refill(&mut self) {
        let start = self.range.start;
        let wanted = (self.buffer.len() * 2).clamp(FIRST_READ, MAX_READ_LEN);
        self.buffer.resize(at_most(self.medium.len() - start, wanted), 0);
        self.buffer_offset = start;
        // A header has its own checksum, so a flaw matters only if it leaves nothing to look at.
        if let Err(flaw) = self.medium.read_at(start, &mut self.buffer)
            && flaw.severity == Severity::Lost
            && flaw.range.start <= start
        {
            self.range.start = flaw.range.end.max(start);
        }
    }
}

impl Iterator for HeaderSearch<'_> {
    type Item = Candidate;

    fn next(&mut self) -> Option<Candidate> {
        while self.range.start < self.range.end.min(self.medium.len()) {
            let buffer_end = self.buffer_offset + self.buffer.len() as u64;
            let is_last = buffer_end == self.medium.len();
            // A header that begins before this lies wholly in the buffer.
            let covered =
                if is_last { buffer_end } else { buffer_end.saturating_sub(HEADER_LEN as u64) };
            if self.range.start >= covered {
                self.refill();
                continue;
            }
            let rest = &self.buffer[(self.range.start - self.buffer_offset) as usize..];
            match find_header(rest).map(|at| (self.range.start + at as u64, &rest[at..])) {
                Some((offset, bytes)) if offset < covered => {
                    let bytes = bytes[..bytes.len().min(HEADER_LEN)].to_vec();
                    self.range.start = offset + 1;
                    return (offset < self.range.end)
                        .then_some(Candidate { offset: StreamOffset(offset), bytes });
                }
                _ => self.range.start = covered,
            }
        }
        None
    }
}

/// Returns the first of `count` records that `accept` takes. `read` fills a buffer from the given
/// record on. Reads start small, since most probes land near a header.
pub fn probe<T>(
    record_len: u64,
    count: u64,
    mut read: impl FnMut(u64, &mut [u8]),
    mut accept: impl FnMut(u64, &[u8]) -> Option<T>,
) -> Option<T> {
    let (mut done, mut batch) = (0, 8);
    let mut buffer = Vec::new();
    while done < count {
        buffer.resize((batch.min(count - done) * record_len) as usize, 0);
        read(done, &mut buffer);
        for record in buffer.chunks(record_len as usize) {
            if let Some(found) = accept(done, record) {
                return Some(found);
            }
            done += 1;
        }
        batch = (batch * 4).min(128);
    }
    None
}

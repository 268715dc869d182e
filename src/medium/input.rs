//! Ways to go through a medium: a look at one place, a search, and reading in order.

use std::ops::Range;

use super::{Flaw, Medium, Severity, SharedMedium, at_most};

pub const READ_LEN: usize = 128 << 10;
/// A search gives up after so many bytes, zeros aside: the rest of a disk may follow an archive.
const LONGEST_SEARCH: usize = 256 << 20;

/// The best guess at up to `len` bytes, flaws or none; fewer at the end of the medium.
pub fn bytes_at(medium: &dyn Medium, offset: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; at_most(medium.len().saturating_sub(offset), len)];
    let _ = if len < READ_LEN {
        medium.peek_at(offset, &mut bytes)
    } else {
        medium.read_at(offset, &mut bytes)
    };
    bytes
}

/// The first thing that `find` sees in a window of `range`, given the window's offset and bytes.
/// Windows overlap, so that anything up to `longest` bytes long lies whole in one of them.
/// Those of nothing but zeros are passed over.
pub fn search<T>(
    medium: &dyn Medium,
    range: Range<u64>,
    longest: usize,
    mut find: impl FnMut(u64, &[u8]) -> Option<T>,
) -> Option<T> {
    let end = range.end.min(medium.len());
    let window =
        |offset| (offset, bytes_at(medium, offset, at_most(end - offset, READ_LEN) + longest));
    let windows =
        (range.start..end).step_by(READ_LEN).map(window).filter(|(_, bytes)| !is_zeros(bytes));
    windows.take(LONGEST_SEARCH / READ_LEN).find_map(|(offset, bytes)| find(offset, &bytes))
}

pub fn is_zeros(bytes: &[u8]) -> bool {
    // A comparison of slices is far quicker than a loop.
    bytes.split_first().is_none_or(|(&first, rest)| first == 0 && rest == &bytes[..rest.len()])
}

/// A buffered reader for decoders. It stops at lost bytes, and notes doubtful ones.
pub struct Input {
    medium: SharedMedium,
    buffer: Vec<u8>,
    /// The part of the medium that the buffer holds.
    held: Range<u64>,
    position: u64,
    /// The flaw that covers all that is held, or that stopped the reading.
    flaw: Option<Flaw>,
    /// The first flaw among the bytes handed out since this was last taken.
    pub doubt: Option<Flaw>,
}

impl Input {
    pub fn new(medium: SharedMedium, position: u64) -> Self {
        Self { medium, buffer: Vec::new(), held: 0..0, position, flaw: None, doubt: None }
    }

    pub fn medium(&self) -> &SharedMedium {
        &self.medium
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

    /// Some of the bytes ahead: none at the end, or at a lost range.
    pub fn fill(&mut self) -> &[u8] {
        if !self.held.contains(&self.position) {
            self.refill();
        }
        if self.doubt.is_none() && !self.held.is_empty() {
            self.doubt.clone_from(&self.flaw);
        }
        let start = self.held.start;
        &self.buffer[(self.position - start) as usize..(self.held.end - start) as usize]
    }

    fn refill(&mut self) {
        let start = self.position;
        // Reads end on a boundary, for media that check whole pieces.
        let end = (start + 1).next_multiple_of(READ_LEN as u64).min(self.medium.len());
        self.buffer.resize(end.saturating_sub(start) as usize, 0);
        self.held = start..start + self.buffer.len() as u64;
        self.flaw = None;
        match self.medium.read_at(start, &mut self.buffer) {
            Ok(()) => {}
            Err(flaw) if flaw.range.start > start => self.held.end = flaw.range.start,
            Err(flaw) => {
                let usable = if flaw.severity == Severity::Lost { start } else { flaw.range.end };
                self.held.end = self.held.end.min(usable);
                self.flaw = Some(flaw);
            }
        }
    }

    /// The lost range that the last read stopped at, unless it stopped at the end.
    pub fn obstacle(&self) -> Option<&Flaw> {
        self.flaw.as_ref().filter(|flaw| flaw.severity == Severity::Lost)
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

    pub fn take(&mut self, len: usize) -> Option<Vec<u8>> {
        Some(self.take_up_to(len)).filter(|bytes| bytes.len() == len)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take_up_to(N).try_into().ok()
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
}

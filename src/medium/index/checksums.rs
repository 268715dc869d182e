//! A CRC-32 of each *piece* of a layer, and a medium that compares what it reads with them.
//!
//! A dump has no checksums of its data, and a read of a compressed stream decodes only part of what
//! the stream's own checksum covers. With these, bytes that change after they were indexed give an
//! error, and only the piece that they are in is affected.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;

use super::block::Corrupt;
use super::table::{Page, Table};
use crate::context::Context;
use crate::damage::{Damage, IndexDamage};
use crate::medium::chunk_cache::ChunkCache;
use crate::medium::{
    Access, Flaw, Latency, Medium, Severity, SharedMedium, at_most, copy_some, read_in_steps,
};

/// Stands for a piece that was not read, or could not be.
const UNKNOWN: u32 = 0;
const SUMS_PER_PAGE: usize = 2048;
const MIN_PIECE_LEN: u64 = 4 << 10;
const USUAL_PIECE_LEN: u64 = 32 << 10;
const MAX_PIECE_LEN: u64 = 64 << 20;
/// Pieces are shorter than usual where that leaves no more than this many.
const FEW_PIECES: u64 = 256;
/// They are longer where there would be more than this many, since a writer holds all in memory.
const MANY_PIECES: u64 = 2 << 20;
const MAX_PIECES: u64 = 64 << 20;
const CHECKED_AT_ONCE: u64 = 1 << 20;

/// Never falls as `len` grows.
fn piece_len_for(len: u64) -> u64 {
    let to_have = |count: u64| len.div_ceil(count).next_power_of_two();
    to_have(FEW_PIECES).clamp(MIN_PIECE_LEN, USUAL_PIECE_LEN).max(to_have(MANY_PIECES))
}

pub struct SumsPage {
    start: u64,
    sums: Vec<u32>,
}

impl Page for SumsPage {
    fn parse(start: u64, bytes: Vec<u8>) -> Option<Self> {
        let (sums, []) = bytes.as_chunks() else { return None };
        Some(Self { start, sums: sums.iter().copied().map(u32::from_le_bytes).collect() })
    }

    fn memory(&self) -> usize {
        size_of_val(&self.sums[..])
    }
}

enum Sums {
    /// Each is set by the first read of its piece.
    InMemory(Vec<AtomicU32>),
    Stored(Table<SumsPage>),
}

pub struct Checksums {
    len: u64,
    piece_len: u64,
    sums: Sums,
}

impl Checksums {
    /// For a layer of `len` bytes, none of which has been read.
    pub fn unknown(len: u64) -> Self {
        let piece_len = piece_len_for(len);
        let sums = (0..len.div_ceil(piece_len)).map(|_| UNKNOWN.into()).collect();
        Self { len, piece_len, sums: Sums::InMemory(sums) }
    }

    pub(super) fn stored(len: u64, piece_len: u64, table: Table<SumsPage>) -> Option<Self> {
        let makes_sense = (1..=MAX_PIECE_LEN).contains(&piece_len) && len / piece_len <= MAX_PIECES;
        makes_sense.then_some(Self { len, piece_len, sums: Sums::Stored(table) })
    }

    /// The length of their layer.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn piece_len(&self) -> u64 {
        self.piece_len
    }

    pub fn piece_count(&self) -> u64 {
        self.len.div_ceil(self.piece_len)
    }

    /// About what they take in a file.
    pub fn stored_len(&self) -> u64 {
        self.piece_count() * size_of::<u32>() as u64
    }

    /// The contents of each page, with its key, if they are in memory.
    pub(super) fn pages(&self) -> impl Iterator<Item = (u64, Vec<u8>)> {
        let sums = match &self.sums {
            Sums::InMemory(sums) => &sums[..],
            Sums::Stored(_) => &[],
        };
        (0..).step_by(SUMS_PER_PAGE).zip(sums.chunks(SUMS_PER_PAGE)).map(|(first, page)| {
            let bytes = page.iter().flat_map(|sum| sum.load(Ordering::Relaxed).to_le_bytes());
            (first * self.piece_len, bytes.collect())
        })
    }

    fn get(&self, number: u64) -> Result<u32, Corrupt> {
        match &self.sums {
            Sums::InMemory(sums) => Ok(sums[number as usize].load(Ordering::Relaxed)),
            Sums::Stored(table) => {
                let offset = number * self.piece_len;
                let sum = table.page_at(offset)?.and_then(|page| {
                    page.sums.get(((offset - page.start) / self.piece_len) as usize).copied()
                });
                sum.ok_or_else(|| table.blocks.corrupt())
            }
        }
    }

    /// Whether `bytes` are piece `number`, as far as is known.
    fn matches(&self, number: u64, bytes: &[u8]) -> Result<bool, Corrupt> {
        let sum = crc32fast::hash(bytes);
        if let Sums::InMemory(sums) = &self.sums {
            let known = &sums[number as usize];
            let _ = known.compare_exchange(UNKNOWN, sum, Ordering::Relaxed, Ordering::Relaxed);
        }
        Ok([sum, UNKNOWN].contains(&self.get(number)?))
    }

    /// How many of the pieces with these numbers differ in `medium`. It is read once.
    pub fn count_changed(&self, medium: &dyn Medium, pieces: Range<u64>) -> Result<u64, Corrupt> {
        let start = pieces.start * self.piece_len;
        let end = self.len.min(pieces.end * self.piece_len);
        let mut bytes = vec![0; end.saturating_sub(start) as usize];
        let _ = medium.peek_at(start, &mut bytes);
        let mut count = 0;
        for (number, piece) in pieces.zip(bytes.chunks(self.piece_len as usize)) {
            count += u64::from(!self.matches(number, piece)?);
        }
        Ok(count)
    }

    /// Whether both are of one length, and have other bytes somewhere.
    pub fn differ_from(&self, other: &Self) -> bool {
        let differs = |number| match (self.get(number), other.get(number)) {
            (Ok(UNKNOWN) | Err(_), _) | (_, Ok(UNKNOWN) | Err(_)) => false,
            (ours, theirs) => ours != theirs,
        };
        (self.len, self.piece_len) == (other.len, other.piece_len)
            && (0..self.piece_count()).any(differs)
    }
}

/// Takes the checksums of bytes that go by in order, and whose length is not known yet.
pub struct ChecksumWriter {
    len: u64,
    piece_len: u64,
    sums: Vec<u32>,
    /// Of the piece that is not whole yet.
    hasher: crc32fast::Hasher,
}

impl Default for ChecksumWriter {
    fn default() -> Self {
        Self { len: 0, piece_len: piece_len_for(0), sums: Vec::new(), hasher: Default::default() }
    }
}

impl ChecksumWriter {
    pub fn add(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            // That happens only at a power of two, so after an even number of whole pieces.
            if piece_len_for(self.len + 1) > self.piece_len {
                self.join_pairs();
            }
            let room = self.piece_len - self.len % self.piece_len;
            let (part, rest) = bytes.split_at(at_most(room, bytes.len()));
            self.hasher.update(part);
            self.len += part.len() as u64;
            if part.len() as u64 == room {
                self.sums.push(std::mem::take(&mut self.hasher).finalize());
            }
            bytes = rest;
        }
    }

    fn join_pairs(&mut self) {
        let hasher = |sum| crc32fast::Hasher::new_with_initial_len(sum, self.piece_len);
        let join = |&[first, second]: &[u32; 2]| {
            let mut both = hasher(first);
            both.combine(&hasher(second));
            both.finalize()
        };
        self.sums = self.sums.as_chunks().0.iter().map(join).collect();
        self.piece_len *= 2;
    }

    pub fn finish(mut self) -> Checksums {
        if !self.len.is_multiple_of(self.piece_len) {
            self.sums.push(self.hasher.finalize());
        }
        let sums = Sums::InMemory(self.sums.into_iter().map(AtomicU32::new).collect());
        Checksums { len: self.len, piece_len: self.piece_len, sums }
    }
}

/// A medium in which a piece that does not match its checksum is a flaw.
pub struct Checked {
    inner: SharedMedium,
    checksums: Checksums,
    severity: Severity,
    cause: Damage,
    /// The piece in which each recent read ended, since the next may begin there.
    recent: ChunkCache,
    /// A bit for each piece that has matched.
    matched: Mutex<Vec<u64>>,
}

impl Checked {
    /// `checksums` must be for the length of `inner`. A mismatch has this severity and cause.
    pub fn new(
        inner: SharedMedium,
        checksums: Checksums,
        (severity, cause): (Severity, Damage),
        context: &Context,
    ) -> Self {
        let (recent, matched) = (ChunkCache::of_input(context), Mutex::default());
        Self { inner, checksums, severity, cause, recent, matched }
    }

    pub fn checksums(&self) -> &Checksums {
        &self.checksums
    }

    /// Reads every piece that no read has yet shown to match, and gives the first flaw.
    pub fn check_rest(&self, on_progress: &dyn Fn(u64)) -> Result<(), Flaw> {
        self.read_unmatched(|_| true, on_progress)
    }

    /// Whether all that has a checksum is as it was.
    pub fn is_unchanged(&self) -> bool {
        self.read_unmatched(|number| self.checksums.get(number) != Ok(UNKNOWN), &|_| {}).is_ok()
    }

    fn read_unmatched(
        &self,
        is_wanted: impl Fn(u64) -> bool,
        on_progress: &dyn Fn(u64),
    ) -> Result<(), Flaw> {
        let (count, piece_len) = (self.checksums.piece_count(), self.checksums.piece_len);
        let is_due = |&number: &u64| !self.has_matched(number) && is_wanted(number);
        let (mut outcome, mut buffer, mut next) = (Ok(()), Vec::new(), 0);
        while let Some(first) = (next..count).find(is_due) {
            let run = (first + 1..count).take((CHECKED_AT_ONCE / piece_len) as usize);
            next = first + 1 + run.take_while(is_due).count() as u64;
            buffer.resize((self.len().min(next * piece_len) - first * piece_len) as usize, 0);
            outcome = outcome.and(self.read_pieces(Access::Read, first, &mut buffer));
            on_progress(first * piece_len);
        }
        outcome
    }

    fn has_matched(&self, number: u64) -> bool {
        let matched = self.matched.lock();
        matched.get((number / 64) as usize).is_some_and(|word| word >> (number % 64) & 1 == 1)
    }

    fn note_match(&self, number: u64) {
        let (mut matched, word) = (self.matched.lock(), (number / 64) as usize);
        if word >= matched.len() {
            matched.resize(word + 1, 0);
        }
        matched[word] |= 1 << (number % 64);
    }

    /// Fills `buffer` with whole pieces, from number `first` on.
    fn read_pieces(&self, access: Access, first: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let piece_len = self.checksums.piece_len;
        let below = self.inner.fill(access, first * piece_len, buffer);
        let mut outcome = Ok(());
        for (number, piece) in (first..).zip(buffer.chunks_mut(piece_len as usize)) {
            // Only the first flaw is reported, so each piece has to be asked about.
            let read = match below {
                Ok(()) => Ok(()),
                Err(_) => self.inner.fill(access, number * piece_len, piece),
            };
            outcome = outcome.and(read.and_then(|()| self.compare(number, piece)));
        }
        outcome
    }

    fn compare(&self, number: u64, piece: &mut [u8]) -> Result<(), Flaw> {
        let cause = match self.checksums.matches(number, piece) {
            Ok(true) => {
                self.note_match(number);
                return Ok(());
            }
            Ok(false) => self.cause.clone(),
            Err(Corrupt) => IndexDamage::Corrupt.into(),
        };
        if self.severity == Severity::Lost {
            piece.fill(0);
        }
        let start = number * self.checksums.piece_len;
        Err(Flaw { range: start..start + piece.len() as u64, severity: self.severity, cause })
    }

    /// A step for [`read_in_steps`].
    fn read_some(&self, access: Access, at: u64, rest: &mut [u8]) -> (usize, Result<(), Flaw>) {
        let piece_len = self.checksums.piece_len;
        let (first, skip) = (at / piece_len, (at % piece_len) as usize);
        let end = at + rest.len() as u64;
        let whole = first * piece_len..self.len().min(end.next_multiple_of(piece_len));
        if whole == (at..end) {
            return (rest.len(), self.read_pieces(access, first, rest));
        }
        if let Some(piece) = self.recent.get(first) {
            return (copy_some(&piece[skip..], rest), Ok(()));
        }
        let mut bytes = vec![0; (whole.end - whole.start) as usize];
        let outcome = self.read_pieces(access, first, &mut bytes);
        match outcome {
            Ok(()) => {
                let last = (end - 1) / piece_len;
                let piece = &bytes[((last - first) * piece_len) as usize..];
                self.recent.put(last, Arc::new(piece.to_vec()));
            }
            // A flaw beside the read keeps its piece from being compared, and says nothing of the rest.
            Err(flaw) if flaw.range.end <= at || flaw.range.start >= end => {
                let count = copy_some(&bytes[skip..bytes.len().min(piece_len as usize)], rest);
                let below = self.inner.fill(access, at, &mut rest[..count]);
                return (count, below.and(self.unproven(first, at, flaw)));
            }
            Err(_) => {}
        }
        (copy_some(&bytes[skip..], rest), outcome)
    }

    /// For a read from `at` in piece `number`, which met `flaw` beside the bytes that it wanted.
    fn unproven(&self, number: u64, at: u64, flaw: Flaw) -> Result<(), Flaw> {
        let end = self.len().min((number + 1) * self.checksums.piece_len);
        if flaw.range.start >= end || self.checksums.get(number) == Ok(UNKNOWN) {
            return Ok(());
        }
        Err(Flaw::doubtful(at..end, flaw.cause))
    }
}

impl Medium for Checked {
    fn len(&self) -> u64 {
        self.checksums.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        // A placeholder would not match.
        let access = if access == Access::Skim { Access::Read } else { access };
        read_in_steps(self.len(), offset, buffer, |at, rest| self.read_some(access, at, rest))
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.inner.known_flaws()
    }

    fn latency(&self) -> Latency {
        self.inner.latency()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::InMemory;

    fn checked(bytes: Vec<u8>, checksums: Checksums) -> Checked {
        let mismatch = (Severity::Doubtful, IndexDamage::Mismatch.into());
        Checked::new(Arc::new(InMemory(bytes)), checksums, mismatch, &Context::default())
    }

    #[test]
    fn a_pipe_gets_the_checksums_that_a_file_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [0, 1, 4096, 1 << 20, (1 << 20) + 1, 4_300_000] {
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            let mut writer = ChecksumWriter::default();
            bytes.chunks(70_001).for_each(|part| writer.add(part));
            let file = checked(bytes, Checksums::unknown(len));
            file.check_rest(&|_| {}).unwrap();
            assert!(writer.finish().pages().eq(file.checksums().pages()), "{len}");
        }
    }

    #[test]
    fn only_the_piece_that_changed_is_a_flaw() {
        let mut bytes = vec![7; 20_000];
        let mut writer = ChecksumWriter::default();
        writer.add(&bytes);
        bytes[9000] = 8;
        let medium = checked(bytes, writer.finish());
        for (range, is_sound) in [(1..8192, true), (8191..8193, false), (12_288..20_000, true)] {
            let outcome = medium.read_at(range.start as u64, &mut vec![0; range.len()]);
            assert_eq!(outcome.err().map(|flaw| flaw.range), (!is_sound).then_some(8192..12_288));
        }
        assert!(!medium.is_unchanged());
    }
}

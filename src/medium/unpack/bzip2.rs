//! bzip2, a block at a time. Each has a checksum of its own, so damage costs only its block.

use super::pass::{Codec, Ending, Halt, Pass};
use crate::medium::{Medium, bytes_at, search};

/// These stand at any bit before each block, and before a stream's checksum.
const BLOCK_MARK: u64 = 0x3141_5926_5359;
const END_MARK: u64 = 0x1772_4538_5090;
const MARK_BITS: u64 = 48;
const CHECKSUM_BITS: u64 = 32;
const STREAM_HEADER: &[u8] = b"BZh9";
/// 900,000 symbols of 20 bits, and the tables.
const LONGEST_PACKED: u64 = 2_400_000;
const GROWTH: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct Mark {
    bit: u64,
    ends_stream: bool,
}

/// The first mark from bit `from` on, unless it is beyond about byte `end`.
pub fn find_mark(medium: &dyn Medium, from: u64, end: u64) -> Option<Mark> {
    // Whatever bit a mark starts at, its five middle bytes are known.
    let patterns = [BLOCK_MARK, END_MARK].map(|mark| (0..8).map(move |skip| (mark, skip)));
    search(medium, from / 8..end, 8, |offset, window| {
        let firsts = patterns.iter().cloned().flatten().filter_map(|(mark, skip): (u64, u64)| {
            let shifted = (mark << (16 - skip)).to_be_bytes();
            memchr::memmem::find_iter(window.get(1..)?, &shifted[1..6]).find_map(|at| {
                let bytes = window.get(at..at + 7)?;
                let word = bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
                let bit = (offset + at as u64) * 8 + skip;
                let is_mark = word >> (8 - skip) & ((1 << MARK_BITS) - 1) == mark;
                (is_mark && bit >= from).then_some(Mark { bit, ends_stream: mark == END_MARK })
            })
        });
        firsts.min_by_key(|mark| mark.bit)
    })
}

#[derive(Default)]
pub struct Bzip2 {
    /// Where to go on after a break.
    restart: Option<Mark>,
    block: Vec<u8>,
}

impl Bzip2 {
    /// Decodes the block at `mark`, as a stream of its own, and tells whether its checksum held.
    fn decode(&mut self, medium: &dyn Medium, mark: Mark, next: Option<Mark>) -> bool {
        let len = next.map_or(LONGEST_PACKED, |next| (next.bit + MARK_BITS - mark.bit) / 8 + 1);
        let packed = bytes_at(medium, mark.bit / 8, len as usize);
        let shifted = packed
            .windows(2)
            .map(|pair| (u16::from_be_bytes([pair[0], pair[1]]) << (mark.bit % 8) >> 8) as u8);
        let stream: Vec<u8> = STREAM_HEADER.iter().copied().chain(shifted).collect();
        let mut decoder = ::bzip2::Decompress::new(false);
        self.block.clear();
        loop {
            self.block.reserve_exact(GROWTH);
            let rest = &stream[decoder.total_in() as usize..];
            if decoder.decompress_vec(rest, &mut self.block).is_err() {
                return false;
            }
            if self.block.len() < self.block.capacity() {
                return !self.block.is_empty();
            }
        }
    }
}

impl Codec for Bzip2 {
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        let medium = pass.input.medium().clone();
        let mark_from = |bit: u64| find_mark(&*medium, bit, bit / 8 + LONGEST_PACKED);
        let first = (pass.input.position() + STREAM_HEADER.len() as u64) * 8;
        let mut mark =
            self.restart.take().or_else(|| mark_from(first).filter(|it| it.bit == first));
        while let Some(here @ Mark { ends_stream: false, .. }) = mark {
            pass.input.seek(here.bit / 8);
            let next = mark_from(here.bit + MARK_BITS);
            // A block may hold a mark by chance.
            let after_next = std::iter::once_with(|| mark_from(next?.bit + MARK_BITS)).flatten();
            let mut ends = [next].into_iter().chain(after_next.map(Some));
            let Some(end) = ends.find(|&end| self.decode(&*medium, here, end)) else {
                let is_cut = next.is_none() && medium.len() - here.bit / 8 < LONGEST_PACKED;
                return Ok(if is_cut { cut_short(pass) } else { broken(pass) });
            };
            pass.emit(&self.block)?;
            pass.settle();
            if end.is_none() {
                return Ok(cut_short(pass));
            }
            mark = end;
        }
        let Some(end) = mark else { return Ok(broken(pass)) };
        pass.input.seek((end.bit + MARK_BITS + CHECKSUM_BITS).div_ceil(8));
        Ok(Ending::Verified)
    }

    fn find_restart(&mut self, pass: &Pass, from: u64) -> Option<u64> {
        self.restart = find_mark(&**pass.input.medium(), from * 8, u64::MAX);
        self.restart.map(|mark| mark.bit / 8)
    }
}

fn broken(pass: &Pass) -> Ending {
    Ending::Broken { output: pass.len(), input: pass.input.position() + 1 }
}

fn cut_short(pass: &mut Pass) -> Ending {
    pass.input.seek(pass.input.medium().len());
    pass.input.fill();
    Ending::Starved
}

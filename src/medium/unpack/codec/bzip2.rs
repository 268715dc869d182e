//! bzip2. Blocks begin at any bit, and each has a checksum of its own, so damage costs only its block.
//!
//! The library reads whole streams, so a block is shifted to a byte boundary and given to it behind
//! a stream header of its own.

use ::bzip2::Decompress;

use super::{Check, Codec, Decoder, Empty, Entry, EntryKind, Extent, Failure, Next, Step};
use crate::medium::unpack::input::Input;

/// These stand before each block, and before a stream's checksum.
const BLOCK_MARK: u64 = 0x3141_5926_5359;
const END_MARK: u64 = 0x1772_4538_5090;
const MARK_BITS: u64 = 48;
const CHECKSUM_BITS: u64 = 32;
const STREAM_HEADER: &[u8] = b"BZh9";
/// 900,000 symbols of 20 bits, and the tables.
const MAX_PACKED_LEN: u64 = 2_400_000;
/// Long runs of one byte make a block longer.
const USUAL_LEN: u64 = 1 << 20;
const MEMORY: u64 = 4 << 20;
/// The library may have taken this many bytes beyond the end of a block.
const READ_AHEAD: u64 = 9;

pub struct Bzip2;

#[derive(Clone, Copy)]
struct Mark {
    bit: u64,
    ends_stream: bool,
}

impl Mark {
    fn entry(self) -> Entry {
        Entry::block(self.bit / 8, (self.bit % 8) as u32)
    }

    fn next(self) -> Next {
        if self.ends_stream {
            Next::MemberEnd((self.bit + MARK_BITS + CHECKSUM_BITS).div_ceil(8))
        } else {
            Next::Unit(self.entry())
        }
    }
}

/// The first mark in `window`, which lies at `offset`, from bit `from` on.
fn mark_in(offset: u64, window: &[u8], from: u64) -> Option<Mark> {
    let mut first: Option<Mark> = None;
    for (mark, skip) in
        [BLOCK_MARK, END_MARK].into_iter().flat_map(|mark| (0..8).map(move |skip| (mark, skip)))
    {
        // Whatever bit a mark starts at, its five middle bytes are known.
        let shifted = (mark << (16 - skip)).to_be_bytes();
        let found = memchr::memmem::find_iter(window.get(1..)?, &shifted[1..6]).find_map(|at| {
            let byte = |index| u64::from(window.get(at + index).copied().unwrap_or(0));
            let word = (0..7).fold(0, |word, index| word << 8 | byte(index));
            let bit = (offset + at as u64) * 8 + skip;
            let is_mark = word >> (8 - skip) & ((1 << MARK_BITS) - 1) == mark;
            (is_mark && bit >= from).then_some(Mark { bit, ends_stream: mark == END_MARK })
        });
        first = first.into_iter().chain(found).min_by_key(|mark| mark.bit);
    }
    first
}

/// The first mark from bit `from` on, unless it is beyond about byte `end`.
fn find_mark(input: &Input, from: u64, end: u64) -> Option<Mark> {
    input.search(from / 8..end, 8, |offset, window| mark_in(offset, window, from))
}

pub fn holds_block(input: &Input) -> bool {
    find_mark(input, 0, u64::MAX).is_some()
}

fn first_bit(entry: &Entry) -> u64 {
    match entry.kind {
        EntryKind::Member => (entry.offset + STREAM_HEADER.len() as u64) * 8,
        EntryKind::Block(skip) => entry.offset * 8 + u64::from(skip),
    }
}

impl Codec for Bzip2 {
    fn name(&self) -> &'static str {
        "bzip2"
    }

    fn starts(&self, head: &[u8]) -> bool {
        matches!(head, [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..])
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let bit = first_bit(entry);
        input.seek(bit / 8);
        let head = input.take(7)?;
        match mark_in(bit / 8, &head, bit) {
            Some(mark) if mark.bit == bit && mark.ends_stream => Ok(Box::new(Empty(mark.next()))),
            Some(mark) if mark.bit == bit => {
                input.seek(bit / 8);
                Ok(Box::new(Bzip2Block { bit, engine: Decompress::new(false), is_parsed: false }))
            }
            _ => Err(Failure::Broken { resume_from: bit / 8 + 1 }),
        }
    }

    fn measure(&self, entry: &Entry, input: &mut Input) -> Option<Extent> {
        let bit = first_bit(entry);
        let next = find_mark(input, bit + MARK_BITS, bit / 8 + MAX_PACKED_LEN)?.next();
        Some(Extent { next, len: USUAL_LEN, memory: MEMORY })
    }

    fn find_restart(&self, input: &Input, from: u64, _: Option<u32>) -> Option<Entry> {
        find_mark(input, from.checked_mul(8)?, u64::MAX).map(Mark::entry)
    }
}

struct Bzip2Block {
    bit: u64,
    engine: Decompress,
    /// All its input has been taken, and output has begun.
    is_parsed: bool,
}

impl Bzip2Block {
    fn broken(&self) -> Failure {
        Failure::Broken { resume_from: self.bit / 8 + 1 }
    }

    /// Feeds the library until it gives the first byte, which it does only with the whole block in
    /// hand. Leaves `input` about where the block ends.
    fn parse(&mut self, input: &mut Input) -> Result<u8, Failure> {
        let (mut shifted, mut first) = (STREAM_HEADER.to_vec(), [0]);
        let [mut previous] = input.array()?;
        while input.position() < self.bit / 8 + MAX_PACKED_LEN {
            let ahead = input.fill();
            let len = ahead.len();
            if len == 0 {
                return Err(Failure::Starved);
            }
            shifted.extend(ahead.iter().map(|&byte| {
                let pair = u16::from_be_bytes([std::mem::replace(&mut previous, byte), byte]);
                (pair << (self.bit % 8) >> 8) as u8
            }));
            input.consume(len);
            let outcome = self.engine.decompress(&shifted, &mut first);
            if outcome.is_err() || self.engine.total_out() > 0 {
                input.seek(self.bit / 8 + self.engine.total_in() - STREAM_HEADER.len() as u64);
                return outcome.map(|_| first[0]).map_err(|_| self.broken());
            }
            shifted.clear();
        }
        Err(self.broken())
    }

    /// What follows the block, whose checksum has held.
    fn next(&self, input: &mut Input) -> Next {
        let end = input.position();
        let from = (self.bit + MARK_BITS).max(end.saturating_sub(READ_AHEAD) * 8);
        let around = input.fork(from / 8).look(2 * READ_AHEAD as usize);
        match mark_in(from / 8, &around, from) {
            Some(mark) => mark.next(),
            // Opening this will tell a damaged mark from a stream that is cut short.
            None => Next::Unit(Entry::block(end, 0)),
        }
    }
}

impl Decoder for Bzip2Block {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        if !self.is_parsed {
            output.push(self.parse(input)?);
            self.is_parsed = true;
        }
        // The library compares the checksum as it gives the last byte.
        self.engine.decompress_vec(&[], output).map_err(|_| self.broken())?;
        if output.len() == output.capacity() {
            return Ok(Step::default());
        }
        Ok(Step::last(Check::Right, self.next(input)))
    }

    fn memory(&self) -> u64 {
        MEMORY
    }
}

//! xz, a block at a time and chunk by chunk, so that damage is placed as closely as it can be.
//!
//! The library reads whole streams, so each block is given to it behind a stream header of its own.
//! Inside a block are LZMA2 chunks. A coded chunk must use up exactly its input and leave the range
//! decoder at zero, which is as good as a checksum. A stored chunk has no such test, and any later
//! chunk may copy from it. So output counts as verified up to the first stored chunk, and the rest
//! waits for the block's checksum.

use liblzma::stream::{Action, Error, Stream};

use super::lzma::MEMORY_LIMIT;
use super::{
    Check, Codec, Decoder, Empty, Entry, EntryKind, Extent, Failure, HEAD_LEN, MAX_UNIT_LEN, Next,
    Step, WINDOW_TOO_LARGE,
};
use crate::damage::Unsupported;
use crate::medium::at_most;
use crate::medium::unpack::input::Input;

const MAGIC: &[u8] = b"\xfd7zXZ\0";
const FOOTER_MAGIC: &[u8] = b"YZ";
const STREAM_HEADER_LEN: usize = 12;
const STREAM_FOOTER_LEN: usize = 12;
const LZMA2_FILTER: [u8; 2] = [0x21, 1];
/// The first byte of the index, where a block's would be.
const INDEX_MARK: u8 = 0;

pub struct Xz;

/// The kind of checksum that a stream's blocks end with.
#[derive(Clone, Copy)]
struct CheckKind(u8);

impl CheckKind {
    /// What `xz` writes unless told otherwise, and so the guess where the header is lost.
    const CRC64: Self = Self(4);

    /// Steps over the stream header, if `entry` has one.
    fn read(entry: &Entry, input: &mut Input) -> Result<Self, Failure> {
        if let EntryKind::Block(kind) = entry.kind {
            return Ok(Self(kind as u8));
        }
        let header = input.array::<STREAM_HEADER_LEN>()?;
        let is_sound = header[8..] == crc32fast::hash(&header[6..8]).to_le_bytes();
        match header[6..8] {
            [0, kind @ ..16] if is_sound => Ok(Self(kind)),
            _ if is_sound => Err(Failure::Unsupported(Unsupported::Options)),
            _ => Ok(Self::CRC64),
        }
    }

    fn len(self) -> u64 {
        if self.0 == 0 { 0 } else { 4 << ((self.0 - 1) / 3) }
    }

    /// CRC-32, CRC-64 and SHA-256. The library steps over the kinds that are only reserved.
    fn is_known(self) -> bool {
        matches!(self.0, 1 | 4 | 10)
    }

    fn stream_header(self) -> Vec<u8> {
        let flags = [0, self.0];
        [MAGIC, &flags, &crc32fast::hash(&flags).to_le_bytes()].concat()
    }
}

/// The length of the block header that `head` begins with, if its checksum holds.
fn block_header_len(head: &[u8]) -> Option<usize> {
    let len = usize::from(*head.first()?) * 4;
    let (fields, rest) = head.split_at_checked(len)?;
    (len > 0 && rest.starts_with(&crc32fast::hash(fields).to_le_bytes())).then_some(len + 4)
}

/// A quicker test, for searching: a short header with no reserved flag, and LZMA2 among the filters.
fn starts_block(head: &[u8]) -> bool {
    let [size @ 2..=16, flags, ..] = *head else { return false };
    let Some(fields) = head.get(..usize::from(size) * 4) else { return false };
    flags & 0x3c == 0
        && fields.windows(2).any(|id| id == LZMA2_FILTER)
        && block_header_len(head).is_some()
}

pub fn holds_block(input: &Input) -> bool {
    input.find(0, HEAD_LEN, starts_block).is_some()
}

/// The size of the dictionary. LZMA2 is the last filter, and its one property states that.
fn window(header: &[u8]) -> u64 {
    let fields = &header[..header.len() - 4];
    let filter = fields.windows(3).rfind(|filter| filter[..2] == LZMA2_FILTER);
    let bits = filter.map_or(0, |filter| filter[2].min(40));
    (2 | u64::from(bits & 1)) << (bits / 2 + 11)
}

/// Reads one of the format's numbers of seven bits to a byte.
fn number(input: &mut Input) -> Result<u64, Failure> {
    let mut value = 0;
    for shift in (0..63).step_by(7) {
        let [byte] = input.array()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    Ok(value)
}

/// The header of an LZMA2 chunk.
struct Lzma2Chunk {
    /// With the header.
    packed_len: u64,
    len: u64,
    is_coded: bool,
}

impl Lzma2Chunk {
    /// The chunk at `offset`, or `None` at the mark that ends a block's chunks.
    fn at(input: &Input, offset: u64) -> Result<Option<Self>, Failure> {
        let mut input = input.fork(offset);
        let [control] = input.array()?;
        let mut size = || input.array().map(|size| u64::from(u16::from_be_bytes(size)) + 1);
        match control {
            0 => Ok(None),
            1 | 2 => {
                let len = size()?;
                Ok(Some(Self { packed_len: 3 + len, len, is_coded: false }))
            }
            3..0x80 => Err(Failure::Broken { resume_from: offset }),
            _ => {
                let len = (u64::from(control & 0x1f) << 16) + size()?;
                let has_properties = control >= 0xc0;
                let packed_len = 5 + u64::from(has_properties) + size()?;
                Ok(Some(Self { packed_len, len, is_coded: true }))
            }
        }
    }
}

/// What stands where `input` does, after a block: another, or the index and footer of the stream.
fn after_block(input: &mut Input, check: CheckKind) -> Result<Next, Failure> {
    let start = input.position();
    if input.look(1) != [INDEX_MARK] {
        return Ok(Next::Unit(Entry::block(start, check.0.into())));
    }
    input.consume(1);
    let blocks = number(input)?;
    if blocks <= start {
        for _ in 0..2 * blocks {
            number(input)?;
        }
        input.seek(start + (input.position() - start).next_multiple_of(4) + 4);
        if input.array::<STREAM_FOOTER_LEN>()?.ends_with(FOOTER_MAGIC) {
            return Ok(Next::MemberEnd(input.position()));
        }
    }
    Err(Failure::Broken { resume_from: start })
}

/// Where a block ends, given where it starts and where its chunks end.
fn block_end(start: u64, chunks_end: u64, check: CheckKind) -> u64 {
    start + (chunks_end - start).next_multiple_of(4) + check.len()
}

impl Codec for Xz {
    fn name(&self) -> &'static str {
        "xz"
    }

    fn starts(&self, head: &[u8]) -> bool {
        head.starts_with(MAGIC)
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let check = CheckKind::read(entry, input)?;
        let start = input.position();
        let [size] = input.array()?;
        input.seek(start);
        if size == INDEX_MARK {
            return Ok(Box::new(Empty(after_block(input, check)?)));
        }
        let header = input.take(usize::from(size) * 4 + 4)?;
        block_header_len(&header).ok_or(Failure::Broken { resume_from: start + 1 })?;
        let mut engine =
            Stream::new_stream_decoder(MEMORY_LIMIT, 0).map_err(|_| WINDOW_TOO_LARGE)?;
        // The header's checksum has held, so whatever the library refuses was meant.
        match engine.process(&[&check.stream_header(), &header[..]].concat(), &mut [0], Action::Run)
        {
            Ok(_) => {}
            Err(Error::MemLimit | Error::Mem) => return Err(WINDOW_TOO_LARGE),
            Err(_) => return Err(Failure::Unsupported(Unsupported::Filter)),
        }
        let (window, next_chunk) = (window(&header), input.position());
        let feed_until = next_chunk + 1;
        Ok(Box::new(XzBlock {
            engine,
            check,
            start,
            window,
            next_chunk,
            feed_until,
            all_coded: true,
        }))
    }

    fn measure(&self, entry: &Entry, input: &mut Input) -> Option<Extent> {
        const STATES_BOTH_SIZES: u8 = 0xc0;
        let check = CheckKind::read(entry, input).ok()?;
        let (start, head) = (input.position(), input.look(HEAD_LEN));
        let header = &head[..block_header_len(&head)?];
        let (mut end, mut len) = (start + header.len() as u64, 0);
        if header[1] & STATES_BOTH_SIZES == STATES_BOTH_SIZES {
            input.consume(2);
            end += number(input).ok()?.min(u64::MAX / 4);
            len = number(input).ok()?;
        } else {
            while let Some(chunk) = Lzma2Chunk::at(input, end).ok()? {
                (end, len) = (end + chunk.packed_len, len + chunk.len);
                if len > MAX_UNIT_LEN {
                    return None;
                }
            }
            end += 1;
        }
        input.seek(block_end(start, end, check));
        Some(Extent { next: after_block(input, check).ok()?, len, memory: window(header) })
    }

    fn find_restart(&self, input: &Input, from: u64, known: Option<u32>) -> Option<Entry> {
        let offset = input.find(from, HEAD_LEN, |head| self.starts(head) || starts_block(head))?;
        if self.starts(&input.fork(offset).look(MAGIC.len())) {
            return Some(Entry::member(offset));
        }
        Some(Entry::block(offset, known.unwrap_or(CheckKind::CRC64.0.into())))
    }
}

struct XzBlock {
    engine: Stream,
    check: CheckKind,
    start: u64,
    window: u64,
    next_chunk: u64,
    /// One byte into the next chunk: only that makes the library finish judging the one before.
    feed_until: u64,
    all_coded: bool,
}

impl XzBlock {
    /// Decodes towards `feed_until`, and tells whether all up to there has come out.
    fn feed(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<bool, Failure> {
        let left = self.feed_until - input.position();
        let ahead = if left == 0 { &[] } else { input.fill() };
        let before = self.engine.total_in();
        let packed = &ahead[..at_most(left, ahead.len())];
        let outcome = self.engine.process_vec(packed, output, Action::Run);
        let used = self.engine.total_in() - before;
        input.consume(used as usize);
        match outcome {
            Err(_) => Err(self.broken()),
            Ok(_) if output.len() == output.capacity() => Ok(false),
            Ok(_) if used == 0 && left > 0 && output.is_empty() => Err(self.starved(input)),
            Ok(_) => Ok(used == left),
        }
    }

    fn broken(&self) -> Failure {
        // A misread chunk header may have led into the next block.
        Failure::Broken { resume_from: self.next_chunk.saturating_sub(1 << 20).max(self.start + 1) }
    }

    /// An input that ends in a footer was not cut short, but misread.
    fn starved(&self, input: &mut Input) -> Failure {
        match input.last_bytes(4) {
            Some(tail) if tail == [&[0, self.check.0], FOOTER_MAGIC].concat() => self.broken(),
            _ => Failure::Starved,
        }
    }

    /// Has the library compare the checksum.
    fn finish(&mut self, input: &mut Input) -> Result<Step, Failure> {
        let end = block_end(self.start, input.position(), self.check);
        let tail = input.take((end - input.position()) as usize)?;
        let check = match self.engine.process(&tail, &mut [0], Action::Run) {
            Err(_) => Check::Wrong,
            Ok(_) if self.check.is_known() => Check::Right,
            Ok(_) => Check::Absent,
        };
        // A damaged index is reported when it is opened as the next unit.
        let next = after_block(input, self.check);
        Ok(Step::last(check, next.unwrap_or(Next::Unit(Entry::block(end, self.check.0.into())))))
    }
}

impl Decoder for XzBlock {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        if !self.feed(input, output)? {
            return Ok(Step::default());
        }
        let is_verified = self.all_coded;
        let chunk = match Lzma2Chunk::at(input, self.next_chunk) {
            Ok(Some(chunk)) => chunk,
            Ok(None) => return Ok(Step { is_verified, ..self.finish(input)? }),
            Err(Failure::Starved) => return Err(self.starved(input)),
            Err(_) => return Err(self.broken()),
        };
        self.all_coded &= chunk.is_coded;
        self.next_chunk += chunk.packed_len;
        self.feed_until = self.next_chunk + 1;
        Ok(Step { is_verified, ..Step::default() })
    }

    fn memory(&self) -> u64 {
        self.window
    }

    fn context(&self) -> Option<u32> {
        Some(self.check.0.into())
    }
}

//! zstd, a frame at a time. The library is fed block by block, so that a failure loses no output.

use zstd_safe::{DCtx, InBuffer, OutBuffer};

use super::{
    Check, Codec, Decoder, Empty, Entry, Extent, Failure, LARGEST_WINDOW, MAX_UNIT_LEN, Next, Step,
    WINDOW_TOO_LARGE, is_skippable_frame,
};
use crate::damage::Unsupported;
use crate::medium::at_most;
use crate::medium::unpack::input::Input;

const MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const MAX_BLOCK_LEN: u64 = 128 << 10;
const BLOCK_HEADER_LEN: u64 = 3;
const CHECKSUM_LEN: u64 = 4;

pub struct Zstd;

struct FrameHeader {
    window: u64,
    len: Option<u64>,
    dictionary: u32,
    checksum_len: u64,
}

impl FrameHeader {
    fn read(input: &mut Input) -> Result<Self, Failure> {
        const SINGLE_SEGMENT: u8 = 0x20;
        const HAS_CHECKSUM: u8 = 4;
        let [.., flags] = input.array::<5>()?;
        let mut field = |len: usize| -> Result<u64, Failure> {
            Ok(input.take(len)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
        };
        let is_single = flags & SINGLE_SEGMENT != 0;
        let window = field(usize::from(!is_single))?;
        let dictionary = field([0, 1, 2, 4][usize::from(flags & 3)])? as u32;
        let len = match flags >> 6 {
            0 if is_single => Some(field(1)?),
            0 => None,
            1 => Some(field(2)? + 256),
            2 => Some(field(4)?),
            _ => Some(field(8)?),
        };
        let window = match len {
            Some(len) if is_single => len,
            _ => (8 + (window & 7)) << ((window >> 3) + 7),
        };
        let checksum_len = if flags & HAS_CHECKSUM == 0 { 0 } else { CHECKSUM_LEN };
        Ok(Self { window, len, dictionary, checksum_len })
    }
}

struct ZstdBlockHeader {
    /// With the header.
    packed_len: u64,
    is_last: bool,
}

impl ZstdBlockHeader {
    fn parse([low, middle, high]: [u8; 3]) -> Option<Self> {
        const REPEATED_BYTE: u32 = 1;
        const RESERVED: u32 = 3;
        let word = u32::from_le_bytes([low, middle, high, 0]);
        let (kind, size) = (word >> 1 & 3, u64::from(word >> 3));
        let packed_len = BLOCK_HEADER_LEN + if kind == REPEATED_BYTE { 1 } else { size };
        let header = Self { packed_len, is_last: word & 1 == 1 };
        (kind != RESERVED && size <= MAX_BLOCK_LEN).then_some(header)
    }
}

impl Codec for Zstd {
    fn name(&self) -> &'static str {
        "zstd"
    }

    fn starts(&self, head: &[u8]) -> bool {
        head.starts_with(MAGIC) || is_skippable_frame(head)
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        if is_skippable_frame(&input.look(MAGIC.len())) {
            return Ok(Box::new(Empty::skippable_frame(input)?));
        }
        let header = FrameHeader::read(input)?;
        if header.dictionary != 0 {
            return Err(Failure::Unsupported(Unsupported::Dictionary));
        }
        if header.window > LARGEST_WINDOW {
            return Err(WINDOW_TOO_LARGE);
        }
        let part_end = input.position();
        input.seek(entry.offset);
        let (engine, part, part_start) = (DCtx::create(), FramePart::Header, entry.offset);
        Ok(Box::new(ZstdFrame { engine, header, part, part_start, part_end }))
    }

    fn measure(&self, _: &Entry, input: &mut Input) -> Option<Extent> {
        if is_skippable_frame(&input.look(MAGIC.len())) {
            return Some(Extent { next: Empty::skippable_frame(input).ok()?.0, len: 0, memory: 0 });
        }
        let header = FrameHeader::read(input).ok()?;
        let mut most_len = 0;
        while header.len.unwrap_or(most_len) <= MAX_UNIT_LEN && most_len <= 16 * MAX_UNIT_LEN {
            let block = ZstdBlockHeader::parse(input.array().ok()?)?;
            input.seek(input.position() + block.packed_len - BLOCK_HEADER_LEN);
            most_len += MAX_BLOCK_LEN;
            if block.is_last {
                let next = Next::MemberEnd(input.position() + header.checksum_len);
                let len = header.len.unwrap_or(most_len);
                return Some(Extent { next, len, memory: header.window.min(len) });
            }
        }
        None
    }

    /// A false skippable frame would hide up to 4 GiB, so only a real frame is looked for.
    fn find_restart(&self, input: &Input, from: u64, _: Option<u32>) -> Option<Entry> {
        input.search(from..u64::MAX, MAGIC.len(), |offset, window| {
            memchr::memmem::find(window, MAGIC).map(|at| Entry::member(offset + at as u64))
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FramePart {
    Header,
    Block,
    LastBlock,
    Checksum,
}

struct ZstdFrame {
    engine: DCtx<'static>,
    header: FrameHeader,
    /// What the library is being fed, and where that lies.
    part: FramePart,
    part_start: u64,
    part_end: u64,
}

impl ZstdFrame {
    fn broken(&self) -> Failure {
        Failure::Broken { resume_from: self.part_start + 1 }
    }

    /// If a last block ends just where the input does, that was not cut short, but misread.
    fn starved(&self, input: &mut Input) -> Failure {
        input.skip_while(|_| true);
        let Some(tail) = input.last_bytes(input.position() - self.part_start) else {
            return Failure::Starved;
        };
        let ends_input = |(at, bytes): (usize, &[u8])| {
            let block = ZstdBlockHeader::parse([bytes[0], bytes[1], bytes[2]]);
            let room = ((tail.len() - at) as u64).saturating_sub(self.header.checksum_len);
            // Any three bytes may pass for a block that is a few bytes long.
            block.is_some_and(|block| block.is_last && block.packed_len == room && room > 4)
        };
        if tail.windows(3).enumerate().any(ends_input) { self.broken() } else { Failure::Starved }
    }

    fn begin_block(&mut self, input: &mut Input) -> Result<(), Failure> {
        self.part_start = input.position();
        let bytes = input.array()?;
        input.seek(self.part_start);
        let block = ZstdBlockHeader::parse(bytes).ok_or_else(|| self.broken())?;
        self.part = if block.is_last { FramePart::LastBlock } else { FramePart::Block };
        self.part_end = self.part_start + block.packed_len;
        Ok(())
    }

    /// Feeds the library what there is of the part, and tells whether it made sense.
    fn feed(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<bool, Failure> {
        let left = self.part_end - input.position();
        let ahead = input.fill();
        if ahead.is_empty() {
            return Err(self.starved(input));
        }
        let mut packed = InBuffer::around(&ahead[..at_most(left, ahead.len())]);
        let filled = output.len();
        let mut room = OutBuffer::around_pos(output, filled);
        let is_sound = self.engine.decompress_stream(&mut room, &mut packed).is_ok();
        let used = packed.pos();
        input.consume(used);
        Ok(is_sound)
    }
}

impl Decoder for ZstdFrame {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        loop {
            if input.position() == self.part_end {
                let end = Next::MemberEnd(self.part_end);
                match self.part {
                    FramePart::Header | FramePart::Block => self.begin_block(input)?,
                    FramePart::LastBlock if self.header.checksum_len == 0 => {
                        return Ok(Step::last(Check::Absent, end));
                    }
                    FramePart::LastBlock => {
                        (self.part, self.part_start) = (FramePart::Checksum, self.part_end);
                        self.part_end += CHECKSUM_LEN;
                    }
                    FramePart::Checksum => return Ok(Step::last(Check::Right, end)),
                }
            }
            if !self.feed(input, output)? {
                return match self.part {
                    FramePart::Checksum => {
                        Ok(Step::last(Check::Wrong, Next::MemberEnd(self.part_end)))
                    }
                    _ => Err(self.broken()),
                };
            }
            // With room for a whole block, the library never holds output back.
            let has_room = (output.capacity() - output.len()) as u64 >= MAX_BLOCK_LEN;
            if !has_room || !output.is_empty() && input.buffered().is_empty() {
                return Ok(Step::default());
            }
        }
    }

    fn memory(&self) -> u64 {
        self.header.window + 3 * MAX_BLOCK_LEN
    }
}

//! Deflate, in the three wrappers that dumps come in.

mod checkpoint;
mod inflater;
mod probe;
mod rejoin;

use std::ops::Range;

use super::{Check, Codec, Decoder, Entry, EntryKind, Extent, Failure, Next, Step};
use crate::damage::{StreamFault, Unsupported};
use crate::medium::unpack::input::{Input, Starved};
use inflater::{Inflater, Progress};
use probe::{Probe, SpareBits};
pub use rejoin::holds_block;

const MEMORY: u64 = 512 << 10;
const ZLIB_HAS_DICTIONARY: u8 = 0x20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deflate {
    Gzip,
    Zlib,
    /// 4.3BSD-Quasijarus's `compress -s`: two bytes in front, and no checksum.
    Quasijarus,
}

fn starts_gzip(head: &[u8]) -> bool {
    matches!(head, [0x1f, 0x8b, 8, 0..0x20, ..])
}

/// One pair of bytes in 500 is a zlib header, so what follows must decode too.
fn starts_zlib(head: &[u8]) -> bool {
    const ENOUGH_TO_TELL: usize = 256;
    let [method, flags, ref rest @ ..] = *head else { return false };
    if method & 0x8f != 8 || !u16::from_be_bytes([method, flags]).is_multiple_of(31) {
        return false;
    }
    let dictionary_id_len = if flags & ZLIB_HAS_DICTIONARY == 0 { 0 } else { 4 };
    let blocks = rest.get(dictionary_id_len..).unwrap_or_default();
    blocks.len() >= ENOUGH_TO_TELL && Probe::new().accepts(SpareBits::default(), blocks)
        || miniz_oxide::inflate::decompress_to_vec_zlib(head).is_ok()
}

/// Steps over a gzip header, and gives its extra field.
fn read_gzip_header(input: &mut Input) -> Result<Vec<u8>, Starved> {
    const HAS_CRC: u8 = 2;
    const HAS_EXTRA: u8 = 4;
    const HAS_NAME: u8 = 8;
    const HAS_COMMENT: u8 = 16;
    let flags = input.array::<10>()?[3];
    let extra_len = if flags & HAS_EXTRA == 0 { 0 } else { u16::from_le_bytes(input.array()?) };
    let extra = input.take(extra_len.into())?;
    for text in [HAS_NAME, HAS_COMMENT] {
        if flags & text != 0 {
            input.skip_while(|byte| byte != 0);
            input.take(1)?;
        }
    }
    input.take(if flags & HAS_CRC == 0 { 0 } else { 2 })?;
    Ok(extra)
}

impl Codec for Deflate {
    fn name(&self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Quasijarus => "Quasijarus compress",
        }
    }

    fn starts(&self, head: &[u8]) -> bool {
        match self {
            Self::Gzip => starts_gzip(head),
            Self::Zlib => starts_zlib(head),
            Self::Quasijarus => matches!(head, [0x1f, 0xa1, first, ..] if first & 6 != 6),
        }
    }

    fn has_weak_signature(&self) -> bool {
        *self != Self::Gzip
    }

    fn has_checkpoints(&self) -> bool {
        true
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let (spare, sum) = match (entry.kind, self) {
            (EntryKind::Block(context), _) => (SpareBits::from_context(context), Sum::None),
            (EntryKind::Member, Self::Gzip) => {
                read_gzip_header(input)?;
                (SpareBits::default(), Sum::Crc32(crc32fast::Hasher::new()))
            }
            (EntryKind::Member, Self::Zlib) => {
                if input.array::<2>()?[1] & ZLIB_HAS_DICTIONARY != 0 {
                    return Err(Failure::Unsupported(Unsupported::Dictionary));
                }
                (SpareBits::default(), Sum::Adler32(1))
            }
            (EntryKind::Member, Self::Quasijarus) => {
                input.array::<2>()?;
                (SpareBits::default(), Sum::None)
            }
        };
        let inflater = Inflater::new(spare, &entry.window, input.position());
        Ok(Box::new(DeflateMember { wrapper: *self, inflater, sum }))
    }

    /// Only bgzip's members state their length.
    fn measure(&self, entry: &Entry, input: &mut Input) -> Option<Extent> {
        const MAX_BGZIP_MEMBER_LEN: u64 = 64 << 10;
        if *self != Self::Gzip || entry.kind != EntryKind::Member {
            return None;
        }
        let [b'B', b'C', 2, 0, low, high] = read_gzip_header(input).ok()?[..] else { return None };
        let end = entry.offset + u64::from(u16::from_le_bytes([low, high])) + 1;
        Some(Extent { next: Next::MemberEnd(end), len: MAX_BGZIP_MEMBER_LEN, memory: MEMORY })
    }

    fn find_restart(&self, input: &Input, from: u64, _: Option<u32>) -> Option<Entry> {
        rejoin::find(input, from, *self == Self::Gzip)
    }
}

/// The checksum of the output so far.
enum Sum {
    Crc32(crc32fast::Hasher),
    Adler32(u32),
    /// The wrapper has none, or decoding began in the middle.
    None,
}

struct DeflateMember {
    wrapper: Deflate,
    inflater: Inflater,
    sum: Sum,
}

impl DeflateMember {
    fn read_trailer(&self, input: &mut Input) -> Result<Step, Starved> {
        let checksum = input.take(if self.wrapper == Deflate::Quasijarus { 0 } else { 4 })?;
        let stated_len =
            if self.wrapper == Deflate::Gzip { input.take_up_to(4) } else { Vec::new() };
        let mut trailer_fault = None;
        let check = match &self.sum {
            Sum::Crc32(hasher) => {
                // Either half may be what is damaged, so a right CRC outweighs a wrong length. But
                // zeros pass for the CRC of no data.
                let has_right_len = stated_len == (self.inflater.len() as u32).to_le_bytes();
                let is_right = checksum == hasher.clone().finalize().to_le_bytes()
                    && (self.inflater.len() > 0 || has_right_len);
                if stated_len.len() < 4 && input.obstacle().is_none() {
                    trailer_fault = Some(StreamFault::CutShort { unchecked: 0 });
                } else if is_right && !has_right_len {
                    trailer_fault = Some(StreamFault::WrongLength);
                }
                Check::of(is_right)
            }
            Sum::Adler32(sum) => Check::of(checksum == sum.to_be_bytes()),
            Sum::None => Check::Absent,
        };
        Ok(Step { trailer_fault, ..Step::last(check, Next::MemberEnd(input.position())) })
    }

    /// Whether the input ends in about the length decoded: then it was not cut, but misread.
    fn ran_through_trailer(&self, input: &mut Input) -> bool {
        let Some(tail) = input.last_bytes(4) else { return false };
        let stated = tail.try_into().map_or(0, u32::from_le_bytes);
        let is_near = stated != 0 && stated.abs_diff(self.inflater.len() as u32) < 1 << 16;
        self.wrapper == Deflate::Gzip && is_near
    }
}

impl Decoder for DeflateMember {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        let progress = self.inflater.step(input, output);
        match &mut self.sum {
            Sum::Crc32(hasher) => hasher.update(output),
            Sum::Adler32(sum) => *sum = zlib_rs::adler32::adler32(*sum, output),
            Sum::None => {}
        }
        match progress {
            Progress::More => {
                Ok(Step { checkpoint: self.inflater.checkpoint(), ..Step::default() })
            }
            Progress::Finished => Ok(self.read_trailer(input)?),
            Progress::Starved if !self.ran_through_trailer(input) => Err(Failure::Starved),
            Progress::Starved | Progress::Broken => {
                Err(Failure::Broken { resume_from: self.inflater.give_up() })
            }
        }
    }

    fn memory(&self) -> u64 {
        MEMORY
    }

    fn unproven(&self) -> Vec<Range<u64>> {
        self.inflater.unproven().to_vec()
    }
}

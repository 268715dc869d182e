//! The two formats that hold bare LZMA: lzip, and the `.lzma` of LZMA Utils and `xz --format=lzma`.

use std::ops::Range;

use byteorder::{ByteOrder, LittleEndian};
use liblzma::stream::{Action, Error, Status, Stream};

use super::{
    Check, Codec, Decoder, Entry, Extent, Failure, LARGEST_WINDOW, MAX_UNIT_LEN, Next, Step,
    WINDOW_TOO_LARGE,
};
use crate::damage::Unsupported;
use crate::medium::unpack::input::Input;

/// The window, and the decoder's own tables.
pub const MEMORY_LIMIT: u64 = LARGEST_WINDOW + (1 << 20);

const LZIP_MAGIC: &[u8] = b"LZIP";
/// The length of the output, and then that of the member.
const LZIP_SIZES_LEN: usize = 16;

pub struct Lzip;

/// The size of the dictionary that a member's sixth byte states.
fn lzip_window(byte: u8) -> u64 {
    let base = 1 << (byte & 0x1f);
    base - base / 16 * u64::from(byte >> 5)
}

impl Codec for Lzip {
    fn name(&self) -> &'static str {
        "lzip"
    }

    fn starts(&self, head: &[u8]) -> bool {
        matches!(head, [b'L', b'Z', b'I', b'P', 0 | 1, size, ..] if matches!(size & 0x1f, 12..=29))
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let [.., size] = input.array::<6>()?;
        input.seek(entry.offset);
        let engine = Stream::new_lzip_decoder(MEMORY_LIMIT, 0);
        LzmaMember::open(engine, entry, lzip_window(size), Check::Right)
    }

    /// A member ends with its own length, and then comes another or the end of the input.
    fn measure(&self, entry: &Entry, input: &mut Input) -> Option<Extent> {
        let [.., size] = input.array::<6>().ok()?;
        let extent_ending_at = |end: u64, before: &[u8]| {
            let (len, member_len) = before.last_chunk::<LZIP_SIZES_LEN>()?.split_at(8);
            let (next, len) = (Next::MemberEnd(end), LittleEndian::read_u64(len));
            let is_ours = LittleEndian::read_u64(member_len) == end - entry.offset;
            is_ours.then(|| Extent { next, len, memory: lzip_window(size) })
        };
        let range = entry.offset..entry.offset + MAX_UNIT_LEN / 4;
        input.search(range, LZIP_SIZES_LEN + LZIP_MAGIC.len(), |offset, window| {
            let mut ends = memchr::memmem::find_iter(window, LZIP_MAGIC).chain([window.len()]);
            ends.find_map(|at| extent_ending_at(offset + at as u64, &window[..at]))
        })
    }
}

pub struct Lzma;

impl Codec for Lzma {
    fn name(&self) -> &'static str {
        "lzma"
    }

    /// There is no signature, so each field must have a value that the usual programs write.
    fn starts(&self, head: &[u8]) -> bool {
        const USUAL_PROPERTIES: u8 = 0x5d;
        const UNSTATED: u64 = u64::MAX;
        // The range coder's first byte is always zero.
        let Some(&[properties @ ..225, ref fields @ .., 0]) = head.first_chunk::<14>() else {
            return false;
        };
        let (window, len) = (LittleEndian::read_u32(fields), LittleEndian::read_u64(&fields[4..]));
        let is_round = window >= 4096 && matches!(window >> window.trailing_zeros(), 1 | 3);
        if properties == USUAL_PROPERTIES {
            len == UNSTATED && window >= 4096 || is_round && (1..1 << 48).contains(&len)
        } else {
            len == UNSTATED && is_round
        }
    }

    fn has_weak_signature(&self) -> bool {
        true
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let [_, window @ ..] = input.array::<5>()?;
        input.seek(entry.offset);
        let engine = Stream::new_lzma_decoder(MEMORY_LIMIT);
        LzmaMember::open(engine, entry, u32::from_le_bytes(window).into(), Check::Absent)
    }
}

struct LzmaMember {
    engine: Stream,
    start: u64,
    window: u64,
    /// What reaching the end proves. The library reports a wrong checksum as any other failure.
    check: Check,
}

impl LzmaMember {
    fn open(
        engine: Result<Stream, Error>,
        entry: &Entry,
        window: u64,
        check: Check,
    ) -> Result<Box<dyn Decoder>, Failure> {
        let engine = engine.map_err(|_| WINDOW_TOO_LARGE)?;
        Ok(Box::new(Self { engine, start: entry.offset, window, check }))
    }

    fn broken(&self, input: &Input) -> Failure {
        // A decoder that has gone astray may have read into the next member.
        Failure::Broken {
            resume_from: input.position().saturating_sub(1 << 20).max(self.start + 1),
        }
    }

    /// Whether the input ends in about this member's length: then it was not cut, but misread.
    fn ran_through_trailer(&self, input: &mut Input) -> bool {
        let Some(tail) = input.last_bytes(8) else { return false };
        let read = input.position() - self.start;
        let stated = tail.try_into().map_or(0, u64::from_le_bytes);
        self.check == Check::Right && stated != 0 && stated.abs_diff(read) < 1 << 20
    }
}

impl Decoder for LzmaMember {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        let before = self.engine.total_in();
        let outcome = self.engine.process_vec(input.fill(), output, Action::Run);
        let used = (self.engine.total_in() - before) as usize;
        input.consume(used);
        match outcome {
            Ok(Status::StreamEnd) => Ok(Step::last(self.check, Next::MemberEnd(input.position()))),
            Ok(_) if used > 0 || !output.is_empty() => Ok(Step::default()),
            Ok(_) if self.ran_through_trailer(input) => Err(self.broken(input)),
            Ok(_) => Err(Failure::Starved),
            Err(Error::MemLimit | Error::Mem) => Err(WINDOW_TOO_LARGE),
            Err(Error::Options) => Err(Failure::Unsupported(Unsupported::Options)),
            Err(_) => Err(self.broken(input)),
        }
    }

    fn memory(&self) -> u64 {
        self.window
    }

    /// LZMA stores no byte as it is, and a range decoder that has gone astray never recovers.
    fn unproven(&self) -> Vec<Range<u64>> {
        Vec::new()
    }
}

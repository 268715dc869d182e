//! lz4: the frame format, and the legacy one of `lz4 -l`.
//!
//! Both are a row of blocks, each behind its length. A frame's checksum covers all its blocks, so a
//! frame is one unit, with checkpoints between them.

use std::hash::Hasher;

use twox_hash::XxHash32;

use super::{
    CHECKPOINT_SPACING, Check, Codec, Decoder, Empty, Entry, EntryKind, Failure, Next, Step,
    is_skippable_frame, slide,
};
use crate::damage::Unsupported;
use crate::medium::unpack::input::Input;

const MAGIC: [u8; 4] = [0x04, 0x22, 0x4d, 0x18];
const LEGACY_MAGIC: [u8; 4] = [0x02, 0x21, 0x4c, 0x18];
const WINDOW_LEN: usize = 64 << 10;
/// In a block's length: the bytes are stored as they are.
const STORED: u32 = 1 << 31;
/// After so many false starts, only the start of a frame is looked for.
const MAX_TRIALS: usize = 200_000;

pub struct Lz4;

/// The FLG byte of a frame's header, and the BD byte above it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Flags(u32);

impl Flags {
    const HAS_DICTIONARY: u32 = 1;
    const HAS_CONTENT_CHECKSUM: u32 = 4;
    const HAS_CONTENT_SIZE: u32 = 8;
    const HAS_BLOCK_CHECKSUMS: u32 = 0x10;
    const INDEPENDENT: u32 = 0x20;
    const VERSION_MASK: u32 = 0xc0;
    const VERSION_1: u32 = 0x40;
    /// No real frame has version 0.
    const LEGACY: Self = Self(Self::INDEPENDENT);

    /// Reads the header of a frame.
    fn read(input: &mut Input) -> Result<Self, Failure> {
        let start = input.position();
        if input.array()? == LEGACY_MAGIC {
            return Ok(Self::LEGACY);
        }
        let mut fields = input.take(2)?;
        let flags = Self(u16::from_le_bytes([fields[0], fields[1]]).into());
        fields.extend(input.take(if flags.has(Self::HAS_CONTENT_SIZE) { 8 } else { 0 })?);
        fields.extend(input.take(if flags.has(Self::HAS_DICTIONARY) { 4 } else { 0 })?);
        if input.array()? != [(XxHash32::oneshot(0, &fields) >> 8) as u8] {
            Err(Failure::Broken { resume_from: start + 1 })
        } else if flags.0 & Self::VERSION_MASK != Self::VERSION_1 {
            Err(Failure::Unsupported(Unsupported::Options))
        } else if flags.has(Self::HAS_DICTIONARY) {
            Err(Failure::Unsupported(Unsupported::Dictionary))
        } else {
            Ok(flags)
        }
    }

    fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    /// The output of every block but the last.
    fn block_len(self) -> usize {
        if self == Self::LEGACY { 8 << 20 } else { 1 << (8 + 2 * (self.0 >> 12 & 7)) }
    }

    /// The bytes that follow `word`, if that can be the length of a block.
    fn packed_len(self, word: u32) -> Option<usize> {
        let (len, most) = if self == Self::LEGACY {
            (word as usize, lz4_flex::block::get_maximum_output_size(self.block_len()))
        } else {
            ((word & !STORED) as usize, self.block_len())
        };
        (word != 0 && len <= most).then_some(len)
    }

    fn block_checksum_len(self) -> usize {
        if self.has(Self::HAS_BLOCK_CHECKSUMS) { 4 } else { 0 }
    }
}

impl Codec for Lz4 {
    fn name(&self) -> &'static str {
        "lz4"
    }

    fn starts(&self, head: &[u8]) -> bool {
        head.starts_with(&MAGIC) || head.starts_with(&LEGACY_MAGIC) || is_skippable_frame(head)
    }

    fn has_checkpoints(&self) -> bool {
        true
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let (flags, hasher) = match entry.kind {
            EntryKind::Block(flags) => (Flags(flags), None),
            EntryKind::Member if is_skippable_frame(&input.look(MAGIC.len())) => {
                return Ok(Box::new(Empty::skippable_frame(input)?));
            }
            EntryKind::Member => (Flags::read(input)?, Some(XxHash32::with_seed(0))),
        };
        Ok(Box::new(Lz4Frame::new(flags, hasher, entry.window.clone())))
    }

    /// Blocks have no mark. An independent one is known by decoding to the full length.
    fn find_restart(&self, input: &Input, from: u64, known: Option<u32>) -> Option<Entry> {
        let is_full_block = |offset: u64, word: u32, flags: Flags| {
            let Some(len) = flags.packed_len(word) else { return false };
            let after = input.fork(offset + (4 + len + flags.block_checksum_len()) as u64).u32_le();
            let mut output = Vec::new();
            after.is_ok_and(|word| word == 0 || flags.packed_len(word).is_some())
                // No block shrinks more than 255 times.
                && len >= flags.block_len() / 256
                && Lz4Frame::new(flags, None, Vec::new()).step(&mut input.fork(offset), &mut output).is_ok()
                && output.len() == flags.block_len()
        };
        let flags = known.map(Flags).filter(|flags| flags.has(Flags::INDEPENDENT));
        let mut trials = 0..MAX_TRIALS;
        input.search(from..u64::MAX, MAGIC.len(), |offset, window| {
            window.windows(4).zip(offset..).find_map(|(bytes, at)| {
                if bytes == MAGIC || bytes == LEGACY_MAGIC {
                    return Some(Entry::member(at));
                }
                let (flags, word) = (flags?, u32::from_le_bytes(bytes.try_into().ok()?));
                flags.packed_len(word)?;
                trials.next()?;
                is_full_block(at, word, flags).then(|| Entry::block(at, flags.0))
            })
        })
    }
}

/// Whether a stream that begins with `head` is lz4. Only what follows a skippable frame tells it
/// from zstd.
pub fn is_lz4(head: &[u8]) -> bool {
    let mut rest = head;
    if let Some((&[.., a, b, c, d], after)) = head.split_first_chunk::<8>()
        && is_skippable_frame(head)
    {
        rest = after.get(u32::from_le_bytes([a, b, c, d]) as usize..).unwrap_or_default();
    }
    rest.starts_with(&MAGIC) || rest.starts_with(&LEGACY_MAGIC)
}

/// `lz4 -D` does not record its dictionary. But a frame's first block that decodes with any
/// dictionary, and takes some of its first kilobyte from it, is hardly the work of damage.
fn refers_to_dictionary(packed: &[u8], flags: Flags) -> bool {
    let [one, other] = [0, 0xff].map(|filler| {
        let dictionary = vec![filler; WINDOW_LEN];
        let mut output =
            lz4_flex::block::decompress_with_dict(packed, flags.block_len(), &dictionary).ok()?;
        output.truncate(1024);
        Some(output)
    });
    one != other
}

struct Lz4Frame {
    flags: Flags,
    /// `None` if decoding began in the middle.
    hasher: Option<XxHash32>,
    window: Vec<u8>,
    len: u64,
    last_checkpoint: u64,
}

impl Lz4Frame {
    fn new(flags: Flags, hasher: Option<XxHash32>, window: Vec<u8>) -> Self {
        Self { flags, hasher, window, len: 0, last_checkpoint: 0 }
    }

    /// Decodes the block behind `word`, and tells whether it is sound.
    fn block(&mut self, word: u32, packed: &[u8], output: &mut Vec<u8>) -> bool {
        if word & STORED != 0 {
            output.extend_from_slice(packed);
        } else {
            *output = vec![0; self.flags.block_len()];
            let decoded = if self.window.is_empty() {
                lz4_flex::block::decompress_into(packed, output)
            } else {
                lz4_flex::block::decompress_into_with_dict(packed, output, &self.window)
            };
            output.truncate(*decoded.as_ref().unwrap_or(&0));
            if decoded.is_err() {
                return false;
            }
        }
        if let Some(hasher) = &mut self.hasher {
            hasher.write(output);
        }
        if !self.flags.has(Flags::INDEPENDENT) {
            slide(&mut self.window, output, WINDOW_LEN);
        }
        self.len += output.len() as u64;
        true
    }

    fn finish(&self, input: &mut Input) -> Result<Step, Failure> {
        let mut check = Check::Absent;
        if self.flags.has(Flags::HAS_CONTENT_CHECKSUM) {
            let stated = input.u32_le()?;
            if let Some(hasher) = &self.hasher {
                check = Check::of(hasher.finish_32() == stated);
            }
        }
        Ok(Step::last(check, Next::MemberEnd(input.position())))
    }

    /// A legacy frame has no end mark: it ends with a short block, or where no length follows.
    fn ends_legacy_frame(&self, block_len: usize, input: &Input) -> bool {
        if self.flags != Flags::LEGACY {
            return false;
        }
        let mut after = input.fork(input.position());
        match after.u32_le() {
            _ if block_len < self.flags.block_len() => true,
            Ok(word) => self.flags.packed_len(word).is_none(),
            Err(_) => after.obstacle().is_none(),
        }
    }
}

impl Decoder for Lz4Frame {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        let broken = Failure::Broken { resume_from: input.position() + 1 };
        let word = input.u32_le()?;
        if word == 0 {
            return self.finish(input);
        }
        let Some(len) = self.flags.packed_len(word) else { return Err(broken) };
        let packed = input.take(len)?;
        let checksum = input.take(self.flags.block_checksum_len())?;
        let is_verified = !checksum.is_empty();
        if !self.block(word, &packed, output)
            || is_verified && checksum != XxHash32::oneshot(0, &packed).to_le_bytes()
        {
            let is_first = self.hasher.is_some() && self.len == 0;
            if is_first && refers_to_dictionary(&packed, self.flags) {
                return Err(Failure::Unsupported(Unsupported::Dictionary));
            }
            return Err(broken);
        }
        if self.ends_legacy_frame(output.len(), input) {
            return self.finish(input);
        }
        let mut step = Step { is_verified, ..Step::default() };
        if self.len - self.last_checkpoint >= CHECKPOINT_SPACING {
            let entry = Entry::block(input.position(), self.flags.0);
            step.checkpoint = Some((self.len, Entry { window: self.window.clone(), ..entry }));
            self.last_checkpoint = self.len;
        }
        Ok(step)
    }

    fn memory(&self) -> u64 {
        self.flags.block_len() as u64
    }

    fn context(&self) -> Option<u32> {
        Some(self.flags.0)
    }
}

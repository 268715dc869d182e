//! lzop: a header, and then independent blocks of LZO, each behind its lengths and checksums.

use byteorder::{BigEndian, ByteOrder};

use super::{Check, Codec, Decoder, Entry, EntryKind, Extent, Failure, HEAD_LEN, Next, Step};
use crate::damage::Unsupported;
use crate::medium::unpack::input::Input;

const MAGIC: &[u8] = b"\x89LZO\0\r\n\x1a\n";
/// What lzop writes, in every block but the last.
const USUAL_BLOCK_LEN: u32 = 256 << 10;
const MAX_BLOCK_LEN: u32 = 8 << 20;

/// The header's flags, under lzop's names. `_D` covers a block's output, and `_C` its input.
const F_ADLER32_D: u32 = 0x1;
const F_ADLER32_C: u32 = 0x2;
const F_H_EXTRA_FIELD: u32 = 0x40;
const F_CRC32_D: u32 = 0x100;
const F_CRC32_C: u32 = 0x200;
const F_H_FILTER: u32 = 0x800;
const F_H_CRC32: u32 = 0x1000;

pub struct Lzop;

fn adler32(bytes: &[u8]) -> u32 {
    zlib_rs::adler32::adler32(1, bytes)
}

/// Steps over the member's header, if `entry` has one, and gives its flags.
fn read_flags(entry: &Entry, input: &mut Input) -> Result<u32, Failure> {
    const VERSION_WITH_MORE_FIELDS: u16 = 0x0940;
    const LZO1X_METHODS: [u8; 3] = [1, 2, 3];
    if let EntryKind::Block(flags) = entry.kind {
        return Ok(flags);
    }
    input.take(MAGIC.len())?;
    let mut fields = Vec::new();
    let mut field = |len: usize| input.take(len).inspect(|bytes| fields.extend_from_slice(bytes));
    let more = usize::from(BigEndian::read_u16(&field(2)?) >= VERSION_WITH_MORE_FIELDS);
    let _versions = field(2 + 2 * more)?;
    let method = field(1 + more)?[0];
    let flags = BigEndian::read_u32(&field(4)?);
    let _filter = field(if flags & F_H_FILTER == 0 { 0 } else { 4 })?;
    let _mode_and_time = field(8 + 4 * more)?;
    let name_len = field(1)?[0];
    field(name_len.into())?;
    let sum = if flags & F_H_CRC32 == 0 { adler32(&fields) } else { crc32fast::hash(&fields) };
    if input.u32_be()? != sum {
        return Err(Failure::Broken { resume_from: entry.offset + 1 });
    }
    if flags & F_H_FILTER != 0 {
        return Err(Failure::Unsupported(Unsupported::Filter));
    }
    if !LZO1X_METHODS.contains(&method) {
        return Err(Failure::Unsupported(Unsupported::Options));
    }
    if flags & F_H_EXTRA_FIELD != 0 {
        let len = input.u32_be()?;
        input.seek(input.position() + u64::from(len) + 4);
    }
    Ok(flags)
}

struct LzopBlockHeader {
    len: u32,
    packed_len: u32,
    adler32: Option<u32>,
    crc32: Option<u32>,
}

impl LzopBlockHeader {
    /// Gives `None` at the mark that ends a member.
    fn read(input: &mut Input, flags: u32) -> Result<Option<Self>, Failure> {
        let start = input.position();
        let len = input.u32_be()?;
        if len == 0 {
            return Ok(None);
        }
        let packed_len = input.u32_be()?;
        if len > MAX_BLOCK_LEN || !(1..=len).contains(&packed_len) {
            return Err(Failure::Broken { resume_from: start + 1 });
        }
        let mut sum = |flag| if flags & flag == 0 { Ok(None) } else { input.u32_be().map(Some) };
        let (adler32, crc32) = (sum(F_ADLER32_D)?, sum(F_CRC32_D)?);
        if packed_len < len {
            sum(F_ADLER32_C)?;
            sum(F_CRC32_C)?;
        }
        Ok(Some(Self { len, packed_len, adler32, crc32 }))
    }

    fn check(&self, output: &[u8]) -> Check {
        match (self.crc32, self.adler32) {
            (Some(stated), _) => Check::of(stated == crc32fast::hash(output)),
            (None, Some(stated)) => Check::of(stated == adler32(output)),
            (None, None) => Check::Absent,
        }
    }
}

impl Codec for Lzop {
    fn name(&self) -> &'static str {
        "lzop"
    }

    fn starts(&self, head: &[u8]) -> bool {
        head.starts_with(MAGIC)
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        Ok(Box::new(LzopBlock { flags: read_flags(entry, input)? }))
    }

    fn measure(&self, entry: &Entry, input: &mut Input) -> Option<Extent> {
        let flags = read_flags(entry, input).ok()?;
        let Some(header) = LzopBlockHeader::read(input, flags).ok()? else {
            return Some(Extent { next: Next::MemberEnd(input.position()), len: 0, memory: 0 });
        };
        let next = Entry::block(input.position() + u64::from(header.packed_len), flags);
        let len = header.len.into();
        Some(Extent { next: Next::Unit(next), len, memory: len })
    }

    /// Blocks have no mark, so one is known by its usual length and by decoding soundly.
    fn find_restart(&self, input: &Input, mut from: u64, known: Option<u32>) -> Option<Entry> {
        const MAX_TRIALS: usize = 1000;
        let flags = known.unwrap_or(F_ADLER32_D);
        let may_start_block = |head: &[u8]| {
            head.len() >= 8
                && BigEndian::read_u32(head) == USUAL_BLOCK_LEN
                && (1..=USUAL_BLOCK_LEN).contains(&BigEndian::read_u32(&head[4..]))
        };
        for _ in 0..MAX_TRIALS {
            let at =
                input.find(from, HEAD_LEN, |head| self.starts(head) || may_start_block(head))?;
            let mut trial = input.fork(at);
            if self.starts(&trial.look(MAGIC.len())) {
                return Some(Entry::member(at));
            }
            let step = LzopBlock { flags }.step(&mut trial, &mut Vec::new());
            if matches!(step, Ok(Step { end: Some((Check::Right | Check::Absent, _)), .. })) {
                return Some(Entry::block(at, flags));
            }
            from = at + 1;
        }
        None
    }
}

struct LzopBlock {
    flags: u32,
}

impl Decoder for LzopBlock {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        let start = input.position();
        let Some(header) = LzopBlockHeader::read(input, self.flags)? else {
            return Ok(Step::last(Check::Absent, Next::MemberEnd(input.position())));
        };
        let packed = input.take(header.packed_len as usize)?;
        let mut is_decoded = true;
        if header.packed_len == header.len {
            *output = packed;
        } else {
            output.resize(header.len as usize, 0);
            let len = lzokay::decompress::decompress(&packed, output);
            is_decoded = len.is_ok_and(|len| len == output.len());
        }
        let check = if is_decoded { header.check(output) } else { Check::Wrong };
        // The lengths of a block that fails are believed only if they lead to another.
        if check == Check::Wrong
            && LzopBlockHeader::read(&mut input.fork(input.position()), self.flags).is_err()
        {
            return Err(Failure::Broken { resume_from: start + 1 });
        }
        Ok(Step::last(check, Next::Unit(Entry::block(input.position(), self.flags))))
    }

    fn memory(&self) -> u64 {
        USUAL_BLOCK_LEN.into()
    }

    fn context(&self) -> Option<u32> {
        Some(self.flags)
    }
}

//! Recognising a header among other bytes, when unwrapping or resynchronising.

use super::dialect::Dialect;
use super::encoding::{ByteOrder, Encoding, HEADER_LEN, Magic};
use super::fields::flags::DR_COMPRESSED;
use super::fields::{BSD42, V7_16_BIT, linux};
use super::header::{Header, RecordKind};
use super::quirks::Family;

/// What one header shows without the rest of its dump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    /// See [`Header::is_plausible`].
    pub is_plausible: bool,
    /// It is a TS_TAPE.
    pub starts_volume: bool,
    /// It is a TS_END.
    pub ends_dump: bool,
    /// Equal in all headers of one dump.
    pub date: i64,
    /// Rises through a dump, across its volumes too.
    pub record_number: u64,
    /// `None` in the oldest formats, where no field says.
    pub record_len: Option<u64>,
    /// Its byte order, if it is also a valid header with the bytes of each word swapped. Only
    /// [`WordOrder`](super::WordOrder) can then tell which was written.
    pub swappable_order: Option<ByteOrder>,
    /// Where Linux dump says that it compressed each tape block: their unpacked length.
    pub compressed_block_len: Option<usize>,
}

impl Signature {
    /// Reads the header that `bytes` begin with. Give it 1024 bytes where there are as many.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let dialect = Dialect::of(bytes)?;
        let header = Header::unchecked(bytes, dialect);
        let is_compressed = dialect.family == Family::Linux && header.has_flag(DR_COMPRESSED);
        let Encoding { magic, order, is_16_bit } = dialect.encoding;
        Some(Self {
            is_plausible: header.is_plausible(),
            starts_volume: header.kind() == RecordKind::Volume,
            ends_dump: header.kind() == RecordKind::End,
            date: header.dates().0,
            record_number: header.number(),
            record_len: (!dialect.encoding.may_be_short()).then(|| dialect.record_len()),
            swappable_order: (is_16_bit && magic == Magic::Ofs).then_some(order),
            compressed_block_len: is_compressed
                .then(|| header.uint(linux::C_NTREC) as usize * HEADER_LEN),
        })
    }

    /// Whether `bytes` begin like a volume's header, whatever their checksum.
    pub fn resembles_volume(bytes: &[u8]) -> bool {
        const TS_TAPE: u32 = 1;
        let resembles = |order: ByteOrder| {
            order.uint(bytes, BSD42.c_type) == TS_TAPE
                && Magic::of(order.uint(bytes, BSD42.c_magic)).is_some()
        };
        bytes.len() >= HEADER_LEN && (resembles(ByteOrder::Little) || resembles(ByteOrder::Big))
    }
}

/// The offset of the first whole header in `bytes`, at any alignment.
pub fn find_header(bytes: &[u8]) -> Option<usize> {
    // Magics 60011 to 60013 all contain the byte 0xEA, and UFS2's contains 0x54. These are the
    // offsets that the byte can have in a header, the greatest first to find the earliest start.
    const IN_32_BIT: [usize; 2] = [BSD42.c_magic.at + 2, BSD42.c_magic.at + 1];
    const IN_ANY: [usize; 4] =
        [IN_32_BIT[0], IN_32_BIT[1], V7_16_BIT.c_magic.at + 1, V7_16_BIT.c_magic.at];
    memchr::memchr2_iter(0xEA, 0x54, bytes).find_map(|at| {
        let offsets: &[usize] = if bytes[at] == 0xEA { &IN_ANY } else { &IN_32_BIT };
        let mut starts = offsets.iter().filter_map(|&offset| at.checked_sub(offset));
        starts.find(|&start| Dialect::of(&bytes[start..]).is_some())
    })
}

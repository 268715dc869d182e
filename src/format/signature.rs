//! Telling dump records from other bytes, for those who unwrap and resynchronise.

use super::dialect::{Dialect, Family};
use super::encoding::{Encoding, HEADER_LEN};
use super::header::{Header, RecordKind, flags};

/// What one header tells without the rest of its dump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    /// See [`Header::makes_sense`].
    pub makes_sense: bool,
    /// It is a TS_TAPE.
    pub starts_volume: bool,
    /// It is a TS_END.
    pub ends_dump: bool,
    /// Equal in all headers of one dump.
    pub date: i64,
    /// Rises through a dump, across its volumes too.
    pub record_number: u64,
    /// Where Linux dump says that it compressed each tape block: their unpacked length.
    pub compressed_block_len: Option<usize>,
}

impl Signature {
    /// Reads the header that `bytes` begin with. Give it 1024 bytes where there are as many.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let dialect = Dialect::of(bytes)?;
        let header = Header::unchecked(bytes, dialect);
        let is_compressed =
            dialect.family == Family::Linux && header.flags() & flags::COMPRESSED != 0;
        Some(Self {
            makes_sense: header.makes_sense(),
            starts_volume: header.kind() == RecordKind::Volume,
            ends_dump: header.kind() == RecordKind::End,
            date: header.dates().0,
            record_number: header.number(),
            compressed_block_len: is_compressed.then(|| header.u32(896) as usize * HEADER_LEN),
        })
    }
}

/// The offset of the first whole header in `bytes`, at any alignment.
pub fn find_header(bytes: &[u8]) -> Option<usize> {
    // Every magic holds one of these bytes, at one of these offsets; the earliest start is first.
    memchr::memchr2_iter(0xEA, 0x54, bytes).find_map(|at| {
        let offsets: &[usize] = if bytes[at] == 0xEA { &[26, 25, 19] } else { &[26, 25] };
        let mut starts = offsets.iter().filter_map(|&offset| at.checked_sub(offset));
        starts.find(|&start| {
            Encoding::of(&bytes[start..]).is_some() && Dialect::of(&bytes[start..]).is_some()
        })
    })
}

//! Telling dump records from other bytes, for those who unwrap and resynchronise.

use super::encoding::{ByteOrder, Encoding, HEADER_LEN, Magic};

const DR_NEWINODEFMT: u32 = 0x2;
const DR_COMPRESSED: u32 = 0x80;
/// Linux dump's own limit on records in a tape block.
const MOST_RECORDS_PER_BLOCK: u32 = 1024;

/// What one header tells without the rest of its dump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    pub order: ByteOrder,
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
        let Encoding { magic, order, narrow } = Encoding::of(bytes)?;
        let (kind, date, record_number) = match magic {
            _ if narrow => (
                order.u16(bytes, 0).into(),
                order.i32(bytes, 2).into(),
                order.u32(bytes, 12).into(),
            ),
            Magic::Ufs2 => {
                (order.u32(bytes, 0), order.u64(bytes, 896).cast_signed(), order.u64(bytes, 912))
            }
            _ => (order.u32(bytes, 0), order.i32(bytes, 4).into(), order.u32(bytes, 16).into()),
        };
        let both = DR_NEWINODEFMT | DR_COMPRESSED;
        let compressed_block_len =
            (magic == Magic::Nfs && !narrow && order.u32(bytes, 888) & both == both)
                .then(|| order.u32(bytes, 896))
                .filter(|records| (1..=MOST_RECORDS_PER_BLOCK).contains(records))
                .map(|records| records as usize * HEADER_LEN);
        Some(Self {
            order,
            starts_volume: kind == 1,
            ends_dump: kind == 5,
            date,
            record_number,
            compressed_block_len,
        })
    }
}

/// The offset of the first whole header in `bytes`, at any alignment.
pub fn find_header(bytes: &[u8]) -> Option<usize> {
    // Every magic holds one of these bytes, at one of these offsets; the earliest start is first.
    memchr::memchr2_iter(0xEA, 0x54, bytes).find_map(|at| {
        let offsets: &[usize] = if bytes[at] == 0xEA { &[26, 25, 19, 18] } else { &[26, 25] };
        offsets
            .iter()
            .filter_map(|&offset| at.checked_sub(offset))
            .find(|&start| Encoding::of(&bytes[start..]).is_some())
    })
}

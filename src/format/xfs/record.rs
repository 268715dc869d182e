//! The header of a tape record.

use super::{array, be32, be64};
use crate::format::Uuid;

pub const RECORD_MAGIC: &[u8; 8] = &0x1357_9bdf_0246_8ace_u64.to_be_bytes();
pub const RECORD_HEADER_LEN: u64 = 4096;
/// How much of that carries fields.
pub const RECORD_FIELDS_LEN: usize = 0x4c;

/// Its offsets count from the start of the media file, record headers included.
#[derive(Clone, Copy, Debug)]
pub struct RecordHeader {
    pub session: Uuid,
    pub offset: u64,
    /// Where the first header of a file begins in it, if one does.
    pub first_mark: Option<u64>,
    /// Less than the whole only in the last record.
    pub used: u64,
    /// Whether the words of the whole record should add up to zero.
    pub has_checksum: bool,
}

impl RecordHeader {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes =
            bytes.get(..RECORD_FIELDS_LEN).filter(|bytes| bytes.starts_with(RECORD_MAGIC))?;
        Some(Self {
            session: array(bytes, 0x3c),
            offset: be64(bytes, 0x20),
            first_mark: Some(be64(bytes, 0x28)).filter(|&mark| mark != u64::MAX),
            used: be32(bytes, 0x30).into(),
            has_checksum: be32(bytes, 0x38) != 0,
        })
    }
}

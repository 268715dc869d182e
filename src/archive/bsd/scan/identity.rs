//! Telling one dump's headers from all other bytes.

use serde::{Deserialize, Serialize};

use crate::archive::bsd::units::{RecordNumber, Skew, StreamOffset};
use crate::format::{Dialect, Header, RecordKind};

/// What all headers of one dump share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub dialect: Dialect,
    /// `c_date` and `c_ddate`.
    pub dates: (i64, i64),
}

impl Identity {
    /// The header that `bytes` begin with, if it is sound and this dump's.
    pub fn header(&self, bytes: &[u8]) -> Option<Header> {
        Header::parse(bytes, self.dialect).filter(|header| header.has_dates(self.dates))
    }

    /// A header that fails its checksum, but is plainly this dump's record with this number.
    pub fn corrupt_header(&self, bytes: &[u8], number: RecordNumber) -> Option<Header> {
        self.unchecked_header(bytes).filter(|header| header.number_near(number.0) == number.0)
    }

    /// Whether `bytes` are a header of this dump that fails its checksum, whatever its number.
    pub fn is_corrupt_header(&self, bytes: &[u8]) -> bool {
        self.unchecked_header(bytes).is_some_and(|header| header.has_magic())
    }

    /// An overwrite that began before a header has taken its type and date, which come first. If
    /// they are there, but for a flipped bit, the damage began within it.
    fn unchecked_header(&self, bytes: &[u8]) -> Option<Header> {
        if Header::parse(bytes, self.dialect).is_some() {
            return None;
        }
        let header = Header::unchecked(bytes, self.dialect);
        let is_ours = match (header.dates().0 ^ self.dates.0).count_ones() {
            0 => header.has_magic() || self.dates.0 != 0,
            1 => header.has_magic(),
            _ => false,
        };
        let has_type = match header.kind() {
            RecordKind::Unknown(code) => (code & !7).count_ones() == 1,
            _ => true,
        };
        (is_ours && has_type).then_some(header)
    }

    /// Whether both may be one dump. One header may show less of its dialect than another, so
    /// only the encodings are compared.
    pub fn matches(&self, other: &Self) -> bool {
        self.dialect.encoding() == other.dialect.encoding() && self.dates == other.dates
    }
}

/// A header, and where it was found.
#[derive(Clone)]
pub struct HeaderAt {
    pub offset: StreamOffset,
    pub number: RecordNumber,
    pub header: Header,
}

impl HeaderAt {
    /// `near` supplies the bits that a 32-bit `c_tapea` drops.
    pub fn new(header: Header, offset: StreamOffset, near: RecordNumber) -> Self {
        Self { offset, number: RecordNumber(header.number_near(near.0)), header }
    }

    pub fn skew(&self) -> Skew {
        let tape_offset = i128::from(self.number.0) * i128::from(self.header.record_len());
        Skew(i128::from(self.offset.0) - tape_offset)
    }

    pub fn is_in_step_with(&self, other: &Self) -> bool {
        self.skew() == other.skew()
    }

    /// Where its run begins.
    pub fn data_offset(&self) -> StreamOffset {
        self.offset + self.header.record_len()
    }

    /// The length of its run, in bytes.
    pub fn data_len(&self) -> u64 {
        self.header.data_records() * self.header.record_len()
    }

    /// Where the next header is due.
    pub fn next_offset(&self) -> StreamOffset {
        self.data_offset() + self.data_len()
    }

    /// The number that the next header should have.
    pub fn next_number(&self) -> RecordNumber {
        self.number + 1 + self.header.data_records()
    }
}

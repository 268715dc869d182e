//! What a survey learns of a stream: the volumes in it, and which of their bytes are in step.
//!
//! A *number* is a record's c_tapea, an *address* is that times the record length, and an
//! *offset* is a place in the stream.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::format::{Dialect, Header, Key, Label};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    pub pieces: Vec<Piece>,
    /// Every header was read. Otherwise the middles of pieces are only presumed to be in step.
    pub is_complete: bool,
    /// Bytes after the last dump that are not padding.
    pub leftovers: u64,
    /// Where a checksum failed over a long range: the part before the first sign of harm.
    pub cleared: Vec<Range<u64>>,
}

/// What all headers of one dump share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub dialect: Dialect,
    pub dates: (i64, i64),
}

impl Identity {
    /// The header that `bytes` begin with, if it is sound and this dump's.
    pub fn header(&self, bytes: &[u8]) -> Option<Header> {
        Header::parse(bytes, self.dialect).filter(|header| header.bears(self.dates))
    }

    /// A header that fails its checksum, but is plainly the record with this number.
    pub fn spoiled_header(&self, bytes: &[u8], number: u64) -> Option<Header> {
        let header = Header::unchecked(bytes, self.dialect);
        let is_ours = header.has_magic() || header.dates() == self.dates && self.dates.0 != 0;
        (is_ours && header.number_near(number) == number).then_some(header)
    }

    /// One header may show less of its dialect than another.
    pub fn matches(&self, other: &Self) -> bool {
        self.dialect.encoding() == other.dialect.encoding() && self.dates == other.dates
    }
}

/// One volume, or what is left of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub identity: Identity,
    pub label: Label,
    pub volume: u32,
    /// The offset of its first surviving header.
    pub offset: u64,
    /// The number of its TS_TAPE, if that survives.
    pub opening: Option<u64>,
    /// Whether the TS_TAPE uses up a number; `None` if no header tells.
    pub counts_opening: Option<bool>,
    /// The offsets of what precedes the first header: data that an earlier volume owes.
    pub head: Range<u64>,
    /// From the first header after the TS_TAPE to the end of the last, with no gap.
    pub stretches: Vec<Stretch>,
    pub tail: Tail,
    pub objects: Vec<Object>,
    pub in_use_map: Option<u64>,
    pub dumped_map: Option<u64>,
    /// The numbers of the headers at which the walk found its step again.
    pub landings: Vec<u64>,
    pub breaks: Vec<Break>,
    pub end: Option<End>,
    pub unknown_types: Vec<u32>,
    pub is_table_of_contents: bool,
}

impl Piece {
    pub fn record_len(&self) -> u64 {
        self.identity.dialect.record_len()
    }

    /// The numbers that it covers.
    pub fn numbers(&self) -> Range<u64> {
        let len = self.record_len();
        let first = self.stretches.first().map(|stretch| stretch.address / len);
        let start = self.opening.or(first).unwrap_or(0);
        start..self.stretches.last().map_or(start + 1, |last| (last.address + last.len) / len)
    }

    /// For choosing among copies.
    pub fn sure_bytes(&self) -> u64 {
        let sure = self.stretches.iter().filter(|stretch| stretch.doubt.is_none());
        sure.map(|stretch| stretch.len).sum::<u64>()
            + self.tail.len.min(self.tail.promised.unwrap_or(u64::MAX))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stretch {
    pub address: u64,
    pub len: u64,
    /// `None` if there is not even a guess.
    pub offset: Option<u64>,
    /// The index of the break that puts it in doubt.
    pub doubt: Option<usize>,
}

/// What follows the last header. Only the next volume can tell whether all of it is there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tail {
    pub offset: u64,
    pub len: u64,
    /// The bytes of data that the last header promised; `None` in a volume with no header.
    pub promised: Option<u64>,
    /// The promised data is seen to end where it should.
    pub is_whole: bool,
    /// How much of it can be believed if nothing proves to be missing or added.
    pub sure_if_in_step: u64,
    /// The last header is that of a map.
    pub is_map: bool,
    /// The TS_EOM records after it that are in step, and so have used up numbers.
    pub end_marks: u64,
}

/// The first header seen of an inode, or of its Linux attributes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Object {
    pub key: Key,
    pub number: u64,
}

/// A place where the next header was not where it belonged.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Break {
    /// The offset of the last sound header before it.
    pub after: u64,
    /// The number of the record that was due.
    pub number: u64,
    pub description: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct End {
    pub number: u64,
    pub volume: u32,
    /// The inode with which each volume begins, if the writer recorded that.
    pub first_inodes: Option<Vec<u32>>,
}

//! The ways of saying where something is, each a type so that they can't be mixed up.
//!
//! | type | counts | from |
//! | --- | --- | --- |
//! | [`StreamOffset`] | bytes | the start of one unwrapped file |
//! | [`RecordNumber`] | records | the start of the dump, as its writer counted them (`c_tapea`) |
//! | [`TapeOffset`] | bytes | the same place |
//! | [`RecordIndex`] | records | the start of the joined volumes, without their TS_TAPE headers |
//! | [`LogicalOffset`] | bytes | the same place |
//! | [`FileBlock`] | records | the start of one file, holes included |
//!
//! Take a dump of 1 KiB records whose first volume has 100 of them. The record after the second
//! volume's TS_TAPE is at stream offset 1024 of that volume. Its number is 101, and its index is
//! 99, since two TS_TAPE records are left out.
//!
//! Lengths are plain `u64`: a place plus a length is a place, and two places differ by a length.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};

use serde::{Deserialize, Serialize};

use crate::damage::DamagedRange;

macro_rules! unit {
    ($(#[$doc:meta])+ $name:ident) => {
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        pub struct $name(pub u64);

        #[allow(dead_code, reason = "not every unit needs every operation")]
        impl $name {
            pub const MAX: Self = Self(u64::MAX);

            /// How far it lies after `earlier`; `None` if it lies before.
            pub fn checked_since(self, earlier: Self) -> Option<u64> {
                self.0.checked_sub(earlier.0)
            }

            /// How far it lies after `earlier`; zero if it lies before.
            pub fn saturating_since(self, earlier: Self) -> u64 {
                self.0.saturating_sub(earlier.0)
            }

            pub fn saturating_add(self, len: u64) -> Self {
                Self(self.0.saturating_add(len))
            }

            pub fn saturating_sub(self, len: u64) -> Self {
                Self(self.0.saturating_sub(len))
            }
        }

        impl Add<u64> for $name {
            type Output = Self;

            fn add(self, len: u64) -> Self {
                Self(self.0 + len)
            }
        }

        impl AddAssign<u64> for $name {
            fn add_assign(&mut self, len: u64) {
                self.0 += len;
            }
        }

        impl Sub<u64> for $name {
            type Output = Self;

            fn sub(self, len: u64) -> Self {
                Self(self.0 - len)
            }
        }

        impl Sub for $name {
            type Output = u64;

            fn sub(self, earlier: Self) -> u64 {
                self.0 - earlier.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

unit! {
    /// A byte of one unwrapped stream.
    StreamOffset
}
unit! {
    /// A record's `c_tapea`, widened to 64 bits.
    RecordNumber
}
unit! {
    /// A byte of the dump as it was written: a record number times the record length.
    TapeOffset
}
unit! {
    /// A record of the joined volumes.
    RecordIndex
}
unit! {
    /// A byte of the joined volumes: a record index times the record length.
    LogicalOffset
}
unit! {
    /// A record-sized block of a file: one entry of `c_addr`.
    FileBlock
}

impl RecordNumber {
    pub fn offset(self, record_len: u64) -> TapeOffset {
        TapeOffset(self.0 * record_len)
    }
}

impl TapeOffset {
    /// The record in which it lies.
    pub fn record(self, record_len: u64) -> RecordNumber {
        RecordNumber(self.0 / record_len)
    }
}

impl RecordIndex {
    pub fn offset(self, record_len: u64) -> LogicalOffset {
        LogicalOffset(self.0.saturating_mul(record_len))
    }
}

impl LogicalOffset {
    /// The record in which it lies.
    pub fn record(self, record_len: u64) -> RecordIndex {
        RecordIndex(self.0 / record_len)
    }
}

impl FileBlock {
    /// The offset in the file at which it begins.
    pub fn offset(self, record_len: u64) -> u64 {
        self.0.saturating_mul(record_len)
    }
}

/// A record's number less its index. It is the same throughout a volume.
#[derive(Clone, Copy, Debug, Default)]
pub struct Renumbering(pub i64);

impl Renumbering {
    pub fn index(self, number: RecordNumber) -> RecordIndex {
        RecordIndex(number.0.saturating_add_signed(-self.0))
    }

    pub fn number(self, index: RecordIndex) -> Option<RecordNumber> {
        index.0.checked_add_signed(self.0).map(RecordNumber)
    }
}

/// A header's stream offset less its tape offset. Two headers are *in step* if their skews are
/// equal: as many bytes lie between them as their record numbers call for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Skew(pub i128);

impl Skew {
    /// The bytes gained since a header with the skew `earlier`; negative if bytes were lost.
    pub fn gain_since(self, earlier: Self) -> i128 {
        self.0 - earlier.0
    }
}

impl DamagedRange {
    /// The same damage, counted from `distance` bytes earlier.
    pub fn shifted(self, distance: u64) -> Self {
        Self { range: self.range.start + distance..self.range.end + distance, ..self }
    }
}

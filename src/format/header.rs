//! A header record: its type, its place in the dump, and how much data follows it.

use serde::{Deserialize, Serialize};

use super::dialect::{Dialect, Family};
use super::encoding::{ByteOrder, HEADER_LEN, Magic};
use super::inode::{ATTRIBUTE_DIRECTORY, DIRECTORY, SHADOW, TYPE_MASK};

/// The bits of c_flags.
pub(super) mod flags {
    pub const NEW_INODE_FORMAT: u32 = 0x2;
    /// The same bit on a TS_END.
    pub const INODE_INFO: u32 = 0x2;
    pub const REDUMP: u32 = 0x4;
    pub const HAS_META: u32 = 0x10;
    pub const COMPRESSED: u32 = 0x80;
    pub const META_ONLY: u32 = 0x100;
    pub const EXTENDED_ATTRIBUTES: u32 = 0x8000;
}

/// Keeps the byte address of any record far from overflow.
const MOST_RECORDS: u64 = 1 << 44;
/// The value of c_extattributes for Linux's own attributes, as against the Mac port's.
const LINUX_XATTR: u32 = 3;

/// c_type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    /// TS_TAPE.
    Volume,
    /// TS_INODE.
    Inode,
    /// TS_BITS.
    DumpedMap,
    /// TS_ADDR.
    Continuation,
    /// TS_END.
    End,
    /// TS_CLRI.
    InUseMap,
    /// TS_EOM.
    EndOfMedium,
    Unknown(u32),
}

/// A dump holds all its directories, and then all else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Phase {
    Directories,
    Files,
}

/// Which of an inode's headers this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Part {
    First,
    More,
    Attributes,
}

/// Never falls from one header of a dump to the next, which is what makes bisection possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key {
    pub phase: Phase,
    pub inode: u32,
    pub part: Part,
}

impl Key {
    pub fn first(phase: Phase, inode: u32) -> Self {
        Self { phase, inode, part: Part::First }
    }

    pub fn with_part(self, part: Part) -> Self {
        Self { part, ..self }
    }

    pub fn same_inode(self, other: Self) -> bool {
        (self.phase, self.inode) == (other.phase, other.inode)
    }
}

#[derive(Clone)]
pub struct Header {
    pub(super) bytes: [u8; HEADER_LEN],
    pub(super) dialect: Dialect,
}

impl Header {
    /// The header that `bytes` begin with, if its magic and checksum are right for `dialect` and
    /// its counts make sense.
    pub fn parse(bytes: &[u8], dialect: Dialect) -> Option<Self> {
        let bytes = bytes.get(..dialect.header_len())?;
        if !has_magic(bytes, dialect) || !dialect.encoding.sums_right(bytes) {
            return None;
        }
        let header = Self::unchecked(bytes, dialect);
        (header.number() < MOST_RECORDS && header.checked_data_records().is_some())
            .then_some(header)
    }

    /// For judging a spoiled or cut-off header by its fields. What `bytes` lack reads as zero.
    pub fn unchecked(bytes: &[u8], dialect: Dialect) -> Self {
        let len = bytes.len().min(dialect.header_len());
        let mut header = Self { bytes: [0; HEADER_LEN], dialect };
        header.bytes[..len].copy_from_slice(&bytes[..len]);
        header
    }

    pub fn has_magic(&self) -> bool {
        has_magic(&self.bytes, self.dialect)
    }

    pub fn same_bytes(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }

    /// Whether `bytes`, too few to check, are the start of a header of the same dump.
    pub fn begins_like(&self, bytes: &[u8]) -> bool {
        let date = if self.dialect.encoding.narrow { 2..6 } else { 4..8 };
        let is_known =
            !matches!(Self::unchecked(bytes, self.dialect).kind(), RecordKind::Unknown(_));
        is_known && bytes.get(date.clone()) == Some(&self.bytes[date])
    }

    pub fn record_len(&self) -> u64 {
        self.dialect.record_len()
    }

    /// The most bytes that this writer puts between one file header and the next.
    pub fn longest_run(&self) -> u64 {
        self.record_len() * if self.dialect.family == Family::Linux { 256 * 16448 } else { 512 }
    }

    /// The data records that a later volume's TS_TAPE claims are owed, where only run lengths
    /// can make them so many. It spares a long search, but may be wrong.
    pub fn long_run_owed(&self) -> Option<u64> {
        let owed = u64::try_from(self.count().0.cast_signed()).ok();
        owed.filter(|&owed| self.dialect.family == Family::Linux && owed > 512)
    }

    pub(super) fn order(&self) -> ByteOrder {
        self.dialect.encoding.order
    }

    pub(super) fn u16(&self, at: usize) -> u16 {
        self.order().u16(&self.bytes, at)
    }

    pub(super) fn u32(&self, at: usize) -> u32 {
        self.order().u32(&self.bytes, at)
    }

    pub(super) fn u64(&self, at: usize) -> u64 {
        self.order().u64(&self.bytes, at)
    }

    /// A C `int`, which has 16 bits on the PDP-11.
    fn int(&self, narrow_at: usize, wide_at: usize) -> u32 {
        if self.dialect.encoding.narrow { self.u16(narrow_at).into() } else { self.u32(wide_at) }
    }

    pub(super) fn is_ufs2(&self) -> bool {
        self.dialect.encoding.magic == Magic::Ufs2
    }

    pub fn kind(&self) -> RecordKind {
        match self.int(0, 0) {
            1 => RecordKind::Volume,
            2 => RecordKind::Inode,
            3 => RecordKind::DumpedMap,
            4 => RecordKind::Continuation,
            5 => RecordKind::End,
            6 => RecordKind::InUseMap,
            7 => RecordKind::EndOfMedium,
            other => RecordKind::Unknown(other),
        }
    }

    /// When this dump began, and the dump that it builds on; zero for none.
    pub fn dates(&self) -> (i64, i64) {
        let date = |narrow_at, wide_at, long_at| match self.dialect.family {
            _ if self.dialect.encoding.narrow => self.u32(narrow_at).into(),
            // NetBSD, dumping a disk of the other byte order, leaves a date in the wrong half.
            Family::NetBsd if self.u32(wide_at) == 0 => {
                (self.u32(long_at) | self.u32(long_at + 4)).into()
            }
            _ if self.is_ufs2() => self.u64(long_at).cast_signed(),
            _ => self.u32(wide_at).into(),
        };
        (date(2, 4, 896), date(6, 8, 904))
    }

    /// With its bytes swapped, a header is also a sound header of the other byte order, two bytes
    /// off, in which each number has half of its neighbour. That one's type or dates are absurd.
    pub fn makes_sense(&self) -> bool {
        let (date, base_date) = self.dates();
        !matches!(self.kind(), RecordKind::Unknown(_)) && base_date <= date
    }

    /// Whether it is of the dump with these dates. V7 has cleared the second by the TS_END.
    pub fn bears(&self, dates: (i64, i64)) -> bool {
        let ends_ancient = || self.dialect.is_ancient() && self.kind() == RecordKind::End;
        self.dates() == dates || self.dates() == (dates.0, 0) && ends_ancient()
    }

    pub fn volume(&self) -> u32 {
        self.int(10, 12)
    }

    /// c_tapea.
    pub fn number(&self) -> u64 {
        match self.dialect.encoding.narrow {
            true => self.u32(12).into(),
            false if self.is_ufs2() => self.u64(912),
            false => self.u32(16).into(),
        }
    }

    /// The record number, with the bits that a 32-bit field drops taken from `expected`.
    pub fn number_near(&self, expected: u64) -> u64 {
        if self.is_ufs2() {
            return self.number();
        }
        let ahead = (self.number() as u32).wrapping_sub(expected as u32).cast_signed();
        expected.checked_add_signed(ahead.into()).unwrap_or(self.number())
    }

    pub fn inode_number(&self) -> u32 {
        if self.dialect.is_ancient() {
            self.u16(if self.dialect.encoding.narrow { 16 } else { 20 }).into()
        } else {
            self.u32(20)
        }
    }

    pub(super) fn flags(&self) -> u32 {
        if self.dialect.is_ancient() { 0 } else { self.u32(888) }
    }

    pub(super) fn mode(&self) -> u16 {
        self.u16(if self.dialect.encoding.narrow { 22 } else { 32 })
    }

    /// c_count, and the offset of c_addr.
    pub(super) fn count(&self) -> (u32, usize) {
        match (self.dialect.encoding.narrow, self.dialect.is_ancient()) {
            (true, _) => (self.u16(86).into(), 88),
            (false, true) => (self.u32(96), 100),
            (false, false) => (self.u32(160), 164),
        }
    }

    fn describes_inode(&self) -> bool {
        matches!(self.kind(), RecordKind::Inode | RecordKind::Continuation)
    }

    /// Whether its data is the Solaris ACL of the inode before it.
    pub fn is_shadow(&self) -> bool {
        self.dialect.family == Family::Solaris
            && self.describes_inode()
            && self.mode() & TYPE_MASK == SHADOW
    }

    fn is_linux_extra(&self) -> bool {
        self.dialect.family == Family::Linux && self.flags() & flags::EXTENDED_ATTRIBUTES != 0
    }

    /// Whether its data is a set of Linux extended attributes.
    pub fn is_linux_attributes(&self) -> bool {
        self.kind() == RecordKind::Inode && self.is_linux_extra() && self.u32(900) == LINUX_XATTR
    }

    /// `None` for headers that belong to no inode, and for a shadow, which hides its owner's type.
    pub fn key(&self) -> Option<Key> {
        if !self.describes_inode() || self.is_shadow() {
            return None;
        }
        let phase = match self.mode() & TYPE_MASK {
            0 => return None,
            DIRECTORY => Phase::Directories,
            ATTRIBUTE_DIRECTORY if self.dialect.family == Family::Solaris => Phase::Directories,
            _ => Phase::Files,
        };
        let part = match self.kind() {
            _ if self.is_linux_extra() => Part::Attributes,
            RecordKind::Inode => Part::First,
            _ => Part::More,
        };
        Some(Key { phase, inode: self.inode_number(), part })
    }

    /// How many data records follow. For a later volume's header and for unknown types, which
    /// don't tell, it is zero.
    pub fn data_records(&self) -> u64 {
        self.checked_data_records().unwrap_or(0)
    }

    fn checked_data_records(&self) -> Option<u64> {
        match self.kind() {
            RecordKind::DumpedMap | RecordKind::InUseMap => {
                u64::try_from(self.count().0.cast_signed()).ok()
            }
            // Before 0.4b43 c_addr could be wrong here. The size is at most a file system block.
            _ if self.is_linux_attributes() => {
                Some(self.u64(40).div_ceil(1024)).filter(|&records| records <= 64)
            }
            RecordKind::Inode | RecordKind::Continuation => self.stored_slots(),
            _ => Some(0),
        }
    }

    /// c_inos of a TS_END: the inode with which each volume begins, from the first.
    pub fn first_inodes_of_volumes(&self) -> Option<Vec<u32>> {
        let volumes = self.volume() as usize;
        if self.flags() & flags::INODE_INFO == 0 || !(1..128).contains(&volumes) {
            return None;
        }
        // The flag has another meaning too, so the table may be a stale c_addr.
        let inodes: Vec<u32> = (1..=volumes).map(|volume| self.u32(164 + 4 * volume)).collect();
        (inodes[0] == super::ROOT_INODE).then_some(inodes)
    }
}

fn has_magic(bytes: &[u8], dialect: Dialect) -> bool {
    let encoding = dialect.encoding;
    let found = if encoding.narrow {
        encoding.order.u16(bytes, 18).into()
    } else {
        encoding.order.u32(bytes, 24)
    };
    found == encoding.magic.number()
}

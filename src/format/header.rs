//! A header record: its type, its position in the dump, and how much data follows it.
//!
//! Other files add to [`Header`] what it says about one subject: `inode`, `slots`, `label`, `key`,
//! `device` and `attributes`. Every writer reuses one buffer for all its headers, so a field that a
//! type of header doesn't need holds leftovers, and must not be read.

use super::dialect::Dialect;
use super::encoding::{ByteOrder, HEADER_LEN, Magic};
use super::fields::flags::DR_INODEINFO;
use super::fields::{C_FLAGS, C_INOS, Field, Layout, ufs2};
use super::inode::ROOT_INODE;
use super::quirks::InodeFormat;

/// Keeps the byte address of any record far from overflow.
const MAX_RECORDS: u64 = 1 << 44;
/// A Linux attribute record holds at most one file system block.
const MAX_LINUX_ATTRIBUTE_RECORDS: u64 = 64;

/// c_type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    /// TS_TAPE.
    Volume,
    /// TS_INODE, and AIX's TS_ACL and TS_PCL, which play the part of Linux's further TS_INODEs.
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

#[derive(Clone)]
pub struct Header {
    pub(super) bytes: [u8; HEADER_LEN],
    pub(super) dialect: Dialect,
}

impl Header {
    /// The header that `bytes` begin with, if its magic and checksum are right for `dialect` and
    /// its counts are valid.
    pub fn parse(bytes: &[u8], dialect: Dialect) -> Option<Self> {
        let bytes = bytes.get(..dialect.header_len())?;
        if !dialect.encoding.has_magic(bytes) || !dialect.encoding.has_right_sum(bytes) {
            return None;
        }
        let header = Self::unchecked(bytes, dialect);
        let is_valid = header.number() < MAX_RECORDS && header.checked_data_records().is_some();
        is_valid.then_some(header)
    }

    /// For reading the fields of a corrupt or truncated header. Missing bytes read as zero.
    pub fn unchecked(bytes: &[u8], dialect: Dialect) -> Self {
        let len = bytes.len().min(dialect.header_len());
        let mut header = Self { bytes: [0; HEADER_LEN], dialect };
        header.bytes[..len].copy_from_slice(&bytes[..len]);
        header
    }

    pub fn has_magic(&self) -> bool {
        self.dialect.encoding.has_magic(&self.bytes)
    }

    pub fn same_bytes(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }

    /// Whether `bytes`, too few for a checksum, are the start of a header of the same dump.
    pub fn begins_like(&self, bytes: &[u8]) -> bool {
        let c_date = self.layout().c_date;
        Self::unchecked(bytes, self.dialect).has_known_type()
            && bytes.get(c_date.range()) == Some(self.field(c_date))
    }

    pub fn record_len(&self) -> u64 {
        self.dialect.record_len()
    }

    pub(super) fn order(&self) -> ByteOrder {
        self.dialect.encoding.order
    }

    pub(super) fn layout(&self) -> &'static Layout {
        self.dialect.encoding.layout()
    }

    pub(super) fn field(&self, field: Field) -> &[u8] {
        &self.bytes[field.range()]
    }

    /// Reads a field of 16 or 32 bits.
    pub(super) fn uint(&self, field: Field) -> u32 {
        self.order().uint(&self.bytes, field)
    }

    /// Reads a field of up to 64 bits.
    pub(super) fn long(&self, field: Field) -> u64 {
        if field.len == 8 {
            self.order().u64(&self.bytes, field.at)
        } else {
            self.uint(field).into()
        }
    }

    /// Whether this bit of c_flags is set.
    pub(super) fn has_flag(&self, flag: u32) -> bool {
        self.dialect.quirks().has_label && self.uint(C_FLAGS) & flag != 0
    }

    pub(super) fn is_ufs2(&self) -> bool {
        self.dialect.encoding.magic == Magic::Ufs2
    }

    pub fn kind(&self) -> RecordKind {
        if self.is_aix_attributes() {
            return RecordKind::Inode;
        }
        match self.uint(self.layout().c_type) {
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

    fn has_known_type(&self) -> bool {
        !matches!(self.kind(), RecordKind::Unknown(_))
    }

    pub(super) fn describes_inode(&self) -> bool {
        matches!(self.kind(), RecordKind::Inode | RecordKind::Continuation)
    }

    /// c_date and c_ddate: when this dump began, and when the one that it builds on did. The second
    /// is zero in a full dump.
    pub fn dates(&self) -> (i64, i64) {
        let layout = self.layout();
        (self.date(layout.c_date, ufs2::C_DATE), self.date(layout.c_ddate, ufs2::C_DDATE))
    }

    fn date(&self, short: Field, long: Field) -> i64 {
        if self.dialect.quirks().inode == InodeFormat::NetBsd && self.uint(short) == 0 {
            // On a disk of the other byte order, NetBSD leaves the date in the wrong half.
            (self.uint(long.element(0, 4)) | self.uint(long.element(1, 4))).into()
        } else if self.is_ufs2() {
            self.long(long).cast_signed()
        } else {
            self.uint(short).into()
        }
    }

    /// Whether its type and dates are plausible.
    ///
    /// A header with its byte pairs swapped also passes the checksum in the other byte order, two
    /// bytes further on. There each number has half of its neighbour, so this test fails.
    pub fn is_plausible(&self) -> bool {
        let (date, base_date) = self.dates();
        self.has_known_type() && base_date <= date
    }

    /// Whether it belongs to the dump with these [dates](Header::dates).
    pub fn has_dates(&self, (date, base_date): (i64, i64)) -> bool {
        let (own_date, own_base_date) = self.dates();
        // V7 has cleared c_ddate by the time it writes the TS_END.
        let base_is_cleared =
            own_base_date == 0 && self.dialect.is_v7_style() && self.kind() == RecordKind::End;
        own_date == date && (own_base_date == base_date || base_is_cleared)
    }

    /// c_volume.
    pub fn volume(&self) -> u32 {
        self.uint(self.layout().c_volume)
    }

    /// c_tapea: the number of this record.
    pub fn number(&self) -> u64 {
        self.long(if self.is_ufs2() { ufs2::C_TAPEA } else { self.layout().c_tapea })
    }

    /// The record number nearest to `expected` that c_tapea can stand for, since a 32-bit c_tapea
    /// wraps in a dump of over 4 TiB.
    pub fn number_near(&self, expected: u64) -> u64 {
        if self.is_ufs2() {
            return self.number();
        }
        let ahead = (self.number() as u32).wrapping_sub(expected as u32).cast_signed();
        expected.checked_add_signed(ahead.into()).unwrap_or(self.number())
    }

    /// c_inumber.
    pub fn inode_number(&self) -> u32 {
        self.uint(self.layout().c_inumber)
    }

    /// c_count.
    pub(super) fn count(&self) -> u32 {
        self.uint(self.layout().c_count)
    }

    /// c_count, which is signed, unless it is negative.
    pub(super) fn checked_count(&self) -> Option<u64> {
        u64::try_from(self.count().cast_signed()).ok()
    }

    /// How many data records follow. It is zero for a later volume's TS_TAPE and for unknown types,
    /// which don't reliably say.
    pub fn data_records(&self) -> u64 {
        self.checked_data_records().unwrap_or(0)
    }

    /// `None` if the counts are corrupt.
    fn checked_data_records(&self) -> Option<u64> {
        match self.kind() {
            RecordKind::DumpedMap | RecordKind::InUseMap => self.checked_count(),
            RecordKind::Inode if self.is_aix_attributes() => self.checked_count(),
            // Before 0.4b43, c_addr could be wrong in these.
            RecordKind::Inode if self.is_linux_attributes() => {
                let records = self.attribute_len().div_ceil(self.record_len());
                (records <= MAX_LINUX_ATTRIBUTE_RECORDS).then_some(records)
            }
            RecordKind::Inode | RecordKind::Continuation => self.stored_slots(),
            RecordKind::Volume
            | RecordKind::End
            | RecordKind::EndOfMedium
            | RecordKind::Unknown(_) => Some(0),
        }
    }

    /// c_inos of a TS_END: the inode with which each volume begins, from the first.
    pub fn first_inodes_of_volumes(&self) -> Option<Vec<u32>> {
        let volumes = self.volume() as usize;
        if !self.has_flag(DR_INODEINFO) || !(1..C_INOS.len / 4).contains(&volumes) {
            return None;
        }
        let first_inode = |volume| self.uint(C_INOS.element(volume, 4));
        // The flag also means DR_NEWINODEFMT, so the table may be just a stale c_addr.
        (first_inode(1) == ROOT_INODE).then(|| (1..=volumes).map(first_inode).collect())
    }
}

//! How a header's numbers are laid out: byte order, word size, magic and checksum.

use std::fmt;

use byteorder::{BigEndian, ByteOrder as _, LittleEndian};
use serde::{Deserialize, Serialize};

use super::fields::{self, Field, Layout};

/// The bytes of a header that carry fields. Only the oldest formats have shorter records.
pub const HEADER_LEN: usize = 1024;
pub const SHORTEST_RECORD: usize = 512;

/// What the words of a header add up to.
const CHECKSUM: u32 = 84446;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ByteOrder {
    Little,
    Big,
    /// Little-endian 16-bit words, the high word first.
    Pdp,
}

/// These panic if `bytes` is too short: callers hold whole headers, or check lengths first.
impl ByteOrder {
    pub fn u16(self, bytes: &[u8], at: usize) -> u16 {
        match self {
            Self::Big => BigEndian::read_u16(&bytes[at..]),
            Self::Little | Self::Pdp => LittleEndian::read_u16(&bytes[at..]),
        }
    }

    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        match self {
            Self::Big => BigEndian::read_u32(&bytes[at..]),
            Self::Little => LittleEndian::read_u32(&bytes[at..]),
            Self::Pdp => LittleEndian::read_u32(&bytes[at..]).rotate_left(16),
        }
    }

    /// Reads a field of 16 or 32 bits.
    pub fn uint(self, bytes: &[u8], field: Field) -> u32 {
        debug_assert!(matches!(field.len, 2 | 4));
        if field.len == 2 { self.u16(bytes, field.at).into() } else { self.u32(bytes, field.at) }
    }

    pub fn u64(self, bytes: &[u8], at: usize) -> u64 {
        match self {
            Self::Big => BigEndian::read_u64(&bytes[at..]),
            Self::Little | Self::Pdp => LittleEndian::read_u64(&bytes[at..]),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Little => "little-endian",
            Self::Big => "big-endian",
            Self::Pdp => "PDP-endian",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Magic {
    /// The old file system, before 4.2BSD.
    Ofs,
    /// The new file system: no relation to Sun's NFS.
    Nfs,
    /// Solaris's multi-terabyte dumps, which have longer records.
    Mtb,
    Ufs2,
}

impl Magic {
    pub fn number(self) -> u32 {
        match self {
            Self::Ofs => 60011,
            Self::Nfs => 60012,
            Self::Mtb => 60013,
            Self::Ufs2 => 0x1954_0119,
        }
    }

    pub(super) fn of(number: u32) -> Option<Self> {
        [Self::Nfs, Self::Ufs2, Self::Mtb, Self::Ofs]
            .into_iter()
            .find(|magic| magic.number() == number)
    }
}

impl fmt::Display for Magic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ofs | Self::Nfs | Self::Mtb => write!(f, "{}", self.number()),
            Self::Ufs2 => write!(f, "{:#x}", self.number()),
        }
    }
}

/// What a single header shows of its own layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Encoding {
    pub magic: Magic,
    pub order: ByteOrder,
    /// Whether the writer's `int` has 16 bits, as on the PDP-11.
    pub is_16_bit: bool,
}

impl Encoding {
    /// The encoding of the header that `bytes` begin with, if its magic and checksum are right.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if bytes.len() < SHORTEST_RECORD {
            return None;
        }
        Self::of_32_bit(bytes, ByteOrder::Little)
            .or_else(|| Self::of_32_bit(bytes, ByteOrder::Big))
            .or_else(|| Self::of_16_bit(bytes, ByteOrder::Pdp))
            .or_else(|| Self::of_16_bit(bytes, ByteOrder::Big))
    }

    fn of_32_bit(bytes: &[u8], order: ByteOrder) -> Option<Self> {
        let magic = Magic::of(order.uint(bytes, fields::BSD42.c_magic))?;
        let encoding = Self { magic, order, is_16_bit: false };
        encoding.checksum_holds(bytes).then_some(encoding)
    }

    fn of_16_bit(bytes: &[u8], order: ByteOrder) -> Option<Self> {
        let layout = &fields::V7_16_BIT;
        let magic = Magic::of(order.uint(bytes, layout.c_magic))?;
        let encoding = Self { magic, order, is_16_bit: true };
        // A 16-bit checksum is often met by chance, so the type must be valid as well.
        let has_valid_type = (1..=6).contains(&order.uint(bytes, layout.c_type));
        // 2.11BSD alone has the newer magic, and it ran only on the PDP-11.
        let is_used = magic == Magic::Ofs || magic == Magic::Nfs && order == ByteOrder::Pdp;
        (is_used && has_valid_type && encoding.checksum_holds(bytes)).then_some(encoding)
    }

    pub(super) fn layout(self) -> &'static Layout {
        match (self.is_16_bit, self.magic) {
            (true, _) => &fields::V7_16_BIT,
            (false, Magic::Ofs) => &fields::V7_32_BIT,
            (false, Magic::Nfs | Magic::Mtb | Magic::Ufs2) => &fields::BSD42,
        }
    }

    /// Whether records may be 512 bytes long. No field says if they are.
    pub(super) fn may_be_short(self) -> bool {
        self.magic == Magic::Ofs
    }

    /// Whether the header that `bytes` begin with has this encoding's magic.
    pub(super) fn has_magic(self, bytes: &[u8]) -> bool {
        self.order.uint(bytes, self.layout().c_magic) == self.magic.number()
    }

    /// Whether the checksum is right at any length that the header may have.
    fn checksum_holds(self, bytes: &[u8]) -> bool {
        bytes.get(..HEADER_LEN).is_some_and(|header| self.has_right_sum(header))
            || self.may_be_short() && self.has_right_sum(&bytes[..SHORTEST_RECORD])
    }

    pub(super) fn has_right_sum(self, header: &[u8]) -> bool {
        if self.is_16_bit {
            let words = header.chunks_exact(2).map(|word| self.order.u16(word, 0));
            return words.fold(0, u16::wrapping_add) == CHECKSUM as u16;
        }
        // One loop for each order, so that the compiler can vectorise them.
        let words = header.as_chunks::<4>().0.iter().copied();
        let sum = if self.order == ByteOrder::Big {
            words.map(u32::from_be_bytes).fold(0, u32::wrapping_add)
        } else {
            words.map(u32::from_le_bytes).fold(0, u32::wrapping_add)
        };
        sum == CHECKSUM
    }
}

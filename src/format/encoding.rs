//! How a header's numbers are laid out: byte order, word size, magic and checksum.

use byteorder::{BigEndian, ByteOrder as _, LittleEndian};
use serde::{Deserialize, Serialize};

/// The bytes of a header that carry fields. Only the oldest formats have shorter records.
pub const HEADER_LEN: usize = 1024;
const SHORTEST_RECORD: usize = 512;

const CHECKSUM: u32 = 84446;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ByteOrder {
    Little,
    Big,
    /// Little-endian 16-bit words, the high word first.
    Pdp,
}

/// The readers take `bytes` to reach past `at`: callers hold whole headers or check lengths.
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

    pub fn i32(self, bytes: &[u8], at: usize) -> i32 {
        self.u32(bytes, at).cast_signed()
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
    Ofs,
    Nfs,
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

    fn of(number: u32) -> Option<Self> {
        [Self::Nfs, Self::Ufs2, Self::Mtb, Self::Ofs]
            .into_iter()
            .find(|magic| magic.number() == number)
    }
}

/// What a single header shows of its own layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Encoding {
    pub magic: Magic,
    pub order: ByteOrder,
    /// The PDP-11 family's header, whose integers have 16 bits.
    pub narrow: bool,
}

impl Encoding {
    /// The encoding of the header that `bytes` begin with, if its magic and checksum hold.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if bytes.len() < SHORTEST_RECORD {
            return None;
        }
        let wide = [ByteOrder::Little, ByteOrder::Big].into_iter().filter_map(|order| {
            Some(Self { magic: Magic::of(order.u32(bytes, 24))?, order, narrow: false })
        });
        let narrow = [ByteOrder::Pdp].into_iter().filter_map(|order| {
            let magic =
                Magic::of(order.u16(bytes, 18).into()).filter(|&magic| magic != Magic::Mtb)?;
            // Sixteen bits of checksum are met by chance, so the type must be sane as well.
            (1..=6).contains(&order.u16(bytes, 0)).then_some(Self { magic, order, narrow: true })
        });
        wide.chain(narrow).find(|encoding| encoding.checksum_holds(bytes))
    }

    /// Whether records may be 512 bytes long, which no field tells.
    pub fn may_be_short(self) -> bool {
        self.magic == Magic::Ofs
    }

    fn checksum_holds(self, bytes: &[u8]) -> bool {
        bytes.get(..HEADER_LEN).is_some_and(|header| self.sums_right(header))
            || self.may_be_short() && self.sums_right(&bytes[..SHORTEST_RECORD])
    }

    pub(super) fn sums_right(self, header: &[u8]) -> bool {
        if self.narrow {
            let sum = header
                .chunks_exact(2)
                .fold(0u16, |sum, word| sum.wrapping_add(self.order.u16(word, 0)));
            return sum == CHECKSUM as u16;
        }
        let words = header.as_chunks::<4>().0.iter();
        let sum = match self.order {
            ByteOrder::Big => {
                words.fold(0u32, |sum, word| sum.wrapping_add(u32::from_be_bytes(*word)))
            }
            _ => words.fold(0u32, |sum, word| sum.wrapping_add(u32::from_le_bytes(*word))),
        };
        sum == CHECKSUM
    }
}

//! What stands around one tape block in each kind of image.

use byteorder::{BigEndian, ByteOrder, LittleEndian};
use serde::{Deserialize, Serialize};

use crate::medium::blocks::Method;

const SIMH_END: u32 = 0xFFFF_FFFF;
pub const SIMH_GAP: u32 = 0xFFFF_FFFE;
const SIMH_HALF_GAP: u32 = 0xFFFE_FFFF;
/// The top four bits of a length word are its class.
const SIMH_CLASS_SHIFT: u32 = 28;
const SIMH_GOOD: u32 = 0;
const SIMH_PRIVATE_MARKER: u32 = 7;
const SIMH_BAD: u32 = 8;
const SIMH_RESERVED_MARKER: u32 = 15;
const SIMH_LENGTH: u32 = 0x00FF_FFFF;
const TPC_END: u16 = 0xFFFF;
const AWS_MARK: u8 = 0x40;
const AWS_STARTS_BLOCK: u8 = 0x80;
const AWS_ENDS_BLOCK: u8 = 0x20;
const HET_METHOD: u8 = 0x03;
/// In the second flag byte.
const BUS_TECH_ZLIB: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Framing {
    Simh,
    /// As SIMH, with the bytes of each length in the other order.
    SimhBigEndian,
    E11,
    Tpc,
    /// HET too, which compresses the blocks.
    Aws,
}

/// A tape block, or in AWS perhaps a fragment of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub len: u32,
    /// The drive reported an error on it.
    pub misread: bool,
    pub packing: Option<Packing>,
    pub ends_block: bool,
}

/// How a block of an AWS image is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Packing {
    HetZlib,
    HetBzip2,
    BusTechZlib,
}

impl Packing {
    pub fn method(self) -> Method {
        match self {
            Self::HetZlib | Self::BusTechZlib => Method::Zlib,
            Self::HetBzip2 => Method::Bzip2,
        }
    }

    pub fn image_name(self) -> &'static str {
        match self {
            Self::HetZlib | Self::HetBzip2 => "HET tape image",
            Self::BusTechZlib => "Bus-Tech AWS tape image",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    Block(Block),
    Mark,
    /// So many bytes of erased tape.
    Gap(u8),
    /// A word that means something only to the simulator that wrote it.
    PrivateMarker,
    /// Likewise a record of this length, or a description of the tape.
    PrivateRecord(u32),
    EndOfMedium,
}

impl Frame {
    /// Whether a drive would report it. Readers skip all else.
    pub fn is_recorded(self) -> bool {
        matches!(self, Self::Block(_) | Self::Mark | Self::EndOfMedium)
    }
}

impl Framing {
    pub fn name(self) -> &'static str {
        match self {
            Self::Simh => "SIMH tape image",
            Self::SimhBigEndian => "big-endian SIMH tape image",
            Self::E11 => "E11 tape image",
            Self::Tpc => "TPC tape image",
            Self::Aws => "AWS tape image",
        }
    }

    /// The bytes in front of a block's data, which are all that a mark takes.
    pub fn lead_len(self) -> usize {
        match self {
            Self::Simh | Self::SimhBigEndian | Self::E11 => 4,
            Self::Tpc => 2,
            Self::Aws => 6,
        }
    }

    /// From one block of `len` bytes to the next.
    pub fn stride(self, len: u32) -> u64 {
        let len = u64::from(len);
        match self {
            Self::Simh | Self::SimhBigEndian => 8 + len.next_multiple_of(2),
            Self::E11 => 8 + len,
            Self::Tpc => 2 + len.next_multiple_of(2),
            Self::Aws => 6 + len,
        }
    }

    /// Where a block's length is repeated, from its start: in its trailer, or the next frame.
    pub fn echo_range(self, len: u32) -> std::ops::Range<u64> {
        let stride = self.stride(len);
        match self {
            Self::Simh | Self::SimhBigEndian | Self::E11 => stride - 4..stride,
            Self::Tpc => stride..stride,
            Self::Aws => stride + 2..stride + 4,
        }
    }

    /// Reads the frame that `lead` begins.
    pub fn parse(self, lead: &[u8]) -> Option<Frame> {
        let lead = lead.get(..self.lead_len())?;
        let plain = |len| Block { len, misread: false, packing: None, ends_block: true };
        Some(match self {
            Self::Simh | Self::SimhBigEndian | Self::E11 => match self.word(lead) {
                0 => Frame::Mark,
                SIMH_END => Frame::EndOfMedium,
                SIMH_GAP => Frame::Gap(4),
                SIMH_HALF_GAP => Frame::Gap(2),
                word => match (word >> SIMH_CLASS_SHIFT, word & !(u32::MAX << SIMH_CLASS_SHIFT)) {
                    (SIMH_PRIVATE_MARKER, _) => Frame::PrivateMarker,
                    (SIMH_RESERVED_MARKER, _) => return None,
                    (_, len) if len > SIMH_LENGTH => return None,
                    (SIMH_GOOD, len) => Frame::Block(plain(len)),
                    (SIMH_BAD, len) => Frame::Block(Block { misread: true, ..plain(len) }),
                    (_, len) => Frame::PrivateRecord(len),
                },
            },
            Self::Tpc => match LittleEndian::read_u16(lead) {
                0 => Frame::Mark,
                TPC_END => Frame::EndOfMedium,
                len => Frame::Block(plain(len.into())),
            },
            Self::Aws => match (LittleEndian::read_u16(lead), lead[4]) {
                (0, AWS_MARK) => Frame::Mark,
                (len @ 1.., flags)
                    if flags & !(AWS_STARTS_BLOCK | AWS_ENDS_BLOCK | HET_METHOD) == 0 =>
                {
                    let packing = match (flags & HET_METHOD, lead[5]) {
                        (0, 0) => None,
                        (1, 0) => Some(Packing::HetZlib),
                        (2, 0) => Some(Packing::HetBzip2),
                        (0, BUS_TECH_ZLIB) => Some(Packing::BusTechZlib),
                        _ => return None,
                    };
                    let ends_block = flags & AWS_ENDS_BLOCK != 0;
                    Frame::Block(Block { packing, ends_block, ..plain(len.into()) })
                }
                _ => return None,
            },
        })
    }

    /// Whether `echo`, the bytes at [`Framing::echo_range`], repeats the length of `block`.
    pub fn echoes(self, block: Block, echo: &[u8]) -> bool {
        match self {
            Self::SimhBigEndian => echo.len() < 4 || self.word(echo) & SIMH_LENGTH == block.len,
            _ => echo
                .iter()
                .take(3)
                .zip(block.len.to_le_bytes())
                .all(|(&found, wanted)| found == wanted),
        }
    }

    /// The word of a SIMH image that `bytes` begin with.
    pub fn word(self, bytes: &[u8]) -> u32 {
        if self == Self::SimhBigEndian {
            BigEndian::read_u32(bytes)
        } else {
            LittleEndian::read_u32(bytes)
        }
    }
}

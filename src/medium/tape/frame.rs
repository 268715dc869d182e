//! What stands around one tape block in each kind of image.

use byteorder::{ByteOrder, LittleEndian};
use serde::{Deserialize, Serialize};

const SIMH_END: u32 = 0xFFFF_FFFF;
const SIMH_GAP: u32 = 0xFFFF_FFFE;
const SIMH_HALF_GAP: u32 = 0xFFFE_FFFF;
const SIMH_ERROR: u32 = 1 << 31;
const SIMH_LENGTH: u32 = 0x00FF_FFFF;
const TPC_END: u16 = 0xFFFF;
const AWS_MARK: u8 = 0x40;
const AWS_STARTS_BLOCK: u8 = 0x80;
const AWS_ENDS_BLOCK: u8 = 0x20;
const HET_METHOD: u8 = 0x03;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Framing {
    Simh,
    E11,
    Tpc,
    /// HET too, which compresses the blocks.
    Aws,
}

/// A tape block, or in AWS perhaps a piece of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub len: u32,
    /// The drive reported an error on it.
    pub misread: bool,
    /// HET's method: 0 none, 1 zlib, 2 bzip2.
    pub packing: u8,
    pub ends_block: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    Block(Block),
    Mark,
    /// So many bytes of erased tape.
    Gap(u8),
    EndOfMedium,
}

impl Framing {
    pub fn name(self) -> &'static str {
        match self {
            Self::Simh => "SIMH tape image",
            Self::E11 => "E11 tape image",
            Self::Tpc => "TPC tape image",
            Self::Aws => "AWS tape image",
        }
    }

    /// The bytes in front of a block's data, which are all that a mark takes.
    pub fn lead_len(self) -> usize {
        match self {
            Self::Simh | Self::E11 => 4,
            Self::Tpc => 2,
            Self::Aws => 6,
        }
    }

    /// From one block of `len` bytes to the next.
    pub fn stride(self, len: u32) -> u64 {
        let len = u64::from(len);
        match self {
            Self::Simh => 8 + len.next_multiple_of(2),
            Self::E11 => 8 + len,
            Self::Tpc => 2 + len.next_multiple_of(2),
            Self::Aws => 6 + len,
        }
    }

    /// Where a block's length is repeated, from its start: in its trailer, or the next frame.
    pub fn echo_range(self, len: u32) -> std::ops::Range<u64> {
        let stride = self.stride(len);
        match self {
            Self::Simh | Self::E11 => stride - 4..stride,
            Self::Tpc => stride..stride,
            Self::Aws => stride + 2..stride + 4,
        }
    }

    /// Reads the frame that `lead` begins.
    pub fn parse(self, lead: &[u8]) -> Option<Frame> {
        let lead = lead.get(..self.lead_len())?;
        let plain = |len| Block { len, misread: false, packing: 0, ends_block: true };
        Some(match self {
            Self::Simh | Self::E11 => match LittleEndian::read_u32(lead) {
                0 => Frame::Mark,
                SIMH_END => Frame::EndOfMedium,
                SIMH_GAP => Frame::Gap(4),
                SIMH_HALF_GAP => Frame::Gap(2),
                word if word & !(SIMH_ERROR | SIMH_LENGTH) != 0 => return None,
                word => {
                    Frame::Block(Block { misread: word > SIMH_LENGTH, ..plain(word & SIMH_LENGTH) })
                }
            },
            Self::Tpc => match LittleEndian::read_u16(lead) {
                0 => Frame::Mark,
                TPC_END => Frame::EndOfMedium,
                len => Frame::Block(plain(len.into())),
            },
            Self::Aws => match (LittleEndian::read_u16(lead), lead[4]) {
                (0, AWS_MARK) => Frame::Mark,
                (len @ 1.., flags)
                    if flags & !(AWS_STARTS_BLOCK | AWS_ENDS_BLOCK | HET_METHOD) == 0
                        && flags & HET_METHOD != HET_METHOD
                        && lead[5] == 0 =>
                {
                    let (packing, ends_block) = (flags & HET_METHOD, flags & AWS_ENDS_BLOCK != 0);
                    Frame::Block(Block { packing, ends_block, ..plain(len.into()) })
                }
                _ => return None,
            },
        })
    }
}

impl Block {
    /// Whether `echo`, the bytes at [`Framing::echo_range`], repeats the length.
    pub fn is_echoed_by(self, echo: &[u8]) -> bool {
        echo.iter().take(3).zip(self.len.to_le_bytes()).all(|(&found, wanted)| found == wanted)
    }
}

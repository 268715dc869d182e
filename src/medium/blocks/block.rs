//! One compressed block: its prefix, and its payload.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

pub const PREFIX_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    Stored,
    Zlib,
    Bzip2,
    Lzo,
}

/// How much of a payload made sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoded {
    /// All of it, to so many bytes.
    Whole(usize),
    /// It ends early, after so many bytes.
    Partial(usize),
    Broken,
}

thread_local! {
    static ZLIB: RefCell<flate2::Decompress> = RefCell::new(flate2::Decompress::new(true));
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stored => "stored",
            Self::Zlib => "zlib",
            Self::Bzip2 => "bzip2",
            Self::Lzo => "LZO",
        }
    }

    pub fn has_checksum(self) -> bool {
        matches!(self, Self::Zlib | Self::Bzip2)
    }

    /// Whether a payload can begin with `head`.
    pub fn may_start(self, head: &[u8]) -> bool {
        match (self, head) {
            (Self::Zlib, &[0x78, flags, ..]) => {
                u16::from_be_bytes([0x78, flags]).is_multiple_of(31)
            }
            (Self::Bzip2, [b'B', b'Z', ..]) | (Self::Stored | Self::Lzo, _) => true,
            _ => false,
        }
    }

    pub fn decode(self, payload: &[u8], block: &mut [u8]) -> Decoded {
        let judge = |ended: bool, used: u64, made: u64| match (ended, used == payload.len() as u64)
        {
            (true, true) => Decoded::Whole(made as usize),
            (false, true) => Decoded::Partial(made as usize),
            (_, false) => Decoded::Broken,
        };
        match self {
            Self::Stored if payload.len() <= block.len() => {
                block[..payload.len()].copy_from_slice(payload);
                judge(payload.len() == block.len(), payload.len() as u64, payload.len() as u64)
            }
            Self::Stored => Decoded::Broken,
            Self::Zlib => ZLIB.with_borrow_mut(|zlib| {
                zlib.reset(true);
                let status = zlib.decompress(payload, block, flate2::FlushDecompress::Finish);
                status.map_or(Decoded::Broken, |status| {
                    judge(status == flate2::Status::StreamEnd, zlib.total_in(), zlib.total_out())
                })
            }),
            Self::Bzip2 => {
                let mut bzip2 = bzip2::Decompress::new(false);
                bzip2.decompress(payload, block).map_or(Decoded::Broken, |status| {
                    judge(status == bzip2::Status::StreamEnd, bzip2.total_in(), bzip2.total_out())
                })
            }
            Self::Lzo => lzokay::decompress::decompress(payload, block)
                .map_or(Decoded::Broken, Decoded::Whole),
        }
    }
}

/// How a writer's compiler laid out the prefix's bit fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PrefixLayout {
    big_endian: bool,
    length_in_low_bits: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub method: Method,
    pub payload_len: usize,
}

impl PrefixLayout {
    /// The usual two come first.
    pub const ALL: [Self; 4] = [
        Self { big_endian: false, length_in_low_bits: false },
        Self { big_endian: true, length_in_low_bits: true },
        Self { big_endian: false, length_in_low_bits: true },
        Self { big_endian: true, length_in_low_bits: false },
    ];

    /// The prefix that `bytes` begin with, if it suits blocks of `block_len` bytes.
    pub fn parse(self, bytes: &[u8], block_len: usize) -> Option<Prefix> {
        let bytes = *bytes.first_chunk()?;
        let word =
            if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
        let (compressed, method, len) = if self.length_in_low_bits {
            (word >> 31, word >> 28 & 7, word & 0x0FFF_FFFF)
        } else {
            (word & 1, word >> 1 & 7, word >> 4)
        };
        let payload_len = len as usize;
        let method = *[Method::Zlib, Method::Bzip2, Method::Lzo].get(method as usize)?;
        match compressed {
            0 => {
                (payload_len == block_len).then_some(Prefix { method: Method::Stored, payload_len })
            }
            _ => (4..=block_len).contains(&payload_len).then_some(Prefix { method, payload_len }),
        }
    }
}

//! Damage to a compressed stream.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Code, Damage};
use crate::text::counted;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamDamage {
    /// The compression's name, such as `gzip`.
    pub format: String,
    pub fault: StreamFault,
}

/// Offsets count in the compressed bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StreamFault {
    StartLost,
    /// So many bytes of output before the cut have seen no checksum.
    CutShort {
        unchecked: u64,
    },
    /// The checksum is right, and the length beside it is not.
    WrongLength,
    /// The decoder failed.
    Broken {
        at: u64,
    },
    /// The medium below has lost the input from `at`.
    InputLost {
        at: u64,
        cause: Damage,
    },
    /// Said of the stream as a whole.
    FailsChecksum,
    /// Said of the bytes that the failed checksum covers, which were decoded from `at` on.
    UnderWrongChecksum {
        at: u64,
    },
    FollowsBreak,
    TooManyBreaks {
        limit: usize,
    },
    ChangedSinceIndexed,
    /// A later member is sound as far as is known, but can't be decoded here.
    Unsupported {
        at: u64,
        feature: Unsupported,
    },
}

/// A feature of a compression that dumpfs lacks. It is no damage to the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unsupported {
    Dictionary,
    Window { limit_mib: u64 },
    Filter,
    Options,
}

impl Unsupported {
    /// What to try, for a stream of the compression that is called `format`.
    pub fn advice(self, format: &str) -> String {
        let how = match self {
            Self::Dictionary if format == "zlib" => "the program that wrote it".into(),
            Self::Dictionary => format!("`{format} -dc -D DICTIONARY`"),
            Self::Window { .. } if format == "zstd" => "`zstd -dc --long=31`".into(),
            Self::Window { .. } | Self::Filter | Self::Options => format!("`{format} -dc`"),
        };
        format!("unpack it with {how}, and give the result or pipe it to `-`")
    }
}

/// Goes on from "the stream".
impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dictionary => write!(f, "needs the dictionary that it was compressed with"),
            Self::Window { limit_mib } => {
                write!(f, "needs over {limit_mib} MiB of memory to unpack, for its window")
            }
            Self::Filter => write!(f, "uses a filter that is not supported"),
            Self::Options => write!(f, "uses a version or option that is not supported"),
        }
    }
}

impl StreamFault {
    /// The fault, in a stream of the compression that is called `format`.
    pub fn of(self, format: &str) -> Damage {
        StreamDamage { format: format.into(), fault: self }.into()
    }
}

impl StreamDamage {
    pub fn code(&self) -> Code {
        match &self.fault {
            StreamFault::CutShort { .. } => Code::Truncated,
            StreamFault::InputLost { cause, .. } => cause.code(),
            StreamFault::FailsChecksum | StreamFault::UnderWrongChecksum { .. } => {
                Code::ChecksumMismatch
            }
            StreamFault::ChangedSinceIndexed => Code::ArchiveChanged,
            StreamFault::Unsupported { .. } => Code::Unsupported,
            StreamFault::StartLost => Code::StartMissing,
            StreamFault::Broken { .. }
            | StreamFault::WrongLength
            | StreamFault::FollowsBreak
            | StreamFault::TooManyBreaks { .. } => Code::StreamCorrupt,
        }
    }
}

impl fmt::Display for StreamDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { format, fault } = self;
        match fault {
            StreamFault::StartLost => write!(f, "the {format} stream has lost its start"),
            StreamFault::CutShort { unchecked: 0 } => write!(f, "the {format} stream is cut short"),
            StreamFault::CutShort { unchecked } => write!(
                f,
                "the {format} stream is cut short, and no checksum covers its last {}",
                counted(*unchecked, "byte")
            ),
            StreamFault::WrongLength => {
                write!(f, "the {format} stream states a wrong length, though its checksum is right")
            }
            StreamFault::Broken { at } => {
                write!(f, "the {format} stream is damaged near byte {at}")
            }
            StreamFault::InputLost { at, cause } => {
                write!(f, "the {format} stream lacks byte {at}: {cause}")
            }
            StreamFault::FailsChecksum => write!(f, "the {format} stream fails its checksum"),
            StreamFault::UnderWrongChecksum { .. } => {
                write!(f, "the {format} checksum over it is wrong")
            }
            StreamFault::FollowsBreak => {
                write!(f, "it follows a break in the {format} stream, so no checksum covers it")
            }
            StreamFault::TooManyBreaks { limit } => {
                write!(f, "after {limit} breaks, the rest of the stream is left unread")
            }
            StreamFault::Unsupported { at, feature } => {
                write!(f, "from byte {at}, the {format} stream {feature}")
            }
            StreamFault::ChangedSinceIndexed => {
                write!(f, "the {format} stream can't be read, or has changed since it was indexed")
            }
        }
    }
}

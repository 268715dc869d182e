//! What an index shows to be wrong with its archive.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Code, Damage, Kind};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum IndexDamage {
    /// File data is wanted, and only the index is at hand. `archive` is escaped.
    ArchiveAbsent { archive: String },
    /// The bytes do not match the index's checksum of them.
    Mismatch,
    /// The part of the index that is needed is itself damaged.
    Corrupt,
    /// Other data follows a compressed stream from this byte of a pipe, and was not kept.
    RestOfPipe { at: u64 },
    /// Damage that was found when the archive was indexed.
    Recorded { code: String, message: String, in_compression: bool },
}

impl IndexDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::ArchiveAbsent { .. } => Code::ArchiveAbsent,
            Self::Mismatch => Code::ChecksumMismatch,
            Self::Corrupt => Code::Other,
            Self::RestOfPipe { .. } => Code::SourceUnused,
            Self::Recorded { code, .. } => Code::ALL
                .iter()
                .copied()
                .find(|known| known.as_str() == code)
                .unwrap_or(Code::Other),
        }
    }
}

impl From<IndexDamage> for Damage {
    fn from(damage: IndexDamage) -> Self {
        Kind::Index(damage).into()
    }
}

impl fmt::Display for IndexDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ArchiveAbsent { archive } => {
                write!(f, "the data is in {archive}, which is absent: only its index is here")
            }
            Self::Mismatch => f.write_str(
                "the archive has changed there since it was indexed: its checksum fails",
            ),
            Self::Corrupt => f.write_str("the index is damaged"),
            Self::RestOfPipe { at } => write!(
                f,
                "what follows its compressed stream from byte {at} is not indexed, since it came \
                 through a pipe"
            ),
            Self::Recorded { message, .. } => f.write_str(message),
        }
    }
}

//! Why a tape drive failed, and what to do about it.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DriveFault {
    NoTape,
    /// The block is longer than the longest read that the drive takes.
    BlockTooLong {
        limit: usize,
    },
    /// `reason` is the host's own wording.
    Read {
        reason: String,
        fixed_block_len: Option<usize>,
    },
    /// The drive did not get to a block. `reason` is the host's own wording.
    Move {
        reason: String,
    },
}

impl DriveFault {
    pub fn cure(&self) -> &'static str {
        match self {
            Self::NoTape => "load a tape, and wait until `mt status` says ONLINE",
            Self::BlockTooLong { .. } => {
                "raise the st driver's buffer_kbs and max_sg_segs, or use another host adapter"
            }
            Self::Read { fixed_block_len: Some(_), .. } => {
                "if the tape's blocks have another length, run `mt setblk 0` and `mt rewind`; `dmesg` has the drive's own report"
            }
            Self::Read { .. } | Self::Move { .. } => {
                "clean the drive, run `mt rewind` and try again; `dmesg` has the drive's own report"
            }
        }
    }
}

impl fmt::Display for DriveFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoTape => f.write_str("there is no tape in the drive"),
            Self::Move { reason } => write!(f, "the drive could not move the tape: {reason}"),
            Self::BlockTooLong { limit } => {
                write!(f, "a block is longer than the {limit} bytes that the drive can transfer")
            }
            Self::Read { reason, fixed_block_len: None } => {
                write!(f, "the drive could not read a block: {reason}")
            }
            Self::Read { reason, fixed_block_len: Some(len) } => {
                write!(
                    f,
                    "the drive, which is set to fixed blocks of {len} bytes, could not read a block: {reason}"
                )
            }
        }
    }
}

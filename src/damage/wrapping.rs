//! Damage to what holds a dump: a file, a drive, a tape image, the parts of a split archive.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Code, Damage, DriveFault};

/// Offsets count from the start of the wrapping.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WrappingDamage {
    PastEnd,
    FileShrank,
    /// `reason` is the host's own wording.
    ReadFailed {
        reason: String,
    },
    ChangedSinceRead,
    /// Under `--early`, these bytes were dropped as they passed.
    NotKept,
    /// A long run that was used as it arrived, and that no header follows.
    UncheckedRun,
    NotRescued,
    NotInMap,
    /// Said of the bytes that stand for a bad block.
    DriveFailed(DriveFault),
    /// Said of the tape, where reading went on after an error.
    DriveSkipped {
        tape_file: usize,
        fault: DriveFault,
    },
    /// Said of the tape, where nothing could be read after an error.
    DriveStopped {
        tape_file: usize,
        fault: DriveFault,
    },
    Tape(TapeFault),
    Blocks(BlockFault),

    /// Pieces made by split(1) are absent between the two that are named.
    PiecesMissing {
        len: u64,
        after: String,
        before: String,
    },
    AmandaPartsMissing {
        first: u64,
        last: u64,
    },
    /// The image is shorter than the length beside its CRC.
    AmandaImageShort {
        missing: u64,
    },
    AmandaChecksum,
    ZipChecksum,
    ZipDirectoryLost,
    ZipMemberDamaged {
        at: u64,
    },
    TarHeaderDamaged {
        at: u64,
    },
    TarTooLong {
        limit: usize,
    },
    TarCutShort,
    /// Zeros of padding can't be told from zeros of data.
    PaddingUnproven,
    /// Another copy of the piece, named here, has other bytes.
    CopiesDiffer {
        copy: String,
    },
    PieceOrderUnknown,
    /// The ddrescue map ends before its image does, or has holes.
    MapIncomplete {
        unlisted: u64,
    },
    /// Reading stopped early, since the start showed no dump, and yet a dump was found in it.
    OnlyStartRead,
    /// The source may be a ruined volume. `what` says what it looks like.
    NoDumpFound {
        what: String,
    },
    NoSoundHeader,
    /// In a folder, a file that is named like the dumps around it.
    FailedDump {
        fault: String,
    },
}

/// Damage to a tape image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TapeFault {
    /// The program that made the image flagged this block.
    BlockMisread,
    SomeBlocksMisread,
    BlockAbsent,
    BlockFrameDamaged,
    FramingBroken {
        at: u64,
    },
    BlockUndecodable {
        at: u64,
    },
    NoFramesFrom {
        at: u64,
    },
    CutShort,
}

/// Damage to the blocks that Linux dump compresses one by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BlockFault {
    Missing,
    /// The prefixes are no longer where the index found them.
    Changed,
    Undecodable {
        at: u64,
    },
    ChainBroken {
        at: u64,
    },
}

impl WrappingDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::PastEnd | Self::OnlyStartRead | Self::Tape(TapeFault::CutShort) => {
                Code::Truncated
            }
            Self::FileShrank | Self::ChangedSinceRead | Self::Blocks(BlockFault::Changed) => {
                Code::ArchiveChanged
            }
            Self::ReadFailed { .. }
            | Self::DriveFailed(_)
            | Self::DriveSkipped { .. }
            | Self::DriveStopped { .. }
            | Self::NotKept
            | Self::UncheckedRun
            | Self::NotRescued
            | Self::NotInMap
            | Self::MapIncomplete { .. }
            | Self::Tape(TapeFault::BlockMisread | TapeFault::SomeBlocksMisread) => {
                Code::Unreadable
            }
            Self::TarCutShort | Self::TarTooLong { .. } | Self::AmandaImageShort { .. } => {
                Code::Truncated
            }
            Self::Tape(_)
            | Self::ZipDirectoryLost
            | Self::ZipMemberDamaged { .. }
            | Self::TarHeaderDamaged { .. } => Code::FramingBroken,
            Self::AmandaChecksum | Self::ZipChecksum | Self::CopiesDiffer { .. } => {
                Code::ChecksumMismatch
            }
            Self::PaddingUnproven => Code::BytesInserted,
            Self::Blocks(_) => Code::StreamCorrupt,
            Self::PiecesMissing { .. } | Self::AmandaPartsMissing { .. } => Code::PartMissing,
            Self::PieceOrderUnknown => Code::BytesMisplaced,
            Self::NoDumpFound { .. } | Self::NoSoundHeader | Self::FailedDump { .. } => {
                Code::SourceUnused
            }
        }
    }

    /// As a warning about the source that is called `name`.
    pub fn in_source(self, name: &str) -> Damage {
        Damage::from(self).in_source(name)
    }
}

impl From<TapeFault> for Damage {
    fn from(fault: TapeFault) -> Self {
        WrappingDamage::Tape(fault).into()
    }
}

impl From<BlockFault> for Damage {
    fn from(fault: BlockFault) -> Self {
        WrappingDamage::Blocks(fault).into()
    }
}

impl fmt::Display for WrappingDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PastEnd => f.write_str("the archive ends before it"),
            Self::FileShrank => f.write_str("the file has shrunk since it was opened"),
            Self::ReadFailed { reason } => write!(f, "the medium can't be read: {reason}"),
            Self::ChangedSinceRead => f.write_str("it has changed since it was first read"),
            Self::NotKept => f.write_str("the stream has passed it; try again without --early"),
            Self::UncheckedRun => f.write_str(
                "the stream is damaged or ends within it; without --early, more may be recovered",
            ),
            Self::NotRescued => f.write_str("the ddrescue map marks it as not rescued"),
            Self::NotInMap => f.write_str("the ddrescue map does not list it"),
            Self::DriveFailed(fault) => fault.fmt(f),
            Self::DriveSkipped { tape_file, fault } => {
                write!(f, "in tape file {tape_file}, {fault}; {}", fault.cure())
            }
            Self::DriveStopped { tape_file, fault } => write!(
                f,
                "reading stopped in tape file {tape_file}, and more may follow: {fault}; {}",
                fault.cure()
            ),
            Self::AmandaImageShort { missing } => {
                write!(f, "the Amanda image is {missing} bytes shorter than its header says")
            }
            Self::AmandaChecksum => {
                f.write_str("the Amanda image does not match its checksum (SERVER-CRC)")
            }
            Self::ZipChecksum => f.write_str("the zip member does not match its checksum"),
            Self::ZipDirectoryLost => {
                f.write_str("the zip file is cut short, or its directory is damaged")
            }
            Self::ZipMemberDamaged { at } => {
                write!(f, "the zip member at byte {at} is damaged, and is left out")
            }
            Self::TarHeaderDamaged { at } => write!(f, "the tar header at byte {at} is damaged"),
            Self::TarTooLong { limit } => {
                write!(f, "after {limit} tar headers, the rest is left unread")
            }
            Self::TarCutShort => f.write_str("the tar file is cut short"),
            Self::PaddingUnproven => {
                f.write_str("zeros that dd added as padding can't be told from the data's own")
            }
            Self::CopiesDiffer { copy } => {
                write!(f, "its copy {copy} has other bytes, and nothing tells which are right")
            }
            Self::Tape(fault) => fault.fmt(f),
            Self::Blocks(fault) => fault.fmt(f),
            Self::PieceOrderUnknown => {
                f.write_str("nothing tells the order of its pieces, so they are read as given")
            }
            Self::MapIncomplete { unlisted } => {
                write!(f, "the map leaves out {unlisted} bytes of the image, which count as lost")
            }
            Self::OnlyStartRead => f.write_str(
                "only its start was read, since that shows no dump: give it as a plain file",
            ),
            Self::NoDumpFound { what } => {
                write!(f, "it is left out, as no dump is found in it: it is {what}")
            }
            Self::FailedDump { fault } => write!(f, "a failed dump: {fault}"),
            Self::NoSoundHeader => f.write_str("no sound dump header is in it, so it is left out"),
            Self::PiecesMissing { len, after, before } => {
                write!(
                    f,
                    "{len} bytes are missing between {after} and {before}: a piece was not given"
                )
            }
            Self::AmandaPartsMissing { first, last } if first == last => {
                write!(f, "the Amanda image lacks part {first}")
            }
            Self::AmandaPartsMissing { first, last } => {
                write!(f, "the Amanda image lacks parts {first} to {last}")
            }
        }
    }
}

impl fmt::Display for TapeFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BlockMisread => f.write_str("the tape image marks the block as read with errors"),
            Self::SomeBlocksMisread => f.write_str("some blocks are marked as read with errors"),
            Self::BlockAbsent => f.write_str("the tape image lacks it"),
            Self::BlockFrameDamaged => {
                f.write_str("the tape image's framing of the block is damaged")
            }
            Self::FramingBroken { at } => {
                write!(f, "the tape image's framing is broken at byte {at}")
            }
            Self::BlockUndecodable { at } => write!(f, "the tape image is damaged near byte {at}"),
            Self::NoFramesFrom { at } => {
                write!(f, "the tape image makes no sense from byte {at} on")
            }
            Self::CutShort => f.write_str("the tape image is cut short"),
        }
    }
}

impl fmt::Display for BlockFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => f.write_str("its compressed block is missing"),
            Self::Changed => f.write_str("the archive has changed, or can't be read"),
            Self::Undecodable { at } => write!(f, "the compressed block at byte {at} is damaged"),
            Self::ChainBroken { at } => {
                write!(f, "the compressed blocks are damaged near byte {at}")
            }
        }
    }
}

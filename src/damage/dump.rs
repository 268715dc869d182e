//! Damage to the records of one dump.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Code, Damage};
use crate::text::{Escaped, counted};

/// Offsets count bytes in the unwrapped stream.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DumpDamage {
    BytesMissing {
        count: u64,
        after: u64,
        before: u64,
    },
    BytesInserted {
        count: u64,
        after: u64,
        before: u64,
    },
    BytesRepeated {
        count: u64,
        offset: u64,
    },
    /// No sound header is at `offset`. `cause` is what the medium reports there.
    HeaderCorrupt {
        offset: u64,
        next_sound: u64,
        cause: Option<Damage>,
    },
    /// The next header that survives after record `after` does not lie in step with it, in a
    /// volume where some blocks are out of order.
    OutOfOrder {
        after: u64,
        record: u64,
        offset: u64,
    },
    /// A header of this dump lies among a file's data.
    MisplacedHeader {
        record: u64,
        offset: u64,
    },
    /// Another dump's header lies among a file's data, with the number of that very record.
    ForeignHeader {
        date: i64,
        offset: u64,
    },
    /// A header was found missing only when it was read.
    UnexpectedRecord {
        offset: u64,
    },
    ArchiveChanged,

    /// A header stands before the place where it is due. xfsdump's don't tell by how much.
    BytesLost {
        after: u64,
        before: u64,
    },
    MediaHeaderCorrupt,
    /// xfsdump's tape records, of which `offset` is the first after the gap.
    RecordsMissing {
        offset: u64,
    },
    RecordOutOfPlace {
        offset: u64,
    },
    RecordChecksum {
        offset: u64,
    },
    /// A media file has no closing header.
    EndsEarly,
    /// The last media file given is closed, and does not complete its stream.
    Unfinished,
    /// It was found only after the first dump had been opened.
    DumpAppended {
        offset: u64,
    },

    StartMissing {
        volume: u32,
    },
    /// Another dump's blocks lie within the volume, which goes on at the offset `until`.
    Interrupted {
        volume: u32,
        until: u64,
    },
    /// `inodes` are those that begin the first of them and the volume after the last.
    VolumesNotGiven {
        volumes: Volumes,
        inodes: Option<(u32, Option<u32>)>,
    },
    /// Said of a file.
    OnVolumesNotGiven(Volumes),
    VolumeEndMismatch {
        volume: u32,
    },
    VolumeStartMismatch {
        volume: u32,
    },
    /// The last volume given has no TS_END.
    CutShort {
        name: String,
        next_volume: u32,
    },
    /// Said of records after the TS_END.
    PastEnd,

    NamesOnly,
    AttributesNotInTableOfContents,

    /// TS_BITS has the inode, no header does, and no damage explains that.
    NeverWritten,
    FirstHeaderLost,
    AbsurdInode,
    /// Formats before 4.2BSD write nothing for a hole as large as an indirect block.
    UnrecordedHole,
    InlineDataMissing,
    AttributesMalformed,
    AclMissing,
    AttributeValueLeftOut {
        name: Vec<u8>,
    },
    DirectoryTooLong {
        limit: u64,
    },
    DirectoryEmpty,
    /// At this byte of a directory.
    EntryMalformed {
        at: u64,
    },
    NameRepeated {
        name: Vec<u8>,
    },
    /// Empty, or with a `/` or a NUL.
    NameInvalid {
        name: Vec<u8>,
        inode: u64,
    },
}

impl DumpDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::BytesMissing { .. } => Code::BytesMissing,
            Self::BytesInserted { .. } => Code::BytesInserted,
            Self::BytesRepeated { .. } => Code::BytesRepeated,
            Self::HeaderCorrupt { .. } | Self::UnexpectedRecord { .. } | Self::FirstHeaderLost => {
                Code::HeaderDamaged
            }
            Self::OutOfOrder { .. } | Self::MisplacedHeader { .. } => Code::BytesMisplaced,
            Self::ForeignHeader { .. } => Code::BytesMisplaced,
            Self::ArchiveChanged => Code::ArchiveChanged,
            Self::BytesLost { .. } | Self::RecordsMissing { .. } => Code::BytesMissing,
            Self::MediaHeaderCorrupt | Self::RecordOutOfPlace { .. } => Code::HeaderDamaged,
            Self::RecordChecksum { .. } => Code::ChecksumMismatch,
            Self::EndsEarly | Self::Unfinished => Code::Truncated,
            Self::DumpAppended { .. } => Code::SourceUnused,
            Self::StartMissing { .. } => Code::StartMissing,
            Self::Interrupted { .. } => Code::BytesMissing,
            Self::VolumesNotGiven { .. } | Self::OnVolumesNotGiven(_) => Code::VolumeMissing,
            Self::VolumeEndMismatch { .. } | Self::VolumeStartMismatch { .. } => {
                Code::VolumeMismatch
            }
            Self::CutShort { .. } | Self::PastEnd => Code::Truncated,
            Self::NamesOnly | Self::AttributesNotInTableOfContents => Code::NamesOnly,
            Self::NeverWritten | Self::UnrecordedHole | Self::AttributeValueLeftOut { .. } => {
                Code::NotDumped
            }
            Self::AbsurdInode => Code::InodeDamaged,
            Self::InlineDataMissing | Self::AttributesMalformed | Self::AclMissing => {
                Code::AttributesDamaged
            }
            Self::DirectoryTooLong { .. }
            | Self::EntryMalformed { .. }
            | Self::NameRepeated { .. }
            | Self::NameInvalid { .. }
            | Self::DirectoryEmpty => Code::DirectoryDamaged,
        }
    }
}

impl fmt::Display for DumpDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = |count: &u64| counted(*count, "byte");
        match self {
            Self::BytesMissing { count, after, before } if after == before => {
                write!(f, "{} missing at offset {after}", bytes(count))
            }
            Self::BytesMissing { count, after, before } => {
                write!(f, "{} missing between offsets {after} and {before}", bytes(count))
            }
            Self::BytesInserted { count, after, before } => {
                write!(f, "{} too many between offsets {after} and {before}", bytes(count))
            }
            Self::BytesRepeated { count, offset } => {
                write!(f, "{} at offset {offset} are repeated", bytes(count))
            }
            Self::HeaderCorrupt { offset, next_sound, cause } => {
                write!(f, "the header at offset {offset} is corrupt")?;
                if let Some(cause) = cause {
                    write!(f, " ({cause})")?;
                }
                write!(f, ", and the next sound one is at {next_sound}")
            }
            Self::UnexpectedRecord { offset } => {
                write!(f, "the header at offset {offset} is not the one due")
            }
            Self::OutOfOrder { after, record, offset } => write!(
                f,
                "blocks are out of order: after record {after}, the dump goes on \
                 with record {record} at offset {offset}"
            ),
            Self::MisplacedHeader { record, offset } => {
                write!(f, "record {record} lies out of place, in its data at offset {offset}")
            }
            Self::ForeignHeader { date, offset } => {
                let date = crate::text::iso(*date);
                write!(f, "part of the dump of {date} lies over its data at offset {offset}")
            }
            Self::ArchiveChanged => f.write_str("the archive has changed since it was opened"),

            Self::BytesLost { after, before } => {
                write!(f, "bytes are missing between offsets {after} and {before}")
            }
            Self::MediaHeaderCorrupt => f.write_str(
                "its first header is corrupt or missing, so its date and level may be wrong",
            ),
            Self::RecordsMissing { offset } => {
                write!(f, "tape records are missing or incomplete before offset {offset}")
            }
            Self::RecordOutOfPlace { offset } => {
                write!(f, "the tape record at offset {offset} is corrupt, or is not the one due")
            }
            Self::RecordChecksum { offset } => {
                write!(f, "the tape record at offset {offset} fails its checksum")
            }
            Self::EndsEarly => f.write_str("it is cut short, and ends before the dump does"),
            Self::Unfinished => f.write_str(
                "the dump does not end here: give its next tape file too, \
                 or the dump that finished it (xfsdump -R)",
            ),
            Self::DumpAppended { offset } => {
                write!(f, "another dump begins at offset {offset}; `--search scan` reads it too")
            }

            Self::Interrupted { volume, until } => {
                write!(f, "part of another dump interrupts volume {volume}, before offset {until}")
            }
            Self::StartMissing { volume } => write!(f, "the start of volume {volume} is missing"),
            Self::VolumesNotGiven { volumes, inodes } => {
                let verb = if volumes.0.start() == volumes.0.end() { "was" } else { "were" };
                write!(f, "{volumes} {verb} not given")?;
                match inodes {
                    Some((first, Some(last))) if first == last => {
                        write!(f, ", with part of inode {first}")
                    }
                    Some((first, Some(last))) => write!(f, ", with inodes {first} to {last}"),
                    Some((first, None)) => write!(f, ", with the inodes from {first} on"),
                    None => Ok(()),
                }
            }
            Self::OnVolumesNotGiven(volumes) => write!(f, "it is on {volumes}, not given here"),
            Self::VolumeEndMismatch { volume } => {
                write!(f, "volume {volume} does not end where the next begins")
            }
            Self::VolumeStartMismatch { volume } => {
                write!(f, "the first header of volume {volume} is not where it is due")
            }
            Self::CutShort { name, next_volume } => write!(
                f,
                "{name} ends before the dump does: \
                 it is cut short, or volume {next_volume} was not given"
            ),
            Self::PastEnd => f.write_str("the dump ends before it"),

            Self::NamesOnly => f.write_str("a table of contents holds only names"),
            Self::AttributesNotInTableOfContents => {
                f.write_str("only the table of contents has it")
            }

            Self::NeverWritten => f.write_str(
                "it was chosen for the dump and never written; it may have been deleted meanwhile",
            ),
            Self::FirstHeaderLost => f.write_str("its first header is lost"),
            Self::AbsurdInode => f.write_str("its inode has an unknown type or an absurd size"),
            Self::UnrecordedHole => {
                f.write_str("dump left a hole unrecorded, so the later blocks can't be placed")
            }
            Self::InlineDataMissing => {
                f.write_str("the attribute that holds its inline data is missing")
            }
            Self::AttributesMalformed => f.write_str("its ACL or attribute record is malformed"),
            Self::AclMissing => f.write_str("its ACL is missing"),
            Self::AttributeValueLeftOut { name } => {
                write!(f, "dump left out the value of its attribute {}", Escaped(name))
            }
            Self::DirectoryTooLong { limit } => {
                write!(f, "it is longer than {} MiB, and the rest is not read", limit >> 20)
            }
            Self::EntryMalformed { at } => {
                write!(f, "the entry at byte {at} is malformed, and its name is lost")
            }
            Self::NameRepeated { name } => {
                write!(f, "the name \"{}\" is there twice", Escaped(name))
            }
            Self::NameInvalid { name, inode } => {
                write!(f, "\"{}\" can't be the name of inode {inode}", Escaped(name))
            }
            Self::DirectoryEmpty => f.write_str("its data holds no entries"),
        }
    }
}

/// Consecutive volumes, shown as `volume 2`, `volumes 2 and 3` or `volumes 2 to 5`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Volumes(pub RangeInclusive<u32>);

impl fmt::Display for Volumes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.start(), self.0.end()) {
            (first, last) if first == last => write!(f, "volume {first}"),
            (first, last) if last - first == 1 => write!(f, "volumes {first} and {last}"),
            (first, last) => write!(f, "volumes {first} to {last}"),
        }
    }
}

//! Damage to a file, a directory, an inode map or a chain of dumps.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Code, Damage};
use crate::text;
use crate::text::Escaped;

/// Dates are Unix times.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FileDamage {
    /// Said of an incremental.
    BaseNotGiven {
        date: i64,
    },
    /// Said of a file that the incremental above the missing dump does not hold.
    MayHaveChanged {
        date: i64,
    },

    /// An inode map has no bit for the root.
    MapLacksRoot,
    MapMalformed,
    /// TS_BITS has an inode that TS_CLRI does not.
    DumpedButFree {
        inode: u32,
    },
    /// A file has a header, and is not in TS_BITS.
    HeldButNotDumped {
        inode: u32,
    },
    /// Said of an inode that TS_BITS leaves out, where a header is lost and that map is wrong.
    MayHaveLostHeader(Damage),

    /// Said of a name whose file no dump was meant to hold.
    LeftOut,
    /// `dump -m` left the contents to an older dump, and none has them.
    ContentsNotDumped,
    /// `dump -m` left the contents to an older dump, whose copy may be out of date.
    ContentsStale,
    /// `dump -m` left the contents to an older dump, which gives the file another block count.
    BlocksChanged {
        from: u64,
        to: u64,
    },

    /// The dump has only the ciphertext of an fscrypt file.
    Encrypted,

    /// A name leads to an inode with no links.
    DeletedDuringDump,
    /// The entry and the inode give different types, and the inode is newer than the dump.
    ReplacedDuringDump,
    /// The same, where the inode is older than the dump.
    WrongType,
    /// The entry and the inode give different generations.
    OtherGeneration,
    /// A name leads to an inode that TS_CLRI of the dump of this date has as free.
    NamedButFree {
        date: i64,
    },
    /// The `.` entry names another inode.
    ForeignDirectory {
        owner: u64,
    },

    InodeLost(Damage),
    RootNotDirectory,
    BadLinkTarget,

    NameLost,
    NamesMissing(Vec<Damage>),
    SecondName {
        name: Vec<u8>,
        inode: u64,
    },

    AttributesLost(Damage),
    /// A Solaris attribute, which is a file of its own.
    AttributeFile {
        name: Vec<u8>,
        cause: Damage,
    },

    /// The message of an error that is not itself damage, but kept a file from being read.
    ReadFailed(String),
}

impl FileDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::BaseNotGiven { .. } | Self::MayHaveChanged { .. } => Code::BaseMissing,
            Self::ContentsNotDumped | Self::LeftOut => Code::NotDumped,
            Self::Encrypted => Code::Encrypted,
            Self::ContentsStale | Self::BlocksChanged { .. } => Code::Stale,
            Self::DeletedDuringDump | Self::ReplacedDuringDump | Self::OtherGeneration => {
                Code::ChangedDuringDump
            }
            Self::WrongType | Self::ForeignDirectory { .. } => Code::DirectoryDamaged,
            Self::MapLacksRoot
            | Self::MapMalformed
            | Self::DumpedButFree { .. }
            | Self::HeldButNotDumped { .. }
            | Self::MayHaveLostHeader(_)
            | Self::NamedButFree { .. } => Code::MapDamaged,
            Self::InodeLost(cause) => cause.code(),
            Self::RootNotDirectory | Self::BadLinkTarget => Code::InodeDamaged,
            Self::NameLost => Code::NameMissing,
            Self::NamesMissing(_) | Self::SecondName { .. } => Code::DirectoryDamaged,
            Self::AttributesLost(_) | Self::AttributeFile { .. } => Code::AttributesDamaged,
            Self::ReadFailed(_) => Code::Other,
        }
    }
}

impl fmt::Display for FileDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const METADATA_ONLY: &str = "only its metadata was dumped (dump -m)";
        match self {
            Self::BaseNotGiven { date } => {
                let date = text::iso(*date);
                write!(f, "this incremental builds on the dump of {date}, which was not given")
            }
            Self::MayHaveChanged { date } => {
                let date = text::iso(*date);
                write!(f, "it may have changed in the dump of {date}, which was not given")
            }

            Self::MapMalformed => f.write_str("the inode map is damaged"),
            Self::MapLacksRoot => f.write_str("an inode map is damaged: it lacks the root"),
            Self::DumpedButFree { inode } => {
                write!(f, "an inode map is damaged: inode {inode} is marked both dumped and free")
            }
            Self::HeldButNotDumped { inode } => {
                write!(
                    f,
                    "the map of dumped inodes is damaged: it lacks inode {inode}, which is there"
                )
            }
            Self::MayHaveLostHeader(cause) => {
                write!(f, "the map of dumped inodes can't say whose header is lost: {cause}")
            }

            Self::LeftOut => f.write_str(
                "it was left out of the dumps, as by nodump or `dump -e`; \
                 if that no longer applies, a full dump will bring it back",
            ),
            Self::ContentsNotDumped => {
                write!(f, "{METADATA_ONLY}, and no dump given has its contents")
            }
            Self::ContentsStale => {
                write!(f, "{METADATA_ONLY}, and its contents may have changed since they were")
            }
            Self::BlocksChanged { from, to } => write!(
                f,
                "{METADATA_ONLY}, but its contents have changed: it went from {from} blocks to {to}"
            ),

            Self::Encrypted => f.write_str(
                "the file system had encrypted it (fscrypt), and the dump holds only ciphertext",
            ),

            Self::DeletedDuringDump => {
                f.write_str("it was deleted while the dump ran: the inode has no links")
            }
            Self::ReplacedDuringDump => f.write_str(
                "it was deleted while the dump ran, and a file of another type took its number",
            ),
            Self::WrongType => f.write_str(
                "its directory entry and its inode give different types: \
                 the entry is damaged, or was made while the dump ran",
            ),
            Self::NamedButFree { date } => write!(
                f,
                "its directory names it, but the dump of {} marks it as free",
                text::iso(*date)
            ),
            Self::ForeignDirectory { owner } => write!(f, "its data is that of directory {owner}"),

            // The inode is there, but can't be trusted.
            Self::InodeLost(cause) if is_contradiction(cause) => cause.fmt(f),
            Self::OtherGeneration => f.write_str(
                "its directory entry is for another file that had the same inode number",
            ),
            Self::InodeLost(cause) => write!(f, "its inode is lost: {cause}"),
            Self::RootNotDirectory => f.write_str("the root is not a directory"),
            Self::BadLinkTarget => f.write_str("its target is empty, too long or holds a NUL"),

            Self::NameLost => f.write_str("its name is lost"),
            Self::NamesMissing(causes) => {
                let causes: Vec<String> = causes.iter().map(Damage::to_string).collect();
                write!(f, "names are missing: {}", causes.join("; "))
            }
            Self::SecondName { name, inode } => {
                write!(f, "\"{}\" is a second name for directory {inode}", Escaped(name))
            }

            Self::AttributesLost(cause) => write!(f, "its ACL or attributes may be lost: {cause}"),
            Self::AttributeFile { name, cause } => {
                write!(f, "its attribute {} is damaged: {cause}", Escaped(name))
            }

            Self::ReadFailed(message) => f.write_str(message),
        }
    }
}

fn is_contradiction(damage: &Damage) -> bool {
    matches!(
        damage.code(),
        Code::ChangedDuringDump | Code::Stale | Code::MapDamaged | Code::DirectoryDamaged
    )
}

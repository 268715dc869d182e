//! The stable word for each class of damage.

use std::fmt;

/// Declares [`Code`] and its words from one list, so that the two can't drift apart.
macro_rules! codes {
    ($($(#[$doc:meta])+ $variant:ident = $word:literal,)+) => {
        /// The class of a problem, for scripts. Messages may be reworded; these words will not be.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Code {
            $($(#[$doc])+ $variant,)+
        }

        impl Code {
            /// Every code that this version knows.
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            /// The word that `verify --json` and `ls --json` print, such as `bytes_missing`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }
    };
}

codes! {
    /// Fewer bytes lie between two headers than their record numbers call for.
    BytesMissing = "bytes_missing",
    /// More bytes lie between two headers than their record numbers call for.
    BytesInserted = "bytes_inserted",
    /// Some of the dump is there twice.
    BytesRepeated = "bytes_repeated",
    /// Records are out of order.
    BytesMisplaced = "bytes_misplaced",
    /// A header is corrupt or overwritten.
    HeaderDamaged = "header_damaged",
    /// The archive ends early.
    Truncated = "truncated",
    /// The start of a volume is lost.
    StartMissing = "start_missing",
    /// A volume was not given.
    VolumeMissing = "volume_missing",
    /// A volume does not continue from the one before it.
    VolumeMismatch = "volume_mismatch",
    /// Only a table of contents was given, and it holds no file data.
    NamesOnly = "names_only",
    /// The archive changed after it was opened.
    ArchiveChanged = "archive_changed",
    /// Only the archive's index is at hand, and it holds no file data.
    ArchiveAbsent = "archive_absent",

    /// The medium could not be read there, now or when it was copied.
    Unreadable = "unreadable",
    /// A wrapping's checksum does not match its data.
    ChecksumMismatch = "checksum_mismatch",
    /// Compressed data can't be decoded.
    StreamCorrupt = "stream_corrupt",
    /// Part of a compressed stream uses a feature that dumpfs lacks, such as a dictionary.
    Unsupported = "unsupported",
    /// The framing of a tape image or another container is broken.
    FramingBroken = "framing_broken",
    /// A part of a split archive was not given.
    PartMissing = "part_missing",
    /// A source, or part of one, adds nothing to the tree.
    SourceUnused = "source_unused",

    /// A dump that an incremental builds on was not given.
    BaseMissing = "base_missing",
    /// `dump` did not record all that is needed.
    NotDumped = "not_dumped",
    /// The file changed while the dump ran, so its name and its inode disagree.
    ChangedDuringDump = "changed_during_dump",
    /// The contents may be those of an older version.
    Stale = "stale",
    /// An inode map contradicts the rest of the dump.
    MapDamaged = "map_damaged",
    /// An inode's fields make no sense.
    InodeDamaged = "inode_damaged",
    /// Some of a directory's names are lost.
    DirectoryDamaged = "directory_damaged",
    /// An ACL or extended attributes are lost.
    AttributesDamaged = "attributes_damaged",
    /// A file survives, but no name leads to it.
    NameMissing = "name_missing",
    /// The file system had encrypted the file, and the dump holds only ciphertext.
    Encrypted = "encrypted",
    /// Damage of no other class.
    Other = "other",
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl serde::Serialize for Code {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

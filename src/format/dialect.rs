//! Which writer made a dump. No field says, so it is inferred from a header.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::encoding::{Encoding, HEADER_LEN, Magic};
use super::header::flags;

const LONGEST_RECORD: u32 = 65536;
/// Linux dump's own limit on records in a tape block.
const MOST_RECORDS_PER_BLOCK: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Family {
    /// V7, 2.9BSD, 32V and 4.1BSD: 14-byte names.
    V7,
    Bsd211,
    /// 4.2BSD, 4.3BSD and SunOS 4: 16-bit owners, no types in directories.
    Bsd42,
    Solaris,
    Bsd44,
    NetBsd,
    /// FreeBSD 5 and later.
    FreeBsd,
    Linux,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialect {
    pub(super) family: Family,
    pub(super) encoding: Encoding,
    record_len: u32,
}

impl Dialect {
    /// From any header, though a TS_END tells least. Where [`Encoding::may_be_short`], the record
    /// length is only the likelier one: see [`Dialect::with_record_len`].
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let encoding = Encoding::of(bytes)?;
        let word = |at| encoding.order.u32(bytes, at);
        let (family, record_len) = match encoding.magic {
            Magic::Ofs if bytes.get(..HEADER_LEN).is_some_and(|it| encoding.sums_right(it)) => {
                (Family::V7, 1024)
            }
            Magic::Ofs => (Family::V7, 512),
            Magic::Nfs if encoding.narrow => (Family::Bsd211, 1024),
            Magic::Mtb => {
                let is_valid =
                    |len: &u32| (1024..=LONGEST_RECORD).contains(len) && len.is_multiple_of(1024);
                (Family::Solaris, Some(word(896)).filter(is_valid)?)
            }
            Magic::Ufs2 if word(888) & flags::NEW_INODE_FORMAT == 0 => (Family::FreeBsd, 1024),
            Magic::Ufs2 => (Family::NetBsd, 1024),
            Magic::Nfs => (Self::nfs_family(word), 1024),
        };
        Some(Self { family, encoding, record_len })
    }

    fn nfs_family(word: impl Fn(usize) -> u32) -> Family {
        if word(888) & flags::NEW_INODE_FORMAT == 0 {
            // Solaris alone numbers a first volume's first block, from 1.
            let numbers_blocks = word(892) != 0 && (word(12) == 1 || word(892) != word(16));
            return if numbers_blocks || word(896) == 1024 {
                Family::Solaris
            } else {
                Family::Bsd42
            };
        }
        match (word(896), word(900)) {
            (1..=MOST_RECORDS_PER_BLOCK, _) => Family::Linux,
            (0, 0) => Family::Bsd44,
            _ => Family::NetBsd,
        }
    }

    pub fn with_record_len(self, record_len: u32) -> Self {
        Self { record_len, ..self }
    }

    pub fn encoding(self) -> Encoding {
        self.encoding
    }

    pub fn record_len(self) -> u64 {
        self.record_len.into()
    }

    /// How much of a header record carries fields.
    pub fn header_len(self) -> usize {
        HEADER_LEN.min(self.record_len as usize)
    }

    /// The formats from before 4.2BSD, which have no label and write a header per indirect block.
    pub(super) fn is_ancient(self) -> bool {
        matches!(self.family, Family::V7 | Family::Bsd211)
    }

    /// Whether attribute records may follow any file, with no sign of them in its inode.
    pub fn has_unannounced_attributes(self) -> bool {
        self.family == Family::Linux
    }

    /// Linux dump rebuilds directories, so their sizes are not the disk's.
    pub fn keeps_directory_sizes(self) -> bool {
        self.family != Family::Linux
    }

    /// Whether the writer's system packs a device number with 18 bits of minor.
    pub fn has_wide_minors(self) -> bool {
        self.is_solaris()
    }

    fn is_solaris(self) -> bool {
        self.family == Family::Solaris
    }

    /// Whether the two could be dumps of one file system, which never changes its byte order.
    pub fn may_share_disk(self, other: Self) -> bool {
        let is_linux = |it: Self| it.family == Family::Linux;
        let is_apart = is_linux(self) && other.is_solaris() || is_linux(other) && self.is_solaris();
        self.encoding.order == other.encoding.order
            && self.is_ancient() == other.is_ancient()
            && !is_apart
    }

    /// Whether a TS_TAPE uses up a record number when blocks are written again after it.
    pub fn numbers_replayed_opening(self) -> bool {
        self.family == Family::Solaris
    }

    /// Whether directory entries give their own lengths, so that other data fails to parse as them.
    pub fn has_chained_entries(self) -> bool {
        self.family != Family::V7
    }

    pub fn name(self) -> &'static str {
        match (self.family, self.encoding.narrow, self.record_len, self.encoding.magic) {
            (Family::V7, true, 512, _) => "V7 dump",
            (Family::V7, true, ..) => "2.9BSD dump",
            (Family::V7, false, 512, _) => "32V dump",
            (Family::V7, false, ..) => "4.1BSD dump",
            (Family::Bsd211, ..) => "2.11BSD dump",
            (Family::Bsd42, ..) => "4.2BSD, 4.3BSD or SunOS 4 dump",
            (Family::Solaris, .., Magic::Mtb) => "Solaris ufsdump, MTB",
            (Family::Solaris, ..) => "Solaris ufsdump",
            (Family::Bsd44, ..) => "4.4BSD dump",
            (Family::NetBsd, .., Magic::Ufs2) => "NetBSD or OpenBSD dump, UFS2",
            (Family::NetBsd, ..) => "NetBSD or OpenBSD dump",
            (Family::FreeBsd, ..) => "FreeBSD dump, UFS2",
            (Family::Linux, ..) => "Linux dump",
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Encoding { magic, order, .. } = self.encoding;
        let magic = match magic {
            Magic::Ufs2 => format!("{:#x}", magic.number()),
            _ => magic.number().to_string(),
        };
        write!(
            f,
            "{} (magic {magic}, {}, {}-byte records)",
            self.name(),
            order.name(),
            self.record_len
        )
    }
}

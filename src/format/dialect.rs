//! A dialect: the writer's family, its encoding of numbers and its record length.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::description::Format;
use super::encoding::{ByteOrder, Encoding, HEADER_LEN, Magic};
use super::quirks::{
    AttributeFormat, DeviceFormat, DirectoryFormat, Family, FlagFormat, InodeFormat, Quirks,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialect {
    pub(super) family: Family,
    pub(super) encoding: Encoding,
    pub(super) record_len: u32,
}

impl Dialect {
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

    pub(super) fn quirks(self) -> &'static Quirks {
        self.family.quirks()
    }

    /// Whether it is one of the formats from before 4.2BSD.
    pub(super) fn is_v7_style(self) -> bool {
        self.quirks().inode == InodeFormat::V7
    }

    /// Whether attribute records may follow any file, with no sign of them in its inode.
    pub fn has_unannounced_attributes(self) -> bool {
        match self.quirks().attributes {
            AttributeFormat::Linux | AttributeFormat::Aix => true,
            AttributeFormat::None | AttributeFormat::Solaris | AttributeFormat::Ufs2 => false,
        }
    }

    pub fn format(self) -> Format {
        let Encoding { magic, order, .. } = self.encoding;
        let (order, record_len) = (order.name(), self.record_len());
        let is_exclusive = matches!(self.family, Family::Linux | Family::Solaris);
        Format {
            name: self.name().into(),
            details: format!("magic {magic}, {order}, {record_len}-byte records"),
            magic: Some(magic.number()),
            byte_order: order.into(),
            record_len: Some(record_len),
            // An upgrade of the system may change the family, but never the byte order.
            disk: format!("{order} {}", if self.is_v7_style() { "V7" } else { "BSD" }),
            only_on: is_exclusive.then(|| format!("{:?}", self.family)),
            keeps_directory_sizes: self.quirks().keeps_directory_sizes,
            has_wide_minors: self.quirks().devices == DeviceFormat::Solaris,
            names_files_left_out: matches!(
                self.quirks().flags,
                FlagFormat::Bsd44 | FlagFormat::Bsd211
            ),
        }
    }

    /// Whether a TS_TAPE uses up a record number on a volume that begins by repeating the blocks
    /// that did not fit on a full tape.
    pub fn replayed_tape_header_is_numbered(self) -> bool {
        self.quirks().replayed_tape_header_is_numbered
    }

    /// Whether maps are arrays of big-endian 16-bit words, so that inode 1 is in the second byte.
    pub(super) fn has_big_endian_maps(self) -> bool {
        self.is_v7_style() && self.encoding.order == ByteOrder::Big
    }

    /// Whether directory entries give their own lengths, so that other data fails to parse as them.
    pub fn has_chained_entries(self) -> bool {
        self.quirks().directory != DirectoryFormat::V7
    }

    pub fn name(self) -> &'static str {
        let Encoding { magic, order, is_16_bit } = self.encoding;
        match self.family {
            Family::V7 if order == ByteOrder::Big => "V7 or System III dump",
            Family::V7 => match (is_16_bit, self.record_len) {
                (true, 512) => "V7 dump",
                (true, _) => "2.9BSD dump",
                (false, 512) => "32V dump",
                (false, _) => "4.1BSD dump",
            },
            Family::Bsd211 => "2.11BSD dump",
            Family::Bsd42 => "4.2BSD, 4.3BSD or SunOS 4 dump",
            Family::Aix => "AIX backup by inode",
            Family::HpUx => "HP-UX dump",
            Family::Irix => "IRIX dump, EFS",
            Family::Solaris if magic == Magic::Mtb => "Solaris ufsdump, MTB",
            Family::Solaris => "Solaris ufsdump",
            Family::Bsd44 => "4.4BSD dump",
            Family::NetBsd if magic == Magic::Ufs2 => "NetBSD or OpenBSD dump, UFS2",
            Family::NetBsd => "NetBSD or OpenBSD dump",
            Family::FreeBsd => "FreeBSD dump, UFS2",
            Family::Linux => "Linux dump",
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.format().fmt(f)
    }
}

//! How the writers differ: one row for each family of dump programs.
//!
//! The rest of `format` asks these rows, and never which family it has. No row has defaults, so a
//! new family must answer every question.

use serde::{Deserialize, Serialize};

use super::fields::file_type::{IFATTRDIR, IFCONT, IFMPB, IFMPC, IFNWK};
use crate::file::FileKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    /// V7, 2.9BSD, 32V and 4.1BSD.
    V7,
    Bsd211,
    /// 4.2BSD, 4.3BSD, SunOS 4, and any relative that shows no sign of what it is.
    Bsd42,
    /// AIX's backup by inode, of a JFS file system.
    Aix,
    HpUx,
    /// IRIX's dump of an EFS file system.
    Irix,
    Solaris,
    Bsd44,
    /// NetBSD and OpenBSD.
    NetBsd,
    /// FreeBSD 5 and later.
    FreeBsd,
    Linux,
}

pub struct Quirks {
    pub inode: InodeFormat,
    pub directory: DirectoryFormat,
    pub devices: DeviceFormat,
    pub flags: FlagFormat,
    pub attributes: AttributeFormat,
    pub slots: SlotFormat,
    /// Whether the fields from c_label to c_flags may be read.
    pub has_label: bool,
    /// The file types that it has beyond the usual seven, and what each is shown as.
    pub extra_types: &'static [(u16, FileKind)],
    /// Whether directories are copied from the disk, and not rebuilt with another size.
    pub keeps_directory_sizes: bool,
    /// Whether a TS_TAPE uses up a record number when blocks are written again after it.
    pub replayed_tape_header_is_numbered: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InodeFormat {
    /// 16-bit owners, a 32-bit size and whole seconds.
    V7,
    /// 16-bit owners and microseconds. The halves of the size may be in either order.
    Bsd42,
    /// As 4.2BSD, with no link count.
    Efs,
    /// As 4.2BSD, with 32-bit owners where the short ones overflow.
    Solaris,
    /// 32-bit owners and nanoseconds.
    Bsd44,
    /// As 4.4BSD, or filled in the UFS2 way even under the UFS1 magic, as OpenBSD does.
    NetBsd,
    /// As 4.4BSD, with ext2's flags and its inline data.
    Ext2,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DirectoryFormat {
    /// Entries of 16 bytes, with names of up to 14.
    V7,
    /// Entries that give their own length, with 16-bit inode numbers.
    Bsd211,
    /// The same with 32-bit inode numbers, and from 4.4BSD on a type.
    Bsd42,
}

/// Where a device's number is and how it is packed; see `device.rs`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DeviceFormat {
    V7,
    Bsd211,
    Bsd42,
    Aix,
    HpUx,
    Irix,
    Solaris,
    FreeBsd,
    NetBsd,
    Linux,
}

/// Whose bits di_flags holds; see `inode_flags.rs`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FlagFormat {
    None,
    Bsd211,
    Bsd44,
    Ext2,
}

/// Where ACLs and extended attributes are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AttributeFormat {
    None,
    /// An ACL in the header or in a shadow record, and a hidden directory of attributes.
    Solaris,
    /// Under the UFS2 magic, an area in the slots after the contents.
    Ufs2,
    /// Further TS_INODE records after the contents, which the inode doesn't announce.
    Linux,
    /// The same, but with header types of their own.
    Aix,
}

/// How c_addr describes a file's slots.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SlotFormat {
    /// One header for each indirect block that exists; see `indirect.rs`.
    PerIndirectBlock,
    /// A byte for each slot, rounded up to a UFS fragment.
    RoundedToFragment,
    /// A byte for each slot, and exactly as many slots as the size needs.
    Exact,
    /// A byte for each slot or, from Linux dump 0.4b49, run lengths. Rounded up to an ext2 block.
    RunLengths,
}

const V7_TYPES: &[(u16, FileKind)] =
    &[(IFMPC, FileKind::CharDevice), (IFMPB, FileKind::BlockDevice)];
/// An HP-UX dump can't always be told from 4.2BSD's, which has no use for these types.
const HPUX_TYPES: &[(u16, FileKind)] = &[(IFNWK, FileKind::File), (IFCONT, FileKind::File)];

impl Family {
    pub fn quirks(self) -> &'static Quirks {
        match self {
            Self::V7 => &Quirks {
                inode: InodeFormat::V7,
                directory: DirectoryFormat::V7,
                devices: DeviceFormat::V7,
                flags: FlagFormat::None,
                attributes: AttributeFormat::None,
                slots: SlotFormat::PerIndirectBlock,
                has_label: false,
                extra_types: V7_TYPES,
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::Bsd211 => &Quirks {
                inode: InodeFormat::V7,
                directory: DirectoryFormat::Bsd211,
                devices: DeviceFormat::Bsd211,
                flags: FlagFormat::Bsd211,
                attributes: AttributeFormat::None,
                slots: SlotFormat::PerIndirectBlock,
                has_label: false,
                extra_types: V7_TYPES,
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::Bsd42 => &Quirks {
                inode: InodeFormat::Bsd42,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::Bsd42,
                flags: FlagFormat::None,
                attributes: AttributeFormat::None,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: HPUX_TYPES,
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::Aix => &Quirks {
                inode: InodeFormat::Bsd42,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::Aix,
                flags: FlagFormat::None,
                attributes: AttributeFormat::Aix,
                slots: SlotFormat::RoundedToFragment,
                has_label: false,
                extra_types: &[],
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::HpUx => &Quirks {
                inode: InodeFormat::Bsd42,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::HpUx,
                flags: FlagFormat::None,
                attributes: AttributeFormat::None,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: HPUX_TYPES,
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::Irix => &Quirks {
                inode: InodeFormat::Efs,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::Irix,
                flags: FlagFormat::None,
                attributes: AttributeFormat::None,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: &[],
                keeps_directory_sizes: false,
                replayed_tape_header_is_numbered: false,
            },
            Self::Solaris => &Quirks {
                inode: InodeFormat::Solaris,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::Solaris,
                flags: FlagFormat::None,
                attributes: AttributeFormat::Solaris,
                slots: SlotFormat::Exact,
                has_label: true,
                extra_types: &[(IFATTRDIR, FileKind::Directory)],
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: true,
            },
            Self::Bsd44 => &Quirks {
                inode: InodeFormat::Bsd44,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::FreeBsd,
                flags: FlagFormat::Bsd44,
                attributes: AttributeFormat::None,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: &[],
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::NetBsd => &Quirks {
                inode: InodeFormat::NetBsd,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::NetBsd,
                flags: FlagFormat::Bsd44,
                attributes: AttributeFormat::Ufs2,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: &[],
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::FreeBsd => &Quirks {
                inode: InodeFormat::Bsd44,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::FreeBsd,
                flags: FlagFormat::Bsd44,
                attributes: AttributeFormat::Ufs2,
                slots: SlotFormat::RoundedToFragment,
                has_label: true,
                extra_types: &[],
                keeps_directory_sizes: true,
                replayed_tape_header_is_numbered: false,
            },
            Self::Linux => &Quirks {
                inode: InodeFormat::Ext2,
                directory: DirectoryFormat::Bsd42,
                devices: DeviceFormat::Linux,
                flags: FlagFormat::Ext2,
                attributes: AttributeFormat::Linux,
                slots: SlotFormat::RunLengths,
                has_label: true,
                extra_types: &[],
                keeps_directory_sizes: false,
                replayed_tape_header_is_numbered: false,
            },
        }
    }
}

//! The bits of di_flags, which each system assigns in its own way.

use super::fields::{DI_FLAGS, bsd211};
use super::header::Header;
use super::quirks::FlagFormat;
use crate::file::{Flag, Flags};

const BSD211: &[(u32, Flag)] = &[
    (0x1, Flag::NoDump),
    (0x2, Flag::UserImmutable),
    (0x4, Flag::UserAppend),
    (0x100, Flag::Archived),
    (0x200, Flag::SystemImmutable),
    (0x400, Flag::SystemAppend),
];

const BSD44: &[(u32, Flag)] = &[
    (0x1, Flag::NoDump),
    (0x2, Flag::UserImmutable),
    (0x4, Flag::UserAppend),
    (0x8, Flag::Opaque),
    (0x10, Flag::UserNoUnlink),
    (0x8000, Flag::Hidden),
    (0x1_0000, Flag::Archived),
    (0x2_0000, Flag::SystemImmutable),
    (0x4_0000, Flag::SystemAppend),
    (0x10_0000, Flag::SystemNoUnlink),
];

const EXT2: &[(u32, Flag)] = &[
    (0x1, Flag::SecureDelete),
    (0x2, Flag::Undelete),
    (0x4, Flag::Compress),
    (0x8, Flag::Sync),
    (0x10, Flag::Immutable),
    (0x20, Flag::Append),
    (0x40, Flag::NoDump),
    (0x80, Flag::NoAtime),
    (0x4000, Flag::JournalData),
    (0x8000, Flag::NoTail),
    (0x1_0000, Flag::DirSync),
    (0x2_0000, Flag::TopDir),
    (0x2000_0000, Flag::ProjectInherit),
];

impl Header {
    pub(super) fn inode_flags(&self) -> Flags {
        match self.dialect.quirks().flags {
            FlagFormat::None => Flags::default(),
            FlagFormat::Bsd211 => Flags::decode(self.uint(bsd211::DI_FLAGS), BSD211),
            FlagFormat::Bsd44 => Flags::decode(self.uint(DI_FLAGS), BSD44),
            FlagFormat::Ext2 => Flags::decode(self.uint(DI_FLAGS), EXT2),
        }
    }
}

//! What an inode has beyond POSIX: its flags, as a word of this system's bits, and its birth time.

use std::os::fd::AsFd;

use rustix::fs::{AtFlags, IFlags, StatxAttributes, StatxFlags};
use rustix::io::Errno;

use crate::file::{Flag, Flags};

pub const IMMUTABLE: u32 = IFlags::IMMUTABLE.bits();
pub const APPEND: u32 = IFlags::APPEND.bits();
/// Those that a file's status gives. The others take an open file.
pub const IN_STATUS: u32 = IMMUTABLE | APPEND | IFlags::NODUMP.bits();
/// ext4 copies these from a directory to whatever is made in it.
pub const INHERITED: u32 = IFlags::NODUMP.bits() | IFlags::NOATIME.bits();

const BITS: &[(u32, Flag)] = &[
    (IMMUTABLE, Flag::Immutable),
    (APPEND, Flag::Append),
    (IFlags::NODUMP.bits(), Flag::NoDump),
    (IFlags::NOATIME.bits(), Flag::NoAtime),
    (IFlags::SYNC.bits(), Flag::Sync),
    (IFlags::DIRSYNC.bits(), Flag::DirSync),
    (IFlags::JOURNALING.bits(), Flag::JournalData),
    (IFlags::NOTAIL.bits(), Flag::NoTail),
    (IFlags::TOPDIR.bits(), Flag::TopDir),
    (IFlags::SECURE_REMOVAL.bits(), Flag::SecureDelete),
    (IFlags::UNRM.bits(), Flag::Undelete),
    (IFlags::COMPRESSED.bits(), Flag::Compress),
    (IFlags::PROJECT_INHERIT.bits(), Flag::ProjectInherit),
];

const LOOK_ONLY: AtFlags = AtFlags::SYMLINK_NOFOLLOW.union(AtFlags::NO_AUTOMOUNT);

/// What a flag becomes here. `None` if there is nothing like it.
pub fn bit_of(flag: Flag) -> Option<u32> {
    match flag {
        Flag::UserImmutable | Flag::SystemImmutable => Some(IMMUTABLE),
        Flag::UserAppend | Flag::SystemAppend => Some(APPEND),
        _ => BITS.iter().find(|(_, own)| *own == flag).map(|&(bit, _)| bit),
    }
}

/// The word that a live file must have to count as having `flags`. `None` if none does.
pub fn word_of(flags: Flags) -> Option<u32> {
    Some(flags.iter().filter_map(|info| bit_of(info.flag)).fold(0, |word, bit| word | bit))
}

pub fn decode(word: u32) -> Flags {
    Flags::decode(word, BITS)
}

/// A file system that has no flags refuses the call.
pub fn flags(open: impl AsFd) -> Result<u32, Errno> {
    rustix::fs::ioctl_getflags(open).map(|word| word.bits())
}

pub fn set_flags(open: impl AsFd, word: u32) -> Result<(), Errno> {
    rustix::fs::ioctl_setflags(open, IFlags::from_bits_retain(word))
}

/// When `name` in `directory` was made, if its file system records that.
pub fn birth_time(directory: impl AsFd, name: &[u8]) -> Option<i64> {
    let status = rustix::fs::statx(directory, name, LOOK_ONLY, StatxFlags::BTIME).ok()?;
    (status.stx_mask & StatxFlags::BTIME.bits() != 0).then_some(status.stx_btime.tv_sec)
}

/// statx(2) gives these flags the same bits as the ioctl does.
pub(super) fn decode_attributes(attributes: StatxAttributes) -> Flags {
    decode(attributes.bits() as u32 & IN_STATUS)
}

/// The flags that the BSDs would have given in the status of `name` in `directory`.
#[cfg(feature = "portable")]
pub fn flags_in(_: &rustix::fs::Stat, directory: impl AsFd, name: &[u8]) -> Result<Flags, Errno> {
    let flags = LOOK_ONLY | AtFlags::EMPTY_PATH;
    let status = rustix::fs::statx(directory, name, flags, StatxFlags::empty())?;
    Ok(decode_attributes(status.stx_attributes))
}

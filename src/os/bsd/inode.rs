//! The flags of chflags(2), which stat(2) gives as `st_flags`, and its `st_birthtime`.

use std::os::fd::{AsFd, AsRawFd};

use rustix::fs::{AtFlags, Stat};
use rustix::io::Errno;

use super::IS_MACOS;
use crate::file::{Flag, Flags};

// From <sys/stat.h>, where both systems have the same values.
const UF_IMMUTABLE: u32 = 0x2;
const UF_APPEND: u32 = 0x4;
const SF_IMMUTABLE: u32 = 0x2_0000;
const SF_APPEND: u32 = 0x4_0000;

const BITS: &[(u32, Flag)] = &[
    (0x1, Flag::NoDump),
    (UF_IMMUTABLE, Flag::UserImmutable),
    (UF_APPEND, Flag::UserAppend),
    (0x8, Flag::Opaque),
    (0x10, Flag::UserNoUnlink),
    (0x8000, Flag::Hidden),
    (0x1_0000, Flag::Archived),
    (SF_IMMUTABLE, Flag::SystemImmutable),
    (SF_APPEND, Flag::SystemAppend),
    (0x10_0000, Flag::SystemNoUnlink),
];

pub const IMMUTABLE: u32 = UF_IMMUTABLE | SF_IMMUTABLE;
pub const APPEND: u32 = UF_APPEND | SF_APPEND;
pub const IN_STATUS: u32 = u32::MAX;
pub const INHERITED: u32 = 0;

pub fn bit_of(flag: Flag) -> Option<u32> {
    match flag {
        // On Linux only root may change these two.
        Flag::Immutable => Some(SF_IMMUTABLE),
        Flag::Append => Some(SF_APPEND),
        Flag::UserNoUnlink if IS_MACOS => None,
        _ => BITS.iter().find(|(_, own)| *own == flag).map(|&(bit, _)| bit),
    }
}

pub fn word_of(flags: Flags) -> Option<u32> {
    flags.iter().try_fold(0, |word, info| Some(word | bit_of(info.flag)?))
}

pub fn decode(word: u32) -> Flags {
    Flags::decode(word, BITS)
}

pub fn flags(open: impl AsFd) -> Result<u32, Errno> {
    Ok(rustix::fs::fstat(open)?.st_flags)
}

pub fn set_flags(open: impl AsFd, word: u32) -> Result<(), Errno> {
    // SAFETY: the descriptor is open, and no memory is passed.
    let result = unsafe { libc::fchflags(open.as_fd().as_raw_fd(), word.into()) };
    nix::errno::Errno::result(result).map_err(|errno| Errno::from_raw_os_error(errno as i32))?;
    Ok(())
}

/// Where it is not recorded, macOS gives 0 and FreeBSD -1.
pub fn birth_time(directory: impl AsFd, name: &[u8]) -> Option<i64> {
    let status = rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW).ok()?;
    Some(status.st_birthtime.into()).filter(|&seconds| seconds > 0)
}

pub fn flags_in(status: &Stat, _: impl AsFd, _: &[u8]) -> Result<Flags, Errno> {
    Ok(decode(status.st_flags))
}

//! Setting inode flags. This comes last, since an immutable file can't be changed any further.

use std::os::fd::BorrowedFd;

use rustix::io::Errno;

use crate::error::Error;
use crate::extract::{Defects, Fate};
use crate::file::{FlagInfo, Flags};
use crate::os::NAME;
use crate::os::inode::{self, APPEND, IMMUTABLE, INHERITED, bit_of};

/// `file` is `None` for a symlink or special file, which can't be opened to set them.
pub fn apply(flags: Flags, file: Option<BorrowedFd<'_>>) -> Defects {
    // One at a time, so that a flag that only root may set doesn't cost the others.
    let mut flags: Vec<_> = flags.iter().collect();
    // Once a file is immutable, no other flag can be set.
    flags.sort_by_key(|info| bit_of(info.flag).is_some_and(|bit| bit & IMMUTABLE != 0));
    let mut defects = Vec::new();
    for info in flags {
        if let Err(cause) = set(info, file) {
            let cause = cause.about(format_args!("cannot restore the flag {}", info.name));
            defects.push((Fate::Incomplete, cause));
        }
    }
    defects
}

/// Whether its flags forbid any change to its metadata.
pub fn is_locked(file: BorrowedFd<'_>) -> bool {
    inode::flags(file).is_ok_and(|present| present & (IMMUTABLE | APPEND) != 0)
}

fn set(info: &FlagInfo, file: Option<BorrowedFd<'_>>) -> Result<(), Error> {
    let Some(bit) = bit_of(info.flag) else {
        return Err(Error::invalid(format!("{NAME} has no such flag")));
    };
    let Some(file) = file else {
        if INHERITED & bit == bit {
            return Ok(());
        }
        return Err(Error::invalid("flags are set only on files and directories"));
    };
    // Some file systems drop a flag that they lack, and report no error.
    let set_and_read_back =
        inode::flags(file)
            .and_then(|present| {
                if present & bit != 0 { Ok(()) } else { inode::set_flags(file, present | bit) }
            })
            .and_then(|()| inode::flags(file));
    match set_and_read_back {
        Ok(present) if present & bit != 0 => Ok(()),
        Ok(_) | Err(Errno::NOTTY | Errno::OPNOTSUPP) => {
            Err(Error::invalid("the target's file system doesn't have it"))
        }
        Err(errno) => Err(errno.into()),
    }
}

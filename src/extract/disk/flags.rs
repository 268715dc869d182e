//! Setting inode flags. This comes last, since an immutable file can't be changed any further.

use std::os::fd::BorrowedFd;

use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};
use rustix::io::Errno;

use crate::error::Error;
use crate::extract::{Defects, Fate};
use crate::file::{Flag, FlagInfo, Flags};

/// Once one of these is set, no other flag can be.
const LOCKING: IFlags = IFlags::IMMUTABLE;

/// `file` is `None` for a symlink or special file, which can't be opened to set them.
pub fn apply(flags: Flags, file: Option<BorrowedFd<'_>>) -> Defects {
    // One at a time, so that a flag that only root may set doesn't cost the others.
    let mut flags: Vec<_> = flags.iter().collect();
    flags.sort_by_key(|info| info.linux == Some(LOCKING));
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
    ioctl_getflags(file).is_ok_and(|present| present.intersects(LOCKING | IFlags::APPEND))
}

fn set(info: &FlagInfo, file: Option<BorrowedFd<'_>>) -> Result<(), Error> {
    let Some(bit) = info.linux else { return Err(Error::invalid("Linux has no such flag")) };
    let Some(file) = file else {
        // ext4 copies these two from the directory to whatever is made in it.
        if matches!(info.flag, Flag::NoDump | Flag::NoAtime) {
            return Ok(());
        }
        return Err(Error::invalid("Linux sets flags only on files and directories"));
    };
    // Some file systems drop a flag that they lack, and report no error.
    let set_and_read_back =
        ioctl_getflags(file)
            .and_then(|present| {
                if present.contains(bit) { Ok(()) } else { ioctl_setflags(file, present | bit) }
            })
            .and_then(|()| ioctl_getflags(file));
    match set_and_read_back {
        Ok(present) if present.contains(bit) => Ok(()),
        Ok(_) | Err(Errno::NOTTY | Errno::OPNOTSUPP) => {
            Err(Error::invalid("the target's file system doesn't have it"))
        }
        Err(errno) => Err(errno.into()),
    }
}

//! This process and others, without /proc.

#![allow(unsafe_code, reason = "no crate offers these questions safely")]

use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::RawFd;
use std::path::Path;
use std::{fs, io, ptr};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::error::{Error, Result};

/// The limit on descriptors may be in the millions, and a caller hands down only low ones.
const MAX_INHERITED: RawFd = 4096;

pub fn enter_namespace(_: &OsStr, _: &Path) -> Result<()> {
    Err(Error::invalid("mount namespaces can't be entered on this system"))
}

pub fn program() -> io::Result<fs::Metadata> {
    fs::metadata(std::env::current_exe()?)
}

/// The daemon learns of it only when it reports that it is ready, and then unmounts.
pub fn signal_when_parent_ends(_: Option<Signal>) -> io::Result<()> {
    Ok(())
}

pub fn inherited_descriptors() -> Vec<RawFd> {
    // SAFETY: F_GETFD changes nothing, and fails for a descriptor that is not open.
    let is_open = |&number: &RawFd| unsafe { libc::fcntl(number, libc::F_GETFD) } != -1;
    (libc::STDERR_FILENO + 1..MAX_INHERITED).filter(is_open).collect()
}

pub fn is_ignored(signal: Signal) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action, sigaction(2) only fills in the old one. Zeros are a valid action.
    unsafe {
        libc::sigaction(signal as i32, ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

/// Another's pending signals can't be seen, so only a caller that is gone counts.
pub fn is_told_to_end(caller: u32) -> bool {
    kill(Pid::from_raw(caller.cast_signed()), None) == Err(Errno::ESRCH)
}

pub fn groups_of(_: u32) -> Option<Vec<u32>> {
    None
}

//! Open files, and the paths that lead to them.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use rustix::fs::OFlags;

use crate::os::{identity, os_str};

/// open(2) on both systems. It takes the right to search the directory, which O_PATH does not.
pub const SEARCH: OFlags = OFlags::from_bits_retain(libc::O_SEARCH.cast_unsigned());

/// F_GETPATH of fcntl(2).
#[cfg(target_os = "macos")]
pub fn path_of(file: impl AsFd) -> io::Result<PathBuf> {
    Ok(OsString::from_vec(rustix::fs::getpath(file)?.into_bytes()).into())
}

/// F_KINFO of fcntl(2). The path comes from the name cache, and is empty if that has lost it.
#[cfg(target_os = "freebsd")]
pub fn path_of(file: impl AsFd) -> io::Result<PathBuf> {
    use std::os::fd::AsRawFd;

    // SAFETY: the structure holds only integers.
    let mut info: libc::kinfo_file = unsafe { std::mem::zeroed() };
    info.kf_structsize = size_of_val(&info) as libc::c_int;
    // SAFETY: the descriptor is open, and the kernel refuses a structure of the wrong size.
    if unsafe { libc::fcntl(file.as_fd().as_raw_fd(), libc::F_KINFO, &raw mut info) } == -1 {
        return Err(io::Error::last_os_error());
    }
    Ok(OsString::from_vec(super::until_nul(&info.kf_path)).into())
}

pub fn path_in(directory: BorrowedFd<'_>, name: &[u8]) -> io::Result<PathBuf> {
    if name.starts_with(b"/") {
        return Ok(os_str(name).into());
    }
    let path = path_of(directory)?;
    if identity(&rustix::fs::stat(&path)?) != identity(&rustix::fs::fstat(directory)?) {
        return Err(io::Error::other("its directory has been moved"));
    }
    Ok(path.join(os_str(name)))
}

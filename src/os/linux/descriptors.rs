//! Open files, and the paths that lead to them.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::PathBuf;
use std::{fs, io};

use rustix::fs::OFlags;

use crate::os::os_str;

/// Opens a directory only to find names from, which needs no right to read it.
pub const SEARCH: OFlags = OFlags::PATH;

/// The name that an open file has now. The caller must check that it leads to the same file.
pub fn path_of(file: impl AsFd) -> io::Result<PathBuf> {
    fs::read_link(proc_path(file))
}

/// For the calls that take no directory. An absolute `name` stands for itself.
pub fn path_in(directory: BorrowedFd<'_>, name: &[u8]) -> io::Result<PathBuf> {
    Ok(proc_path(directory).join(os_str(name)))
}

pub(super) fn proc_path(file: impl AsFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_fd().as_raw_fd()).into()
}

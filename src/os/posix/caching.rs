//! Advice to the kernel, of which POSIX has little.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

#[cfg(not(target_os = "macos"))]
pub fn will_need(file: &File, start: u64, len: u64) {
    let advice = nix::fcntl::PosixFadviseAdvice::POSIX_FADV_WILLNEED;
    let _ = nix::fcntl::posix_fadvise(file, start as libc::off_t, len as libc::off_t, advice);
}

/// macOS has no posix_fadvise(2).
#[cfg(target_os = "macos")]
pub fn will_need(_: &File, _: u64, _: u64) {}

pub fn load(file: &File, start: u64, len: usize) -> io::Result<usize> {
    file.read_at(&mut vec![0; len], start)
}

pub fn reopen_for_random_access(_: &File) -> Option<File> {
    None
}

/// The room comes back when the file is closed.
pub fn discard(_: &File, _: u64, _: u64) {}

pub fn enlarge_pipe(_: &File) {}

//! Advice to the kernel. Without it things are only slower, or take more room.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use nix::fcntl::{FallocateFlags, FcntlArg, PosixFadviseAdvice, fallocate, fcntl, posix_fadvise};
use rustix::io::Errno;

use super::descriptors::proc_path;

/// The most that a user may give a pipe. The default of 64 KiB costs many more task switches.
const PIPE_LEN: i32 = 1 << 20;

/// Has the kernel start to read a range into the page cache.
pub fn will_need(file: &File, start: u64, len: u64) {
    let advice = PosixFadviseAdvice::POSIX_FADV_WILLNEED;
    let _ = posix_fadvise(file, start as libc::off_t, len as libc::off_t, advice);
}

/// Reads a range for the page cache's sake.
///
/// Advice would fill the cache a page at a time, at several times the cost of a sequential read.
/// Sending the bytes to /dev/null is such a read, and spares the copy too.
pub fn load(file: &File, start: u64, len: usize) -> io::Result<usize> {
    static NULL: LazyLock<Option<File>> =
        LazyLock::new(|| File::options().write(true).open("/dev/null").ok());
    // It doubles the size of the kernel's requests.
    let _ = posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_SEQUENTIAL);
    let send = |null| rustix::fs::sendfile(null, file, Some(&mut { start }), len);
    match NULL.as_ref().map(send) {
        None | Some(Err(Errno::INVAL | Errno::NOSYS)) => file.read_at(&mut vec![0; len], start),
        Some(sent) => Ok(sent?),
    }
}

/// The same file with read-ahead off, which the kernel keeps per open file.
pub fn reopen_for_random_access(file: &File) -> Option<File> {
    let twin = File::open(proc_path(file)).ok()?;
    posix_fadvise(&twin, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM).ok()?;
    Some(twin)
}

/// Frees the room of a range that will not be read again.
pub fn discard(file: &File, start: u64, len: u64) {
    let hole = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    let _ = fallocate(file, hole, start as libc::off_t, len as libc::off_t);
}

/// Does nothing to any other file.
pub fn enlarge_pipe(file: &File) {
    let _ = fcntl(file, FcntlArg::F_SETPIPE_SZ(PIPE_LEN));
}

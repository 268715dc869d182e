//! The mount itself: its daemon, its place in the system, and what each call gives.

mod daemon;
mod refusals;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

/// Reads a file from the daemon, whatever the kernel has kept of it.
fn read_uncached(path: &Path) -> io::Result<Vec<u8>> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

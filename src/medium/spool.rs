//! A private, nameless file for input that can't be read at random.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::sys::statvfs::fstatvfs;

use super::{FileMedium, SharedMedium, is_zeros};
use crate::error::{Error, Result};
use crate::text::Escaped;

const WRITE_LEN: usize = 256 << 10;
/// Each time this much is written, as much again must be free: others use the disk too.
const HEADROOM: u64 = 64 << 20;

pub struct Spool {
    file: File,
    folder: PathBuf,
    /// The offset of `pending`.
    flushed: u64,
    pending: Vec<u8>,
    written_since_check: u64,
}

impl Spool {
    pub fn create(folder: &Path) -> Result<Self> {
        let private = Permissions::from_mode(0o600);
        let file = tempfile::tempfile_in(folder)
            .and_then(|file| file.set_permissions(private).map(|()| file))
            .map_err(|error| failure(folder, error))?;
        let folder = folder.to_owned();
        Ok(Self { file, folder, flushed: 0, pending: Vec::new(), written_since_check: 0 })
    }

    pub fn len(&self) -> u64 {
        self.flushed + self.pending.len() as u64
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= WRITE_LEN {
            self.flush().map_err(|error| failure(&self.folder, error))?;
        }
        Ok(())
    }

    pub fn write_zeros(&mut self, len: u64) -> Result<()> {
        self.flush().map_err(|error| failure(&self.folder, error))?;
        self.flushed += len;
        Ok(())
    }

    pub fn finish(mut self) -> Result<SharedMedium> {
        let medium = (self.flush().and_then(|()| self.file.set_len(self.flushed)))
            .and_then(|()| FileMedium::new(self.file));
        Ok(Arc::new(medium.map_err(|error| failure(&self.folder, error))?))
    }

    /// Zeros are left as a hole.
    fn flush(&mut self) -> io::Result<()> {
        let bytes = &self.pending;
        if !is_zeros(bytes) {
            self.file.write_all_at(bytes, self.flushed)?;
            self.written_since_check += bytes.len() as u64;
        }
        self.flushed = self.len();
        self.pending.clear();
        if self.written_since_check >= HEADROOM {
            self.written_since_check = 0;
            let disk = fstatvfs(&self.file)?;
            if disk.blocks() > 0 && disk.blocks_available() * disk.fragment_size() < HEADROOM {
                return Err(io::Error::from_raw_os_error(libc::ENOSPC));
            }
        }
        Ok(())
    }
}

fn failure(folder: &Path, error: io::Error) -> Error {
    Error::io(format_args!("can't spool in {}", Escaped::path(folder)), error).with_hint(
        "name a directory with room for the unpacked archive: --spool DIR, or -o spool=DIR",
    )
}

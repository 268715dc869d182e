//! Room for what is too large to keep in memory without limit.
//!
//! All who share a [`Scratch`] draw on one allowance of memory, and after that on one private,
//! nameless file, which is handed out in segments. So a small archive touches no disk, and hundreds
//! of volumes take one descriptor.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::fstatvfs;
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::text::Escaped;

pub const SEGMENT_LEN: u64 = 1 << 20;
/// No write leaves less than this free: others use the disk too.
const RESERVE: u64 = 64 << 20;
/// How many entries of the index cache may be kept open.
const DESCRIPTORS: u64 = 32;

#[derive(Clone)]
pub struct Scratch {
    memory_left: Arc<AtomicU64>,
    descriptors_left: Arc<AtomicU64>,
    preferred: Option<Arc<Folder>>,
    folder: Arc<Folder>,
}

struct Folder {
    path: PathBuf,
    file: Mutex<Option<Arc<ScratchFile>>>,
}

impl Scratch {
    /// Nothing is done in `folder` until `memory` bytes are used up.
    pub fn new(memory: u64, folder: &Path) -> Self {
        Self {
            memory_left: Arc::new(memory.into()),
            descriptors_left: Arc::new(DESCRIPTORS.into()),
            preferred: None,
            folder: Folder::new(folder),
        }
    }

    /// The same, but its file is made in `folder` if that can be done.
    pub fn preferring(self, folder: &Path) -> Self {
        Self { preferred: Some(Folder::new(folder)), ..self }
    }

    pub(super) fn take_memory(&self, len: u64) -> bool {
        take(&self.memory_left, len)
    }

    pub(super) fn give_back_memory(&self, len: u64) {
        self.memory_left.fetch_add(len, Ordering::Relaxed);
    }

    pub(super) fn take_descriptor(&self) -> bool {
        take(&self.descriptors_left, 1)
    }

    pub(super) fn file(&self) -> Result<Arc<ScratchFile>> {
        match self.preferred.as_ref().map(|folder| folder.file()) {
            Some(Ok(file)) => Ok(file),
            _ => self.folder.file(),
        }
    }
}

fn take(left: &AtomicU64, count: u64) -> bool {
    left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |it| it.checked_sub(count)).is_ok()
}

impl Folder {
    fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self { path: path.to_owned(), file: Mutex::default() })
    }

    fn file(&self) -> Result<Arc<ScratchFile>> {
        let mut made = self.file.lock();
        if let Some(file) = &*made {
            return Ok(file.clone());
        }
        let file = tempfile::tempfile_in(&self.path)
            .and_then(|file| file.set_permissions(Permissions::from_mode(0o600)).map(|()| file))
            .map_err(|error| failure(&self.path, error))?;
        log::debug!("made a nameless file in {}", Escaped::path(&self.path));
        let file = ScratchFile { file, folder: self.path.clone(), end: AtomicU64::new(0) };
        Ok(made.insert(Arc::new(file)).clone())
    }
}

pub(super) struct ScratchFile {
    file: File,
    folder: PathBuf,
    end: AtomicU64,
}

impl ScratchFile {
    /// The offset of a new segment. It takes no room until it is written.
    pub fn allocate(&self) -> u64 {
        self.end.fetch_add(SEGMENT_LEN, Ordering::Relaxed)
    }

    /// Where holes can't be made, the room comes back when the file is closed.
    pub fn free(&self, segment: u64) {
        let hole = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        let _ = fallocate(&self.file, hole, segment as libc::off_t, SEGMENT_LEN as libc::off_t);
    }

    pub fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        check_reserve(&self.file, bytes.len() as u64)
            .and_then(|()| self.file.write_all_at(bytes, offset))
            .map_err(|error| failure(&self.folder, error))
    }

    pub fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }
}

/// Fails unless the reserve would still be free after `len` more bytes of `file`.
pub fn check_reserve(file: &File, len: u64) -> io::Result<()> {
    let disk = fstatvfs(file)?;
    // One block allows for rounding. Some file systems report no size at all.
    let free = disk.blocks_available().saturating_sub(1).saturating_mul(disk.fragment_size());
    if disk.blocks() > 0 && free < RESERVE + len {
        let message =
            format!("No space left on device, but for a reserve of {} MiB", RESERVE >> 20);
        return Err(io::Error::new(io::ErrorKind::StorageFull, message));
    }
    Ok(())
}

fn failure(folder: &Path, error: io::Error) -> Error {
    Error::io(format_args!("can't spool in {}", Escaped::path(folder)), error).with_hint(
        "name a directory with room for the archive, compressed: --spool DIR, or -o spool=DIR",
    )
}

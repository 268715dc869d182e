//! Room for what is too large to keep in memory without limit.
//!
//! All who share a [`Scratch`] draw on one allowance of memory, as far as the context's budget
//! goes. After that they use a private, nameless file, which is handed out in segments. A context
//! has one for each folder. So a small archive touches no disk, and thousands take one descriptor.

use std::collections::HashMap;
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::fs::fstatvfs;

use crate::context::Context;
use crate::error::{Error, Result};
use crate::os;
use crate::text::Escaped;

pub const SEGMENT_LEN: u64 = 1 << 20;
/// No write leaves less than this free: others use the disk too.
const RESERVE: u64 = 64 << 20;

#[derive(Clone)]
pub struct Scratch {
    context: Context,
    memory_left: Arc<AtomicU64>,
    preferred: Option<Arc<Path>>,
    folder: Arc<Path>,
}

/// A context's scratch files, by their folder.
#[derive(Default)]
struct ScratchFiles(Mutex<HashMap<Arc<Path>, Weak<ScratchFile>>>);

impl Scratch {
    /// Nothing is done in `folder` until `memory` bytes are used up.
    pub fn new(context: &Context, memory: u64, folder: &Path) -> Self {
        let memory_left = Arc::new(memory.into());
        Self { context: context.clone(), memory_left, preferred: None, folder: folder.into() }
    }

    /// The same, but its file is made in `folder` if that can be done.
    pub fn preferring(self, folder: &Path) -> Self {
        Self { preferred: Some(folder.into()), ..self }
    }

    /// The same folders, with an allowance of its own.
    pub fn with_memory(&self, memory: u64) -> Self {
        Self { memory_left: Arc::new(memory.into()), ..self.clone() }
    }

    pub fn context(&self) -> &Context {
        &self.context
    }

    pub(super) fn take_memory(&self, len: u64) -> bool {
        let take = |left: u64| left.checked_sub(len);
        if self.memory_left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_err() {
            return false;
        }
        let is_granted = self.context.reserve(len as usize);
        if !is_granted {
            self.memory_left.fetch_add(len, Ordering::Relaxed);
        }
        is_granted
    }

    pub(super) fn give_back_memory(&self, len: u64) {
        self.memory_left.fetch_add(len, Ordering::Relaxed);
        self.context.release(len as usize);
    }

    pub(super) fn file(&self) -> Result<Arc<ScratchFile>> {
        match self.preferred.as_ref().map(|folder| self.file_in(folder)) {
            Some(Ok(file)) => Ok(file),
            _ => self.file_in(&self.folder),
        }
    }

    fn file_in(&self, folder: &Arc<Path>) -> Result<Arc<ScratchFile>> {
        let files = self.context.shared::<ScratchFiles>();
        let mut files = files.0.lock();
        if let Some(file) = files.get(folder).and_then(Weak::upgrade) {
            return Ok(file);
        }
        let file = tempfile::tempfile_in(folder)
            .and_then(|file| file.set_permissions(Permissions::from_mode(0o600)).map(|()| file))
            .map_err(|error| failure(folder, error))?;
        log::debug!("made a nameless file in {}", Escaped::path(folder));
        let file = Arc::new(ScratchFile { file, folder: folder.clone(), end: AtomicU64::new(0) });
        files.insert(folder.clone(), Arc::downgrade(&file));
        Ok(file)
    }
}

pub(super) struct ScratchFile {
    file: File,
    folder: Arc<Path>,
    end: AtomicU64,
}

impl ScratchFile {
    /// The offset of a new segment. It takes no room until it is written.
    pub fn allocate(&self) -> u64 {
        self.end.fetch_add(SEGMENT_LEN, Ordering::Relaxed)
    }

    /// Where holes can't be made, the room comes back when the file is closed.
    pub fn free(&self, segment: u64) {
        os::caching::discard(&self.file, segment, SEGMENT_LEN);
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
    let free = disk.f_bavail.saturating_sub(1).saturating_mul(disk.f_frsize);
    if disk.f_blocks > 0 && free < RESERVE + len {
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

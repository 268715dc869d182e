//! A file that is being built, and takes its real name only when it is whole.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use crate::error::Result;
use crate::os::files::{create_unnamed, link_unnamed, rename_if_free};

pub const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

const TEMPORARY_PREFIX: &str = ".dumpfs-partial-";

/// It is removed when dropped, unless it was published.
pub struct Draft {
    directory: Arc<OwnedFd>,
    /// The name that it has meanwhile, once it needs one.
    temporary_name: Option<String>,
    file: Option<File>,
}

impl Draft {
    pub fn new(directory: Arc<OwnedFd>) -> Self {
        Self { directory, temporary_name: None, file: None }
    }

    /// Its directory and temporary name. A regular file is there, and any other is to be made there.
    pub fn temporary_location(&mut self) -> io::Result<(BorrowedFd<'_>, &str)> {
        if self.temporary_name.is_none()
            && let Some(unnamed) = self.file.take()
        {
            let (directory, name) = self.location();
            link_unnamed(&unnamed, directory, name.as_bytes())?;
        }
        Ok(self.location())
    }

    fn location(&mut self) -> (BorrowedFd<'_>, &str) {
        let random = || format!("{TEMPORARY_PREFIX}{:016x}", RandomState::new().hash_one(()));
        (self.directory.as_fd(), self.temporary_name.get_or_insert_with(random))
    }

    /// Makes it a regular file. Where possible that has no name, which is quicker than renaming
    /// and leaves nothing behind if we are killed.
    pub fn create_file(&mut self, mode: Mode) -> Result<&File> {
        let flags = OFlags::WRONLY | OFlags::CLOEXEC;
        let file = if let Some(unnamed) = create_unnamed(&self.directory, mode) {
            unnamed
        } else {
            let (directory, name) = self.location();
            rustix::fs::openat(directory, name, flags | OFlags::CREATE | OFlags::EXCL, mode)?
        };
        Ok(self.file.insert(file.into()))
    }

    /// Gives it its real name.
    pub fn publish(mut self, name: &[u8], replace: bool) -> io::Result<()> {
        match self.file.take() {
            // A network file system may report a failed write only on close.
            Some(file) if self.temporary_name.is_some() => nix::unistd::close(file)?,
            Some(file) if replace => {
                let (directory, temporary_name) = self.location();
                link_unnamed(&file, directory, temporary_name.as_bytes())?;
            }
            Some(file) => return Ok(link_unnamed(&file, self.directory.as_fd(), name)?),
            None => {}
        }
        let (directory, temporary_name) = self.location();
        rename(directory, temporary_name, name, replace)?;
        self.temporary_name = None;
        Ok(())
    }
}

/// Whether it is a name that a [`Draft`] may have left behind when it was killed.
pub fn is_temporary_name(name: &[u8]) -> bool {
    name.strip_prefix(TEMPORARY_PREFIX.as_bytes())
        .is_some_and(|rest| rest.len() == 16 && rest.iter().all(u8::is_ascii_hexdigit))
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.temporary_name {
            // It may never have been made.
            let _ = rustix::fs::unlinkat(&self.directory, name, AtFlags::empty());
        }
    }
}

fn rename(directory: BorrowedFd<'_>, from: &str, to: &[u8], replace: bool) -> Result<(), Errno> {
    if replace {
        return rustix::fs::renameat(directory, from, directory, to);
    }
    match rename_if_free(directory, from, to) {
        Err(Errno::INVAL | Errno::NOSYS) => {
            // At least no other thread of ours takes the name between the two calls.
            static RENAMING: Mutex<()> = Mutex::new(());
            let _alone = RENAMING.lock();
            match rustix::fs::statat(directory, to, AtFlags::SYMLINK_NOFOLLOW) {
                Ok(_) => Err(Errno::EXIST),
                Err(_) => rustix::fs::renameat(directory, from, directory, to),
            }
        }
        other => other,
    }
}

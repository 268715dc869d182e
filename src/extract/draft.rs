//! A file that is being built, and takes its real name only when it is whole.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::directories::Refusal;
use super::stamp::Made;
use crate::error::Result;

pub const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

/// Without it, a user may have no way to name a nameless file.
static HAVE_PROC: LazyLock<bool> = LazyLock::new(|| Path::new("/proc/self/fd").exists());

/// Unless it is published, nothing is left of it.
pub struct Draft {
    directory: Arc<OwnedFd>,
    /// The name that it has meanwhile, once it needs one.
    passing_name: Option<String>,
    file: Option<File>,
}

impl Draft {
    pub fn new(directory: Arc<OwnedFd>) -> Self {
        Self { directory, passing_name: None, file: None }
    }

    /// Where to make it.
    pub fn place(&mut self) -> (BorrowedFd<'_>, &str) {
        let random = || format!(".dumpfs-partial-{:016x}", RandomState::new().hash_one(()));
        (self.directory.as_fd(), self.passing_name.get_or_insert_with(random))
    }

    /// Makes it a regular file. Where possible that has no name, which is quicker than renaming
    /// and leaves nothing behind if we are killed.
    pub fn create_file(&mut self) -> Result<&File> {
        let flags = OFlags::WRONLY | OFlags::CLOEXEC;
        let nameless =
            || rustix::fs::openat(&self.directory, c".", flags | OFlags::TMPFILE, PRIVATE);
        let file = match HAVE_PROC.then(nameless) {
            Some(Ok(file)) => file,
            _ => {
                let (directory, name) = self.place();
                rustix::fs::openat(directory, name, flags | OFlags::CREATE | OFlags::EXCL, PRIVATE)?
            }
        };
        Ok(self.file.insert(file.into()))
    }

    pub fn made(&self) -> Made<'_> {
        match (&self.file, &self.passing_name) {
            (Some(file), _) => Made::Open(file.as_fd()),
            (None, name) => {
                Made::Named(self.directory.as_fd(), name.as_deref().unwrap_or_default())
            }
        }
    }

    pub fn publish(mut self, name: &[u8], replace: bool) -> Result<(), Refusal> {
        match self.take_name(name, replace) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Refusal::taken("a file"))
            }
            other => Ok(other?),
        }
    }

    fn take_name(&mut self, name: &[u8], replace: bool) -> io::Result<()> {
        match self.file.take() {
            // A network file system may tell of a failed write only now.
            Some(file) if self.passing_name.is_some() => nix::unistd::close(file)?,
            Some(file) if replace => {
                let (directory, passing_name) = self.place();
                link_nameless(&file, directory, passing_name.as_bytes())?;
            }
            Some(file) => return Ok(link_nameless(&file, self.directory.as_fd(), name)?),
            None => {}
        }
        let (directory, passing_name) = self.place();
        rename(directory, passing_name, name, replace)?;
        self.passing_name = None;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.passing_name {
            // It may never have been made.
            let _ = rustix::fs::unlinkat(&self.directory, name, AtFlags::empty());
        }
    }
}

fn link_nameless(file: &File, directory: BorrowedFd<'_>, name: &[u8]) -> Result<(), Errno> {
    match rustix::fs::linkat(file, c"", directory, name, AtFlags::EMPTY_PATH) {
        // Before Linux 6.10, that is for root alone.
        Err(Errno::NOENT) => {
            let path = format!("/proc/self/fd/{}", file.as_raw_fd());
            rustix::fs::linkat(CWD, path, directory, name, AtFlags::SYMLINK_FOLLOW)
        }
        other => other,
    }
}

fn rename(directory: BorrowedFd<'_>, from: &str, to: &[u8], replace: bool) -> Result<(), Errno> {
    let flags = if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
    match rustix::fs::renameat_with(directory, from, directory, to, flags) {
        // Some file systems, NFS for one, take no flags.
        Err(Errno::INVAL | Errno::NOSYS) => {
            match rustix::fs::statat(directory, to, AtFlags::SYMLINK_NOFOLLOW) {
                Ok(_) if !replace => Err(Errno::EXIST),
                _ => rustix::fs::renameat(directory, from, directory, to),
            }
        }
        other => other,
    }
}

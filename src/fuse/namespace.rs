//! `mount -N`: moving to another mount namespace.

use std::env::{current_dir, set_current_dir};
use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};

use nix::sched::{CloneFlags, setns};
use nix::unistd::fchdir;

use crate::error::{Error, Result};
use crate::text::Escaped;

/// Enters the mount namespace of a process id or a file. Call it before any thread starts.
///
/// The kernel resets the working directory, so it is set again, to the directory of the same path
/// in the new namespace. If `source` can't be found from there, the old directory itself is kept.
pub fn enter_namespace(namespace: &OsStr, source: &Path) -> Result<()> {
    let path = match namespace.to_str().and_then(|digits| digits.parse::<u32>().ok()) {
        Some(pid) => PathBuf::from(format!("/proc/{pid}/ns/mnt")),
        None => PathBuf::from(namespace),
    };
    let subject = format!("can't enter the mount namespace {}", Escaped::path(&path));
    let (old_path, old_directory) = (current_dir(), File::open("."));
    let file = File::open(&path).map_err(|cause| Error::io(&subject, cause))?;
    setns(file, CloneFlags::CLONE_NEWNS).map_err(|errno| Error::io(&subject, errno))?;

    let has_same_path = old_path.and_then(set_current_dir).is_ok();
    if !(has_same_path && source.exists())
        && let Ok(old_directory) = old_directory
    {
        fchdir(old_directory).map_err(|errno| Error::io(&subject, errno))?;
    }
    Ok(())
}

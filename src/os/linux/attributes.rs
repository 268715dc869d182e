//! Extended attributes, by their full names. ACLs are among them.

use std::fs::File;
use std::os::fd::BorrowedFd;

use rustix::fs::{Mode, OFlags, XattrFlags};
use xattr::FileExt;

use super::descriptors::{path_in, proc_path};
use crate::error::Result;
use crate::os::{RawAttribute, Target, collect_attributes};

pub fn read(directory: BorrowedFd<'_>, name: &[u8]) -> Result<Vec<RawAttribute>> {
    // No call reads attributes relative to a directory, and devices must not be opened.
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let handle = rustix::fs::openat(directory, name, flags, Mode::empty())?;
    let path = proc_path(&handle);
    collect_attributes(xattr::list_deref(&path), |name| xattr::get_deref(&path, name))
        .map_err(|error| error.about("reading attributes through /proc"))
}

/// Quicker than [`read`], for a file that is open anyway.
pub fn read_open(file: &File) -> Result<Vec<RawAttribute>> {
    collect_attributes(file.list_xattr(), |name| file.get_xattr(name))
}

pub fn has(directory: BorrowedFd<'_>, name: &[u8], attribute: &[u8]) -> bool {
    path_in(directory, name)
        .is_ok_and(|path| rustix::fs::lgetxattr(path, attribute, &mut [0u8; 0]).is_ok())
}

pub fn set(file: Target<'_>, attribute: &[u8], value: &[u8]) -> Result<()> {
    let flags = XattrFlags::empty();
    Ok(match file {
        Target::Open(file) => rustix::fs::fsetxattr(file, attribute, value, flags),
        Target::Named(directory, name) => {
            rustix::fs::lsetxattr(path_in(directory, name)?, attribute, value, flags)
        }
    }?)
}

//! Noticing and removing ACLs, which Linux keeps as extended attributes.

use std::io;
use std::os::fd::BorrowedFd;

use rustix::io::Errno;

use super::descriptors::path_in;
use crate::os::Target;

const ACCESS: &str = "system.posix_acl_access";
const DEFAULT: &str = "system.posix_acl_default";

/// Whether a file has an ACL that says more than its mode.
pub fn is_present(file: Target<'_>) -> io::Result<bool> {
    for name in [ACCESS, DEFAULT] {
        let found = match file {
            Target::Open(file) => rustix::fs::fgetxattr(file, name, &mut [0u8; 0]),
            Target::Named(directory, file) => {
                rustix::fs::lgetxattr(path_in(directory, file)?, name, &mut [0u8; 0])
            }
        };
        match found {
            Ok(_) => return Ok(true),
            Err(Errno::NODATA | Errno::OPNOTSUPP) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
    Ok(false)
}

/// Nearly always there is none, or the file system has no ACLs at all.
pub fn remove_access(file: Target<'_>) {
    match file {
        Target::Open(file) => {
            let _ = rustix::fs::fremovexattr(file, ACCESS);
        }
        Target::Named(directory, name) => {
            let _ = path_in(directory, name).map(|path| rustix::fs::lremovexattr(path, ACCESS));
        }
    }
}

/// Removes a directory's ACLs, so that nothing made in it inherits one.
pub fn remove_all(directory: BorrowedFd<'_>) {
    remove_access(Target::Open(directory));
    let _ = rustix::fs::fremovexattr(directory, DEFAULT);
}

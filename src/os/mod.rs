//! The system calls that differ between systems.
//!
//! Each topic has two versions with the same items, and `linux` documents what they are for.
//!
//! | topic | on Linux | elsewhere |
//! | --- | --- | --- |
//! | `attributes`, `caching`, `files`, `mount`, `process` | `linux` | `posix` |
//! | `acl`, `descriptors`, `inode`, `mount_table`, `tape` | `linux` | `bsd`: POSIX has no calls for these |
//!
//! The feature `portable` switches `posix` in on Linux, where it can be tested. `bsd` serves FreeBSD
//! and macOS, and has only been compiled, so it names the manual page for each thing that it assumes.
//!
//! What only makes things faster may be left out. Anything else that can't be done is an error.

#[cfg(not(target_os = "linux"))]
mod bsd;
mod drive;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(feature = "portable", not(target_os = "linux")))]
mod posix;
#[cfg(test)]
mod tests;

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

#[cfg(not(target_os = "linux"))]
pub use bsd::*;
pub use drive::{DriveStatus, Operation};
#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(any(feature = "portable", not(target_os = "linux")))]
pub use posix::*;

use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::text::Escaped;

/// A file to ask about or to change.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Open(BorrowedFd<'a>),
    /// One that can't or mustn't be opened, by its directory and name. No symlink is followed.
    Named(BorrowedFd<'a>, &'a [u8]),
}

pub struct Status {
    /// Of its file system.
    pub device: u64,
    pub metadata: Metadata,
    /// May be false for the top of a file system that `device` tells from its parent's.
    pub is_mount_root: bool,
}

/// A name as a directory lists it.
pub struct Listed<'a> {
    pub name: &'a [u8],
    pub inode: u64,
    pub kind: Option<FileKind>,
}

/// An extended attribute's name, with its namespace as Linux writes it, and its value.
pub type RawAttribute = (Vec<u8>, Vec<u8>);

/// What the kernel is told of a mount, besides who may use it.
pub struct MountOptions<'a> {
    pub source_name: &'a str,
    pub allowed: Allowed,
    pub max_read: Option<u32>,
    /// SELinux options, and their labels.
    pub contexts: &'a [(String, String)],
}

/// What the kernel lets the files in a mount do.
#[derive(Clone, Copy, Debug)]
pub struct Allowed {
    pub set_id: bool,
    pub devices: bool,
    pub programs: bool,
    pub following_symlinks: bool,
}

/// The device and inode, as the standard library gives them.
#[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
pub fn identity(status: &rustix::fs::Stat) -> (u64, u64) {
    (status.st_dev as u64, status.st_ino as u64)
}

fn kind_of(mode: impl Into<u32>) -> Result<FileKind> {
    FileKind::of_mode(mode.into()).ok_or_else(|| Error::invalid("a file of unknown type"))
}

fn os_str(name: &[u8]) -> &OsStr {
    OsStr::from_bytes(name)
}

/// The attributes of one file, sorted by name. A file system that has none refuses to list them.
fn collect_attributes(
    names: io::Result<xattr::XAttrs>,
    value_of: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
) -> Result<Vec<RawAttribute>> {
    let mut names: Vec<OsString> = match names {
        Ok(names) => names.collect(),
        Err(error) if is_unsupported(&error) => return Ok(Vec::new()),
        Err(error) => return Err(error.into()),
    };
    names.sort();
    let mut attributes = Vec::new();
    for name in names {
        let value = value_of(&name).map_err(|error| Error::io(Escaped(name.as_bytes()), error))?;
        attributes.extend(value.map(|value| (name.into_vec(), value)));
    }
    Ok(attributes)
}

/// On macOS, ENOTSUP is not EOPNOTSUPP.
fn is_unsupported(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Unsupported || error.raw_os_error() == Some(libc::ENOTSUP)
}

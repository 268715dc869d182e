//! Looking at files, listing them and making them, with the calls of POSIX.1-2008.

#![allow(clippy::unnecessary_cast, reason = "the types differ between systems")]

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, Dir, Mode, OFlags};
use rustix::io::Errno;

use crate::error::Result;
use crate::file::{Device, FileKind, Metadata, Timestamp};
use crate::os::{Listed, Status, identity, inode, kind_of};

pub const CAN_PEEK: bool = false;

/// Any stat(2) of the mount would call its server, so it is known by its name in its parent.
pub struct OwnMount {
    /// One that no file system has.
    pub device: u64,
    parent: (u64, u64),
    name: Vec<u8>,
}

impl OwnMount {
    pub fn new(mount_point: &Path) -> io::Result<Self> {
        let (Some(parent), Some(name)) = (mount_point.parent(), mount_point.file_name()) else {
            return Err(io::ErrorKind::InvalidInput.into());
        };
        let parent = identity(&rustix::fs::stat(parent)?);
        Ok(Self { device: u64::MAX, parent, name: name.as_bytes().to_vec() })
    }

    pub fn is_at(&self, path: &Path) -> bool {
        path.file_name().is_some_and(|name| name.as_bytes() == self.name)
            && Self::new(path).is_ok_and(|other| other.parent == self.parent)
    }

    pub fn status(&self, directory: impl AsFd, name: &[u8]) -> Result<Option<Status>> {
        if name != self.name || identity(&rustix::fs::fstat(directory)?) != self.parent {
            return Ok(None);
        }
        let metadata = Metadata::synthetic(FileKind::Directory, 1, 0o555, Timestamp::default());
        Ok(Some(Status { device: self.device, metadata, is_mount_root: true }))
    }
}

pub fn status(directory: impl AsFd, name: &[u8]) -> Result<Status> {
    let status = if name.is_empty() {
        rustix::fs::fstat(&directory)?
    } else {
        rustix::fs::statat(&directory, name, AtFlags::SYMLINK_NOFOLLOW)?
    };
    let (kind, (device, number)) = (kind_of(status.st_mode)?, identity(&status));
    // FreeBSD's UFS gives other files the address of their first block here.
    let is_device = matches!(kind, FileKind::CharDevice | FileKind::BlockDevice);
    let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds };
    let metadata = Metadata {
        kind,
        inode: number,
        mode: status.st_mode as u16 & 0o7777,
        links: status.st_nlink as u32,
        uid: status.st_uid,
        gid: status.st_gid,
        size: status.st_size as u64,
        blocks: status.st_blocks as u64,
        accessed: time(status.st_atime as i64, status.st_atime_nsec as u32),
        modified: time(status.st_mtime as i64, status.st_mtime_nsec as u32),
        changed: time(status.st_ctime as i64, status.st_ctime_nsec as u32),
        device: if is_device { split(status.st_rdev) } else { Device::default() },
        raw_device: None,
        flags: inode::flags_in(&status, &directory, name)?,
    };
    Ok(Status { device, metadata, is_mount_root: false })
}

pub fn list(directory: impl AsFd, mut visit: impl FnMut(Listed<'_>)) -> Result<()> {
    for entry in Dir::new(directory.as_fd().try_clone_to_owned()?)? {
        let entry = entry?;
        let kind = FileKind::of_mode(entry.file_type().as_raw_mode() as u32);
        visit(Listed { name: entry.file_name().to_bytes(), inode: entry.ino(), kind });
    }
    Ok(())
}

/// Reading it may set its access time.
pub fn open_to_read(directory: impl AsFd, name: &[u8], flags: OFlags) -> Result<OwnedFd> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(directory, name, flags, Mode::empty())?)
}

pub fn create_unnamed(_: impl AsFd, _: Mode) -> Option<OwnedFd> {
    None
}

pub fn link_unnamed(_: &File, _: BorrowedFd<'_>, _: &[u8]) -> Result<(), Errno> {
    Err(Errno::NOSYS)
}

pub fn rename_if_free(_: BorrowedFd<'_>, _: &str, _: &[u8]) -> Result<(), Errno> {
    Err(Errno::NOSYS)
}

pub fn device_number(device: Device) -> Option<libc::dev_t> {
    let number = libc::makedev(device.major as _, device.minor as _);
    (split(number) == device).then_some(number)
}

fn split(number: libc::dev_t) -> Device {
    Device { major: libc::major(number) as u32, minor: libc::minor(number) as u32 }
}

/// mknod(2) is for root alone on macOS, so a pipe takes mkfifo(2). FreeBSD's refuses a socket.
#[expect(unsafe_code, reason = "no crate offers these calls on macOS, which has them since 13")]
pub fn make_special(
    directory: BorrowedFd<'_>,
    name: &str,
    kind: FileKind,
    device: libc::dev_t,
) -> io::Result<()> {
    let (directory, name) = (directory.as_raw_fd(), CString::new(name)?);
    let mode = kind.mode_bits() as libc::mode_t | 0o600;
    // SAFETY: the descriptor is open, and the name ends with a NUL and outlives the call.
    let result = unsafe {
        match kind {
            FileKind::Fifo => libc::mkfifoat(directory, name.as_ptr(), 0o600),
            _ => libc::mknodat(directory, name.as_ptr(), mode, device),
        }
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub fn peek(_: &File, _: &mut [u8]) -> io::Result<usize> {
    Err(io::ErrorKind::Unsupported.into())
}

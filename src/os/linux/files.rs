//! Looking at files, listing them and making them. No symlink is followed.

use std::fs::File;
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::LazyLock;

use nix::fcntl::{SpliceFFlags, tee};
use rustix::fs::{
    AtFlags, CWD, FileType, Mode, OFlags, RawDir, RenameFlags, Statx, StatxAttributes, StatxFlags,
    StatxTimestamp, statx,
};
use rustix::io::Errno;

use super::descriptors::proc_path;
use super::inode::decode_attributes;
use crate::error::Result;
use crate::file::{Device, FileKind, Metadata, Timestamp};
use crate::os::{Listed, Status, kind_of};

pub const CAN_PEEK: bool = true;

const LOOK_ONLY: AtFlags =
    AtFlags::SYMLINK_NOFOLLOW.union(AtFlags::NO_AUTOMOUNT).union(AtFlags::EMPTY_PATH);
/// Asks for the device alone, which FUSE tells anyone without calling its server.
const NOTHING: StatxFlags = StatxFlags::empty();

/// Recognises the file system that this process serves, without calling on it.
pub struct OwnMount {
    /// As [`OwnMount::status`] gives it.
    pub device: u64,
}

impl OwnMount {
    /// `mount_point` is a real path.
    pub fn new(mount_point: &Path) -> io::Result<Self> {
        let status = statx(CWD, mount_point, AtFlags::STATX_DONT_SYNC, NOTHING)?;
        Ok(Self { device: device_of(&status) })
    }

    pub fn is_at(&self, path: &Path) -> bool {
        Self::new(path).is_ok_and(|other| other.device == self.device)
    }

    /// A made-up status, if `name` in `directory` leads into it.
    pub fn status(&self, directory: impl AsFd, name: &[u8]) -> Result<Option<Status>> {
        let cached = statx(directory, name, LOOK_ONLY | AtFlags::STATX_DONT_SYNC, NOTHING)?;
        if device_of(&cached) != self.device {
            return Ok(None);
        }
        let kind = FileKind::of_mode(cached.stx_mode.into()).unwrap_or(FileKind::Directory);
        Ok(Some(status_with(&cached, Metadata::synthetic(kind, 1, 0o555, Timestamp::default()))))
    }
}

/// Of `name` in `directory`, or with an empty name, of what is open.
pub fn status(directory: impl AsFd, name: &[u8]) -> Result<Status> {
    let status = statx(directory, name, LOOK_ONLY, StatxFlags::BASIC_STATS)?;
    let time = |time: StatxTimestamp| Timestamp { seconds: time.tv_sec, nanoseconds: time.tv_nsec };
    let metadata = Metadata {
        kind: kind_of(status.stx_mode)?,
        inode: status.stx_ino,
        mode: status.stx_mode & 0o7777,
        links: status.stx_nlink,
        uid: status.stx_uid,
        gid: status.stx_gid,
        size: status.stx_size,
        blocks: status.stx_blocks,
        accessed: time(status.stx_atime),
        modified: time(status.stx_mtime),
        changed: time(status.stx_ctime),
        device: Device { major: status.stx_rdev_major, minor: status.stx_rdev_minor },
        raw_device: None,
        flags: decode_attributes(status.stx_attributes),
    };
    Ok(status_with(&status, metadata))
}

fn status_with(status: &Statx, metadata: Metadata) -> Status {
    let is_mount_root = status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT);
    Status { device: device_of(status), metadata, is_mount_root }
}

fn device_of(status: &Statx) -> u64 {
    rustix::fs::makedev(status.stx_dev_major, status.stx_dev_minor)
}

/// Visits each entry of a directory that has just been opened, `.` and `..` among them.
pub fn list(directory: impl AsFd, mut visit: impl FnMut(Listed<'_>)) -> Result<()> {
    let mut buffer = [MaybeUninit::uninit(); 32 << 10];
    let mut reader = RawDir::new(directory, &mut buffer);
    while let Some(entry) = reader.next() {
        let entry = entry?;
        let kind = FileKind::of_mode(entry.file_type().as_raw_mode());
        visit(Listed { name: entry.file_name().to_bytes(), inode: entry.ino(), kind });
    }
    Ok(())
}

/// Leaves the access time alone where that is allowed: for the owner, and for root.
pub fn open_to_read(directory: impl AsFd, name: &[u8], flags: OFlags) -> Result<OwnedFd> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match rustix::fs::openat(&directory, name, flags | OFlags::NOATIME, Mode::empty()) {
        Err(Errno::PERM) => Ok(rustix::fs::openat(&directory, name, flags, Mode::empty())?),
        opened => Ok(opened?),
    }
}

/// A new file that has no name until [`link_unnamed`], if there can be one.
pub fn create_unnamed(directory: impl AsFd, mode: Mode) -> Option<OwnedFd> {
    // Without it, a user may have no way to link the file.
    static HAVE_PROC: LazyLock<bool> = LazyLock::new(|| Path::new("/proc/self/fd").exists());
    if !*HAVE_PROC {
        return None;
    }
    let flags = OFlags::WRONLY | OFlags::CLOEXEC | OFlags::TMPFILE;
    rustix::fs::openat(directory, c".", flags, mode).ok()
}

pub fn link_unnamed(file: &File, directory: BorrowedFd<'_>, name: &[u8]) -> Result<(), Errno> {
    match rustix::fs::linkat(file, c"", directory, name, AtFlags::EMPTY_PATH) {
        // Before Linux 6.10, that is for root alone.
        Err(Errno::NOENT) => {
            rustix::fs::linkat(CWD, proc_path(file), directory, name, AtFlags::SYMLINK_FOLLOW)
        }
        other => other,
    }
}

/// Renames in one step, unless `to` exists. EINVAL or ENOSYS where that can't be done, as on NFS.
pub fn rename_if_free(directory: BorrowedFd<'_>, from: &str, to: &[u8]) -> Result<(), Errno> {
    rustix::fs::renameat_with(directory, from, directory, to, RenameFlags::NOREPLACE)
}

/// `None` if it doesn't fit the kernel's 12 bits of major and 20 of minor.
pub fn device_number(Device { major, minor }: Device) -> Option<libc::dev_t> {
    (major < 1 << 12 && minor < 1 << 20).then(|| rustix::fs::makedev(major, minor))
}

/// Makes a device, pipe or socket, for its owner alone.
pub fn make_special(
    directory: BorrowedFd<'_>,
    name: &str,
    kind: FileKind,
    device: libc::dev_t,
) -> io::Result<()> {
    let kind = FileType::from_raw_mode(kind.mode_bits());
    Ok(rustix::fs::mknodat(directory, name, kind, Mode::RUSR | Mode::WUSR, device)?)
}

/// Reads from a pipe and leaves the bytes in it, if [`CAN_PEEK`].
pub fn peek(pipe: &File, buffer: &mut [u8]) -> io::Result<usize> {
    let (mut copy, into_copy) = io::pipe()?;
    tee(pipe, into_copy, buffer.len(), SpliceFFlags::empty())?;
    copy.read(buffer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn device_numbers_are_libcs_or_none() {
        let number = |major, minor| device_number(Device { major, minor });
        assert_eq!(number(4095, 0xf_ffff), Some(libc::makedev(4095, 0xf_ffff)));
        assert_eq!(number(32, 300), Some(libc::makedev(32, 300)));
        assert_eq!(number(4096, 0), None);
    }
}

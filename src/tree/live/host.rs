//! The system calls behind a live directory. None follows a symlink or calls on our own mount.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rustix::fs::{AtFlags, Mode, OFlags, Statx, StatxAttributes, StatxFlags, StatxTimestamp};
use rustix::io::Errno;
use xattr::FileExt;

use crate::error::{Error, Result};
use crate::file::{Acl, Device, FileKind, Flag, Flags, Metadata, Namespace, Timestamp};
use crate::text::Escaped;
use crate::tree::{Attribute, AttributeValue, Attributes};

/// The device of the file system that this process serves.
static OWN_DEVICE: OnceLock<u64> = OnceLock::new();

/// Makes every live tree show the file system mounted at `mount_point` as an empty directory,
/// wherever it is met: a server that asks itself waits for ever. Call it once mounted, and before
/// serving.
pub fn avoid_own_mount(mount_point: &Path) -> Result<()> {
    let path = mount_point.as_os_str().as_bytes();
    let status = rustix::fs::statx(rustix::fs::CWD, path, AtFlags::STATX_DONT_SYNC, NOTHING)
        .map_err(|errno| Error::io(Escaped(path), errno))?;
    OWN_DEVICE.get_or_init(|| device_of(&status));
    Ok(())
}

/// Whether an absolute path leads into the mount that [`avoid_own_mount`] was told of. The mount is
/// not asked, unless a symlink leads past its top.
pub fn leads_into_own_mount(path: &Path) -> bool {
    let Some(&own) = OWN_DEVICE.get() else { return false };
    let mut so_far = PathBuf::new();
    path.iter().any(|name| {
        so_far.push(name);
        let status = rustix::fs::statx(rustix::fs::CWD, &so_far, AtFlags::STATX_DONT_SYNC, NOTHING);
        status.is_ok_and(|status| device_of(&status) == own)
    })
}

/// Asks for the device alone, which FUSE tells anyone without calling its server.
const NOTHING: StatxFlags = StatxFlags::empty();

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
    /// Inode numbers are used again, and a node must not change its type.
    pub kind: FileKind,
}

impl Identity {
    pub fn is_own_mount(self) -> bool {
        OWN_DEVICE.get() == Some(&self.device)
    }
}

pub struct Status {
    pub identity: Identity,
    pub metadata: Metadata,
    pub is_mount_root: bool,
}

pub fn error(errno: Errno) -> Error {
    std::io::Error::from(errno).into()
}

fn device_of(status: &Statx) -> u64 {
    rustix::fs::makedev(status.stx_dev_major, status.stx_dev_minor)
}

/// Of `name` in `directory`, or with an empty name, of what is open.
pub fn status(directory: impl AsFd, name: &[u8]) -> Result<Status> {
    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT | AtFlags::EMPTY_PATH;
    let ask = |flags, wanted| rustix::fs::statx(&directory, name, flags, wanted).map_err(error);
    let own = match OWN_DEVICE.get() {
        Some(&own) => Some(ask(flags | AtFlags::STATX_DONT_SYNC, NOTHING)?)
            .filter(|cached| device_of(cached) == own),
        None => None,
    };
    let (status, metadata) = match own {
        Some(own) => {
            let kind = FileKind::of_mode(own.stx_mode.into()).unwrap_or(FileKind::Directory);
            (own, Metadata::synthetic(kind, 1, 0o555, Timestamp::default()))
        }
        None => {
            let status = ask(flags, StatxFlags::BASIC_STATS)?;
            (status, metadata_of(&status)?)
        }
    };
    Ok(Status {
        identity: Identity {
            device: device_of(&status),
            inode: metadata.inode,
            kind: metadata.kind,
        },
        metadata,
        is_mount_root: status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT),
    })
}

/// The inode flags that a status gives. The others take an open file.
const STATUS_FLAGS: &[(u32, Flag)] = &[
    (StatxAttributes::IMMUTABLE.bits() as u32, Flag::Immutable),
    (StatxAttributes::APPEND.bits() as u32, Flag::Append),
    (StatxAttributes::NODUMP.bits() as u32, Flag::NoDump),
];

/// All the inode flags of an open file or directory. A file system that has none refuses the call.
pub fn all_flags(open: impl AsFd) -> Flags {
    rustix::fs::ioctl_getflags(open).map(Flags::from_linux).unwrap_or_default()
}

/// When `name` in `directory` was made, if its file system records that.
pub fn birth_time(directory: impl AsFd, name: &[u8]) -> Option<i64> {
    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT;
    let status = rustix::fs::statx(directory, name, flags, StatxFlags::BTIME).ok()?;
    (status.stx_mask & StatxFlags::BTIME.bits() != 0).then_some(status.stx_btime.tv_sec)
}

/// The flags that a status gives, of a path of the host.
pub fn flags_on_host(path: &[u8]) -> Result<Flags> {
    Ok(status(rustix::fs::CWD, path)?.metadata.flags)
}

fn metadata_of(status: &Statx) -> Result<Metadata> {
    let time = |time: StatxTimestamp| Timestamp { seconds: time.tv_sec, nanoseconds: time.tv_nsec };
    Ok(Metadata {
        kind: FileKind::of_mode(status.stx_mode.into())
            .ok_or_else(|| Error::invalid("a file of unknown type"))?,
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
        flags: Flags::decode(status.stx_attributes.bits() as u32, STATUS_FLAGS),
    })
}

fn open(directory: impl AsFd, name: &[u8], flags: OFlags) -> Result<OwnedFd, Errno> {
    rustix::fs::openat(directory, name, flags | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())
}

/// Opens it only to find names from, which needs no right to read it.
pub fn open_directory(parent: impl AsFd, name: &[u8]) -> Result<OwnedFd> {
    open(parent, name, OFlags::PATH | OFlags::DIRECTORY).map_err(error)
}

/// Leaves the access time alone where that is allowed: for the owner, and for root.
pub fn open_to_read(directory: impl AsFd, name: &[u8], flags: OFlags) -> Result<OwnedFd> {
    match open(&directory, name, flags | OFlags::NOATIME) {
        Err(Errno::PERM) => open(&directory, name, flags),
        opened => opened,
    }
    .map_err(error)
}

pub fn attributes(directory: impl AsFd, name: &[u8]) -> Result<Attributes> {
    // No call reads attributes relative to a directory, and devices must not be opened.
    let handle = open(directory, name, OFlags::PATH).map_err(error)?;
    let path = format!("/proc/self/fd/{}", handle.as_raw_fd());
    let names = xattr::list_deref(&path);
    read_attributes(names, |name| xattr::get_deref(&path, name))
        .map_err(|error| error.about("reading attributes through /proc"))
}

/// Quicker than [`attributes`], for a file that is open anyway.
pub fn attributes_of_open(file: &File) -> Result<Attributes> {
    read_attributes(file.list_xattr(), |name| file.get_xattr(name))
}

fn read_attributes(
    names: io::Result<xattr::XAttrs>,
    value_of: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
) -> Result<Attributes> {
    let mut attributes = Attributes::default();
    let mut names: Vec<_> = match names {
        Ok(names) => names.collect(),
        Err(error) if error.kind() == io::ErrorKind::Unsupported => return Ok(attributes),
        Err(error) => return Err(error.into()),
    };
    names.sort();
    for name in names {
        let value = match value_of(&name) {
            Ok(Some(value)) => value,
            Ok(None) => continue,
            Err(error) => return Err(Error::io(Escaped(name.as_bytes()), error)),
        };
        match name.as_bytes() {
            b"system.posix_acl_access" => attributes.access_acl = Acl::from_xattr(&value),
            b"system.posix_acl_default" => attributes.default_acl = Acl::from_xattr(&value),
            name => attributes.named.push(named(name, value)),
        }
    }
    Ok(attributes)
}

fn named(full_name: &[u8], value: Vec<u8>) -> Attribute {
    let (namespace, name) =
        [Namespace::User, Namespace::Trusted, Namespace::Security, Namespace::System]
            .into_iter()
            .find_map(|space| Some((space, full_name.strip_prefix(space.prefix().as_bytes())?)))
            .unwrap_or((Namespace::Foreign, full_name));
    Attribute { namespace, name: name.to_vec(), value: AttributeValue::Bytes(value) }
}

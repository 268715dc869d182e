//! The system calls behind a live directory. None follows a symlink or calls on our own mount.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rustix::fs::{Mode, OFlags};

use crate::error::{Error, Result};
use crate::file::{Acl, FileKind, Flags, Metadata, Namespace};
use crate::os::files::OwnMount;
use crate::os::{self, RawAttribute};
use crate::text::Escaped;
use crate::tree::{Attribute, AttributeValue, Attributes};

/// The file system that this process serves.
static OWN_MOUNT: OnceLock<OwnMount> = OnceLock::new();

/// Makes every live tree show the file system mounted at `mount_point` as an empty directory,
/// wherever it is met: a server that asks itself waits for ever. Call it once mounted, and before
/// serving.
pub fn avoid_own_mount(mount_point: &Path) -> Result<()> {
    let own =
        OwnMount::new(mount_point).map_err(|cause| Error::io(Escaped::path(mount_point), cause))?;
    OWN_MOUNT.get_or_init(|| own);
    Ok(())
}

/// Whether an absolute path leads into the mount that [`avoid_own_mount`] was told of. The mount is
/// not asked, unless a symlink leads past its top.
pub fn leads_into_own_mount(path: &Path) -> bool {
    let Some(own) = OWN_MOUNT.get() else { return false };
    let mut so_far = PathBuf::new();
    path.iter().any(|name| {
        so_far.push(name);
        own.is_at(&so_far)
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
    /// Inode numbers are used again, and a node must not change its type.
    pub kind: FileKind,
}

impl Identity {
    pub fn is_own_mount(self) -> bool {
        OWN_MOUNT.get().is_some_and(|own| own.device == self.device)
    }
}

pub struct Status {
    pub identity: Identity,
    pub metadata: Metadata,
    pub is_mount_root: bool,
}

/// Of `name` in `directory`, or with an empty name, of what is open.
pub fn status(directory: impl AsFd, name: &[u8]) -> Result<Status> {
    let own = match OWN_MOUNT.get() {
        Some(own) => own.status(&directory, name)?,
        None => None,
    };
    let os::Status { device, metadata, is_mount_root } = match own {
        Some(own) => own,
        None => os::files::status(&directory, name)?,
    };
    let identity = Identity { device, inode: metadata.inode, kind: metadata.kind };
    Ok(Status { identity, metadata, is_mount_root })
}

/// All the inode flags of an open file or directory. A file system that has none refuses the call.
pub fn all_flags(open: impl AsFd) -> Flags {
    os::inode::flags(open).map(os::inode::decode).unwrap_or_default()
}

/// The flags that a status gives, of a path of the host.
pub fn flags_on_host(path: &[u8]) -> Result<Flags> {
    Ok(status(rustix::fs::CWD, path)?.metadata.flags)
}

/// Opens it only to find names from, which needs no right to read it.
pub fn open_directory(parent: impl AsFd, name: &[u8]) -> Result<OwnedFd> {
    let flags = os::descriptors::SEARCH | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}

pub fn attributes(directory: impl AsFd, name: &[u8]) -> Result<Attributes> {
    os::attributes::read(directory.as_fd(), name).map(sort_out)
}

/// Quicker than [`attributes`], for a file that is open anyway.
pub fn attributes_of_open(file: &File) -> Result<Attributes> {
    os::attributes::read_open(file).map(sort_out)
}

fn sort_out(found: Vec<RawAttribute>) -> Attributes {
    let mut attributes = Attributes::default();
    for (name, value) in found {
        match name.as_slice() {
            b"system.posix_acl_access" => attributes.access_acl = Acl::from_xattr(&value),
            b"system.posix_acl_default" => attributes.default_acl = Acl::from_xattr(&value),
            name => attributes.named.push(named(name, value)),
        }
    }
    attributes
}

fn named(full_name: &[u8], value: Vec<u8>) -> Attribute {
    let (namespace, name) =
        [Namespace::User, Namespace::Trusted, Namespace::Security, Namespace::System]
            .into_iter()
            .find_map(|space| Some((space, full_name.strip_prefix(space.prefix().as_bytes())?)))
            .unwrap_or((Namespace::Foreign, full_name));
    Attribute { namespace, name: name.to_vec(), value: AttributeValue::Bytes(value) }
}

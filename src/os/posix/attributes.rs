//! Extended attributes, through the `xattr` crate.
//!
//! Only `user.` attributes are set, since no other namespace means the same on two systems. ACLs are
//! neither set nor read: trying to set one is an error, and so is reading a file that has one.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::OFlags;
use xattr::FileExt;

use super::files::{open_to_read, status};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::os::descriptors::path_in;
use crate::os::{RawAttribute, Target, acl, collect_attributes, os_str};

const USER: &[u8] = b"user.";
/// To setxattr(2) on macOS a name is any string, and each is the user's.
const HAS_NAMESPACES: bool = !cfg!(target_os = "macos");

pub fn read(directory: BorrowedFd<'_>, name: &[u8]) -> Result<Vec<RawAttribute>> {
    // A path may be too long, so it is the last resort. But devices must not be opened.
    if matches!(status(directory, name)?.metadata.kind, FileKind::File | FileKind::Directory)
        && let Ok(open) = open_to_read(directory, name, OFlags::NONBLOCK | OFlags::NOCTTY)
    {
        return read_open(&open.into());
    }
    let path = path_in(directory, name)?;
    read_with(Target::Named(directory, name), xattr::list(&path), |name| xattr::get(&path, name))
}

pub fn read_open(file: &File) -> Result<Vec<RawAttribute>> {
    read_with(Target::Open(file.as_fd()), file.list_xattr(), |name| file.get_xattr(name))
}

fn read_with(
    file: Target<'_>,
    names: io::Result<xattr::XAttrs>,
    value_of: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
) -> Result<Vec<RawAttribute>> {
    if acl::is_present(file)? {
        return Err(Error::invalid("it has an ACL, which can't be read on this system"));
    }
    // On FreeBSD the crate lists the last `system.` attribute as the user's, and then can't find it.
    let listed_value = |name: &OsStr| match value_of(name)? {
        None => Err(io::Error::other("the attribute is listed, but can't be read")),
        value => Ok(value),
    };
    let mut attributes = collect_attributes(names, listed_value)?;
    if !HAS_NAMESPACES {
        for (name, _) in &mut attributes {
            *name = [USER, name.as_slice()].concat();
        }
    }
    Ok(attributes)
}

pub fn has(directory: BorrowedFd<'_>, name: &[u8], attribute: &[u8]) -> bool {
    let (Ok(path), Ok(attribute)) = (path_in(directory, name), local_name(attribute)) else {
        return false;
    };
    matches!(xattr::get(path, attribute), Ok(Some(_)))
}

pub fn set(file: Target<'_>, attribute: &[u8], value: &[u8]) -> Result<()> {
    let attribute = local_name(attribute)?;
    Ok(match file {
        Target::Open(file) => File::from(file.try_clone_to_owned()?).set_xattr(attribute, value),
        Target::Named(directory, name) => xattr::set(path_in(directory, name)?, attribute, value),
    }?)
}

fn local_name(attribute: &[u8]) -> Result<&OsStr> {
    match attribute.strip_prefix(USER) {
        Some(_) if HAS_NAMESPACES => Ok(os_str(attribute)),
        Some(bare) => Ok(os_str(bare)),
        None => Err(Error::invalid("no ACLs and only `user.` attributes are restored here")),
    }
}

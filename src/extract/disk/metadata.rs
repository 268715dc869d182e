//! Giving a new file its owner, attributes, mode, ACLs and times.

use std::io;
use std::sync::LazyLock;

use nix::sys::stat::{self, FchmodatFlags};
use nix::unistd::{self, getegid, geteuid};
use rustix::fs::{AtFlags, Gid, Mode, Timespec, Timestamps, Uid};

use super::resume::Location;
use crate::error::{Error, Result};
use crate::extract::{Defects, Fate};
use crate::file::{AclTag, FileKind, Metadata, Timestamp};
use crate::os::{self, NAME, Target};
use crate::text::Escaped;
use crate::tree::xattr::{ACCESS_ACL, DEFAULT_ACL, MAX_VALUE_LEN, Parted, full_name};
use crate::tree::{AttributeValue, Attributes, NodeId, OpenFile, Tree};

const SET_UID: u16 = 0o4000;
const SET_GID: u16 = 0o2000;

static OURSELVES: LazyLock<(unistd::Uid, unistd::Gid)> = LazyLock::new(|| (geteuid(), getegid()));

/// The order matters. A change of owner clears set-id bits and capabilities; attributes need the
/// right to write; and where an ACL's mask and the mode disagree, the one set last wins.
pub fn apply(tree: &dyn Tree, node: NodeId, metadata: &Metadata, file: Target<'_>) -> Defects {
    let mut restorer = Restorer { file, defects: Vec::new() };
    let attributes = restorer.attempt("its ACLs and attributes", tree.attributes(node));
    let Parted { carried, left } = Parted::new(tree, metadata.kind, attributes.unwrap_or_default());
    let mut mode = restorer.owner(metadata);
    restorer.named_attributes(tree, &carried);
    // If the ACL can't be set, the owning group must not gain the rights of its mask.
    let acl = carried.access_acl.as_ref().or(left.access_acl.as_ref());
    if let Some(rights) = acl.and_then(|acl| acl.permissions(AclTag::OwningGroup)) {
        mode &= !0o070 | u16::from(rights) << 3;
    }
    if metadata.kind != FileKind::Symlink {
        restorer.attempt("its mode", set_mode(file, mode));
    }
    for (name, acl) in [(ACCESS_ACL, carried.access_acl), (DEFAULT_ACL, carried.default_acl)] {
        if let Some(acl) = acl {
            restorer.attempt(Escaped(name), os::attributes::set(file, name, &acl.to_xattr()));
        }
    }
    restorer.attempt("its times", set_times(file, metadata));
    restorer.defects.append(&mut describe_foreign(&left, metadata.inode));
    restorer.defects
}

fn parted_attributes(file: &OpenFile<'_>) -> Result<Parted> {
    Ok(Parted::new(file.tree, file.metadata.kind, file.tree.attributes(file.node)?))
}

/// Whether a file has an attribute by each name that [`apply`] would have given it.
pub fn has_attributes_of((directory, name): Location<'_>, file: &OpenFile<'_>) -> bool {
    let Ok(Parted { carried, .. }) = parted_attributes(file) else { return false };
    let acl = carried.access_acl.map(|_| ACCESS_ACL.to_vec());
    carried
        .named
        .iter()
        .map(full_name)
        .chain(acl)
        .all(|attribute| os::attributes::has(directory, name, &attribute))
}

/// The ACLs and attributes that [`apply`] leaves out.
pub fn foreign_attributes(file: &OpenFile<'_>) -> Defects {
    describe_foreign(&parted_attributes(file).unwrap_or_default().left, file.metadata.inode)
}

fn describe_foreign(left: &Attributes, inode: u64) -> Defects {
    let acls = [("the ACL", &left.access_acl), ("the default ACL", &left.default_acl)];
    let acls = acls.into_iter().filter(|(_, acl)| acl.is_some()).map(|(what, _)| what.to_owned());
    let named =
        left.named.iter().map(|named| format!("the attribute {}", Escaped(&full_name(named))));
    let describe = |what| Error::invalid(format!("{NAME} can't carry {what} of inode {inode}"));
    acls.chain(named).map(|what| (Fate::Foreign, describe(what))).collect()
}

/// Follows no symlink.
pub fn set_mode_at((directory, name): Location<'_>, mode: u16) -> Result<()> {
    let mode = stat::Mode::from_bits_truncate(mode.into());
    let set = stat::fchmodat(directory, name, mode, FchmodatFlags::NoFollowSymlink);
    Ok(set.map_err(io::Error::from)?)
}

struct Restorer<'a> {
    file: Target<'a>,
    defects: Defects,
}

impl Restorer<'_> {
    fn attempt<T>(&mut self, what: impl std::fmt::Display, result: Result<T>) -> Option<T> {
        if let Err(cause) = &result {
            let cause = cause.clone().about(format!("cannot restore {what}"));
            self.defects.push((Fate::Incomplete, cause));
        }
        result.ok()
    }

    /// Only root can give files away. Returns the mode, less any set-id bit that would now lend the
    /// rights of the wrong user or group.
    fn owner(&mut self, &Metadata { kind, mode, uid, gid, .. }: &Metadata) -> u16 {
        let (our_uid, our_gid) = *OURSELVES;
        if our_uid.is_root() {
            let result = set_owner(self.file, uid, gid);
            if self.attempt(format_args!("its owner {uid}:{gid}"), result).is_some() {
                return mode;
            }
        }
        let mut mode = mode;
        if kind != FileKind::Directory && uid != our_uid.as_raw() {
            mode &= !SET_UID;
        }
        if kind != FileKind::Directory && gid != our_gid.as_raw() {
            mode &= !SET_GID;
        }
        mode
    }

    fn named_attributes(&mut self, tree: &dyn Tree, carried: &Attributes) {
        for attribute in &carried.named {
            let name = full_name(attribute);
            let set = |value: &[u8]| os::attributes::set(self.file, &name, value);
            let result = match &attribute.value {
                AttributeValue::Bytes(value) => set(value),
                AttributeValue::File(file) => {
                    tree.read_whole(*file, MAX_VALUE_LEN).and_then(|value| set(&value))
                }
            };
            self.attempt(format_args!("the attribute {}", Escaped(&name)), result);
        }
    }
}

fn set_owner(file: Target<'_>, uid: u32, gid: u32) -> Result<()> {
    if uid == u32::MAX || gid == u32::MAX {
        return Err(Error::invalid(format!("{NAME} has no such id")));
    }
    let (uid, gid) = (Some(Uid::from_raw(uid)), Some(Gid::from_raw(gid)));
    Ok(match file {
        Target::Open(file) => rustix::fs::fchown(file, uid, gid),
        Target::Named(directory, name) => {
            rustix::fs::chownat(directory, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW)
        }
    }?)
}

fn set_mode(file: Target<'_>, mode: u16) -> Result<()> {
    match file {
        Target::Open(file) => Ok(rustix::fs::fchmod(file, Mode::from_raw_mode(mode.into()))?),
        Target::Named(directory, name) => set_mode_at((directory, name), mode),
    }
}

fn set_times(file: Target<'_>, metadata: &Metadata) -> Result<()> {
    let time =
        |time: Timestamp| Timespec { tv_sec: time.seconds, tv_nsec: time.nanoseconds.into() };
    let times = Timestamps {
        last_access: time(metadata.accessed),
        last_modification: time(metadata.modified),
    };
    Ok(match file {
        Target::Open(file) => rustix::fs::futimens(file, &times),
        Target::Named(directory, name) => {
            rustix::fs::utimensat(directory, name, &times, AtFlags::SYMLINK_NOFOLLOW)
        }
    }?)
}

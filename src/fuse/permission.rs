//! The checks of `allow_other` that the kernel can't make for us.
//!
//! The kernel enforces modes and ACLs. But it never sees an ACL that Linux can't represent, it skips
//! any ACL when the mode's group bits are clear, and it knows nothing of an attribute's own mode.
//! Other kernels enforce no ACL at all.

use fuser::{Errno, Request};

use super::failure::Answer;
use super::server::Server;
use crate::file::{Acl, AclTag, Metadata};
use crate::os;
use crate::tree::NodeId;
use crate::tree::xattr::carries_acl;
use crate::view::Readers;

pub const READ: u8 = 4;
pub const EXECUTE: u8 = 1;
/// For a caller whom the kernel does not name.
const NOBODY: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Caller {
    pub uid: u32,
    gid: u32,
    thread: u32,
}

impl From<&Request> for Caller {
    fn from(request: &Request) -> Self {
        Self {
            uid: request.uid().unwrap_or(NOBODY),
            gid: request.gid().unwrap_or(NOBODY),
            thread: request.pid(),
        }
    }
}

impl Caller {
    /// FUSE passes only the primary group.
    fn groups(self) -> Option<Vec<u32>> {
        let mut groups = os::process::groups_of(self.thread)?;
        groups.push(self.gid);
        Some(groups)
    }
}

impl Server {
    pub fn is_shared(&self) -> bool {
        self.settings.readers == Readers::Everyone
    }

    /// Whether the kernel's own check of `node` might let in someone whom its ACL keeps out.
    pub fn needs_acl_check(&self, node: NodeId) -> bool {
        if !self.is_shared() {
            return false;
        }
        let Ok(attributes) = self.tree.attributes(node) else { return true };
        let Some(acl) = attributes.access_acl else { return false };
        let has_group_bits = self.metadata(node).is_ok_and(|metadata| metadata.mode & 0o070 != 0);
        !(os::mount::ENFORCES_ACLS && carries_acl(&acl) && has_group_bits)
    }

    /// Completes the check that the kernel has made.
    pub fn check_acl(&self, caller: Caller, node: NodeId, wanted: u8) -> Answer<()> {
        if self.needs_acl_check(node) { self.check(caller, node, wanted) } else { Ok(()) }
    }

    /// Makes the whole check. Access is denied if the ACL or the caller's groups are unknown.
    pub fn check(&self, caller: Caller, node: NodeId, wanted: u8) -> Answer<()> {
        if !self.is_shared() || caller.uid == 0 {
            return Ok(());
        }
        let file = self.metadata(node)?;
        let allowed = if caller.uid == file.uid {
            (file.mode >> 6) as u8 & wanted == wanted
        } else if let (Ok(attributes), Some(groups)) = (self.tree.attributes(node), caller.groups())
        {
            permits(&file, attributes.access_acl.as_ref(), caller.uid, &groups, wanted)
        } else {
            false
        };
        if allowed { Ok(()) } else { Err(Errno::EACCES.into()) }
    }
}

/// The access check of acl(5), for someone other than the owner.
fn permits(file: &Metadata, acl: Option<&Acl>, uid: u32, groups: &[u32], wanted: u8) -> bool {
    let entry = |tag| acl.and_then(|acl| acl.permissions(tag));
    let mask = entry(AclTag::Mask).unwrap_or(7);
    let grants = |bits: u8| bits & wanted == wanted;
    if let Some(bits) = entry(AclTag::User(uid)) {
        return grants(bits & mask);
    }
    let owning = entry(AclTag::OwningGroup).unwrap_or((file.mode >> 3) as u8);
    let named = groups.iter().filter_map(|&gid| entry(AclTag::Group(gid)));
    let mut matching = named.chain(groups.contains(&file.gid).then_some(owning)).peekable();
    match matching.peek() {
        Some(_) => matching.any(|bits| grants(bits & mask)),
        None => grants(entry(AclTag::Other).unwrap_or(file.mode as u8)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::{AclEntry, FileKind, Timestamp};

    #[test]
    fn the_first_class_that_matches_decides() {
        let file = Metadata::synthetic(FileKind::File, 2, 0o645, Timestamp::default());
        let entries = [
            (AclTag::User(1), 0),
            (AclTag::User(2), 7),
            (AclTag::OwningGroup, 0),
            (AclTag::Group(30), 5),
            (AclTag::Mask, 4),
            (AclTag::Other, 5),
        ];
        let acl = Acl::new(entries.map(|(tag, permissions)| AclEntry { tag, permissions }).into());
        let may = |uid, groups: &[u32], wanted| permits(&file, acl.as_ref(), uid, groups, wanted);
        assert!(!may(1, &[30], READ));
        assert!(may(2, &[], READ) && !may(2, &[], EXECUTE));
        assert!(!may(3, &[0], READ) && may(3, &[0, 30], READ) && !may(3, &[30], EXECUTE));
        assert!(may(3, &[99], EXECUTE));
        assert!(permits(&file, None, 3, &[0], READ) && !permits(&file, None, 3, &[0], EXECUTE));
    }
}

//! Which of a file's ACLs and attributes Linux can carry as extended attributes.

use std::collections::HashSet;

use super::{Attribute, AttributeValue, Attributes, Tree};
use crate::error::Result;
use crate::file::{Acl, AclTag, FileKind, Namespace};

pub const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
pub const MAX_VALUE_LEN: u64 = 64 << 10;
const MAX_NAME_LEN: usize = 255;
/// What listxattr(2) can return, less room for the ACLs' names.
const MAX_LIST_LEN: usize = (64 << 10) - ACCESS_ACL.len() - DEFAULT_ACL.len() - 2;
/// FUSE takes an ACL in one page.
const MAX_ACL_ENTRIES: usize = 511;

/// Whether the kernel would take `acl` as it stands.
pub fn carries_acl(acl: &Acl) -> bool {
    let has = |tag| acl.permissions(tag).is_some();
    let mut ids = acl.entries().iter().filter_map(|entry| entry.tag.id()).peekable();
    acl.entries().len() <= MAX_ACL_ENTRIES
        && [AclTag::Owner, AclTag::OwningGroup, AclTag::Other].into_iter().all(has)
        && (has(AclTag::Mask) || ids.peek().is_none())
        && ids.all(|id| id != u32::MAX)
}

pub fn full_name(attribute: &Attribute) -> Vec<u8> {
    [attribute.namespace.prefix().as_bytes(), &attribute.name].concat()
}

/// A file's ACLs and attributes, parted into those that Linux can carry and the rest.
#[derive(Default)]
pub struct Parted {
    pub carried: Attributes,
    pub left: Attributes,
}

impl Parted {
    pub fn new(tree: &dyn Tree, kind: FileKind, all: Attributes) -> Self {
        let mut parted = Self::default();
        let access = kind != FileKind::Symlink && all.access_acl.as_ref().is_some_and(carries_acl);
        parted.side(access).access_acl = all.access_acl;
        let default =
            kind == FileKind::Directory && all.default_acl.as_ref().is_some_and(carries_acl);
        parted.side(default).default_acl = all.default_acl;

        let (mut names, mut list_length) = (HashSet::new(), 0);
        for attribute in all.named {
            let name = full_name(&attribute);
            let length = name.len() + 1;
            let fits = name_fits(&attribute, kind)
                && size(tree, &attribute.value).is_ok_and(|size| size <= MAX_VALUE_LEN)
                && list_length + length <= MAX_LIST_LEN
                && names.insert(name);
            list_length += if fits { length } else { 0 };
            parted.side(fits).named.push(attribute);
        }
        parted
    }

    fn side(&mut self, carried: bool) -> &mut Attributes {
        if carried { &mut self.carried } else { &mut self.left }
    }
}

fn name_fits(Attribute { namespace, name, .. }: &Attribute, kind: FileKind) -> bool {
    let allowed = match namespace {
        Namespace::User => matches!(kind, FileKind::File | FileKind::Directory),
        Namespace::Trusted | Namespace::Security => true,
        Namespace::System | Namespace::Foreign => false,
    };
    allowed
        && !name.is_empty()
        && !name.contains(&0)
        && namespace.prefix().len() + name.len() <= MAX_NAME_LEN
}

fn size(tree: &dyn Tree, value: &AttributeValue) -> Result<u64> {
    match value {
        AttributeValue::Bytes(bytes) => Ok(bytes.len() as u64),
        AttributeValue::File(file) => Ok(tree.metadata(*file)?.size),
    }
}

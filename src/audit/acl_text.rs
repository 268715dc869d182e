//! ACLs as Solaris's acl_totext(3) writes them, with numbers for users and groups.

use bstr::ByteSlice;

use super::digest::Algorithm;
use crate::file::{Acl, AclEntry, AclTag, Namespace, permission_letters};
use crate::tree::{AttributeValue, Attributes};

/// Whether two texts are of one ACL. Older releases end the list with a comma, and may double the
/// colon after `mask` and `other`.
pub fn agree(texts: [&[u8]; 2]) -> bool {
    let [a, b] = texts.map(|text| text.strip_suffix(b",").unwrap_or(text).replace("::", ":"));
    a == b
}

/// What UFS reports for a file that has no ACL: the mask repeats the group's bits.
pub fn trivial(mode: u16) -> String {
    let [owner, group, other] = [6, 3, 0].map(|shift| permission_letters((mode >> shift) as u8));
    format!("user::{owner},group::{group},mask:{group},other:{other}")
}

/// `None` if the mode says it all.
pub fn of(mode: u16, attributes: &Attributes) -> Option<String> {
    let access = attributes.access_acl.as_ref().map(|acl| text(acl, "", true));
    let default = attributes.default_acl.as_ref().map(|acl| text(acl, "default", false));
    let further: Vec<_> = default.into_iter().chain(nfs4(attributes)).collect();
    if further.is_empty() {
        return access;
    }
    Some(format!("{},{}", access.unwrap_or_else(|| trivial(mode)), further.join(",")))
}

fn text(acl: &Acl, prefix: &str, needs_mask: bool) -> String {
    let mut entries = acl.entries().to_vec();
    if needs_mask && acl.permissions(AclTag::Mask).is_none() {
        let permissions = acl.permissions(AclTag::OwningGroup).unwrap_or_default();
        entries.push(AclEntry { tag: AclTag::Mask, permissions });
        entries.sort_by_key(|entry| entry.tag);
    }
    let entries = entries.iter().map(|entry| match entry.tag {
        AclTag::Mask | AclTag::Other => format!("{prefix}{entry}").replace("::", ":"),
        _ => format!("{prefix}{entry}"),
    });
    entries.collect::<Vec<_>>().join(",")
}

/// An NFSv4 ACL is kept as opaque bytes. Their checksum at least shows a change.
fn nfs4(attributes: &Attributes) -> Option<String> {
    attributes.named.iter().find_map(|attribute| match &attribute.value {
        AttributeValue::Bytes(value)
            if attribute.namespace == Namespace::System && attribute.name.starts_with(b"nfs4") =>
        {
            Some(format!("nfs4:{}", Algorithm::Md5.of_bytes(value)))
        }
        _ => None,
    })
}

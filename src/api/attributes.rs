//! ACLs and extended attributes.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use super::Archive;
use crate::error::Result;
use crate::file::{Acl, AclEntry};
use crate::tree::{AttributeValue, xattr};

/// ext4's limit. Only Solaris, whose attributes are files, has none.
const MAX_VALUE_LEN: u64 = 16 << 20;

/// What a file has beside its contents and its [`Metadata`](crate::Metadata).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    /// Its POSIX ACL. Empty if the mode says all.
    pub acl: Vec<AclEntry>,
    /// The ACL that a directory gives to what is made in it.
    pub default_acl: Vec<AclEntry>,
    /// Its extended attributes by their full names, such as `user.comment`.
    pub extended: BTreeMap<OsString, Vec<u8>>,
    /// Its flags, such as `nodump` and `immutable`.
    pub flags: Vec<&'static str>,
}

impl Archive {
    /// A file's ACLs, extended attributes and flags. Fails if one value is over 16 MiB.
    pub fn attributes(&self, path: impl AsRef<Path>) -> Result<Attributes> {
        self.at(path.as_ref(), |node| {
            let all = self.tree.attributes(node)?;
            let mut extended = BTreeMap::new();
            for attribute in all.named {
                let name = OsString::from_vec(xattr::full_name(&attribute));
                let value = match attribute.value {
                    AttributeValue::Bytes(bytes) => bytes,
                    AttributeValue::File(file) => self.tree.read_whole(file, MAX_VALUE_LEN)?,
                };
                extended.insert(name, value);
            }
            let entries = |acl: Option<Acl>| acl.map_or(Vec::new(), |acl| acl.entries().to_vec());
            let flags = self.tree.metadata(node)?.flags.iter().map(|flag| flag.name).collect();
            let (acl, default_acl) = (entries(all.access_acl), entries(all.default_acl));
            Ok(Attributes { acl, default_acl, extended, flags })
        })
    }
}

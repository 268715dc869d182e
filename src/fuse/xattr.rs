//! getxattr and listxattr.

use fuser::Errno;

use super::failure::Answer;
use super::permission::{Caller, READ};
use super::server::Server;
use crate::file::Namespace;
use crate::tree::xattr::{ACCESS_ACL, DEFAULT_ACL, MAX_VALUE_LEN, Parted, full_name};
use crate::tree::{AttributeValue, Attributes, NodeId};

impl Server {
    /// The attributes that Linux can represent.
    fn carried(&self, node: NodeId) -> Answer<Attributes> {
        let all = self.tree.attributes(node)?;
        if all == Attributes::default() {
            return Ok(all);
        }
        Ok(Parted::new(&*self.tree, self.tree.metadata(node)?.kind, all).carried)
    }

    pub fn attribute_names(&self, caller: Caller, node: NodeId) -> Answer<Vec<u8>> {
        let Attributes { access_acl, default_acl, named } = self.carried(node)?;
        let acls = [access_acl.map(|_| ACCESS_ACL.into()), default_acl.map(|_| DEFAULT_ACL.into())];
        // Solaris lists a file's attributes only to those who can read the file.
        let named = named.iter().filter(|attribute| match attribute.value {
            AttributeValue::File(_) => self.check(caller, node, READ).is_ok(),
            AttributeValue::Bytes(_) => {
                attribute.namespace != Namespace::Trusted || caller.uid == 0
            }
        });
        let names = acls.into_iter().flatten().chain(named.map(full_name));
        Ok(names.flat_map(|name: Vec<u8>| name.into_iter().chain([0])).collect())
    }

    pub fn attribute_value(&self, caller: Caller, node: NodeId, name: &[u8]) -> Answer<Vec<u8>> {
        let carried = match self.carried(node) {
            // The kernel is checking access. This error denies everyone but root.
            Err(_) if name == ACCESS_ACL && self.is_shared() => return Err(Errno::EACCES.into()),
            other => other?,
        };
        if let ACCESS_ACL | DEFAULT_ACL = name {
            let acl = if name == ACCESS_ACL { carried.access_acl } else { carried.default_acl };
            return Ok(acl.ok_or(Errno::NO_XATTR)?.to_xattr());
        }
        let found = carried.named.into_iter().find(|attribute| full_name(attribute) == name);
        let attribute = found.ok_or(Errno::NO_XATTR)?;
        if attribute.namespace == Namespace::User {
            self.check_acl(caller, node, READ)?;
        }
        match attribute.value {
            AttributeValue::Bytes(bytes) => Ok(bytes),
            AttributeValue::File(file) => {
                self.check(caller, file, READ)?;
                Ok(self.tree.read_whole(file, MAX_VALUE_LEN)?)
            }
        }
    }
}

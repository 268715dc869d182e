//! A file's ACLs and extended attributes, whether or not Linux can carry them.

use super::NodeId;
use crate::file::{Acl, Namespace};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    pub access_acl: Option<Acl>,
    pub default_acl: Option<Acl>,
    pub named: Vec<Attribute>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub namespace: Namespace,
    /// Without the namespace's prefix. Any bytes, `/` included.
    pub name: Vec<u8>,
    pub value: AttributeValue,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AttributeValue {
    Bytes(Vec<u8>),
    /// A file of any size in the same tree, with an owner, a mode and perhaps an ACL of its own.
    File(NodeId),
}

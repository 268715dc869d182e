//! What any file has, wherever it is kept: the vocabulary that all layers share.

mod acl;
mod flags;
mod metadata;
mod namespace;

pub use acl::{Acl, AclEntry, AclTag, permission_letters};
pub use flags::{Flag, FlagInfo, Flags};
pub use metadata::{Device, FileKind, Metadata, Timestamp};
pub use namespace::Namespace;

//! The attribute area of a UFS2 inode: a series of `struct extattr`. ACLs are among them.

use super::{StoredAttributes, acl_entry};
use crate::file::{Acl, Namespace};
use crate::format::Dialect;
use crate::format::encoding::ByteOrder;

// An attribute. Its value follows the name, aligned to 8 bytes.
const EA_LENGTH: usize = 0;
const EA_NAMESPACE: usize = 4;
const EA_CONTENTPADLEN: usize = 5;
const EA_NAMELENGTH: usize = 6;
const EA_NAME: usize = 7;

// The values of EA_NAMESPACE.
const NAMESPACE_EMPTY: u8 = 0;
const NAMESPACE_USER: u8 = 1;
const NAMESPACE_SYSTEM: u8 = 2;

// An entry of a POSIX.1e ACL.
const AE_TAG: usize = 0;
const AE_ID: usize = 4;
const AE_PERM: usize = 8;
const ENTRY_LEN: usize = 12;

impl StoredAttributes {
    pub fn add_bsd(&mut self, mut bytes: &[u8], dialect: Dialect) -> Option<()> {
        let order = dialect.encoding.order;
        while bytes.iter().any(|&byte| byte != 0) {
            let fixed = bytes.get(..EA_NAME)?;
            let (entry, rest) = bytes.split_at_checked(order.u32(fixed, EA_LENGTH) as usize)?;
            let name_end = EA_NAME + usize::from(fixed[EA_NAMELENGTH]);
            let value_end = entry.len().checked_sub(fixed[EA_CONTENTPADLEN].into())?;
            let name = entry.get(EA_NAME..name_end)?;
            let value = entry.get(name_end.next_multiple_of(8)..value_end)?;
            match (fixed[EA_NAMESPACE], name) {
                (NAMESPACE_EMPTY, _) => {}
                (NAMESPACE_USER, _) => self.push(Namespace::User, name, value),
                (NAMESPACE_SYSTEM, b"posix1e.acl_access") => {
                    self.access_acl = Some(parse_acl(value, order)?);
                }
                // A default ACL may be empty.
                (NAMESPACE_SYSTEM, b"posix1e.acl_default") => {
                    self.default_acl = parse_acl(value, order);
                }
                _ => self.push(Namespace::System, name, value),
            }
            bytes = rest;
        }
        Some(())
    }
}

/// A count, and room for more entries than that.
fn parse_acl(value: &[u8], order: ByteOrder) -> Option<Acl> {
    let (count, entries) = value.split_at_checked(4)?;
    let entries = entries.chunks_exact(ENTRY_LEN).take(order.u32(count, 0) as usize).map(|entry| {
        acl_entry(order.u32(entry, AE_TAG), order.u32(entry, AE_ID), order.u16(entry, AE_PERM))
    });
    Acl::new(entries.collect::<Option<_>>()?)
}

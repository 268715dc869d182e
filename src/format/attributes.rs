//! ACLs and extended attributes, as Solaris, FreeBSD and Linux store them.

use super::dialect::Dialect;
use super::encoding::ByteOrder;
use crate::file::{Acl, AclEntry, AclTag, Namespace};

const SOLARIS_DEFAULT_TAG: u16 = 0x1000;
const EXT2_BLOCK_MAGIC: u32 = 0xEA02_0000;
/// dump's own marker for the attributes that ext4 keeps in the inode.
const EXT2_INODE_MAGIC: u32 = 0xEA02_0001;

/// All that an inode's attribute records hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoredAttributes {
    pub access_acl: Option<Acl>,
    pub default_acl: Option<Acl>,
    pub named: Vec<(Namespace, Vec<u8>, Vec<u8>)>,
    /// The contents of an ext4 inline file, after the part in the inode.
    pub inline_rest: Option<Vec<u8>>,
    /// The names of attributes whose values ext4 kept in other inodes, which dump doesn't follow.
    pub valueless: Vec<Vec<u8>>,
}

/// Each reader gives `None` if the bytes are malformed.
impl StoredAttributes {
    /// The contents of a Solaris shadow inode.
    pub fn add_solaris(&mut self, mut bytes: &[u8], dialect: Dialect) -> Option<()> {
        let order = dialect.encoding.order;
        while bytes.len() >= 8 {
            let (kind, len) = (order.u32(bytes, 0), order.u32(bytes, 4) as usize);
            let Some(entries) = bytes.get(8..len).filter(|_| (1..=7).contains(&kind) && len > 12)
            else {
                break;
            };
            let acl = acl_of(entries.chunks_exact(12).map(|entry| {
                (
                    (order.u16(entry, 0) & !SOLARIS_DEFAULT_TAG).into(),
                    order.u32(entry, 8),
                    order.u16(entry, 4),
                )
            }));
            // In a header, leftovers from the disk follow the items, so the first of a kind counts.
            match kind {
                1 if self.access_acl.is_none() && self.default_acl.is_none() => {
                    self.access_acl = Some(acl?)
                }
                2 if self.default_acl.is_none() => self.default_acl = Some(acl?),
                1 | 2 => break,
                _ => {}
            }
            bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        }
        (self.access_acl.is_some() || self.default_acl.is_some()).then_some(())
    }

    /// A UFS2 attribute area.
    pub fn add_bsd(&mut self, mut bytes: &[u8], dialect: Dialect) -> Option<()> {
        let order = dialect.encoding.order;
        while bytes.iter().any(|&byte| byte != 0) {
            let fixed = bytes.get(..7)?;
            let (entry, rest) = bytes.split_at_checked(order.u32(fixed, 0) as usize)?;
            let name_end = 7 + usize::from(fixed[6]);
            let name = entry.get(7..name_end)?;
            let value = entry
                .get(name_end.next_multiple_of(8)..entry.len().checked_sub(fixed[5].into())?)?;
            let acl = || {
                let entries = value.get(4..)?.chunks_exact(12).take(order.u32(value, 0) as usize);
                acl_of(
                    entries.map(|entry| {
                        (order.u32(entry, 0), order.u32(entry, 4), order.u16(entry, 8))
                    }),
                )
            };
            match (fixed[4], name) {
                (0, _) => {}
                (1, _) => self.push(Namespace::User, name, value),
                (2, b"posix1e.acl_access") => self.access_acl = Some(acl()?),
                (2, b"posix1e.acl_default") => self.default_acl = acl(),
                _ => self.push(Namespace::System, name, value),
            }
            bytes = rest;
        }
        Some(())
    }

    /// An ext2 attribute block, or the attributes inside an ext4 inode.
    pub fn add_linux(&mut self, bytes: &[u8]) -> Option<()> {
        let magic = bytes.get(..4)?;
        let (order, mut at, values) =
            [ByteOrder::Little, ByteOrder::Big].into_iter().find_map(|order| {
                match order.u32(magic, 0) {
                    EXT2_BLOCK_MAGIC => Some((order, 32, bytes)),
                    EXT2_INODE_MAGIC => Some((order, 4, &bytes[4..])),
                    _ => None,
                }
            })?;
        while bytes.get(at..at + 4).is_some_and(|start| start != [0; 4]) {
            let fixed = bytes.get(at..at + 16)?;
            let name = bytes.get(at + 16..at + 16 + usize::from(fixed[0]))?;
            at += (16 + name.len()).next_multiple_of(4);
            if order.u32(fixed, 4) != 0 {
                self.valueless.push(name.to_vec());
                continue;
            }
            let value = match order.u32(fixed, 8) as usize {
                0 => &[],
                len => values.get(order.u16(fixed, 2).into()..)?.get(..len)?,
            };
            match (fixed[1], name) {
                (1, _) => self.push(Namespace::User, name, value),
                (2, _) => self.access_acl = Some(ext2_acl(value, order)?),
                (3, _) => self.default_acl = Some(ext2_acl(value, order)?),
                (4, _) => self.push(Namespace::Trusted, name, value),
                (5, _) => self.push(Namespace::Foreign, &[b"lustre.", name].concat(), value),
                (6, _) => self.push(Namespace::Security, name, value),
                (7, b"data") => self.inline_rest = Some(value.to_vec()),
                (7, _) => self.push(Namespace::System, name, value),
                (index, _) => self.push(
                    Namespace::Foreign,
                    &[format!("index{index}.").as_bytes(), name].concat(),
                    value,
                ),
            }
        }
        Some(())
    }

    fn push(&mut self, namespace: Namespace, name: &[u8], value: &[u8]) {
        if !self.named.iter().any(|known| known.0 == namespace && known.1 == name) {
            self.named.push((namespace, name.to_vec(), value.to_vec()));
        }
    }
}

/// From each entry's tag code, id and permissions.
fn acl_of(entries: impl IntoIterator<Item = (u32, u32, u16)>) -> Option<Acl> {
    let entry = |(code, id, permissions)| {
        Some(AclEntry { tag: AclTag::from_code(code, id)?, permissions: permissions as u8 & 7 })
    };
    Acl::new(entries.into_iter().map(entry).collect::<Option<_>>()?)
}

/// ext2 stores an id only in the entries that need one.
fn ext2_acl(value: &[u8], order: ByteOrder) -> Option<Acl> {
    let mut rest = value.get(4..)?;
    let mut entries = Vec::new();
    while !rest.is_empty() {
        let code = order.u16(rest.get(..4)?, 0).into();
        let has_id = AclTag::from_code(code, 0)?.id().is_some();
        let (entry, after) = rest.split_at_checked(if has_id { 8 } else { 4 })?;
        entries.push((code, if has_id { order.u32(entry, 4) } else { 0 }, order.u16(entry, 2)));
        rest = after;
    }
    acl_of(entries)
}

//! A Linux attribute record: a copy of an ext2 attribute block, or of the attributes inside an ext4
//! inode. Both are a magic number, a list of `struct ext2_xattr_entry`, and the values.

use super::{StoredAttributes, acl_entry};
use crate::file::{Acl, AclTag, Namespace};
use crate::format::encoding::ByteOrder;
use crate::format::inode::SECTOR_LEN;

const MAGIC_LEN: usize = 4;
const BLOCK_MAGIC: u32 = 0xEA02_0000;
const BLOCK_HEADER_LEN: usize = 32;
/// dump's own marker for the attributes that ext4 keeps in the inode.
const IN_INODE_MAGIC: u32 = 0xEA02_0001;

// An entry.
const E_NAME_LEN: usize = 0;
const E_NAME_INDEX: usize = 1;
const E_VALUE_OFFS: usize = 2;
const E_VALUE_INUM: usize = 4;
const E_VALUE_SIZE: usize = 8;
const E_NAME: usize = 16;
const END_OF_ENTRIES: [u8; 4] = [0; 4];

// The values of E_NAME_INDEX.
const INDEX_USER: u8 = 1;
const INDEX_POSIX_ACL_ACCESS: u8 = 2;
const INDEX_POSIX_ACL_DEFAULT: u8 = 3;
const INDEX_TRUSTED: u8 = 4;
const INDEX_LUSTRE: u8 = 5;
const INDEX_SECURITY: u8 = 6;
const INDEX_SYSTEM: u8 = 7;

impl StoredAttributes {
    pub fn add_linux(&mut self, bytes: &[u8]) -> Option<()> {
        let magic = bytes.get(..MAGIC_LEN)?;
        let order = [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find(|order| matches!(order.u32(magic, 0), BLOCK_MAGIC | IN_INODE_MAGIC))?;
        // Where the entries begin, and what the offsets of the values count from.
        let (mut at, values) = match order.u32(magic, 0) {
            BLOCK_MAGIC => {
                self.block_sectors += bytes.len() as u64 / SECTOR_LEN;
                (BLOCK_HEADER_LEN, bytes)
            }
            _ => (MAGIC_LEN, &bytes[MAGIC_LEN..]),
        };
        while let Some(entry) = bytes.get(at..)
            && entry.first_chunk().is_some_and(|start| *start != END_OF_ENTRIES)
        {
            let (fixed, rest) = entry.split_at_checked(E_NAME)?;
            let name = rest.get(..usize::from(fixed[E_NAME_LEN]))?;
            at += (E_NAME + name.len()).next_multiple_of(4);
            if order.u32(fixed, E_VALUE_INUM) != 0 {
                self.valueless.push(name.to_vec());
                continue;
            }
            let value = match order.u32(fixed, E_VALUE_SIZE) as usize {
                0 => &[],
                len => values.get(order.u16(fixed, E_VALUE_OFFS).into()..)?.get(..len)?,
            };
            self.add_linux_entry(fixed[E_NAME_INDEX], name, value, order)?;
        }
        Some(())
    }

    fn add_linux_entry(
        &mut self,
        index: u8,
        name: &[u8],
        value: &[u8],
        order: ByteOrder,
    ) -> Option<()> {
        match index {
            INDEX_USER => self.push(Namespace::User, name, value),
            INDEX_POSIX_ACL_ACCESS => self.access_acl = Some(parse_acl(value, order)?),
            INDEX_POSIX_ACL_DEFAULT => self.default_acl = Some(parse_acl(value, order)?),
            INDEX_TRUSTED => self.push(Namespace::Trusted, name, value),
            INDEX_LUSTRE => self.push(Namespace::Foreign, &[b"lustre.", name].concat(), value),
            INDEX_SECURITY => self.push(Namespace::Security, name, value),
            INDEX_SYSTEM if name == b"data" => self.inline_rest = Some(value.to_vec()),
            INDEX_SYSTEM => self.push(Namespace::System, name, value),
            _ => {
                let full_name = [format!("index{index}.").as_bytes(), name].concat();
                self.push(Namespace::Foreign, &full_name, value);
            }
        }
        Some(())
    }
}

/// A version, and then entries of a tag, permissions and, only if the tag needs one, an id.
fn parse_acl(value: &[u8], order: ByteOrder) -> Option<Acl> {
    let (_version, mut rest) = value.split_at_checked(4)?;
    let mut entries = Vec::new();
    while !rest.is_empty() {
        let (tag, after) = rest.split_at_checked(2)?;
        let (permissions, after) = after.split_at_checked(2)?;
        let tag = order.u16(tag, 0).into();
        let has_id = AclTag::from_code(tag, 0)?.id().is_some();
        let (id, after) = after.split_at_checked(if has_id { 4 } else { 0 })?;
        let id = if has_id { order.u32(id, 0) } else { 0 };
        entries.push(acl_entry(tag, id, order.u16(permissions, 0))?);
        rest = after;
    }
    Acl::new(entries)
}

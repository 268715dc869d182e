//! A Linux attribute record: a copy of an ext2 attribute block, or of the attributes inside an ext4
//! inode. Both are a magic number, a list of `struct ext2_xattr_entry`, and the values.

use super::{StoredAttributes, acl_entry};
use crate::file::{Acl, AclTag, Namespace};
use crate::format::encoding::ByteOrder;
use crate::format::inode::{Inode, SECTOR_LEN};

const MAGIC_LEN: usize = 4;
const BLOCK_MAGIC: u32 = 0xEA02_0000;
const USUAL_BLOCK_LEN: u64 = 4096;
const BLOCK_HEADER_LEN: usize = 32;
/// dump's own marker for the attributes that ext4 keeps in the inode.
const IN_INODE_MAGIC: u32 = 0xEA02_0001;

// An entry.
const E_NAME_LEN: usize = 0;
const E_NAME_INDEX: usize = 1;
const E_VALUE_OFFS: usize = 2;
const E_VALUE_INUM: usize = 4;
const E_VALUE_SIZE: usize = 8;
const E_HASH: usize = 12;
const E_NAME: usize = 16;
const END_OF_ENTRIES: [u8; 4] = [0; 4];

const ACL_VERSION: u32 = 1;

// The values of E_NAME_INDEX.
const INDEX_USER: u8 = 1;
const INDEX_POSIX_ACL_ACCESS: u8 = 2;
const INDEX_POSIX_ACL_DEFAULT: u8 = 3;
const INDEX_TRUSTED: u8 = 4;
const INDEX_LUSTRE: u8 = 5;
const INDEX_SECURITY: u8 = 6;
const INDEX_SYSTEM: u8 = 7;

/// An attribute whose value is the contents of another inode, under ext4's `ea_inode` feature. The
/// dump holds that inode like any file, but with no name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExternalValue {
    pub inode: u32,
    pub len: u32,
    /// Without its prefix.
    name: Vec<u8>,
    index: u8,
    /// Of the name and of the value's own hash.
    hash: u32,
}

impl ExternalValue {
    /// What to call it in a message. An ACL has no name but its prefix.
    pub fn label(&self) -> &[u8] {
        match self.index {
            INDEX_POSIX_ACL_ACCESS => b"posix_acl_access",
            INDEX_POSIX_ACL_DEFAULT => b"posix_acl_default",
            _ => &self.name,
        }
    }

    /// Whether `inode` holds this value, and not one that had its number at another time.
    pub fn is_held_by(&self, inode: &Inode) -> bool {
        let Some(value_hash) = inode.attribute_value_hash else { return false };
        let entry_hash = |widen: fn(u8) -> u32| {
            let of_name = self.name.iter().fold(0u32, |it, &byte| it.rotate_left(5) ^ widen(byte));
            of_name.rotate_left(16) ^ value_hash
        };
        // Lustre left the hash out. Before Linux 6.2, it depended on whether `char` is signed.
        let signed = |byte: u8| i32::from(byte.cast_signed()).cast_unsigned();
        inode.metadata.size == u64::from(self.len)
            && [0, entry_hash(u32::from), entry_hash(signed)].contains(&self.hash)
    }
}

impl StoredAttributes {
    /// Completes one of [`Self::external`] with the contents of its inode.
    pub fn add_external(&mut self, external: &ExternalValue, value: &[u8]) -> Option<()> {
        self.add_linux_entry(external.index, &external.name, value)
    }

    pub(super) fn add_linux(&mut self, bytes: &[u8]) -> Option<()> {
        let magic = bytes.get(..MAGIC_LEN)?;
        let order = [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find(|order| matches!(order.u32(magic, 0), BLOCK_MAGIC | IN_INODE_MAGIC))?;
        // Where the entries begin, and what the offsets of the values count from.
        let (mut at, values) = match order.u32(magic, 0) {
            BLOCK_MAGIC => {
                self.block_len = Some(bytes.len() as u64);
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
            if let inode @ 1.. = order.u32(fixed, E_VALUE_INUM) {
                self.external.push(ExternalValue {
                    inode,
                    len: order.u32(fixed, E_VALUE_SIZE),
                    name: name.to_vec(),
                    index: fixed[E_NAME_INDEX],
                    hash: order.u32(fixed, E_HASH),
                });
                continue;
            }
            let value = match order.u32(fixed, E_VALUE_SIZE) as usize {
                0 => &[],
                len => values.get(order.u16(fixed, E_VALUE_OFFS).into()..)?.get(..len)?,
            };
            self.add_linux_entry(fixed[E_NAME_INDEX], name, value)?;
        }
        self.count_sectors();
        Some(())
    }

    fn count_sectors(&mut self) {
        let block_len = self.block_len.unwrap_or(USUAL_BLOCK_LEN);
        let values =
            self.external.iter().map(|value| u64::from(value.len).next_multiple_of(block_len));
        self.block_sectors = (self.block_len.unwrap_or(0) + values.sum::<u64>()) / SECTOR_LEN;
    }

    fn add_linux_entry(&mut self, index: u8, name: &[u8], value: &[u8]) -> Option<()> {
        match index {
            INDEX_USER => self.push(Namespace::User, name, value),
            INDEX_POSIX_ACL_ACCESS => self.access_acl = Some(parse_acl(value)?),
            INDEX_POSIX_ACL_DEFAULT => self.default_acl = Some(parse_acl(value)?),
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
fn parse_acl(value: &[u8]) -> Option<Acl> {
    let (version, mut rest) = value.split_at_checked(4)?;
    // A big-endian host swaps the entries of an attribute list, but leaves the values as they are
    // on the disk. So the ACL's own version decides.
    let order =
        if version == ACL_VERSION.to_be_bytes() { ByteOrder::Big } else { ByteOrder::Little };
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

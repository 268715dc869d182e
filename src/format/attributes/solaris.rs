//! The contents of a Solaris shadow inode: a series of `ufs_fsd` items, each an ACL.

use super::{StoredAttributes, acl_entry};
use crate::file::Acl;
use crate::format::Dialect;
use crate::format::encoding::ByteOrder;

// An item.
const FSD_TYPE: usize = 0;
const FSD_SIZE: usize = 4;
const FSD_DATA: usize = 8;
/// An item of this size or less ends the series.
const EMPTY_ITEM_LEN: usize = 12;

// The values of FSD_TYPE.
const FSD_ACL: u32 = 1;
const FSD_DFACL: u32 = 2;
const LAST_RESERVED_TYPE: u32 = 7;

// An entry of an ACL.
const ACL_TAG: usize = 0;
const ACL_PERM: usize = 4;
const ACL_WHO: usize = 8;
const ENTRY_LEN: usize = 12;
/// Added to the tags of a default ACL.
const ACL_DEFAULT: u16 = 0x1000;

impl StoredAttributes {
    pub fn add_solaris(&mut self, mut bytes: &[u8], dialect: Dialect) -> Option<()> {
        let order = dialect.encoding.order;
        while bytes.len() >= FSD_DATA {
            let (kind, len) = (order.u32(bytes, FSD_TYPE), order.u32(bytes, FSD_SIZE) as usize);
            if !(FSD_ACL..=LAST_RESERVED_TYPE).contains(&kind) || len <= EMPTY_ITEM_LEN {
                break;
            }
            let Some(entries) = bytes.get(FSD_DATA..len) else { break };
            // In a header, leftovers from the disk follow the items. So an item that is repeated or
            // out of order ends the series.
            match kind {
                FSD_ACL if !self.has_acl() => self.access_acl = Some(parse_acl(entries, order)?),
                FSD_DFACL if self.default_acl.is_none() => {
                    self.default_acl = Some(parse_acl(entries, order)?);
                }
                FSD_ACL | FSD_DFACL => break,
                _ => {}
            }
            bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        }
        self.has_acl().then_some(())
    }

    fn has_acl(&self) -> bool {
        self.access_acl.is_some() || self.default_acl.is_some()
    }
}

fn parse_acl(entries: &[u8], order: ByteOrder) -> Option<Acl> {
    let entries = entries.chunks_exact(ENTRY_LEN).map(|entry| {
        let tag = order.u16(entry, ACL_TAG) & !ACL_DEFAULT;
        acl_entry(tag.into(), order.u32(entry, ACL_WHO), order.u16(entry, ACL_PERM))
    });
    Acl::new(entries.collect::<Option<_>>()?)
}

//! AIX's ACLs and privilege lists. Linux has nothing like them, so they are kept as they stand.

use super::StoredAttributes;
use crate::file::Namespace;
use crate::format::encoding::ByteOrder;

/// The values of c_type for their headers.
pub const TS_ACL: u32 = 7;
pub const TS_PCL: u32 = 8;

/// The start of a `struct acl` or `struct pcl`, which only gives its length and repeats the mode.
const ACL_BASE_LEN: usize = 16;
const PCL_BASE_LEN: usize = 8;

impl StoredAttributes {
    pub(super) fn add_aix(&mut self, c_type: u32, bytes: &[u8], order: ByteOrder) -> Option<()> {
        let (name, base_len) =
            if c_type == TS_ACL { (b"aix.acl", ACL_BASE_LEN) } else { (b"aix.pcl", PCL_BASE_LEN) };
        let value = bytes.get(..order.u32(bytes.get(..4)?, 0) as usize)?;
        if value.iter().skip(base_len).any(|&byte| byte != 0) {
            self.push(Namespace::Foreign, name, value);
        }
        Some(())
    }
}

//! What follows a file header: extents, directory entries or attributes. Each begins with a few
//! bytes that give its length, and only those have a checksum.

use super::{Layout, be16, be32, be64, has_valid_checksum};
use crate::file::{Acl, AclEntry, AclTag, Namespace};
use crate::format::{Generation, MAX_INODE, StoredAttributes};

pub const EXTENT_LEN: usize = 32;
pub const ENTRY_LEN: usize = 24;
/// With a name of 255 bytes.
pub const MAX_ENTRY_LEN: usize = 280;
pub const ATTRIBUTE_LEN: usize = 16;
const MAX_VALUE_LEN: usize = 65536;
/// With a name of 255 bytes and the longest value, and room to spare.
const MAX_ATTRIBUTE_LEN: usize = MAX_VALUE_LEN + 1024;
const ALIGNMENT: usize = 8;
const ACL_ENTRY_LEN: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtentKind {
    /// Ends the group of extents.
    Last,
    Padding,
    Data,
    Hole,
}

#[derive(Clone, Copy, Debug)]
pub struct ExtentHeader {
    pub kind: ExtentKind,
    /// In the file.
    pub offset: u64,
    pub len: u64,
}

impl ExtentHeader {
    pub fn parse(bytes: &[u8; EXTENT_LEN], layout: Layout) -> Option<Self> {
        let is_intact = match be32(bytes, 20) {
            0 => !layout.has_checksums,
            1 => has_valid_checksum(bytes, &[], 28),
            _ => false,
        };
        let kind = match be32(bytes, 16) {
            0 => ExtentKind::Last,
            1 => ExtentKind::Padding,
            4 => ExtentKind::Data,
            8 => ExtentKind::Hole,
            _ => return None,
        };
        let (len, offset) = (be64(bytes, 0), be64(bytes, 8));
        (is_intact && i64::try_from(len.max(offset)).is_ok()).then_some(Self { kind, offset, len })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct EntryHeader {
    /// Zero in the entry that ends the directory.
    pub inode: u64,
    pub generation: Generation,
    pub len: usize,
    name_at: usize,
}

impl EntryHeader {
    pub fn parse(bytes: &[u8; ENTRY_LEN], layout: Layout) -> Option<Self> {
        let (generation, len_at, name_at, shorts): (_, _, _, &[usize]) = match layout.version {
            3 => (Generation::new(be32(bytes, 8), 32), 16, 18, &[16]),
            _ => (Generation::new(be16(bytes, 8).into(), 12), 10, 16, &[8, 10]),
        };
        let (inode, len) = (be64(bytes, 0), usize::from(be16(bytes, len_at)));
        let is_valid = inode <= MAX_INODE
            && (ENTRY_LEN..=MAX_ENTRY_LEN).contains(&len)
            && len.is_multiple_of(ALIGNMENT)
            && (!layout.has_checksums || has_valid_checksum(bytes, shorts, name_at));
        is_valid.then_some(Self { inode, generation, len, name_at })
    }

    /// `None` unless the name ends where the entry's length says.
    pub fn name<'a>(&self, entry: &'a [u8]) -> Option<&'a [u8]> {
        let len = memchr::memchr(0, &entry[self.name_at..])?;
        let needed = (self.name_at + len + 1).next_multiple_of(ALIGNMENT);
        (needed == self.len).then(|| &entry[self.name_at..][..len])
    }
}

#[derive(Clone, Copy, Debug)]
pub struct AttributeHeader {
    /// It ends the list, and is no attribute.
    pub is_last: bool,
    pub len: usize,
    namespace: Namespace,
    value_at: usize,
    value_len: usize,
}

impl AttributeHeader {
    pub fn parse(bytes: &[u8; ATTRIBUTE_LEN], layout: Layout) -> Option<Self> {
        const TRUSTED: u16 = 0x1;
        const LAST: u16 = 0x2;
        const HAS_FAULTY_CHECKSUM: u16 = 0x4;
        const SECURITY: u16 = 0x8;
        const HAS_CHECKSUM: u16 = 0x10;
        let has = |flag: u16| be16(bytes, 6) & flag != 0;
        let is_intact = if has(HAS_CHECKSUM) {
            has_valid_checksum(bytes, &[4, 6], ATTRIBUTE_LEN)
        } else {
            !layout.has_checksums || layout.version < 3 && has(HAS_FAULTY_CHECKSUM)
        };
        let namespace = match (has(TRUSTED), has(SECURITY)) {
            (true, _) => Namespace::Trusted,
            (false, true) => Namespace::Security,
            (false, false) => Namespace::User,
        };
        let (len, value_len) = (be32(bytes, 0) as usize, be32(bytes, 8) as usize);
        let (is_last, value_at) = (has(LAST), usize::from(be16(bytes, 4)));
        let is_valid = is_intact
            && (ATTRIBUTE_LEN..=MAX_ATTRIBUTE_LEN).contains(&len)
            && len.is_multiple_of(ALIGNMENT)
            && (is_last || value_at > ATTRIBUTE_LEN && value_len <= len.saturating_sub(value_at));
        is_valid.then_some(Self { is_last, len, namespace, value_at, value_len })
    }

    /// `record` is all `len` bytes of it. `None` if they are malformed.
    pub fn add_to(&self, attributes: &mut StoredAttributes, record: &[u8]) -> Option<()> {
        let name = record.get(ATTRIBUTE_LEN..self.value_at)?;
        let name = &name[..memchr::memchr(0, name).filter(|&len| len > 0)?];
        let value = record.get(self.value_at..self.value_at + self.value_len)?;
        match (self.namespace, name) {
            (Namespace::Trusted, b"SGI_ACL_FILE") => attributes.access_acl = acl(value)?,
            (Namespace::Trusted, b"SGI_ACL_DEFAULT") => attributes.default_acl = acl(value)?,
            (namespace, name) => attributes.named.push((namespace, name.into(), value.into())),
        }
        Some(())
    }
}

/// A count, and then entries. IRIX pads them to a fixed number.
fn acl(value: &[u8]) -> Option<Option<Acl>> {
    let (count, entries) = value.split_first_chunk()?;
    let count = usize::try_from(i32::from_be_bytes(*count)).unwrap_or(0);
    let entries = entries.get(..count.checked_mul(ACL_ENTRY_LEN)?)?.chunks_exact(ACL_ENTRY_LEN);
    let entries = entries.map(|entry| {
        let tag = AclTag::from_code(be32(entry, 0), be32(entry, 4))?;
        Some(AclEntry { tag, permissions: be16(entry, 8) as u8 & 7 })
    });
    entries.collect::<Option<_>>().map(Acl::new)
}

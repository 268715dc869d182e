//! POSIX-draft access control lists, and the form in which Linux passes them.

use std::fmt;

const XATTR_VERSION: u32 = 2;

/// Whom an [`AclEntry`] is for. An ACL has its entries in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AclTag {
    /// The file's owner.
    Owner,
    /// The user with this id.
    User(u32),
    /// The file's group.
    OwningGroup,
    /// The group with this id.
    Group(u32),
    /// The most that any group, or any user but the owner, is allowed.
    Mask,
    /// Everyone else.
    Other,
}

impl AclTag {
    /// Solaris, FreeBSD and Linux share these codes.
    pub(crate) fn from_code(code: u32, id: u32) -> Option<Self> {
        [Self::Owner, Self::User(id), Self::OwningGroup, Self::Group(id), Self::Mask, Self::Other]
            .into_iter()
            .find(|tag| u32::from(tag.code()) == code)
    }

    fn code(self) -> u16 {
        match self {
            Self::Owner => 0x01,
            Self::User(_) => 0x02,
            Self::OwningGroup => 0x04,
            Self::Group(_) => 0x08,
            Self::Mask => 0x10,
            Self::Other => 0x20,
        }
    }

    pub(crate) fn id(self) -> Option<u32> {
        match self {
            Self::User(id) | Self::Group(id) => Some(id),
            _ => None,
        }
    }
}

/// One line of a POSIX ACL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AclEntry {
    /// Whom it is for.
    pub tag: AclTag,
    /// Read 4, write 2, execute 1.
    pub permissions: u8,
}

/// The entries of an access or default ACL, sorted by tag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acl(Vec<AclEntry>);

impl Acl {
    /// `None` if there are no entries.
    pub fn new(mut entries: Vec<AclEntry>) -> Option<Self> {
        entries.sort_by_key(|entry| entry.tag);
        entries.dedup_by_key(|entry| entry.tag);
        (!entries.is_empty()).then_some(Self(entries))
    }

    pub fn entries(&self) -> &[AclEntry] {
        &self.0
    }

    pub fn permissions(&self, tag: AclTag) -> Option<u8> {
        self.0.iter().find(|entry| entry.tag == tag).map(|entry| entry.permissions)
    }

    /// Reads the value of `system.posix_acl_access` or `system.posix_acl_default`.
    pub fn from_xattr(value: &[u8]) -> Option<Self> {
        let entries = value.strip_prefix(&XATTR_VERSION.to_le_bytes())?.as_chunks::<8>().0;
        let entries = entries.iter().map(|&[t0, t1, permissions, _, id @ ..]| {
            let tag =
                AclTag::from_code(u16::from_le_bytes([t0, t1]).into(), u32::from_le_bytes(id))?;
            Some(AclEntry { tag, permissions: permissions & 7 })
        });
        Self::new(entries.collect::<Option<_>>()?)
    }

    pub fn to_xattr(&self) -> Vec<u8> {
        let mut value = XATTR_VERSION.to_le_bytes().to_vec();
        for entry in &self.0 {
            value.extend(entry.tag.code().to_le_bytes());
            value.extend(u16::from(entry.permissions).to_le_bytes());
            value.extend(entry.tag.id().unwrap_or(u32::MAX).to_le_bytes());
        }
        value
    }
}

/// As getfacl(1) writes it with numeric ids: `user:1001:rw-`.
impl fmt::Display for AclEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = match self.tag {
            AclTag::Owner | AclTag::User(_) => "user",
            AclTag::OwningGroup | AclTag::Group(_) => "group",
            AclTag::Mask => "mask",
            AclTag::Other => "other",
        };
        let id = self.tag.id().map(|id| id.to_string()).unwrap_or_default();
        write!(f, "{class}:{id}:{}", permission_letters(self.permissions))
    }
}

/// The low three bits as `rwx`.
pub fn permission_letters(bits: u8) -> &'static str {
    ["---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"][usize::from(bits & 7)]
}

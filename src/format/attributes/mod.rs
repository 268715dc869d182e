//! ACLs and extended attributes: which headers carry them, and a parser for each writer's form.
//!
//! Each parser adds to a [`StoredAttributes`], and returns `None` if its bytes are malformed.

mod aix;
mod linux;
mod solaris;
mod ufs2;

pub use linux::ExternalValue;

use super::fields::file_type::IFSHAD;
use super::fields::flags::{DR_EXTATTRIBUTES, DR_HASMETA};
use super::fields::linux::C_EXTATTRIBUTES;
use super::fields::solaris::C_SHADOW;
use super::header::{Header, RecordKind};
use super::quirks::AttributeFormat;
use crate::file::{Acl, AclEntry, AclTag, Namespace};

/// The value of c_extattributes for Linux's own attributes. The Mac OS X port uses 1 and 2.
const EXT_XATTR: u32 = 3;

/// All that an inode's attribute records hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoredAttributes {
    pub access_acl: Option<Acl>,
    pub default_acl: Option<Acl>,
    pub named: Vec<(Namespace, Vec<u8>, Vec<u8>)>,
    /// The contents of an ext4 inline file, after the part in the inode.
    pub inline_rest: Option<Vec<u8>>,
    /// What a Linux attribute block and `external` values add to the inode's di_blocks.
    pub block_sectors: u64,
    /// The length of a Linux attribute block, which is the file system's block size.
    block_len: Option<u64>,
    /// The attributes whose values ext4 kept in other inodes; see [`Self::add_external`].
    pub external: Vec<ExternalValue>,
}

impl StoredAttributes {
    /// Adds the data of a header for which [`Header::is_attribute_record`] holds.
    pub fn add_record(&mut self, header: &Header, bytes: &[u8]) -> Option<()> {
        match header.dialect.quirks().attributes {
            AttributeFormat::Solaris => self.add_solaris(bytes, header.dialect),
            AttributeFormat::Linux => self.add_linux(bytes),
            AttributeFormat::Aix => {
                self.add_aix(header.uint(header.layout().c_type), bytes, header.order())
            }
            AttributeFormat::None | AttributeFormat::Ufs2 => None,
        }
    }

    /// The first attribute of each name counts.
    fn push(&mut self, namespace: Namespace, name: &[u8], value: &[u8]) {
        if !self.named.iter().any(|known| known.0 == namespace && known.1 == name) {
            self.named.push((namespace, name.to_vec(), value.to_vec()));
        }
    }
}

/// `None` if the tag is unknown.
fn acl_entry(tag: u32, id: u32, permissions: u16) -> Option<AclEntry> {
    Some(AclEntry { tag: AclTag::from_code(tag, id)?, permissions: permissions as u8 & 7 })
}

impl Header {
    fn stores_attributes_as(&self, format: AttributeFormat) -> bool {
        self.dialect.quirks().attributes == format
    }

    /// Whether its data is the Solaris ACL of the inode before it.
    pub fn is_shadow(&self) -> bool {
        self.stores_attributes_as(AttributeFormat::Solaris)
            && self.describes_inode()
            && self.type_bits() == IFSHAD
    }

    /// A Solaris ACL that fits in the header, followed by whatever came after it on the disk.
    pub fn embedded_acl(&self) -> Option<&[u8]> {
        (self.stores_attributes_as(AttributeFormat::Solaris) && self.has_flag(DR_HASMETA))
            .then(|| self.field(C_SHADOW))
    }

    /// Whether its data is Linux attributes, or the Finder info or resource fork of the Mac port.
    pub(super) fn is_linux_extra(&self) -> bool {
        self.stores_attributes_as(AttributeFormat::Linux) && self.has_flag(DR_EXTATTRIBUTES)
    }

    /// Whether its data is a set of Linux extended attributes.
    pub(super) fn is_linux_attributes(&self) -> bool {
        self.kind() == RecordKind::Inode
            && self.is_linux_extra()
            && self.uint(C_EXTATTRIBUTES) == EXT_XATTR
    }

    pub(super) fn is_aix_attributes(&self) -> bool {
        self.stores_attributes_as(AttributeFormat::Aix)
            && matches!(self.uint(self.layout().c_type), aix::TS_ACL | aix::TS_PCL)
    }

    /// Whether its data is ACLs or attributes of the inode before it.
    pub fn is_attribute_record(&self) -> bool {
        self.is_shadow() || self.is_linux_attributes() || self.is_aix_attributes()
    }

    /// The length of an attribute record's data.
    pub fn attribute_len(&self) -> u64 {
        if self.is_aix_attributes() {
            u64::from(self.count()) * self.record_len()
        } else {
            self.long(self.layout().di_size)
        }
    }
}

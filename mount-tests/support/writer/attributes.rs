//! ACLs and extended attributes, as Solaris, FreeBSD and Linux store them.

use super::{AclEntry, Inode, Order};

fn pad(bytes: &mut Vec<u8>, unit: usize) {
    bytes.resize(bytes.len().next_multiple_of(unit), 0);
}

/// The contents of a Solaris shadow inode; empty without an ACL.
pub fn solaris_shadow(order: Order, inode: &Inode) -> Vec<u8> {
    const STORED_ORDER: [u16; 6] = [0x01, 0x04, 0x20, 0x02, 0x08, 0x10];
    let mut bytes = Vec::new();
    for (item, acl, default) in [(1, &inode.acl, 0), (2, &inode.default_acl, 0x1000)] {
        if acl.is_empty() {
            continue;
        }
        bytes.extend(order.long(item));
        bytes.extend(order.long(8 + 12 * acl.len() as u32));
        for tag in STORED_ORDER {
            for entry in acl.iter().filter(|entry| entry.tag == tag) {
                for field in [tag | default, 0, entry.permissions, 0] {
                    bytes.extend(order.short(field));
                }
                bytes.extend(order.long(entry.id));
            }
        }
    }
    bytes
}

/// A UFS2 inode's attribute area.
pub fn freebsd_area(order: Order, inode: &Inode) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut add = |namespace: u8, name: &str, value: &[u8]| {
        let padding = value.len().next_multiple_of(8) - value.len();
        let length = (7 + name.len()).next_multiple_of(8) + value.len() + padding;
        bytes.extend(order.long(length as u32));
        bytes.extend([namespace, padding as u8, name.len() as u8]);
        for part in [name.as_bytes(), value] {
            bytes.extend(part);
            pad(&mut bytes, 8);
        }
    };
    for (name, value) in &inode.attributes {
        add(1, name, value);
    }
    for (name, acl) in
        [("posix1e.acl_access", &inode.acl), ("posix1e.acl_default", &inode.default_acl)]
    {
        if !acl.is_empty() {
            add(2, name, &freebsd_acl(order, acl));
        }
    }
    bytes
}

fn freebsd_acl(order: Order, acl: &[AclEntry]) -> Vec<u8> {
    assert!(acl.len() <= 32);
    let mut bytes = order.long(acl.len() as u32).to_vec();
    for entry in acl {
        bytes.extend(order.long(entry.tag.into()));
        bytes.extend(order.long(entry.id));
        bytes.extend(order.short(entry.permissions));
        pad(&mut bytes, 4);
    }
    bytes.resize(4 + 32 * 12, 0);
    bytes
}

struct Ext2Attribute<'a> {
    index: u8,
    name: &'a str,
    value: Vec<u8>,
}

impl Ext2Attribute<'_> {
    fn room(&self) -> usize {
        16 + self.name.len().next_multiple_of(4) + self.value.len().next_multiple_of(4)
    }
}

/// What Linux dumps after an inode: the attributes that fit within it, then a block of the rest.
pub fn linux_areas(inode: &Inode) -> Vec<Vec<u8>> {
    let named = inode.attributes.iter();
    let named = named.map(|(name, value)| Ext2Attribute { index: 1, name, value: value.clone() });
    let acls = [(2, &inode.acl), (3, &inode.default_acl)].into_iter();
    let acls = acls.filter(|(_, acl)| !acl.is_empty());
    let acls = acls.map(|(index, acl)| Ext2Attribute { index, name: "", value: ext2_acl(acl) });
    let mut room = 88;
    let (within, beyond): (Vec<_>, Vec<_>) = named.chain(acls).partition(|attribute| {
        let fits = attribute.room() <= room;
        room -= if fits { attribute.room() } else { 0 };
        fits
    });
    let mut areas = Vec::new();
    if !within.is_empty() {
        areas.push(ext2_area(&[0xEA02_0001], 4, 256, &within));
    }
    if !beyond.is_empty() {
        areas.push(ext2_area(&[0xEA02_0000, 1, 1, 0, 0, 0, 0, 0], 0, 4096, &beyond));
    }
    areas
}

/// Entries grow up from the head, and values, whose offsets count from `origin`, down from the end.
fn ext2_area(head: &[u32], origin: usize, size: usize, attributes: &[Ext2Attribute]) -> Vec<u8> {
    let mut entries: Vec<u8> = head.iter().flat_map(|word| word.to_le_bytes()).collect();
    let mut area = vec![0; size];
    let mut values = size;
    for Ext2Attribute { index, name, value } in attributes {
        values -= value.len().next_multiple_of(4);
        area[values..][..value.len()].copy_from_slice(value);
        entries.extend([name.len() as u8, *index]);
        entries.extend(((values - origin) as u16).to_le_bytes());
        entries.extend([0, value.len() as u32, 0].into_iter().flat_map(u32::to_le_bytes));
        entries.extend(name.as_bytes());
        pad(&mut entries, 4);
    }
    assert!(entries.len() + 4 <= values, "the attributes overflow an ext4 block");
    area[..entries.len()].copy_from_slice(&entries);
    area
}

fn ext2_acl(acl: &[AclEntry]) -> Vec<u8> {
    let mut bytes = 1u32.to_le_bytes().to_vec();
    for entry in acl {
        bytes.extend(entry.tag.to_le_bytes());
        bytes.extend(entry.permissions.to_le_bytes());
        if matches!(entry.tag, 0x02 | 0x08) {
            bytes.extend(entry.id.to_le_bytes());
        }
    }
    bytes
}

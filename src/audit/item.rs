//! What a catalogue knows of one path, and its line in a manifest.

use serde::{Deserialize, Serialize};

use super::acl_text;
use super::catalogue::Conventions;
use super::entry::{ManifestEntry, NO_VALUE};
use super::unread::UnreadPart;
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::medium::Spill;
use crate::policy::bart::name;
use crate::tree::{NodeId, OpenFile};

/// A read of this much takes in most items.
const USUAL_LEN: u64 = 256;

#[derive(Serialize, Deserialize)]
pub struct Item {
    /// Encoded.
    pub name: Vec<u8>,
    node: u64,
    pub rules_want_checksum: bool,
    /// `None` until the inode has been read, and if it can't be.
    pub facts: Option<Facts>,
}

/// What the names of one file share.
#[derive(Clone, Serialize, Deserialize)]
pub struct Facts {
    letter: u8,
    /// With the type's bits.
    mode: u32,
    size: u64,
    modified: u32,
    uid: u32,
    gid: u32,
    device: (u32, u32),
    /// `None` if the mode says it all.
    acl: Option<Vec<u8>>,
    /// The encoded target, or the checksum once it is taken.
    pub last: Option<Vec<u8>>,
}

impl Facts {
    /// Reads all but the contents. Also returns what could not be read.
    pub fn of(file: &OpenFile<'_>) -> (Self, Option<(UnreadPart, Error)>) {
        let Metadata { kind, mode, size, modified, uid, gid, device, .. } = file.metadata;
        let mut facts = Self {
            letter: letter(kind),
            mode: kind.mode_bits() | u32::from(mode),
            size,
            modified: modified.seconds as u32,
            uid,
            gid,
            device: (device.major, device.minor),
            acl: Some(NO_VALUE.into()),
            last: None,
        };
        if kind == FileKind::Symlink {
            match file.tree.read_link(file.node) {
                Ok(target) if target.is_empty() => facts.last = Some(br"\000".into()),
                Ok(target) => facts.last = Some(name::encode(&target).into()),
                Err(error) => return (facts, Some((UnreadPart::Dest, error))),
            }
        } else {
            match file.tree.attributes(file.node) {
                Ok(attributes) => {
                    facts.acl = acl_text::of(mode, &attributes).map(String::into_bytes)
                }
                Err(error) => return (facts, Some((UnreadPart::Acl, error))),
            }
        }
        (facts, None)
    }

    pub fn is_regular_file(&self) -> bool {
        self.letter == letter(FileKind::File)
    }
}

impl Item {
    pub fn new(path: &[u8], node: NodeId, rules_want_checksum: bool) -> Self {
        Self { name: name::encode(path).into(), node: node.0, rules_want_checksum, facts: None }
    }

    pub fn node(&self) -> NodeId {
        NodeId(self.node)
    }

    /// Returns the offset for [`Item::load`].
    pub fn save(&self, spill: &mut Spill) -> Result<u64> {
        Ok(spill.append(&postcard::to_stdvec(self).map_err(spool_error)?)?.start)
    }

    pub fn load(spill: &Spill, offset: u64) -> Result<Self> {
        let (mut len, rest) = (USUAL_LEN, spill.len() - offset);
        loop {
            let mut bytes = vec![0; len.min(rest) as usize];
            spill.read(offset, &mut bytes)?;
            match postcard::from_bytes(&bytes) {
                Err(postcard::Error::DeserializeUnexpectedEnd) if len < rest => len *= 8,
                item => return item.map_err(spool_error),
            }
        }
    }

    /// `None` if its inode can't be read.
    pub fn entry(&self, conventions: Conventions) -> Option<ManifestEntry> {
        let facts = self.facts.as_ref()?;
        let number = |value: u64| {
            if conventions.narrow_numbers { (value as i32).to_string() } else { value.to_string() }
        };
        let is_sizeless = facts.letter == b'D' && conventions.sizeless_directories;
        let mut entry = ManifestEntry::default();
        entry.push(&self.name);
        entry.push(&[facts.letter]);
        entry.push(number(if is_sizeless { 0 } else { facts.size }).as_bytes());
        entry.push(format!("{:o}", facts.mode).as_bytes());
        match &facts.acl {
            Some(text) => entry.push(text),
            None => entry.push(acl_text::trivial(facts.mode as u16).as_bytes()),
        }
        entry.push(format!("{:x}", facts.modified).as_bytes());
        entry.push(number(facts.uid.into()).as_bytes());
        entry.push(number(facts.gid.into()).as_bytes());
        match facts.letter {
            b'F' | b'L' => entry.push(facts.last.as_deref().unwrap_or(NO_VALUE)),
            b'B' | b'C' => {
                entry.push(format!("{:x}", device_number(facts.device, conventions)).as_bytes());
            }
            _ => {}
        }
        Some(entry)
    }
}

fn spool_error(error: postcard::Error) -> Error {
    Error::invalid(format!("a manifest's entries can't be spooled: {error}"))
}

fn letter(kind: FileKind) -> u8 {
    match kind {
        FileKind::File => b'F',
        FileKind::Directory => b'D',
        FileKind::Symlink => b'L',
        FileKind::CharDevice => b'C',
        FileKind::BlockDevice => b'B',
        FileKind::Fifo => b'P',
        FileKind::Socket => b'S',
    }
}

fn device_number((major, minor): (u32, u32), conventions: Conventions) -> u64 {
    if conventions.solaris_devices {
        u64::from(major) << 18 | u64::from(minor)
    } else {
        // As Linux packs it, so that a manifest is the same on every system.
        let (major, minor) = (u64::from(major), u64::from(minor));
        (major & !0xfff) << 32 | (major & 0xfff) << 8 | (minor & !0xff) << 12 | minor & 0xff
    }
}

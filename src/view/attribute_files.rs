//! `.dumpfs/attributes/INODE/NAME`: the attributes that getxattr(2) can't return in full, as files.
//!
//! A node's low bits are the inode. Its tag is 0 for the inode's directory, and counts from 1 for
//! the files in that.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;

use super::graft::{split, tagged};
use super::synthetic::{ROOT, is_a_directory, not_a_directory, not_a_link, read_slice};
use super::{Readers, top_time};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Namespace};
use crate::tree::xattr::{Parted, full_name};
use crate::tree::{
    Attribute, AttributeValue, Attributes, Backing, Entry, Listing, NodeId, SharedTree, Tree,
    rest_of_file,
};

/// Leaves room within 255 bytes for a suffix that tells like names apart.
const MAX_STEM_LEN: usize = 245;
const CACHED_FOLDERS: NonZeroUsize = NonZeroUsize::new(16).unwrap();

/// The files for one inode, in name order.
type Folder = Vec<(Vec<u8>, Attribute)>;
type FolderEntry = (Arc<Folder>, usize);

/// Who is certain to be able to reach a file by some path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Root,
    User(u32),
    Anyone,
}

pub struct AttributeFiles {
    source: SharedTree,
    readers: Readers,
    folders: Mutex<LruCache<NodeId, Arc<Folder>>>,
    /// Every inode that has a folder. It takes a walk of the whole tree.
    owners: OnceLock<HashMap<NodeId, Reach>>,
}

impl AttributeFiles {
    pub fn shared(source: SharedTree, readers: Readers) -> SharedTree {
        let folders = Mutex::new(LruCache::new(CACHED_FOLDERS));
        Arc::new(Self { source, readers, folders, owners: OnceLock::new() })
    }

    fn folder(&self, owner: NodeId) -> Result<Arc<Folder>> {
        if let Some(folder) = self.folders.lock().get(&owner) {
            return Ok(folder.clone());
        }
        let folder = Arc::new(name_files(self.exposed(owner)?));
        self.folders.lock().put(owner, folder.clone());
        Ok(folder)
    }

    /// The attributes of `owner` that get a file.
    fn exposed(&self, owner: NodeId) -> Result<Vec<Attribute>> {
        let kind = self.source.metadata(owner)?.kind;
        let Parted { carried, left } =
            Parted::new(&*self.source, kind, self.source.attributes(owner)?);
        let acl = acl_text(&left);
        // An attribute that is a file has a mode, an owner and times too, and the kernel gives
        // `trusted.*` to nobody but root.
        let carried_in_part = carried.named.into_iter().filter(|attribute| {
            matches!(attribute.value, AttributeValue::File(_))
                || attribute.namespace == Namespace::Trusted && self.readers == Readers::OneUser
        });
        Ok(left.named.into_iter().chain(carried_in_part).chain(acl).collect())
    }

    /// The attribute that `node` shows, if it is no directory, and the inode that has it.
    fn attribute(&self, node: NodeId) -> Result<(NodeId, Option<FolderEntry>)> {
        let (tag, number) = split(node);
        let owner = NodeId(number);
        let Some(index) = (tag as usize).checked_sub(1) else { return Ok((owner, None)) };
        let folder = self.folder(owner)?;
        if index >= folder.len() {
            return Err(Error::new(ErrorKind::NotFound, "no such attribute"));
        }
        Ok((owner, Some((folder, index))))
    }

    fn owners(&self) -> &HashMap<NodeId, Reach> {
        self.owners.get_or_init(|| {
            let mut found = HashMap::new();
            let mut waiting = vec![(self.source.root(), Reach::Anyone)];
            while let Some((node, reach)) = waiting.pop() {
                let Ok(metadata) = self.source.metadata(node) else { continue };
                if self.exposed(node).is_ok_and(|exposed| !exposed.is_empty()) {
                    let best = found.entry(node).or_insert(reach);
                    *best = reach.max(*best);
                }
                if metadata.kind == FileKind::Directory
                    && let Ok(listing) = self.source.list(node)
                {
                    let within = self.reach_within(node, &metadata, reach);
                    waiting.extend(listing.entries.iter().map(|entry| (entry.node, within)));
                }
            }
            found
        })
    }

    fn has_no_acl(&self, node: NodeId) -> bool {
        self.source.attributes(node).is_ok_and(|attributes| attributes.access_acl.is_none())
    }

    fn reach_within(&self, directory: NodeId, metadata: &Metadata, reach: Reach) -> Reach {
        let owner = Reach::User(metadata.uid);
        if metadata.mode & 0o111 == 0o111 && self.has_no_acl(directory) {
            reach
        } else if metadata.mode & 0o100 != 0 && [Reach::Anyone, owner].contains(&reach) {
            owner
        } else {
            Reach::Root
        }
    }

    /// This directory bypasses the permissions of the file's ancestors, so it is open only to users
    /// who could both reach the file and read it. Where a mode can't express that set exactly, it
    /// allows fewer.
    fn folder_metadata(&self, owner: NodeId) -> Result<Metadata> {
        let file = self.source.metadata(owner)?;
        let reach = match self.readers {
            Readers::Everyone => self.owners().get(&owner).copied().unwrap_or(Reach::Root),
            Readers::Root | Readers::OneUser => Reach::Anyone,
        };
        let classes = match reach {
            Reach::Anyone if self.has_no_acl(owner) => 0o444,
            Reach::Anyone => 0o400,
            Reach::User(uid) if uid == file.uid => 0o400,
            Reach::User(_) | Reach::Root => 0,
        };
        let readable = file.mode & classes;
        let mode = readable | readable >> 2;
        let directory = Metadata::synthetic(FileKind::Directory, owner.0, mode, file.changed);
        Ok(Metadata { uid: file.uid, gid: file.gid, ..directory })
    }

    fn value_metadata(&self, owner: NodeId, attribute: &Attribute) -> Result<Metadata> {
        let size = match &attribute.value {
            AttributeValue::File(file) => return self.source.metadata(*file),
            AttributeValue::Bytes(bytes) => bytes.len() as u64,
        };
        let file = self.source.metadata(owner)?;
        let root_only = Metadata::synthetic(FileKind::File, owner.0, 0o400, file.changed);
        let root_only = Metadata { size, blocks: size.div_ceil(512), ..root_only };
        Ok(match attribute.namespace {
            Namespace::User => Metadata { uid: file.uid, gid: file.gid, mode: 0o444, ..root_only },
            _ => root_only,
        })
    }
}

impl Tree for AttributeFiles {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        if node == ROOT {
            let time = top_time(&*self.source);
            return Ok(Metadata::synthetic(FileKind::Directory, ROOT.0, 0o511, time));
        }
        match self.attribute(node)? {
            (owner, None) => self.folder_metadata(owner),
            (owner, Some((folder, index))) => self.value_metadata(owner, &folder[index].1),
        }
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let entry = |name: &[u8], node, kind| Entry { name: name.into(), node, kind: Some(kind) };
        let mut entries = Vec::new();
        if directory == ROOT {
            for &owner in self.owners().keys() {
                entries.push(entry(owner.0.to_string().as_bytes(), owner, FileKind::Directory));
            }
            entries.sort_by(|a, b| a.name.cmp(&b.name));
        } else if split(directory).0 == 0 {
            for (tag, (name, _)) in (1..).zip(self.folder(directory)?.iter()) {
                entries.push(entry(name, tagged(tag, directory.0)?, FileKind::File));
            }
        } else {
            return Err(not_a_directory());
        }
        Ok(Arc::new(Listing { entries, incomplete: None }))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        if directory == ROOT {
            // Any view's `st_ino` will do, since they all keep the inode in their low bits.
            let number = str::from_utf8(name).ok().and_then(|digits| digits.parse().ok());
            let Some(number) = number else { return Ok(None) };
            let owner = NodeId(split(NodeId(number)).1);
            if owner <= ROOT {
                return Ok(None);
            }
            return match self.folder(owner) {
                Ok(folder) if folder.is_empty() => Ok(None),
                Ok(_) => Ok(Some(owner)),
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error),
            };
        }
        let folder = self.folder(directory)?;
        let index = folder.binary_search_by(|(known, _)| known.as_slice().cmp(name)).ok();
        let index =
            index.or_else(|| folder.iter().position(|(_, attribute)| full_name(attribute) == name));
        index.map(|index| tagged(index as u64 + 1, directory.0)).transpose()
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let (folder, index) = self.attribute(file)?.1.ok_or_else(is_a_directory)?;
        match &folder[index].1.value {
            AttributeValue::Bytes(bytes) => Ok(read_slice(bytes, offset, buffer)),
            AttributeValue::File(file) => self.source.read(*file, offset, buffer),
        }
    }

    fn read_link(&self, _: NodeId) -> Result<Vec<u8>> {
        Err(not_a_link())
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        if let (_, Some((folder, index))) = self.attribute(node)?
            && let AttributeValue::File(file) = folder[index].1.value
        {
            return Ok(Attributes { named: Vec::new(), ..self.source.attributes(file)? });
        }
        Ok(Attributes::default())
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn withheld(&self, _: NodeId, _: &[u8]) -> bool {
        false
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        rest_of_file(self, file, offset)
    }

    fn backing(&self, _: NodeId) -> Backing<'_> {
        Backing::Generated
    }

    fn is_live(&self) -> bool {
        false
    }
}

/// The ACLs in the form that `setfacl --set-file` reads.
fn acl_text(attributes: &Attributes) -> Option<Attribute> {
    let mut text = String::new();
    for (prefix, acl) in [("", &attributes.access_acl), ("default:", &attributes.default_acl)] {
        for entry in acl.iter().flat_map(|acl| acl.entries()) {
            writeln!(text, "{prefix}{entry}").ok()?;
        }
    }
    if text.is_empty() {
        return None;
    }
    Some(Attribute {
        namespace: Namespace::User,
        name: b"acl".into(),
        value: AttributeValue::Bytes(text.into()),
    })
}

/// Gives each attribute its bare name, or the nearest to it that is free and that a file can have.
fn name_files(attributes: Vec<Attribute>) -> Folder {
    let mut folder = BTreeMap::new();
    for (position, attribute) in attributes.into_iter().enumerate() {
        let mut name = file_name(&attribute.name);
        while folder.contains_key(&name) {
            name.truncate(MAX_STEM_LEN);
            name.extend(format!("~{position}").bytes());
            if name.len() > MAX_STEM_LEN && folder.contains_key(&name) {
                name = position.to_string().into();
            }
        }
        folder.insert(name, attribute);
    }
    folder.into_iter().collect()
}

fn file_name(attribute: &[u8]) -> Vec<u8> {
    let only_dots = matches!(attribute, b"." | b"..");
    let mut name = Vec::new();
    for &byte in attribute {
        if only_dots || byte == b'/' || byte == 0 {
            name.extend(format!("%{byte:02X}").bytes());
        } else {
            name.push(byte);
        }
    }
    name.truncate(255);
    if name.is_empty() { b"%".into() } else { name }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_attribute_gets_a_name_of_its_own_that_a_file_can_have() {
        let long = "n".repeat(300);
        let names = ["a/b", "..", "", "same", "same", &long, &long];
        let attributes = names.map(|name| Attribute {
            namespace: Namespace::User,
            name: name.into(),
            value: AttributeValue::Bytes(Vec::new()),
        });
        let found: Vec<_> = name_files(attributes.into())
            .into_iter()
            .map(|(name, _)| String::from_utf8(name).unwrap())
            .collect();
        let second_long = format!("{}~6", &long[..245]);
        assert_eq!(found, ["%", "%2E%2E", "a%2Fb", &long[..255], &second_long, "same", "same~4"]);
    }
}

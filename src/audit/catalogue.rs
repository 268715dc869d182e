//! The manifest of a tree: what the rules list, described, and hashed on demand.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::digest::{self, Algorithm};
use super::entry::{ManifestEntry, NO_VALUE, name_order};
use super::unread::{Unread, UnreadPart, problem};
use super::{acl_text, header};
use crate::backup::Backup;
use crate::error::{Error, Result};
use crate::file::{Device, FileKind, Metadata};
use crate::policy::bart::{Creation, IndexCursor, Reading, name};
use crate::policy::{NameSpace, Resolved, path};
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, Step, Tree, Walker};

/// How the values of a tree are written.
#[derive(Clone, Copy, Debug)]
pub struct Conventions {
    /// Linux dump rebuilds directories. Their size is then given as 0, which is never compared.
    pub sizeless_directories: bool,
    /// Device numbers have 18 bits of minor, rather than Linux's layout.
    pub solaris_devices: bool,
    /// Sizes and ids wrap round as signed 32-bit numbers, as in the illumos program.
    pub narrow_numbers: bool,
}

impl Conventions {
    /// `backup` is `None` for a live directory.
    pub fn new(backup: Option<&Backup>, reading: Reading) -> Self {
        let file_systems = backup.iter().flat_map(|backup| backup.file_systems());
        let formats = Vec::from_iter(file_systems.map(|found| &found.shown.dump.format));
        Self {
            sizeless_directories: formats.iter().any(|format| !format.keeps_directory_sizes),
            solaris_devices: formats.iter().any(|format| format.has_wide_minors),
            narrow_numbers: reading == Reading::Illumos,
        }
    }
}

struct CatalogueItem {
    /// Encoded.
    name: Vec<u8>,
    node: NodeId,
    /// `None` if the inode can't be read.
    metadata: Option<Metadata>,
    /// `None` if the mode says it all.
    acl: Option<Box<[u8]>>,
    /// The encoded target, or the checksum once it is taken.
    last: Option<Box<[u8]>>,
    rules_want_checksum: bool,
}

pub struct Catalogue {
    /// Escaped, for messages.
    name: String,
    space: NameSpace,
    pub(super) conventions: Conventions,
    /// In a manifest's order.
    items: Vec<CatalogueItem>,
    unread: Unread,
    /// One for each file system that was not entered, and each device number that is a guess.
    pub warnings: Vec<String>,
}

impl Catalogue {
    /// Reads all but the contents.
    pub fn new(name: String, creation: &Creation, conventions: Conventions) -> Self {
        let space = creation.space().clone();
        let mut this = Self {
            name,
            space,
            conventions,
            items: Vec::new(),
            unread: Unread::new(),
            warnings: Vec::new(),
        };
        let listed = this.walk(creation);
        this.add(listed);
        for item in &this.items {
            if let Some(guess) = item.metadata.and_then(|it| it.device_warning()) {
                let path = name::decode(&item.name);
                this.warnings.push(format!("{}: {}: {guess}", this.name, Escaped(&path)));
            }
        }
        this
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn unread(&self) -> &Unread {
        &self.unread
    }

    /// A sentence for each thing that could not be read.
    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.unread.iter().flat_map(|(name, parts)| {
            parts.iter().map(|(part, why)| problem(&self.name, name, *part, why))
        })
    }

    fn note(&mut self, encoded: &[u8], part: UnreadPart, error: &Error) {
        self.unread.entry(encoded.to_vec()).or_default().insert(part, error.to_string());
    }

    /// Only directories are read here, and none that the rules can't reach into.
    fn walk(&mut self, creation: &Creation) -> Vec<CatalogueItem> {
        let (tree, top) = (creation.space().tree(), creation.space().root());
        let mut listed = Vec::new();
        let mut walker = Walker::new(top);
        let cursor = creation.cursor_at(top);
        if let Some(listing) = self.open_directory(creation, top, tree.root(), &cursor, &mut listed)
        {
            walker.descend(listing, cursor);
        }
        while let Some(Step { path, entry, parent }) = walker.advance() {
            let kind = entry.kind.or_else(|| Some(tree.metadata(entry.node).ok()?.kind));
            if kind != Some(FileKind::Directory)
                && let Some(wants_checksum) = creation.lists(parent, path, false)
            {
                listed.push(CatalogueItem::new(path, entry.node, wants_checksum));
            } else if kind.is_none_or(|kind| kind == FileKind::Directory) {
                // A name of unknown type may have been a directory full of listed files.
                let mut cursor = creation.enter(parent, &entry.name);
                if tree.changes_file_system_type(entry.node)
                    && let Some(warning) = creation.cross_into(&mut cursor, path)
                {
                    self.warnings.push(format!("{}: {warning}", self.name));
                }
                if let Some(listing) =
                    self.open_directory(creation, path, entry.node, &cursor, &mut listed)
                {
                    walker.descend(listing, cursor);
                }
            }
        }
        listed
    }

    /// Adds a directory to `listed` if the rules list it, and reads it if they can reach into it.
    fn open_directory(
        &mut self,
        creation: &Creation,
        path: &[u8],
        node: NodeId,
        cursor: &IndexCursor,
        listed: &mut Vec<CatalogueItem>,
    ) -> Option<Arc<Listing>> {
        if let Some(wants_checksum) = creation.lists(cursor, path, true) {
            listed.push(CatalogueItem::new(path, node, wants_checksum));
        }
        if creation.can_skip(cursor, path) {
            return None;
        }
        let listing = Listing::or_empty(creation.space().tree().list(node));
        if let Some(error) = &listing.incomplete {
            self.note(&name::encode(path), UnreadPart::Names, error);
        }
        Some(listing)
    }

    fn add(&mut self, mut items: Vec<CatalogueItem>) {
        let tree = self.space.tree().clone();
        items.sort_by_cached_key(|item| tree.storage_order(item.node));
        let describe =
            |(at, item): (usize, &mut CatalogueItem)| Some((at, item.describe(&*tree).err()?));
        let failures: Vec<_> = items.par_iter_mut().enumerate().filter_map(describe).collect();
        for (at, (part, error)) in failures {
            self.note(&items[at].name, part, &error);
        }
        items.append(&mut self.items);
        items.sort_unstable_by(|a, b| name_order(&a.name, &b.name));
        self.items = items;
    }

    /// Adds those of these encoded paths that the tree has, though the rules did not list them.
    pub(super) fn include(&mut self, names: &[Vec<u8>], with_directories: bool) {
        let present = names.iter().filter_map(|encoded| {
            let path = name::decode(encoded);
            let is_normal = path::resolve(b"/", &path) == *path;
            match self.space.find(&path) {
                Ok(Resolved::Node(_, FileKind::Directory)) if !with_directories => None,
                Ok(Resolved::Node(node, _)) if is_normal => {
                    Some(CatalogueItem::new(&path, node, false))
                }
                _ => None,
            }
        });
        self.add(present.collect());
    }

    /// Takes the checksum of each regular file that is `chosen`, given its encoded name and whether
    /// the rules want one. The names of a hard link share the work.
    pub fn hash(&mut self, algorithm: Algorithm, chosen: impl Fn(&[u8], bool) -> bool) {
        let tree = self.space.tree().clone();
        let (mut files, mut wanting) = (Vec::new(), Vec::new());
        for (at, item) in self.items.iter().enumerate() {
            if let Some(file) = item.metadata.filter(|found| found.kind == FileKind::File)
                && chosen(&item.name, item.rules_want_checksum)
            {
                files.push((item.node, file));
                wanting.push(at);
            }
        }
        files.sort_by_cached_key(|&(node, _)| (tree.storage_order(node), node));
        files.dedup_by_key(|(node, _)| *node);
        let sums = digest::hash_all(&*tree, &files, algorithm);
        let sums: HashMap<_, _> = files.into_iter().map(|(node, _)| node).zip(sums).collect();
        for at in wanting {
            match &sums[&self.items[at].node] {
                Ok(sum) => self.items[at].last = Some(sum.as_bytes().into()),
                Err(error) => self.note(&self.items[at].name.clone(), UnreadPart::Contents, error),
            }
        }
    }

    /// Without the names whose inodes can't be read.
    pub(super) fn entries(&self) -> impl Iterator<Item = ManifestEntry> {
        self.items.iter().filter_map(|item| item.entry(self.conventions))
    }

    /// Gives each line of the manifest, without its newline.
    pub fn write(
        &self,
        algorithm: Algorithm,
        mut put: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        header::lines(algorithm, &self.unread).iter().try_for_each(|line| put(line))?;
        self.entries().try_for_each(|entry| put(entry.line()))
    }
}

impl CatalogueItem {
    fn new(path: &[u8], node: NodeId, rules_want_checksum: bool) -> Self {
        let name = name::encode(path).into_owned();
        Self { name, node, metadata: None, acl: None, last: None, rules_want_checksum }
    }

    fn describe(&mut self, tree: &dyn Tree) -> Result<(), (UnreadPart, Error)> {
        let metadata = tree.metadata(self.node).map_err(|error| (UnreadPart::Inode, error))?;
        self.metadata = Some(metadata);
        self.acl = Some(NO_VALUE.into());
        if metadata.kind == FileKind::Symlink {
            let target = tree.read_link(self.node).map_err(|error| (UnreadPart::Dest, error))?;
            let encoded = if target.is_empty() { br"\000".into() } else { name::encode(&target) };
            self.last = Some(encoded.into());
        } else {
            let attributes =
                tree.attributes(self.node).map_err(|error| (UnreadPart::Acl, error))?;
            self.acl =
                acl_text::of(metadata.mode, &attributes).map(|text| text.into_bytes().into());
        }
        Ok(())
    }

    fn entry(&self, conventions: Conventions) -> Option<ManifestEntry> {
        let Metadata { kind, mode, size, modified, uid, gid, device, .. } = self.metadata?;
        let number = |value: u64| {
            if conventions.narrow_numbers { (value as i32).to_string() } else { value.to_string() }
        };
        let is_sizeless = kind == FileKind::Directory && conventions.sizeless_directories;
        let mut entry = ManifestEntry::default();
        entry.push(&self.name);
        entry.push(&[letter(kind)]);
        entry.push(number(if is_sizeless { 0 } else { size }).as_bytes());
        entry.push(format!("{:o}", kind.mode_bits() | u32::from(mode)).as_bytes());
        match &self.acl {
            Some(text) => entry.push(text),
            None => entry.push(acl_text::trivial(mode).as_bytes()),
        }
        entry.push(format!("{:x}", modified.seconds as u32).as_bytes());
        entry.push(number(uid.into()).as_bytes());
        entry.push(number(gid.into()).as_bytes());
        match kind {
            FileKind::File | FileKind::Symlink => {
                entry.push(self.last.as_deref().unwrap_or(NO_VALUE))
            }
            FileKind::BlockDevice | FileKind::CharDevice => {
                entry.push(format!("{:x}", device_number(device, conventions)).as_bytes());
            }
            FileKind::Directory | FileKind::Fifo | FileKind::Socket => {}
        }
        Some(entry)
    }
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

fn device_number(Device { major, minor }: Device, conventions: Conventions) -> u64 {
    if conventions.solaris_devices {
        u64::from(major) << 18 | u64::from(minor)
    } else {
        rustix::fs::makedev(major, minor)
    }
}

//! What one state has under a name, for comparing states with each other.
//!
//! Unlike the [`Tree`](crate::tree::Tree) interface, this never guesses, makes up no names, and
//! needs no scan of every directory to count links.

use std::sync::Arc;

use super::chain::{Found, Resolved};
use super::names::{Names, Standing};
use super::node::inode_of;
use crate::archive::{Dump, Holding, Need};
use crate::damage::{Damage, FileDamage};
use crate::error::Result;
use crate::file::{FileKind, Metadata, Timestamp};
use crate::format::{Directory, DirectoryEntry};
use crate::tree::NodeId;

/// An inode as one dump recorded it.
#[derive(Clone)]
pub struct Record {
    /// `links` is zero where the format has no count.
    pub metadata: Metadata,
    pub generation: u32,
    /// Only its metadata was dumped, and the contents in the older dump may be out of date.
    pub is_stale: bool,
    dump: Arc<Dump>,
}

#[derive(Clone)]
pub enum Presence {
    Held(Record),
    Absent,
    /// Damage or a missing dump hides whether it exists, or what it was.
    Unknown(Damage),
}

impl Record {
    pub fn node(&self) -> NodeId {
        NodeId(self.metadata.inode)
    }

    pub fn is_directory(&self) -> bool {
        self.metadata.kind == FileKind::Directory
    }

    /// When the dump that holds it began.
    pub fn dumped_at(&self) -> i64 {
        self.dump.label.date
    }

    /// Whether both are one header of one dump.
    pub fn is_same_header(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.dump, &other.dump) && self.node() == other.node()
    }

    /// Whether the file did not change between the two. Any change to a file moves its ctime.
    pub fn is_same_version(&self, other: &Self) -> bool {
        self.generation == other.generation && self.comparable() == other.comparable()
    }

    /// Without what can differ between two dumps of an unchanged file.
    fn comparable(&self) -> Metadata {
        let mut metadata = self.metadata;
        (metadata.accessed, metadata.blocks) = (Timestamp::default(), 0);
        // Linux rebuilds a directory without the names that it excludes.
        if self.is_directory() {
            metadata.size = 0;
        }
        metadata
    }
}

impl From<Resolved<'_>> for Presence {
    fn from(resolved: Resolved<'_>) -> Self {
        match resolved {
            Resolved::Found(Found { doubt: Some(damage), .. }) | Resolved::Lost(damage) => {
                Self::Unknown(damage)
            }
            Resolved::Found(Found { metadata, stored, dump, stale, .. }) => Self::Held(Record {
                metadata,
                generation: stored.inode.generation,
                is_stale: stale.is_some(),
                dump: dump.clone(),
            }),
            Resolved::Absent | Resolved::Freed { .. } => Self::Absent,
        }
    }
}

impl Names {
    pub fn presence_of_root(&self) -> Presence {
        match self.directories.root() {
            Resolved::Absent => self.presence_of_withheld(),
            resolved => resolved.into(),
        }
    }

    pub fn presence_of(&self, node: NodeId) -> Presence {
        self.directories.resolve_node(node).into()
    }

    /// The entries of a directory as they were dumped.
    pub fn entries_of(&self, directory: &Record) -> Result<Arc<Directory>> {
        self.directories.get(inode_of(directory.node()))
    }

    /// On slow storage, finds these inodes together.
    pub fn prefetch(&self, inodes: impl Iterator<Item = u64>) {
        if self.directories.chain.newest().is_slow() {
            self.directories.chain.prefetch(inodes, Need::Listing);
        }
    }

    /// Whether the newest dump says that the inode is as it was in the dump below.
    pub fn is_left_to_base(&self, inode: u64) -> bool {
        let newest = self.directories.chain.newest();
        matches!(newest.holding(inode), Ok(Holding::NotDumped))
            && newest.was_in_use(inode) == Ok(Some(true))
    }

    /// `entries` are those of `parent`.
    pub fn presence_in(&self, parent: &Record, entries: &Directory, name: &[u8]) -> Presence {
        let Some(entry) = entries.find(name) else {
            return names_missing(entries).map_or(Presence::Absent, Presence::Unknown);
        };
        match self.judge(parent.node(), name, entry) {
            Standing::Listed(node, _) => self.presence_of(node),
            Standing::Withheld => self.presence_of_withheld(),
            Standing::SecondName => {
                let (name, inode) = (name.into(), entry.inode);
                Presence::Unknown(FileDamage::SecondName { name, inode }.into())
            }
        }
    }

    /// In a chain with no full dump, an inode that is not held may be in the missing one.
    fn presence_of_withheld(&self) -> Presence {
        match self.directories.chain.dumps().last().map(|oldest| oldest.label.base_date) {
            Some(0) | None => Presence::Absent,
            Some(date) => Presence::Unknown(FileDamage::MayHaveChanged { date }.into()),
        }
    }

    /// Whether the entry is listed and is not a directory. No header of a file is read for this, and
    /// so it may miss one that is.
    pub fn surely_lists_file(&self, entry: &DirectoryEntry) -> bool {
        self.surely_names_no_directory(entry)
            && self.directories.chain.dumps().any(|dump| dump.selects_file(entry.inode))
    }

    pub fn surely_names_no_directory(&self, entry: &DirectoryEntry) -> bool {
        match entry.kind {
            Some(kind) => kind != FileKind::Directory,
            None => self.directories.chain.dumps().all(|dump| {
                dump.selects_file(entry.inode)
                    || matches!(dump.holding(entry.inode), Ok(Holding::NotDumped))
            }),
        }
    }
}

/// Why a directory may have had more names.
pub fn names_missing(entries: &Directory) -> Option<Damage> {
    let causes: Vec<Damage> = entries.faults.clone();
    (!causes.is_empty()).then(|| FileDamage::NamesMissing(causes).into())
}

//! The names that a state shows.
//!
//! A dumped directory lists every name that it had on the disk, whether or not the dump holds the
//! inode. So each entry is judged against the chain: see [`Standing`]. The result must be a tree,
//! in which a directory has one name. While every `..` agrees with the name that leads to it, that
//! holds without further reading. The first that does not calls for a [`LinkScan`].

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::chain::{Found, Resolved};
use super::directories::Directories;
use super::link_scan::LinkScan;
use super::node::{MADE_UP, contradicted, inode_of, is_contradicted, node_of, of_other_generation};
use crate::damage::{Damage, FileDamage};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::format::{Directory, DirectoryEntry, FIRST_INODE, Generation};
use crate::tree::{Entry, Listing, NodeId};

/// A listing gives no more causes than this for its missing names.
const MAX_CAUSES: usize = 17;

pub struct Names {
    pub directories: Directories,
    link_scan: OnceLock<LinkScan>,
    /// Set by a command that confirms what it finds.
    pub(super) has_one_pass: AtomicBool,
    /// By inode, the generation that an outlined entry gives it.
    pub(super) generations: Mutex<HashMap<u64, Generation>>,
    pub(super) lost_and_found: OnceLock<NodeId>,
    pub(super) defers_orphans: AtomicBool,
}

/// What becomes of a directory entry.
pub(super) enum Standing {
    /// The inode is in the chain, or should have been.
    Listed(NodeId, Option<FileKind>),
    /// No dump given was meant to hold the inode.
    Withheld,
    /// A directory that has its place elsewhere. Listing it would make a cycle, or two parents.
    SecondName,
}

impl Names {
    pub fn new(directories: Directories) -> Self {
        Self {
            directories,
            link_scan: OnceLock::new(),
            has_one_pass: AtomicBool::new(false),
            generations: Mutex::default(),
            lost_and_found: OnceLock::new(),
            defers_orphans: AtomicBool::new(false),
        }
    }

    pub fn root(&self) -> NodeId {
        node_of(self.directories.root_inode())
    }

    pub(super) fn may_be_file(&self, entry: &DirectoryEntry) -> bool {
        entry.inode >= FIRST_INODE && entry.inode != self.directories.root_inode()
    }

    /// Reads every directory, the first time.
    pub fn link_scan(&self) -> &LinkScan {
        self.link_scan.get_or_init(|| LinkScan::run(&self.directories))
    }

    pub(super) fn has_link_scan(&self) -> bool {
        self.link_scan.get().is_some()
    }

    pub(super) fn directory(&self, node: NodeId) -> Result<Arc<Directory>> {
        if node == MADE_UP {
            return Ok(Arc::default());
        }
        if is_contradicted(node)
            && let Resolved::Lost(damage) = self.directories.resolve_node(node)
        {
            return Err(damage.into());
        }
        if self.looks_up_by_maps() && self.is_known_file(node) {
            return Err(Error::new(ErrorKind::NotADirectory, "not a directory"));
        }
        self.directories.get(inode_of(node))
    }

    pub(super) fn judge(&self, parent: NodeId, name: &[u8], entry: &DirectoryEntry) -> Standing {
        if entry.inode == self.directories.root_inode() {
            return Standing::SecondName;
        }
        if entry.inode < FIRST_INODE || self.directories.was_left_out(inode_of(parent), name, entry)
        {
            return Standing::Withheld;
        }
        let node = node_of(entry.inode);
        let resolved = match self.directories.chain.resolve(entry.inode) {
            Resolved::Freed { depth }
                if self.directories.contradicts_map(inode_of(parent), name, entry, depth) =>
            {
                self.directories.resolve_node(node)
            }
            resolved => resolved,
        };
        let found = match resolved {
            Resolved::Found(found) => found,
            Resolved::Lost(_) => return Standing::Listed(node, entry.kind),
            Resolved::Freed { .. } | Resolved::Absent => return Standing::Withheld,
        };
        if !entry.generation.agrees_with(found.stored.inode.generation) {
            return Standing::Listed(of_other_generation(entry.inode), entry.kind);
        }
        if self.directories.contradiction(entry.kind, &found).is_some() {
            let node = contradicted(entry.inode, entry.kind);
            let guess = self.directories.resolve_node(node).found();
            return Standing::Listed(node, guess.map(|found| found.metadata.kind).or(entry.kind));
        }
        if found.metadata.kind == FileKind::Directory
            && (entry.is_further_name || !self.is_parent(inode_of(parent), &found))
        {
            return Standing::SecondName;
        }
        Standing::Listed(node, Some(found.metadata.kind))
    }

    fn is_parent(&self, parent: u64, child: &Found<'_>) -> bool {
        let dot_dot = self.directories.of(child).ok().and_then(|directory| directory.parent);
        if dot_dot == Some(parent) && !self.has_link_scan() {
            return true;
        }
        self.link_scan().moved.get(&child.inode()).copied().or(dot_dot) == Some(parent)
    }

    /// Whether a lookup is to leave a file's header unread, since that lies far ahead.
    fn looks_up_by_maps(&self) -> bool {
        self.has_one_pass.load(Ordering::Relaxed)
            && self.directories.chain.dumps().any(|dump| dump.is_sequential())
    }

    fn judge_for_lookup(&self, parent: NodeId, name: &[u8], entry: &DirectoryEntry) -> Standing {
        if self.looks_up_by_maps() {
            self.judge_by_maps(parent, name, entry)
        } else {
            self.judge(parent, name, entry)
        }
    }

    pub fn list(&self, node: NodeId) -> Result<Listing> {
        let mut listing = self.list_by(node, Self::judge)?;
        self.add_made_up_names(node, &mut listing, Self::is_root_provisional);
        Ok(listing)
    }

    pub fn outline(&self, node: NodeId) -> Result<Listing> {
        let mut listing = self.list_by(node, Self::judge_by_maps)?;
        self.add_made_up_names(node, &mut listing, Self::can_put_off_search);
        Ok(listing)
    }

    fn list_by(
        &self,
        parent: NodeId,
        judge: impl Fn(&Self, NodeId, &[u8], &DirectoryEntry) -> Standing,
    ) -> Result<Listing> {
        let directory = self.directory(parent)?;
        // Inodes are cheapest to find in the order in which they are stored.
        let mut by_inode: Vec<_> = directory.entries().iter().enumerate().collect();
        by_inode.sort_unstable_by_key(|(_, entry)| entry.inode);
        let mut standings: Vec<_> = by_inode
            .into_iter()
            .map(|(index, entry)| (index, judge(self, parent, directory.name(entry), entry)))
            .collect();
        standings.sort_unstable_by_key(|&(index, _)| index);

        let mut listing =
            Listing { entries: Vec::with_capacity(standings.len()), incomplete: None };
        let mut causes: Vec<Damage> = directory.faults.clone();
        for (entry, (_, standing)) in directory.entries().iter().zip(standings) {
            let name = directory.name(entry);
            match standing {
                Standing::Listed(node, kind) => {
                    listing.entries.push(Entry { name: name.into(), node, kind });
                }
                Standing::SecondName if causes.len() < MAX_CAUSES => {
                    let (name, inode) = (name.into(), entry.inode);
                    causes.push(FileDamage::SecondName { name, inode }.into());
                }
                Standing::SecondName | Standing::Withheld => {}
            }
        }
        if !causes.is_empty() {
            listing.incomplete = Some(Damage::from(FileDamage::NamesMissing(causes)).into());
        }
        Ok(listing)
    }

    /// Finds one of the dump's own names.
    pub fn lookup(&self, parent: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let directory = self.directory(parent)?;
        match directory.find(name).map(|entry| self.judge_for_lookup(parent, name, entry)) {
            Some(Standing::Listed(node, _)) => Ok(Some(node)),
            _ => Ok(None),
        }
    }

    pub fn listed_kind(&self, parent: NodeId, name: &[u8]) -> Option<FileKind> {
        match self.judge_for_lookup(parent, name, self.directory(parent).ok()?.find(name)?) {
            Standing::Listed(_, kind) => kind,
            Standing::Withheld | Standing::SecondName => None,
        }
    }

    /// Whether the directory has the name without listing it, or may have lost it.
    pub fn is_withheld(&self, parent: NodeId, name: &[u8]) -> bool {
        self.directory(parent).is_ok_and(|directory| match directory.find(name) {
            Some(entry) => {
                !matches!(self.judge_for_lookup(parent, name, entry), Standing::Listed(..))
            }
            None => !directory.faults.is_empty(),
        })
    }
}

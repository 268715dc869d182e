//! Files that a dump left out on purpose, and what that does to the dumps above it.
//!
//! A file excluded with `-e` or `nodump` stays in the map of inodes in use, so it looks like a file
//! that has not changed. An older dump may then have a record under its number: of an earlier
//! version, or of a deleted file. Only its names show the difference, by one rule:
//!
//! > An inode with no name at one level carries no contents past it.
//!
//! For example, `pay.txt` is inode 13 at level 0. It is deleted, and `cache.tmp` takes its number.
//! Level 1 excludes that, name and all. Level 2 names it, but does not hold it, since it has not
//! changed since level 1. The record at level 0 must not be used.
//!
//! BSD's dump keeps the name of a file that it leaves out. But there a new name always changes a
//! file's ctime, so an inode that is not dumped must also have had the same name below. So it is with
//! xfsdump, whose entries must agree on the inode's generation too.

use std::collections::HashSet;
use std::sync::OnceLock;

use super::Damaged;
use super::chain::Resolved;
use super::directories::Directories;
use super::names::{Names, Standing};
use super::node::inode_of;
use super::scope::is_partial;
use crate::archive::{Dump, Holding};
use crate::format::{DirectoryEntry, FIRST_INODE};
use crate::tree::NodeId;

/// For each level of a chain, the inodes that have a name there; `None` if damage hides some names.
/// Finding them reads every directory, which only a name that is new to an old inode calls for.
/// The table is made on first use, since every state of a long chain has one.
#[derive(Default)]
pub struct NamedInodes(OnceLock<Vec<NamedAtLevel>>);

type NamedAtLevel = OnceLock<Option<HashSet<u64>>>;

fn selects(dump: &Dump, inode: u64) -> bool {
    dump.selects_file(inode) || dump.holds_directory(inode)
}

impl Directories {
    /// Whether the record that the chain has for this entry's inode can't be the entry's own.
    pub fn was_left_out(&self, parent: u64, name: &[u8], entry: &DirectoryEntry) -> bool {
        let (links, inode) = (&self.chain.links, entry.inode);
        let keeps_names = self.chain.newest().format.names_files_left_out;
        if links.len() < if keeps_names { 2 } else { 3 } {
            return false;
        }
        let Some(holder) = self.chain.dumps().position(|dump| selects(dump, inode)) else {
            return false;
        };
        // An inode that is free, behind a gap, or lost from a damaged dump fails for that reason.
        let is_carried = |depth: usize| {
            let link = &links[depth];
            !link.follows_gap
                && link.dump.was_in_use(inode) == Ok(Some(true))
                && matches!(link.dump.holding(inode), Ok(Holding::NotDumped))
        };
        let lacks_name =
            |depth: usize| self.has_entry_at(depth, parent, name, entry) == Some(false);
        let is_cut_off = if keeps_names {
            (1..=holder).any(lacks_name)
        } else {
            (1..holder).any(|depth| lacks_name(depth) && self.is_nameless_at(depth, inode))
        };
        is_cut_off && (0..holder).all(is_carried)
    }

    /// `None` if damage hides it.
    fn has_entry_at(
        &self,
        depth: usize,
        parent: u64,
        name: &[u8],
        ours: &DirectoryEntry,
    ) -> Option<bool> {
        let found = match self.chain.resolve_from(depth, parent, Damaged::Error) {
            Resolved::Found(found) => found,
            Resolved::Lost(_) => return None,
            Resolved::Freed { .. } | Resolved::Absent => return Some(false),
        };
        if !found.dump.holds_directory(parent) {
            return Some(false);
        }
        let directory = self.of(&found).ok()?;
        match directory.find(name) {
            Some(entry) => {
                Some(entry.inode == ours.inode && entry.generation.may_equal(ours.generation))
            }
            None => directory.faults.is_empty().then_some(false),
        }
    }

    fn is_nameless_at(&self, depth: usize, inode: u64) -> bool {
        let levels =
            self.named_inodes.0.get_or_init(|| vec![OnceLock::new(); self.chain.links.len()]);
        let named = levels[depth].get_or_init(|| self.find_named_inodes(depth));
        named.as_ref().is_some_and(|named| !named.contains(&inode))
    }

    fn find_named_inodes(&self, depth: usize) -> Option<HashSet<u64>> {
        log::debug!("reading all directories at depth {depth}, to see which inodes have names");
        let links = &self.chain.links[depth..];
        let (mut named, mut pending) = (HashSet::new(), vec![self.root_inode()]);
        while let Some(inode) = pending.pop() {
            let holder = links.iter().find(|link| selects(&link.dump, inode));
            if !holder.is_some_and(|link| link.dump.holds_directory(inode)) {
                continue;
            }
            let directory = match self.chain.resolve_from(depth, inode, Damaged::Error) {
                Resolved::Found(found) => self.of(&found).ok()?,
                Resolved::Lost(_) => return None,
                Resolved::Freed { .. } | Resolved::Absent => continue,
            };
            if !directory.faults.is_empty() {
                return None;
            }
            let inodes = directory.entries().iter().map(|entry| entry.inode);
            pending.extend(inodes.filter(|&inode| named.insert(inode)));
        }
        Some(named)
    }
}

impl Names {
    /// The names in a directory that are not listed because no dump holds their files, where the
    /// dumps were meant to hold the whole file system.
    pub fn left_out(&self, node: NodeId, listed: usize) -> Vec<Box<[u8]>> {
        let chain = &self.directories.chain;
        let is_whole = chain.dumps().last().is_some_and(|oldest| oldest.label.base_date == 0)
            && !chain.dumps().any(|dump| is_partial(dump));
        // In a full dump of BSD's, that is just how `nodump` looks.
        let is_deliberate = chain.links.len() == 1 && chain.newest().format.names_files_left_out;
        if !is_whole || is_deliberate {
            return Vec::new();
        }
        let Ok(directory) = self.directory(node) else { return Vec::new() };
        // The root's listing may have a made-up name too.
        if directory.entries().len() == listed && inode_of(node) != self.directories.root_inode() {
            return Vec::new();
        }
        let entries = directory.entries().iter().filter(|entry| entry.inode >= FIRST_INODE);
        let is_withheld = |entry: &&DirectoryEntry| {
            matches!(self.judge_by_maps(node, directory.name(entry), entry), Standing::Withheld)
        };
        entries.filter(is_withheld).map(|entry| directory.name(entry).into()).collect()
    }

    /// For a file of an earlier state that has no name here: whether its inode is still in use and
    /// was not dumped. Then it was excluded, or a file that took its number was.
    pub fn is_in_use_and_nameless(&self, inode: u64) -> bool {
        let directories = &self.directories;
        let newest = directories.chain.newest();
        directories.chain.links.len() > 1
            && !selects(newest, inode)
            && newest.was_in_use(inode) == Ok(Some(true))
            && directories.is_nameless_at(0, inode)
    }
}

//! What only a reading of every directory can tell: the nameless, link counts, and true parents.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::chain::Resolved;
use super::directories::Directories;
use crate::file::FileKind;
use crate::format::ROOT_INODE;

/// The parent of a directory that has no name. No inode has this number.
const NO_PARENT: u32 = 0;

#[derive(Default)]
pub struct Census {
    /// The directories that hang elsewhere than their `..` says.
    pub moved: HashMap<u32, u32>,
    /// For a file its names after the first, and for a directory its subdirectories.
    pub further_links: HashMap<u32, u32>,
    /// The inodes that no name leads to, in order.
    pub orphans: Vec<u32>,
}

impl Census {
    pub fn take(directories: &Directories) -> Self {
        let dumps = directories.chain.links.iter().map(|link| &link.dump);
        let unclaimed = dumps.flat_map(|dump| dump.directories().unwrap_or_default()).collect();
        let mut taker = Taker {
            directories,
            census: Self::default(),
            unclaimed,
            named: HashSet::new(),
            has_lost_names: false,
        };
        taker.claim_below(ROOT_INODE);
        taker.adopt_directories();
        taker.adopt_files();
        taker.census.orphans.sort_unstable();
        taker.census
    }
}

struct Taker<'a> {
    directories: &'a Directories,
    census: Census,
    /// Each was a directory in some dump of the chain, and has no place in the tree yet.
    unclaimed: BTreeSet<u32>,
    named: HashSet<u32>,
    /// Whether harm could explain an inode without a name.
    has_lost_names: bool,
}

impl Taker<'_> {
    /// Gives each directory below `top` one parent, preferring the one that its `..` names.
    fn claim_below(&mut self, top: u32) {
        self.unclaimed.remove(&top);
        self.named.insert(top);
        let (mut pending, mut disputed) = (vec![top], Vec::new());
        loop {
            while let Some(parent) = pending.pop() {
                self.enter(parent, &mut pending, &mut disputed);
            }
            let Some((child, parent)) = disputed.pop() else { return };
            if self.unclaimed.remove(&child) {
                self.census.moved.insert(child, parent);
                self.count_link(parent);
                pending.push(child);
            }
        }
    }

    fn enter(&mut self, parent: u32, pending: &mut Vec<u32>, disputed: &mut Vec<(u32, u32)>) {
        let Ok(directory) = self.directories.get(parent) else { return };
        self.has_lost_names |= !directory.faults.is_empty();
        for entry in directory.entries() {
            let is_new = self.named.insert(entry.inode);
            let child =
                self.unclaimed.contains(&entry.inode).then(|| self.directories.get(entry.inode));
            match child {
                Some(Ok(child)) if child.parent == Some(parent) => {
                    self.unclaimed.remove(&entry.inode);
                    self.count_link(parent);
                    pending.push(entry.inode);
                }
                Some(Ok(_)) => disputed.push((entry.inode, parent)),
                _ if !is_new => self.count_link(entry.inode),
                _ => {}
            }
        }
    }

    fn count_link(&mut self, inode: u32) {
        *self.census.further_links.entry(inode).or_default() += 1;
    }

    /// What an older level holds and no name leads to was most likely deleted, unless names are lost.
    fn eligible_links(&self) -> usize {
        let links = &self.directories.chain.links;
        if self.is_harmed() { links.len() } else { 1 }
    }

    fn is_harmed(&self) -> bool {
        self.has_lost_names
            || self.directories.chain.links.iter().any(|link| !link.dump.problems().is_empty())
    }

    fn adopt_directories(&mut self) {
        let (directories, eligible) = (self.directories, self.eligible_links());
        let is_eligible = |inode: &u32| {
            let found = directories.chain.resolve_from(0, *inode, false).found();
            let found = found.filter(|found| found.metadata.kind == FileKind::Directory);
            found.is_some_and(|found| {
                directories.chain.links[..eligible]
                    .iter()
                    .any(|link| std::ptr::eq(&link.dump, found.dump))
            })
        };
        let nameless: Vec<u32> = self.unclaimed.iter().copied().filter(is_eligible).collect();
        let mut named_by_them = HashSet::new();
        for directory in nameless.iter().filter_map(|&inode| directories.get(inode).ok()) {
            named_by_them.extend(directory.entries().iter().map(|entry| entry.inode));
        }
        // The tops of subtrees come first, and then whatever names itself in a circle.
        let (below, tops): (Vec<u32>, Vec<u32>) =
            nameless.iter().partition(|inode| named_by_them.contains(inode));
        for top in tops.into_iter().chain(below) {
            if self.unclaimed.contains(&top) {
                self.claim_below(top);
                self.census.moved.insert(top, NO_PARENT);
                self.census.orphans.extend(
                    Some(top).filter(|&top| !is_owned_attribute_directory(directories, top)),
                );
            }
        }
    }

    fn adopt_files(&mut self) {
        let (chain, is_harmed) = (&self.directories.chain, self.is_harmed());
        let links = chain.links[..self.eligible_links()].iter();
        let nameless: BTreeSet<u32> = links
            .flat_map(|link| {
                link.dump.inodes(|inode| !self.named.contains(&inode)).unwrap_or_default()
            })
            .collect();
        let is_shown = |inode: &u32| {
            chain.resolve_from(0, *inode, false).found().is_some_and(|found| {
                let may_be_a_users = is_harmed && *inode > ROOT_INODE && found.metadata.size > 0;
                found.metadata.kind != FileKind::Directory
                    && (!found.stored.inode.is_internal || may_be_a_users)
            })
        };
        self.census.orphans.extend(nameless.into_iter().filter(is_shown));
    }
}

/// A Solaris attribute directory never has a name. It is reached through its owner, its `..`.
fn is_owned_attribute_directory(directories: &Directories, inode: u32) -> bool {
    let is_internal = directories
        .chain
        .resolve(inode)
        .found()
        .is_some_and(|found| found.stored.inode.is_internal);
    let owner = directories.get(inode).ok().and_then(|directory| directory.parent);
    is_internal
        && !owner.is_some_and(|owner| matches!(directories.chain.resolve(owner), Resolved::Lost(_)))
}

//! What only a reading of every directory can tell: orphans, link counts and true parents.
//!
//! This is fsck's connectivity pass. It starts at the root and gives each directory one parent,
//! preferring the one that its `..` names. The directories left over are orphans, and are scanned
//! in turn, so that only the top of a detached subtree goes to `lost+found`. Last come the files
//! that no scanned directory names.
//!
//! For example, if the data of `/home` is lost, nothing names `ann` (inode 20) or `notes` (21).
//! Both become orphans. The files in `ann` do not, since directory 20 still names them.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::chain::{Link, Resolved};
use super::directories::Directories;
use crate::file::FileKind;
use crate::format::FIRST_INODE;

/// The parent of a directory that has no name. No inode has this number.
const NO_PARENT: u64 = 0;

#[derive(Default)]
pub struct LinkScan {
    /// The parent of each directory that is not where its `..` says.
    pub moved: HashMap<u64, u64>,
    /// For a file its names after the first, and for a directory its subdirectories.
    pub further_links: HashMap<u64, u32>,
    /// The inodes that no name leads to, in order.
    pub orphans: Vec<u64>,
}

impl LinkScan {
    pub fn run(directories: &Directories) -> Self {
        let dumps = directories.chain.dumps();
        let unclaimed: BTreeSet<u64> =
            dumps.flat_map(|dump| dump.directories().unwrap_or_default()).collect();
        log::debug!("reading all {} directories, to find orphans and count links", unclaimed.len());
        let mut scanner =
            Scanner { directories, scan: Self::default(), unclaimed, named: HashSet::new() };
        scanner.claim_below(directories.root_inode());
        scanner.adopt_directories();
        scanner.adopt_files();
        scanner.scan.orphans.sort_unstable();
        scanner.scan
    }

    pub fn is_orphan(&self, inode: u64) -> bool {
        self.orphans.binary_search(&inode).is_ok()
    }
}

struct Scanner<'a> {
    directories: &'a Directories,
    scan: LinkScan,
    /// Each was a directory in some dump of the chain, and has no place in the tree yet.
    unclaimed: BTreeSet<u64>,
    named: HashSet<u64>,
}

/// A name for a directory whose `..` points elsewhere.
struct Dispute {
    child: u64,
    parent: u64,
}

impl<'a> Scanner<'a> {
    /// Gives each directory below `top` one parent. A disputed name wins only if no other does.
    fn claim_below(&mut self, top: u64) {
        self.unclaimed.remove(&top);
        self.named.insert(top);
        let (mut pending, mut disputes) = (vec![top], Vec::new());
        loop {
            while let Some(parent) = pending.pop() {
                self.enter(parent, &mut pending, &mut disputes);
            }
            let Some(Dispute { child, parent }) = disputes.pop() else { return };
            if self.unclaimed.remove(&child) {
                self.scan.moved.insert(child, parent);
                self.count_link(parent);
                pending.push(child);
            }
        }
    }

    fn enter(&mut self, parent: u64, pending: &mut Vec<u64>, disputes: &mut Vec<Dispute>) {
        let Ok(directory) = self.directories.get(parent) else { return };
        for entry in directory.entries() {
            let is_first_name = self.named.insert(entry.inode);
            if self.unclaimed.contains(&entry.inode)
                && entry.kind.is_none_or(|kind| kind == FileKind::Directory)
                && let Ok(child) = self.directories.get(entry.inode)
            {
                if child.parent == Some(parent) {
                    self.unclaimed.remove(&entry.inode);
                    self.count_link(parent);
                    pending.push(entry.inode);
                } else {
                    disputes.push(Dispute { child: entry.inode, parent });
                }
            } else if !is_first_name {
                self.count_link(entry.inode);
            }
        }
    }

    fn count_link(&mut self, inode: u64) {
        *self.scan.further_links.entry(inode).or_default() += 1;
    }

    /// The dumps whose nameless inodes are orphans. Those of an older level were most likely
    /// deleted, unless names are lost.
    fn orphan_sources(&self) -> &'a [Link] {
        let links = &self.directories.chain.links;
        if self.directories.has_known_damage() { links } else { &links[..1] }
    }

    fn adopt_directories(&mut self) {
        let (directories, sources) = (self.directories, self.orphan_sources().len());
        let is_eligible = |&inode: &u64| {
            let Resolved::Found(found) = directories.chain.resolve_strictly(inode) else {
                return false;
            };
            found.metadata.kind == FileKind::Directory
                && directories.chain.depth_of(found.dump).is_some_and(|depth| depth < sources)
        };
        let nameless: Vec<u64> = self.unclaimed.iter().copied().filter(is_eligible).collect();
        let mut named_by_them = HashSet::new();
        for directory in nameless.iter().filter_map(|&inode| directories.get(inode).ok()) {
            named_by_them.extend(directory.entries().iter().map(|entry| entry.inode));
        }
        // The tops of subtrees come first. Any others still unclaimed after that form a cycle.
        let (below, tops): (Vec<u64>, Vec<u64>) =
            nameless.iter().partition(|inode| named_by_them.contains(inode));
        for top in tops.into_iter().chain(below) {
            if !self.unclaimed.contains(&top) {
                continue;
            }
            self.claim_below(top);
            self.scan.moved.insert(top, NO_PARENT);
            if !is_owned_attribute_directory(directories, top) {
                self.scan.orphans.push(top);
            }
        }
    }

    fn adopt_files(&mut self) {
        let is_damaged = self.directories.has_known_damage();
        let mut nameless = BTreeSet::new();
        for Link { dump, .. } in self.orphan_sources() {
            nameless.extend(dump.inodes(&|inode| !self.named.contains(&inode)).unwrap_or_default());
        }
        for inode in nameless {
            let Resolved::Found(found) = self.directories.chain.resolve_strictly(inode) else {
                continue;
            };
            // The file system's own inodes never have names, but telling them apart is a guess.
            let may_be_user_data = is_damaged && inode >= FIRST_INODE && found.metadata.size > 0;
            if found.metadata.kind != FileKind::Directory
                && (!found.stored.inode.is_internal || may_be_user_data)
            {
                self.scan.orphans.push(inode);
            }
        }
    }
}

/// A Solaris attribute directory never has a name. It is reached through its owner, its `..`.
fn is_owned_attribute_directory(directories: &Directories, inode: u64) -> bool {
    let Resolved::Found(found) = directories.chain.resolve(inode) else { return false };
    let owner = directories.of(&found).ok().and_then(|directory| directory.parent);
    let is_lost = |owner| {
        !directories.chain.is_expected_file(owner)
            && matches!(directories.chain.resolve(owner), Resolved::Lost(_))
    };
    found.stored.inode.is_internal && !owner.is_some_and(is_lost)
}

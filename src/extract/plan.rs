//! Which names are wanted, and in what order. Only directories are read for this.

use std::collections::HashMap;

use rayon::prelude::*;

use super::{Fate, Problem};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata};
use crate::select::why_absent;
use crate::text::Escaped;
use crate::tree::{Entry, Listing, NodeId, Tree, names_along};

/// The position of the target itself among the directories.
pub const TOP: usize = 0;

/// One name of a file: a directory entry to be made.
pub struct Link {
    /// A position in [`Plan::directories`].
    pub parent: usize,
    /// Empty for the top.
    pub name: Box<[u8]>,
    pub node: NodeId,
    /// The type that the name was listed with, which the inode may yet contradict.
    pub kind: Option<FileKind>,
}

pub struct Directory {
    pub link: Link,
    /// `None` if the top's is lost.
    pub metadata: Option<Metadata>,
    /// It was asked for, and is not merely on the way.
    pub wanted: bool,
}

pub struct Plan {
    /// Each comes after its parent.
    pub directories: Vec<Directory>,
    /// All other names, in storage order, those of one file together.
    files: Vec<Link>,
}

struct Planner<'a> {
    tree: &'a dyn Tree,
    report: &'a dyn Fn(Problem),
    plan: Plan,
    positions: HashMap<NodeId, usize>,
}

impl Plan {
    /// Fails if one of `paths` is not in the tree.
    pub fn new(tree: &dyn Tree, paths: &[Vec<u8>], report: &dyn Fn(Problem)) -> Result<Self> {
        let link = Link { parent: TOP, name: Box::default(), node: tree.root(), kind: None };
        let top = Directory { link, metadata: tree.metadata(tree.root()).ok(), wanted: false };
        let plan = Self { directories: vec![top], files: Vec::new() };
        let mut planner = Planner { tree, report, plan, positions: [(tree.root(), TOP)].into() };
        for path in paths {
            planner.add_path(&names_along(path))?;
        }
        let mut plan = planner.plan;
        plan.files.sort_by_cached_key(|link| {
            (tree.storage_order(link.node), link.node, link.kind.map(FileKind::mode_bits))
        });
        Ok(plan)
    }

    /// The names of each file that is not a directory.
    pub fn files(&self) -> impl Iterator<Item = &[Link]> {
        self.files.chunk_by(|a, b| (a.node, a.kind) == (b.node, b.kind))
    }

    /// About how much there is to copy.
    pub fn stored_bytes(&self, tree: &dyn Tree) -> u64 {
        let files: Vec<_> = self.files().map(|names| names[0].node).collect();
        let found = files.into_par_iter().filter_map(|node| tree.metadata(node).ok());
        let stored = found.map(|file| file.size.min(file.blocks.saturating_mul(512)));
        stored.reduce(|| 0, u64::saturating_add)
    }

    pub fn path(&self, link: &Link) -> Vec<u8> {
        let (mut names, mut parent) = (vec![&*link.name], link.parent);
        while parent != TOP {
            let above = &self.directories[parent].link;
            names.push(&above.name);
            parent = above.parent;
        }
        bstr::concat(names.iter().rev().flat_map(|&name| [b"/", name]))
    }
}

impl Planner<'_> {
    fn add_path(&mut self, names: &[&[u8]]) -> Result<()> {
        let path = [b"/", &*names.join(&b'/')].concat();
        match self.add_way_to(names) {
            Ok(Some(directory)) => self.add_contents(directory),
            Ok(None) => {}
            Err(cause) if cause.kind() == ErrorKind::Damaged => {
                (self.report)(Problem { path, fate: Fate::Failed, cause });
            }
            Err(error) => {
                let hint = "paths start at the top of the dump, as `dumpfs ls` shows them, and pass no symlink";
                return Err(error.about(Escaped(&path)).with_hint(hint));
            }
        }
        Ok(())
    }

    /// Adds each of `names` within the one before. Returns the last, if it is a directory.
    fn add_way_to(&mut self, names: &[&[u8]]) -> Result<Option<usize>> {
        let mut reached = Some(TOP);
        for &name in names {
            let parent =
                reached.ok_or_else(|| Error::new(ErrorKind::NotADirectory, "not a directory"))?;
            let node = self.find(self.plan.directories[parent].link.node, name)?;
            reached = match self.positions.get(&node) {
                Some(&known) => Some(known),
                None => self.add(parent, &self.tree.entry_for(name, node))?,
            };
        }
        Ok(reached)
    }

    fn find(&self, directory: NodeId, name: &[u8]) -> Result<NodeId> {
        self.tree.lookup(directory, name)?.ok_or_else(|| why_absent(self.tree, directory, name))
    }

    fn add_contents(&mut self, top: usize) {
        let mut waiting = vec![top];
        while let Some(at) = waiting.pop() {
            self.plan.directories[at].wanted = true;
            self.tree.expect_walk_below(self.plan.directories[at].link.node);
            let listing = Listing::or_empty(self.tree.outline(self.plan.directories[at].link.node));
            if let Some(cause) = &listing.incomplete {
                self.problem(&self.plan.directories[at].link, Fate::Incomplete, cause.clone());
            }
            for entry in &listing.entries {
                match self.add(at, entry) {
                    Ok(directory) => waiting.extend(directory),
                    Err(cause) => {
                        let link = Link {
                            parent: at,
                            name: entry.name.clone(),
                            node: entry.node,
                            kind: entry.kind,
                        };
                        self.problem(&link, Fate::Failed, cause);
                    }
                }
            }
        }
    }

    /// Returns the entry's position, if it is a directory.
    fn add(&mut self, parent: usize, entry: &Entry) -> Result<Option<usize>> {
        // No tree should give such a name, but safety must not depend on that.
        if matches!(&*entry.name, b"" | b"." | b"..") || entry.name.contains(&b'/') {
            return Err(Error::invalid("no file can have this name"));
        }
        if self.positions.contains_key(&entry.node) {
            return Err(Error::invalid("this directory has another name already"));
        }
        // Other inodes are left to be read later, in storage order.
        let metadata = if self.tree.may_be_directory(entry) {
            Some(self.tree.metadata(entry.node)?)
        } else {
            None
        };
        let kind = metadata.map(|metadata| metadata.kind).or(entry.kind);
        let link = Link { parent, name: entry.name.clone(), node: entry.node, kind };
        if metadata.is_none_or(|metadata| metadata.kind != FileKind::Directory) {
            self.plan.files.push(link);
            return Ok(None);
        }
        let position = self.plan.directories.len();
        self.positions.insert(entry.node, position);
        self.plan.directories.push(Directory { link, metadata, wanted: false });
        Ok(Some(position))
    }

    fn problem(&self, link: &Link, fate: Fate, cause: Error) {
        (self.report)(Problem { path: self.plan.path(link), fate, cause });
    }
}

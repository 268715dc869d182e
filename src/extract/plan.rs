//! Which names are wanted, and where each goes. Only directories are read for this.

use std::collections::HashMap;

use super::{Fate, Options, Problem};
use crate::damage::{Damage, FileDamage};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata};
use crate::select::why_absent;
use crate::text::Escaped;
use crate::tree::{Entry, NodeId, Pass, Tree, Wanted, names_along};

/// The position of the target itself among the directories.
pub const TOP: usize = 0;

/// One name of a file: a directory entry to be made.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// A position in [`Plan::directories`].
    pub parent: usize,
    /// Empty for the top.
    pub name: Box<[u8]>,
    /// A position in [`Plan::prefixes`].
    prefix: usize,
}

pub struct Directory {
    pub link: Link,
    pub node: NodeId,
    /// `None` for a top whose inode is lost, or that stands for no directory of the dump.
    pub metadata: Option<Metadata>,
    /// It was asked for, and is not merely on the way.
    pub wanted: bool,
}

pub struct Plan {
    /// Those of the target. Each comes after its parent.
    pub directories: Vec<Directory>,
    /// The starts that `--strip-components` takes off paths.
    prefixes: Vec<Vec<u8>>,
}

/// A directory of the tree, and where the names in it go.
#[derive(Clone, Copy)]
struct Place {
    node: NodeId,
    depth: usize,
    /// As in a [`Link`].
    target: usize,
    prefix: usize,
}

struct Planner<'a, 'r> {
    tree: &'a dyn Tree,
    options: &'a Options,
    report: &'r dyn Fn(Problem),
    plan: Plan,
    files: Wanted<'a, Link>,
    places: HashMap<NodeId, Place>,
    /// When stripping, two paths may become one. For each name so far, its position if a directory.
    taken: HashMap<(usize, Box<[u8]>), Option<usize>>,
}

impl Plan {
    /// Also gives the pass over all that are not directories. Fails if a path is not in the tree.
    pub fn new<'a>(
        tree: &'a dyn Tree,
        options: &'a Options,
        report: &dyn Fn(Problem),
    ) -> Result<(Self, Pass<'a, Link>)> {
        let (node, has_metadata) = (tree.root(), !options.synthetic_top && options.strip == 0);
        let link = Link { parent: TOP, name: Box::default(), prefix: 0 };
        let metadata = tree.metadata(node).ok().filter(|_| has_metadata);
        let directories = vec![Directory { link, node, metadata, wanted: false }];
        let top = Place { node, depth: 0, target: TOP, prefix: 0 };
        let mut planner = Planner {
            tree,
            options,
            report,
            plan: Self { directories, prefixes: vec![Vec::new()] },
            files: Wanted::new(tree),
            places: [(node, top)].into(),
            taken: HashMap::new(),
        };
        for path in &options.paths {
            planner.add_path(top, &names_along(path))?;
        }
        Ok((planner.plan, planner.files.in_archive_order()))
    }

    /// Where it goes, from the top of the target.
    pub fn target_path(&self, link: &Link) -> Vec<u8> {
        let (mut names, mut parent) = (vec![&*link.name], link.parent);
        while parent != TOP {
            let above = &self.directories[parent].link;
            names.push(&above.name);
            parent = above.parent;
        }
        bstr::concat(names.iter().rev().flat_map(|&name| [b"/", name]))
    }

    /// Where it is in the tree.
    pub fn path(&self, link: &Link) -> Vec<u8> {
        [&*self.prefixes[link.prefix], &self.target_path(link)].concat()
    }
}

impl Place {
    fn link(self, name: &[u8]) -> Link {
        Link { parent: self.target, name: name.into(), prefix: self.prefix }
    }
}

impl Planner<'_, '_> {
    fn add_path(&mut self, top: Place, names: &[&[u8]]) -> Result<()> {
        let path = [b"/", &*names.join(&b'/')].concat();
        match self.add_way_to(top, names) {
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
    fn add_way_to(&mut self, top: Place, names: &[&[u8]]) -> Result<Option<Place>> {
        let (mut way, mut directory, mut path) = (Vec::new(), top.node, Vec::new());
        for &name in names {
            let found = self.tree.lookup_entry(directory, name)?;
            let entry = found.ok_or_else(|| why_absent(self.tree, directory, name))?;
            path.extend([b"/", name].concat());
            if self.is_excluded(&path, &entry) {
                return Ok(None);
            }
            directory = entry.node;
            way.push(entry);
        }
        let mut reached = Some(top);
        for entry in way {
            let Some(parent) = reached else { break };
            reached = match self.places.get(&entry.node) {
                Some(&known) => Some(known),
                None => self.add(parent, &entry)?,
            };
        }
        Ok(reached)
    }

    fn is_excluded(&self, path: &[u8], entry: &Entry) -> bool {
        self.options
            .exclude
            .iter()
            .any(|glob| glob.matches(path, self.tree.may_be_directory(entry)))
    }

    fn add_contents(&mut self, top: Place) {
        let mut waiting = vec![top];
        while let Some(place) = waiting.pop() {
            self.plan.directories[place.target].wanted = true;
            let listing = self.tree.outline_for_walk(place.node);
            if let Some(cause) = listing.incomplete.clone() {
                let mut path = self.plan.path(&place.link(b""));
                path.truncate(1.max(path.len() - 1));
                (self.report)(Problem { path, fate: Fate::Incomplete, cause });
            }
            for name in &self.tree.left_out(place.node, &listing) {
                let path = self.plan.path(&place.link(name));
                if !self.options.exclude.iter().any(|glob| glob.matches(&path, false)) {
                    self.problem(
                        &place.link(name),
                        Fate::LeftOut,
                        Damage::from(FileDamage::LeftOut).into(),
                    );
                }
            }
            for entry in &listing.entries {
                if !self.options.exclude.is_empty()
                    && self.is_excluded(&self.plan.path(&place.link(&entry.name)), entry)
                {
                    continue;
                }
                match self.add(place, entry) {
                    Ok(directory) => waiting.extend(directory),
                    Err(cause) => self.problem(&place.link(&entry.name), Fate::Failed, cause),
                }
            }
        }
    }

    /// Returns the entry's place, if it is a directory whose names have somewhere to go.
    fn add(&mut self, parent: Place, entry: &Entry) -> Result<Option<Place>> {
        // No tree should give such a name, but safety must not depend on that.
        if matches!(&*entry.name, b"" | b"." | b"..") || entry.name.contains(&b'/') {
            return Err(Error::invalid("no file can have this name"));
        }
        if self.places.contains_key(&entry.node) {
            return Err(Error::invalid("this directory has another name already"));
        }
        // Other inodes are left for the pass.
        let mut directory = None;
        if self.tree.may_be_directory(entry) {
            directory = Some(self.tree.metadata(entry.node)?);
            directory.take_if(|metadata| metadata.kind != FileKind::Directory);
        }
        let link = parent.link(&entry.name);
        let mut place = Place { node: entry.node, depth: parent.depth + 1, ..parent };
        if place.depth <= self.options.strip {
            if directory.is_none() {
                return Ok(None);
            }
            place.prefix = self.plan.prefixes.len();
            self.plan.prefixes.push(self.plan.path(&link));
        } else {
            match self.take_name(&link, directory.is_some()) {
                Some(Some(same)) if directory.is_some() => place.target = same,
                Some(_) => {
                    let why = "with --strip-components, another path has become the same";
                    self.problem(&link, Fate::Failed, Error::invalid(why));
                    return Ok(None);
                }
                None if directory.is_none() => return self.files.add(entry, link).map(|()| None),
                None => {
                    place.target = self.plan.directories.len();
                    let (node, metadata) = (entry.node, directory);
                    self.plan.directories.push(Directory { link, node, metadata, wanted: false });
                }
            }
        }
        self.places.insert(entry.node, place);
        Ok(Some(place))
    }

    /// Returns what has taken this name in the target before, as [`Planner::taken`] has it.
    fn take_name(&mut self, link: &Link, is_directory: bool) -> Option<Option<usize>> {
        if self.options.strip == 0 {
            return None;
        }
        let key = (link.parent, link.name.clone());
        let earlier = self.taken.get(&key).copied();
        self.taken.entry(key).or_insert(is_directory.then_some(self.plan.directories.len()));
        earlier
    }

    fn problem(&self, link: &Link, fate: Fate, cause: Error) {
        (self.report)(Problem { path: self.plan.path(link), fate, cause });
    }
}

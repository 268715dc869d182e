//! Walking two trees together: depth first, in name order, and without recursion.
//!
//! As with [`Walker`](crate::tree::Walker), the caller drives it. Each step gives what both sides
//! have at one path, and the caller chooses which two directories, if any, to go into.

use std::sync::Arc;

use super::side::{File, Side};
use crate::error::{Error, ErrorKind};
use crate::policy::path;
use crate::tree::{Entry, Listing, NodeId};

/// What one side has at a path.
#[derive(Clone)]
pub enum Found {
    File(File),
    Absent,
    Unknown(Box<Error>),
}

impl Found {
    /// Follows a path from the top.
    pub fn at(side: &Side, path: &[u8]) -> Self {
        let mut found = Self::of_node(side, side.tree.root());
        for name in path::names(path) {
            let names = Names::of(side, &found);
            found = names.found(side, name, names.listing.find(name));
        }
        found
    }

    fn of_node(side: &Side, node: NodeId) -> Self {
        match side.tree.metadata(node) {
            Ok(metadata) => Self::File(File { node, metadata }),
            Err(error) if side.has_vanished(&error) => Self::Absent,
            Err(error) => Self::Unknown(error.into()),
        }
    }

    pub fn file(&self) -> Option<&File> {
        match self {
            Self::File(file) => Some(file),
            Self::Absent | Self::Unknown(_) => None,
        }
    }

    pub fn directory(&self) -> Option<&File> {
        self.file().filter(|file| file.is_directory())
    }

    pub fn error(&self) -> Option<&Error> {
        match self {
            Self::Unknown(error) => Some(error),
            Self::File(_) | Self::Absent => None,
        }
    }
}

/// The names in one side's directory, and how far the walk has come in them.
struct Names {
    directory: Option<NodeId>,
    listing: Arc<Listing>,
    next: usize,
}

impl Names {
    /// What is no directory has no names, and what is unknown may have any.
    fn of(side: &Side, found: &Found) -> Self {
        let directory = found.directory().map(|directory| directory.node);
        let listed = match (directory, found.error()) {
            (Some(node), _) => side.tree.list(node),
            (None, Some(error)) => Err(error.clone()),
            (None, None) => Ok(Arc::default()),
        };
        let listing = match listed {
            Err(error) if side.has_vanished(&error) => Arc::default(),
            listed => Listing::or_empty(listed),
        };
        Self { directory, listing, next: 0 }
    }

    fn peek(&self) -> Option<&Entry> {
        self.listing.entries.get(self.next)
    }

    /// `entry` is the listing's for `name`.
    fn found(&self, side: &Side, name: &[u8], entry: Option<&Entry>) -> Found {
        let Some(entry) = entry else { return self.unlisted(side, name) };
        match (Found::of_node(side, entry.node), self.directory) {
            // A live file may have been replaced since the listing.
            (Found::Absent, Some(directory)) => match side.tree.lookup(directory, name) {
                Ok(Some(node)) => Found::of_node(side, node),
                _ => Found::Absent,
            },
            (found, _) => found,
        }
    }

    fn unlisted(&self, side: &Side, name: &[u8]) -> Found {
        if let Some(error) = &self.listing.incomplete {
            return Found::Unknown(error.clone().into());
        }
        if self.directory.is_some_and(|directory| side.tree.withheld(directory, name)) {
            let message = "its directory names it, but the backup does not hold it";
            return Found::Unknown(Error::new(ErrorKind::Damaged, message).into());
        }
        Found::Absent
    }
}

struct OpenPair {
    names: [Names; 2],
    path_len: usize,
}

pub struct PairWalker<'a> {
    sides: [&'a Side; 2],
    path: Vec<u8>,
    /// The first step, until it is taken.
    top: Option<[Found; 2]>,
    open: Vec<OpenPair>,
}

/// What both sides have at the walker's [path](PairWalker::path).
pub struct Pair {
    pub old: Found,
    pub new: Found,
    /// How many directories are open around it.
    pub depth: usize,
}

impl<'a> PairWalker<'a> {
    /// The first step gives `top`, under the name `path`.
    pub fn new(sides: [&'a Side; 2], path: &[u8], top: [Found; 2]) -> Self {
        Self { sides, path: path.to_vec(), top: Some(top), open: Vec::new() }
    }

    pub fn from_root(sides: [&'a Side; 2]) -> Self {
        Self::new(sides, b"/", sides.map(|side| Found::at(side, b"/")))
    }

    /// The path of the last step.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// Goes below the last step. Returns, for each side, why names may be missing there.
    pub fn descend(&mut self, old: &Found, new: &Found) -> [Option<Error>; 2] {
        let names = [Names::of(self.sides[0], old), Names::of(self.sides[1], new)];
        let incomplete = names.each_ref().map(|names| names.listing.incomplete.clone());
        self.open.push(OpenPair { names, path_len: self.path.len() });
        incomplete
    }

    pub fn advance(&mut self) -> Option<Pair> {
        if let Some([old, new]) = self.top.take() {
            return Some(Pair { old, new, depth: 0 });
        }
        while self.open.last()?.names.iter().all(|names| names.peek().is_none()) {
            self.open.pop();
        }
        let depth = self.open.len();
        let OpenPair { names, path_len } = self.open.last_mut()?;
        self.path.truncate(*path_len);
        let first = names.iter().filter_map(Names::peek).map(|entry| &entry.name).min()?;
        path::push(&mut self.path, first);
        let name = path::split(&self.path).1;
        let [old, new] = [0, 1].map(|at| {
            let entry = names[at].peek().filter(|entry| *entry.name == *name);
            let (found, is_listed) =
                (names[at].found(self.sides[at], name, entry), entry.is_some());
            names[at].next += usize::from(is_listed);
            found
        });
        Some(Pair { old, new, depth })
    }
}

//! Trees placed at paths, as file systems are mounted on a host.
//!
//! A [`Place`] describes the whole. With trees at `/alpha` and `/alpha/usr/local`:
//!
//! ```text
//! /                  made up, since no tree is there
//! /alpha             the top of the first tree
//! /alpha/usr         that tree's /usr, with `local` replaced; made up if it has no /usr
//! /alpha/usr/local   the top of the second
//! ```
//!
//! Nothing is asked of a tree until a call reaches it, so thousands cost little. Node tags are
//! handed out on first use.
//!
//! [`Places::update`] changes the description under a mount. A place that shows what it showed
//! before keeps its nodes. Any other gets new ones, and its old nodes go on showing the old tree.
//! So an open file never turns into another version of itself.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::synthetic::{ROOT, is_a_directory, not_a_link};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Timestamp};
use crate::tree::{
    AttributeValue, Attributes, Backing, Entry, Listing, NodeId, SharedTree, Tree, names_along,
};

/// Under a part's tag, the node of the place itself. No tree has this number.
const PLACE: NodeId = NodeId(0);

/// Equal for two trees only if they show the same files under the same numbers.
pub type Identity = Vec<usize>;

#[derive(Default)]
pub struct Place {
    shows: Option<(SharedTree, Option<Identity>)>,
    children: BTreeMap<Box<[u8]>, Place>,
    /// Found by a lookup, but not listed, and no part of the tree above.
    pub is_hidden: bool,
    /// That of a directory which has to be made up.
    time: i64,
}

impl Place {
    /// The place at `path`, which is added if need be. The directories on the way show `time`,
    /// unless they have a later one.
    pub fn at(&mut self, path: &[u8], time: i64) -> &mut Self {
        let mut place = self;
        for name in names_along(path) {
            place.time = place.time.max(time);
            place = place.children.entry(name.into()).or_default();
        }
        place.time = place.time.max(time);
        place
    }

    /// The root of `tree` is a directory.
    pub fn show(&mut self, tree: SharedTree, identity: Identity) {
        self.shows = Some((tree, Some(identity)));
    }

    /// The root of `tree` is a generated file, which every update replaces.
    pub fn show_file(&mut self, tree: SharedTree) {
        self.shows = Some((tree, None));
    }
}

/// A place as it is served.
struct Part {
    content: Content,
    time: AtomicI64,
    was_statted: AtomicBool,
    children: RwLock<Children>,
}

/// By name, each with whether it is hidden.
type Children = BTreeMap<Box<[u8]>, (Arc<Part>, bool)>;

enum Content {
    Own(Arc<Shown>),
    /// Whatever directory the nearest tree above has at these names.
    Passage(Option<Arc<Shown>>, Vec<Box<[u8]>>),
}

struct Shown {
    tree: SharedTree,
    identity: Option<Identity>,
    /// The outer tag for the tree's untagged nodes, which are nearly all.
    plain_tag: OnceLock<u64>,
}

/// What an outer tag stands for.
enum Tagged {
    Place(Arc<Part>),
    /// The nodes of a tree that have this tag of their own.
    Files(Arc<Shown>, u64),
}

/// Tags are never taken back, since the kernel may still hold their nodes.
#[derive(Default)]
struct Tags {
    /// Row `n` has the tags from 2^n on. Nothing in it moves, so it is read without a lock.
    meanings: [OnceLock<Box<[OnceLock<Tagged>]>>; 32],
    /// By the address of the part or tree, and the inner tag.
    given: Mutex<HashMap<(usize, u64), u64>>,
}

impl Tags {
    fn slot(&self, tag: u64) -> Option<&OnceLock<Tagged>> {
        let row = tag.checked_ilog2()?;
        let empty = || (0..1u64 << row).map(|_| OnceLock::new()).collect();
        self.meanings.get(row as usize)?.get_or_init(empty).get((tag - (1 << row)) as usize)
    }

    fn give(&self, key: (usize, u64), meaning: impl FnOnce() -> Tagged) -> u64 {
        let mut given = self.given.lock();
        let next = given.len() as u64 + 1;
        *given.entry(key).or_insert_with(|| {
            self.slot(next).map(|slot| slot.get_or_init(meaning));
            next
        })
    }

    fn of_part(&self, part: &Arc<Part>) -> u64 {
        self.give((Arc::as_ptr(part).addr(), 0), || Tagged::Place(part.clone()))
    }

    fn meaning(&self, tag: u64) -> Option<&Tagged> {
        self.meanings.get(tag.checked_ilog2()? as usize)?.get()?;
        self.slot(tag)?.get()
    }
}

#[derive(Default)]
pub struct Places {
    root_tag: AtomicU64,
    tags: Tags,
}

/// A node, decoded.
struct Located<'a> {
    part: Option<&'a Part>,
    /// `None` for a made-up directory.
    inner: Option<(&'a Arc<Shown>, NodeId)>,
    /// Why a directory had to be made up, if that is damage.
    loss: Option<Error>,
}

impl Places {
    pub fn new(root: Place) -> Arc<Self> {
        let places = Arc::new(Self::default());
        places.update(root);
        places
    }

    pub fn update(&self, root: Place) {
        let root = Part::build(root, self.part(ROOT), Content::MADE_UP, true);
        self.root_tag.store(self.tags.of_part(&root), Ordering::Release);
    }

    /// Whether an update may change the node, or the names in it.
    pub fn may_change(&self, node: NodeId) -> bool {
        self.part(node).is_some()
    }

    /// Whether its metadata may mean opening dumps that nobody has asked for yet.
    pub fn is_untouched(&self, node: NodeId) -> bool {
        let is_untouched = |part: &Arc<Part>| !part.was_statted.load(Ordering::Relaxed);
        self.part(node).is_some_and(is_untouched)
    }

    fn node_of_part(&self, part: &Arc<Part>) -> Result<NodeId> {
        PLACE.tagged(self.tags.of_part(part))
    }

    fn outer_node(&self, shown: &Arc<Shown>, inner: NodeId) -> Result<NodeId> {
        let (inner_tag, node) = inner.split();
        let key = (Arc::as_ptr(shown).addr(), inner_tag);
        let tag = || self.tags.give(key, || Tagged::Files(shown.clone(), inner_tag));
        node.tagged(if inner_tag == 0 { *shown.plain_tag.get_or_init(tag) } else { tag() })
    }

    fn meaning(&self, node: NodeId) -> Option<&Tagged> {
        let tag = if node == ROOT { self.root_tag.load(Ordering::Acquire) } else { node.split().0 };
        self.tags.meaning(tag)
    }

    fn part(&self, node: NodeId) -> Option<&Arc<Part>> {
        match self.meaning(node)? {
            Tagged::Place(part) => Some(part),
            Tagged::Files(..) => None,
        }
    }

    fn locate(&self, node: NodeId) -> Result<Located<'_>> {
        match self.meaning(node) {
            Some(Tagged::Files(shown, tag)) => {
                let inner = Some((shown, node.split().1.tagged(*tag)?));
                Ok(Located { part: None, inner, loss: None })
            }
            Some(Tagged::Place(part)) => Ok(match part.content.node() {
                Ok(inner) => Located { part: Some(part), inner, loss: None },
                Err(error) => Located { part: Some(part), inner: None, loss: Some(error) },
            }),
            None => Err(Error::new(ErrorKind::NotFound, "no such file or directory")),
        }
    }

    /// Calls the tree that has a file. `for_directory` is the error for a made-up directory.
    fn delegate<T>(
        &self,
        node: NodeId,
        for_directory: fn() -> Error,
        call: impl FnOnce(&dyn Tree, NodeId) -> Result<T>,
    ) -> Result<T> {
        let (shown, inner) = self.locate(node)?.inner.ok_or_else(for_directory)?;
        call(&*shown.tree, inner)
    }

    fn list_by(
        &self,
        directory: NodeId,
        list: impl FnOnce(&dyn Tree, NodeId) -> Result<Arc<Listing>>,
    ) -> Result<Arc<Listing>> {
        let Located { part, inner, loss } = self.locate(directory)?;
        let children = part.map(|part| part.children.read().clone()).unwrap_or_default();
        let mut listing = Listing { entries: Vec::new(), incomplete: loss };
        if let Some((shown, inner)) = inner {
            // Damage to one file system must not hide those that are mounted on it.
            let own = list(&*shown.tree, inner);
            let own = if children.is_empty() { own? } else { Listing::or_empty(own) };
            listing = Arc::unwrap_or_clone(own);
            listing.entries.retain(|entry| !children.contains_key(&entry.name));
            for entry in &mut listing.entries {
                entry.node = self.outer_node(shown, entry.node)?;
            }
        }
        for (name, (part, is_hidden)) in children {
            if !is_hidden {
                listing.insert(Entry {
                    name,
                    node: self.node_of_part(&part)?,
                    kind: Some(part.kind()),
                });
            }
        }
        Ok(Arc::new(listing))
    }
}

impl Content {
    const MADE_UP: Self = Self::Passage(None, Vec::new());

    /// The node that a place shows.
    fn node(&self) -> Result<Option<(&Arc<Shown>, NodeId)>> {
        match self {
            Self::Own(shown) => Ok(Some((shown, shown.tree.root()))),
            Self::Passage(None, _) => Ok(None),
            Self::Passage(Some(shown), names) => {
                let mut node = shown.tree.root();
                for name in names {
                    let Some(found) = shown.tree.lookup(node, name)? else { return Ok(None) };
                    if shown.tree.metadata(found)?.kind != FileKind::Directory {
                        return Ok(None);
                    }
                    node = found;
                }
                Ok(Some((shown, node)))
            }
        }
    }

    fn shown(&self) -> Option<&Arc<Shown>> {
        match self {
            Self::Own(shown) => Some(shown),
            Self::Passage(above, _) => above.as_ref(),
        }
    }

    /// What a child shows if it has no tree of its own.
    fn below(&self, name: &[u8]) -> Self {
        let names = if let Self::Passage(_, names) = self { &names[..] } else { &[] };
        Self::Passage(self.shown().cloned(), [names, &[name.into()]].concat())
    }

    fn is_same(&self, other: &Self) -> bool {
        self.shown().map(Arc::as_ptr) == other.shown().map(Arc::as_ptr)
            && matches!(self, Self::Own(_)) == matches!(other, Self::Own(_))
    }
}

impl Part {
    /// Gives `old` itself, brought up to date, if it shows the same.
    fn build(
        place: Place,
        old: Option<&Arc<Self>>,
        inherited: Content,
        is_root: bool,
    ) -> Arc<Self> {
        let content = match (place.shows, old.map(|old| &old.content)) {
            (None, _) => inherited,
            (Some((_, identity @ Some(_))), Some(Content::Own(old)))
                if old.identity == identity =>
            {
                Content::Own(old.clone())
            }
            (Some((tree, identity)), _) => {
                let plain_tag = OnceLock::new();
                Content::Own(Arc::new(Shown { tree, identity, plain_tag }))
            }
        };
        let part = match old {
            Some(old) if old.content.is_same(&content) => old.clone(),
            _ => {
                let (time, was_statted, children) = Default::default();
                Arc::new(Self { content, time, was_statted, children })
            }
        };
        // The kernel can't give a directory a second parent, so a new part has new children. The
        // root's node is the same whatever it shows.
        let old_children = old.filter(|_| is_root).unwrap_or(&part).children.read().clone();
        let children = place.children.into_iter().map(|(name, child)| {
            let (old, is_hidden) = (old_children.get(&name).map(|(old, _)| old), child.is_hidden);
            let inherited = if is_hidden { Content::MADE_UP } else { part.content.below(&name) };
            let child = Self::build(child, old, inherited, false);
            (name, (child, is_hidden))
        });
        *part.children.write() = children.collect();
        part.time.store(place.time, Ordering::Relaxed);
        part
    }

    /// The tree is not asked, since that would open its dumps.
    fn kind(&self) -> FileKind {
        match &self.content {
            Content::Own(shown) if shown.identity.is_none() => FileKind::File,
            Content::Own(_) | Content::Passage(..) => FileKind::Directory,
        }
    }
}

impl Tree for Places {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let Located { part, inner, .. } = self.locate(node)?;
        if let Some(part) = part {
            part.was_statted.store(true, Ordering::Relaxed);
        }
        if let Some((shown, inner)) = inner {
            return shown.tree.metadata(inner);
        }
        let seconds = part.map_or(0, |part| part.time.load(Ordering::Relaxed));
        let time = Timestamp { seconds, nanoseconds: 0 };
        // A link count of 1 tells find(1) that the subdirectories are not counted.
        Ok(Metadata { links: 1, ..Metadata::synthetic(FileKind::Directory, ROOT.0, 0o755, time) })
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list_by(directory, |tree, node| tree.list(node))
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list_by(directory, |tree, node| tree.outline(node))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        // This comes first, so that a path to a file system opens none that it passes through.
        if let Some(part) = self.part(directory)
            && let Some((child, _)) = part.children.read().get(name)
        {
            return self.node_of_part(child).map(Some);
        }
        let Located { inner, loss, .. } = self.locate(directory)?;
        let Some((shown, inner)) = inner else { return loss.map_or(Ok(None), Err) };
        shown.tree.lookup(inner, name)?.map(|node| self.outer_node(shown, node)).transpose()
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.delegate(directory, is_a_directory, |tree, node| Ok(tree.withheld(node, name)))
            == Ok(true)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.delegate(file, is_a_directory, |tree, node| tree.read(node, offset, buffer))
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        self.delegate(link, not_a_link, |tree, node| tree.read_link(node))
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        self.delegate(file, is_a_directory, |tree, node| tree.next_data(node, offset))
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let Some((shown, inner)) = self.locate(node)?.inner else {
            return Ok(Attributes::default());
        };
        let mut attributes = shown.tree.attributes(inner)?;
        for attribute in &mut attributes.named {
            if let AttributeValue::File(file) = &mut attribute.value {
                *file = self.outer_node(shown, *file)?;
            }
        }
        Ok(attributes)
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        match self.locate(node) {
            Ok(Located { inner: Some((shown, inner)), .. }) => shown.tree.backing(inner),
            _ => Backing::Generated,
        }
    }

    fn is_live(&self) -> bool {
        false
    }
}

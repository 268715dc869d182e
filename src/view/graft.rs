//! Whole trees attached by name at the top of another, each with node numbers of its own.
//!
//! A node number has the source's inode in its low bits and a *tag* above them. A graft of `n`
//! parts turns the tag `t` of a node in part `p` into `t * n + p`, and reverses that by division.
//! With three parts, inode 12 of part 2 gets tag 2. If that graft is part 1 of an outer graft of
//! two parts, the tag becomes 2 * 2 + 1 = 5. So grafts nest without knowing of each other, and
//! the nodes of a source that is part 0 keep their numbers.

use std::ops::Range;
use std::sync::Arc;

use super::synthetic::EmptyDirectory;
use crate::error::Result;
use crate::file::{FileKind, Metadata, Timestamp};
use crate::tree::{AttributeValue, Attributes, Backing, Entry, Listing, NodeId, SharedTree, Tree};

/// Splits a node number into its tag and the source's own number.
pub fn split(node: NodeId) -> (u64, u64) {
    let (tag, source) = node.split();
    (tag, source.0)
}

/// The reverse of [`split`].
pub fn tagged(tag: u64, number: u64) -> Result<NodeId> {
    NodeId(number).tagged(tag)
}

pub struct Graft {
    /// The base, then the branches in the order of `names`.
    parts: Vec<SharedTree>,
    names: Vec<Box<[u8]>>,
    listed: bool,
    live: bool,
}

impl Graft {
    /// A directory that holds just these trees. A tree's root may be a file.
    pub fn directory<N: AsRef<[u8]>>(
        time: Timestamp,
        branches: impl IntoIterator<Item = (N, SharedTree)>,
    ) -> SharedTree {
        let mut branches: Vec<(Box<[u8]>, _)> =
            branches.into_iter().map(|(name, tree)| (name.as_ref().into(), tree)).collect();
        branches.sort_by(|a, b| a.0.cmp(&b.0));
        Self::shared(Arc::new(EmptyDirectory { time }), branches, true)
    }

    /// `base`, with `branch` found at its top under `name`, but not listed there.
    pub fn hidden(base: SharedTree, name: &[u8], branch: SharedTree) -> SharedTree {
        Self::shared(base, vec![(name.into(), branch)], false)
    }

    fn shared(
        base: SharedTree,
        branches: Vec<(Box<[u8]>, SharedTree)>,
        listed: bool,
    ) -> SharedTree {
        let (names, mut parts): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        parts.insert(0, base);
        let live = parts.iter().any(|part| part.is_live());
        Arc::new(Self { parts, names, listed, live })
    }

    /// The graft's number for a node of `part`.
    fn outer_node(&self, part: usize, node: NodeId) -> Result<NodeId> {
        let (tag, number) = split(node);
        tagged(tag * self.parts.len() as u64 + part as u64, number)
    }

    fn part_of(&self, node: NodeId) -> usize {
        (split(node).0 % self.parts.len() as u64) as usize
    }

    /// Calls `call` with the part that `node` belongs to, and that part's number for it.
    fn delegate<'a, T>(&'a self, node: NodeId, call: impl FnOnce(&'a dyn Tree, NodeId) -> T) -> T {
        let (tag, source) = node.split();
        // A smaller tag always fits.
        let inner = source.tagged(tag / self.parts.len() as u64).unwrap_or(source);
        call(&*self.parts[self.part_of(node)], inner)
    }

    fn branch_root(&self, branch: usize) -> Result<NodeId> {
        self.outer_node(branch + 1, self.parts[branch + 1].root())
    }

    fn list_by(
        &self,
        directory: NodeId,
        list: impl FnOnce(&dyn Tree, NodeId) -> Result<Arc<Listing>>,
    ) -> Result<Arc<Listing>> {
        if self.listed && directory == self.root() {
            return self.list_branches().map(Arc::new);
        }
        let part = self.part_of(directory);
        let mut listing = self.delegate(directory, list)?;
        if part != 0 || listing.entries.iter().any(|entry| split(entry.node).0 != 0) {
            for entry in &mut Arc::make_mut(&mut listing).entries {
                entry.node = self.outer_node(part, entry.node)?;
            }
        }
        Ok(listing)
    }

    fn list_branches(&self) -> Result<Listing> {
        let entries = self.names.iter().enumerate().map(|(branch, name)| {
            let node = self.branch_root(branch)?;
            let kind = self.metadata(node).ok().map(|metadata| metadata.kind);
            Ok(Entry { name: name.clone(), node, kind })
        });
        Ok(Listing { entries: entries.collect::<Result<_>>()?, incomplete: None })
    }
}

impl Tree for Graft {
    fn root(&self) -> NodeId {
        let root = self.parts[0].root();
        self.outer_node(0, root).unwrap_or(root)
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let mut metadata = self.delegate(node, |tree, node| tree.metadata(node))?;
        if self.listed && node == self.root() {
            let entries = self.list_branches()?.entries;
            let directories = entries.iter().filter(|e| e.kind == Some(FileKind::Directory));
            metadata.links += directories.count() as u32;
        }
        Ok(metadata)
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list_by(directory, |tree, node| tree.list(node))
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list_by(directory, |tree, node| tree.outline(node))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        if directory == self.root()
            && let Ok(branch) = self.names.binary_search_by(|known| (**known).cmp(name))
        {
            return self.branch_root(branch).map(Some);
        }
        let found = self.delegate(directory, |tree, node| tree.lookup(node, name))?;
        found.map(|node| self.outer_node(self.part_of(directory), node)).transpose()
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.delegate(directory, |tree, node| tree.withheld(node, name))
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.delegate(file, |tree, node| tree.read(node, offset, buffer))
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        self.delegate(link, |tree, node| tree.read_link(node))
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        self.delegate(file, |tree, node| tree.next_data(node, offset))
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let mut attributes = self.delegate(node, |tree, node| tree.attributes(node))?;
        for attribute in &mut attributes.named {
            if let AttributeValue::File(file) = &mut attribute.value {
                *file = self.outer_node(self.part_of(node), *file)?;
            }
        }
        Ok(attributes)
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        self.delegate(node, |tree, node| tree.backing(node))
    }

    fn is_live(&self) -> bool {
        self.live
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::super::synthetic::Report;
    use super::*;
    use crate::tree::Visit;

    fn file(text: &'static str) -> SharedTree {
        Report::cheap(Timestamp::default(), Box::new(move || Ok(text.into())))
    }

    fn directory<const N: usize>(branches: [(&str, SharedTree); N]) -> SharedTree {
        Graft::directory(Timestamp::default(), branches)
    }

    #[test]
    fn nested_grafts_of_one_tree_number_every_node_apart() {
        let twice = directory([("y", file("why")), ("x", file("ex"))]);
        let tree = directory([("b", directory([("c", twice.clone())])), ("a", twice)]);
        let (mut paths, mut nodes) = (Vec::new(), HashSet::from([tree.root()]));
        tree.walk(tree.root(), b"", |path, visit| {
            let Visit::Found(entry, _) = visit else { panic!("{visit:?}") };
            assert!(nodes.insert(entry.node));
            assert_eq!(tree.resolve(path), Ok(entry.node));
            paths.push(String::from_utf8_lossy(path).into_owned());
            Ok(())
        })
        .unwrap();
        assert_eq!(paths, ["/a", "/a/x", "/a/y", "/b", "/b/c", "/b/c/x", "/b/c/y"]);
        assert_eq!(tree.read_whole(tree.resolve(b"b/c/y").unwrap(), 9).unwrap(), b"why");
        assert_eq!(tree.metadata(tree.root()).unwrap().links, 4);
    }

    #[test]
    fn a_hidden_branch_is_found_but_not_listed() {
        let tree = Graft::hidden(directory([("seen", file("1"))]), b"unseen", file("2"));
        let listing = tree.list(tree.root()).unwrap();
        assert_eq!(listing.entries.len(), 1);
        assert_eq!(tree.read_whole(listing.entries[0].node, 9).unwrap(), b"1");
        assert_eq!(tree.read_whole(tree.resolve(b"unseen").unwrap(), 9).unwrap(), b"2");
    }
}

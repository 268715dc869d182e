//! The names that a state shows: each directory under one name, and the nameless in `lost+found`.

use std::sync::{Arc, OnceLock};

use super::census::Census;
use super::chain::Resolved;
use super::directories::Directories;
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::format::{Directory, DirectoryEntry, ROOT_INODE};
use crate::text::Escaped;
use crate::tree::{Entry, Listing, NodeId};

const LOST_AND_FOUND: &[u8] = b"lost+found";
/// The `lost+found` that we make where the dump has none. It is beyond any inode's number.
pub const MADE_UP: NodeId = NodeId(1 << 32);

pub struct Names {
    pub directories: Directories,
    census: OnceLock<Census>,
    /// The directory that shows the nameless.
    shelter: OnceLock<NodeId>,
}

enum Verdict {
    Listed(Option<FileKind>),
    Withheld,
    /// A directory that has its place elsewhere. Listing it would make a cycle, or two parents.
    SecondName,
}

impl Names {
    pub fn new(directories: Directories) -> Self {
        Self { directories, census: OnceLock::new(), shelter: OnceLock::new() }
    }

    pub fn census(&self) -> &Census {
        self.census.get_or_init(|| Census::take(&self.directories))
    }

    fn directory(&self, node: NodeId) -> Result<Arc<Directory>> {
        if node == MADE_UP { Ok(Arc::default()) } else { self.directories.get(inode_of(node)) }
    }

    fn judge(&self, parent: NodeId, entry: &DirectoryEntry) -> Verdict {
        let found = match self.directories.chain.resolve(entry.inode) {
            _ if entry.inode == ROOT_INODE => return Verdict::SecondName,
            Resolved::Found(found) if entry.inode > ROOT_INODE => found,
            Resolved::Lost(_) if entry.inode > ROOT_INODE => return Verdict::Listed(entry.kind),
            _ => return Verdict::Withheld,
        };
        if found.metadata.kind == FileKind::Directory {
            let (parent, claimed) =
                (Some(inode_of(parent)), self.directories.of(&found).ok().and_then(|it| it.parent));
            // While every `..` met agrees with the names, there can be no cycle.
            let census = if claimed == parent { self.census.get() } else { Some(self.census()) };
            let moved = census.and_then(|census| census.moved.get(&entry.inode).copied());
            if entry.is_further_name || moved.or(claimed) != parent {
                return Verdict::SecondName;
            }
        }
        Verdict::Listed(Some(found.metadata.kind))
    }

    /// As [`Names::judge`], without the inode of what is surely listed and no directory.
    fn judge_hastily(&self, parent: NodeId, entry: &DirectoryEntry) -> Verdict {
        let is_plain = entry.inode > ROOT_INODE
            && entry.kind.is_some_and(|kind| kind != FileKind::Directory)
            && self.directories.chain.links[0].dump.selects_file(entry.inode);
        if is_plain { Verdict::Listed(entry.kind) } else { self.judge(parent, entry) }
    }

    fn shelter(&self) -> NodeId {
        *self.shelter.get_or_init(|| {
            let root = self.directory(node_of(ROOT_INODE)).unwrap_or_default();
            let own = root.find(LOST_AND_FOUND).filter(|entry| {
                self.directories.get(entry.inode).is_ok()
                    && matches!(self.judge(node_of(ROOT_INODE), entry), Verdict::Listed(_))
            });
            own.map_or(MADE_UP, |entry| node_of(entry.inode))
        })
    }

    pub fn list(&self, node: NodeId) -> Result<Listing> {
        self.list_by(node, Self::judge)
    }

    pub fn outline(&self, node: NodeId) -> Result<Listing> {
        self.list_by(node, Self::judge_hastily)
    }

    fn list_by(
        &self,
        node: NodeId,
        judge: impl Fn(&Self, NodeId, &DirectoryEntry) -> Verdict,
    ) -> Result<Listing> {
        let directory = self.directory(node)?;
        let mut faults = directory.faults.clone();
        // Inodes are cheapest to find in the order in which they are stored.
        let mut order: Vec<(usize, &DirectoryEntry)> =
            directory.entries().iter().enumerate().collect();
        order.sort_unstable_by_key(|(_, entry)| entry.inode);
        let mut verdicts: Vec<_> =
            order.into_iter().map(|(at, entry)| (at, judge(self, node, entry))).collect();
        verdicts.sort_unstable_by_key(|it| it.0);

        let mut entries = Vec::with_capacity(verdicts.len());
        for (entry, (_, verdict)) in directory.entries().iter().zip(verdicts) {
            let name = directory.name(entry);
            match verdict {
                Verdict::Listed(kind) => {
                    entries.push(Entry { name: name.into(), node: node_of(entry.inode), kind })
                }
                Verdict::Withheld => {}
                Verdict::SecondName if faults.len() > 16 => {}
                Verdict::SecondName => faults.push(format!(
                    "\"{}\" is a second name for directory {}",
                    Escaped(name),
                    entry.inode
                )),
            }
        }
        let mut listing = Listing { entries, incomplete: None };
        if node == self.shelter() {
            self.add_orphans(&mut listing);
        } else if node == node_of(ROOT_INODE)
            && self.shelter() == MADE_UP
            && !self.census().orphans.is_empty()
        {
            self.add_shelter(&mut listing);
        }
        listing.incomplete = (!faults.is_empty())
            .then(|| Error::damaged(format!("names are missing: {}", faults.join("; "))));
        Ok(listing)
    }

    fn add_orphans(&self, listing: &mut Listing) {
        let orphans = self.census().orphans.iter().map(|&inode| Entry {
            name: free_name(listing, format!("#{inode}").as_bytes()),
            node: node_of(inode),
            kind: self.directories.chain.resolve(inode).found().map(|found| found.metadata.kind),
        });
        let orphans: Vec<Entry> = orphans.collect();
        listing.entries.extend(orphans);
        listing.entries.sort_by(|a, b| a.name.cmp(&b.name));
    }

    /// It takes the place of a `lost+found` whose own inode is lost.
    fn add_shelter(&self, root: &mut Listing) {
        let is_lost =
            |entry: &Entry| self.directories.chain.resolve(inode_of(entry.node)).found().is_none();
        root.entries.retain(|entry| *entry.name != *LOST_AND_FOUND || !is_lost(entry));
        let entry = Entry {
            name: free_name(root, LOST_AND_FOUND),
            node: MADE_UP,
            kind: Some(FileKind::Directory),
        };
        root.entries.insert(root.entries.partition_point(|other| other.name < entry.name), entry);
    }

    /// Whether `name` may be one that we made up, which only the listing can tell.
    pub fn may_be_ours(&self, directory: NodeId, name: &[u8]) -> bool {
        match directory == node_of(ROOT_INODE) {
            true => name.starts_with(LOST_AND_FOUND) && self.shelter() == MADE_UP,
            false => name.starts_with(b"#") && directory == self.shelter(),
        }
    }

    /// Finds one of the dump's own names.
    pub fn lookup(&self, node: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let directory = self.directory(node)?;
        let entry = directory
            .find(name)
            .filter(|entry| matches!(self.judge(node, entry), Verdict::Listed(_)));
        Ok(entry.map(|entry| node_of(entry.inode)))
    }

    /// A name that a harmed directory may have lost counts too.
    pub fn is_withheld(&self, node: NodeId, name: &[u8]) -> bool {
        self.directory(node).is_ok_and(|directory| match directory.find(name) {
            Some(entry) => !matches!(self.judge(node, entry), Verdict::Listed(_)),
            None => !directory.faults.is_empty(),
        })
    }
}

/// `wanted`, with a number after it if it is taken.
fn free_name(listing: &Listing, wanted: &[u8]) -> Box<[u8]> {
    let mut name = wanted.to_vec();
    let mut tried = 0;
    while listing.find(&name).is_some() {
        tried += 1;
        name = [wanted, format!(".{tried}").as_bytes()].concat();
    }
    name.into()
}

pub fn node_of(inode: u32) -> NodeId {
    NodeId(inode.into())
}

/// Zero, which no inode has, for a node that is not one.
pub fn inode_of(node: NodeId) -> u32 {
    u32::try_from(node.0).unwrap_or(0)
}

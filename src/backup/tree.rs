//! A file system as it stood at one dump, as a [`Tree`].

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::chain::{Chain, Found, Resolved};
use super::directories::{DIRECTORY_WEIGHT, Directories, DirectoryCache};
use super::names::{MADE_UP, Names, inode_of, node_of};
use crate::archive::{Cause, Dump, Holding, Trouble};
use crate::cache::Cache;
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Namespace, Timestamp};
use crate::format::ROOT_INODE;
use crate::medium::at_most;
use crate::text::Escaped;
use crate::tree::{Attribute, AttributeValue, Attributes, Harm, Listing, NodeId, Tree};

const CACHED_ENTRIES: usize = 250_000;
/// Few, since each state has listings of its own, and the kernel keeps those that it has read.
const CACHED_LISTED: usize = 30_000;
/// The longest that Linux passes on.
const LONGEST_TARGET: u64 = 4095;

/// One for all states, so that memory does not grow with their number.
pub struct Caches {
    directories: Arc<DirectoryCache>,
    /// By the state's number, and the directory.
    listings: Cache<(usize, NodeId), Arc<Listing>>,
}

impl Caches {
    pub fn new() -> Self {
        Self {
            directories: Arc::new(Cache::new(CACHED_ENTRIES)),
            listings: Cache::new(CACHED_LISTED),
        }
    }
}

pub struct StateTree {
    number: usize,
    names: Names,
    caches: Arc<Caches>,
}

impl StateTree {
    pub fn new(number: usize, chain: Chain, caches: Arc<Caches>) -> Self {
        Self {
            number,
            names: Names::new(Directories { chain, cache: caches.directories.clone() }),
            caches,
        }
    }

    fn chain(&self) -> &Chain {
        &self.names.directories.chain
    }

    fn resolve(&self, node: NodeId) -> Resolved<'_> {
        if node == self.root() {
            self.names.directories.root()
        } else {
            self.chain().resolve(inode_of(node))
        }
    }

    fn found(&self, node: NodeId) -> Result<Found<'_>> {
        match self.resolve(node) {
            Resolved::Found(found) => Ok(found),
            _ if self.may_be_made_up(node) => {
                Err(Error::new(ErrorKind::IsADirectory, "is a directory"))
            }
            Resolved::Lost(cause) => Err(Error::damaged(&*cause)),
            Resolved::Absent => Err(Error::new(ErrorKind::NotFound, "no such file or directory")),
        }
    }

    fn may_be_made_up(&self, node: NodeId) -> bool {
        node == MADE_UP || node == self.root()
    }

    /// Fails with `doubt`, unless guesses are served.
    fn vouch(&self, doubt: Option<&Cause>) -> Result<()> {
        doubt
            .filter(|_| !self.chain().guesses)
            .map_or(Ok(()), |cause| Err(Error::damaged(&**cause)))
    }

    fn read_contents(&self, found: &Found<'_>, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = at_most(found.metadata.size.saturating_sub(offset), buffer.len());
        if len > 0 {
            let troubles =
                found.holder.read(found.metadata.inode as u32, offset, &mut buffer[..len])?;
            self.vouch(found.stale.as_ref().or(troubles.first().map(|trouble| &trouble.cause)))?;
        }
        Ok(len)
    }

    /// The target, and why it is no good if it is not.
    fn target(&self, link: &Found<'_>) -> Result<(Vec<u8>, Option<Cause>)> {
        let size = link.metadata.size;
        let mut target = vec![0; size.min(LONGEST_TARGET) as usize];
        self.read_contents(link, 0, &mut target)?;
        target.truncate(target.iter().position(|&byte| byte == 0).unwrap_or(target.len()));
        let is_sound = size > 0 && target.len() as u64 == size;
        Ok((target, (!is_sound).then(|| "its target is empty, too long or holds a NUL".into())))
    }

    /// What survives of them, and why that may not be all.
    fn attributes_of(&self, found: &Found<'_>) -> Result<(Attributes, Option<Cause>)> {
        let (stored, mut loss) = found.dump.attributes(found.metadata.inode as u32)?;
        let inline = stored.named.into_iter().map(|(namespace, name, value)| Attribute {
            namespace,
            name,
            value: AttributeValue::Bytes(value),
        });
        let mut named: Vec<Attribute> = inline.collect();
        match found.stored.inode.attribute_directory.map(|inode| self.chain().resolve(inode)) {
            Some(Resolved::Found(hidden))
                if hidden.stored.inode.is_internal
                    && hidden.metadata.kind == FileKind::Directory =>
            {
                let directory = self.names.directories.of(&hidden)?;
                loss = loss.or(directory.faults.first().map(|fault| fault.as_str().into()));
                let held = directory.entries().iter().filter(|entry| {
                    match self.chain().resolve(entry.inode) {
                        Resolved::Found(file) => file.metadata.kind == FileKind::File,
                        resolved => matches!(resolved, Resolved::Lost(_)),
                    }
                });
                named.extend(held.map(|entry| Attribute {
                    namespace: Namespace::User,
                    name: directory.name(entry).to_vec(),
                    value: AttributeValue::File(node_of(entry.inode)),
                }));
            }
            Some(Resolved::Lost(cause)) => loss = loss.or(Some(cause)),
            _ => {}
        }
        Ok((
            Attributes { access_acl: stored.access_acl, default_acl: stored.default_acl, named },
            loss,
        ))
    }

    fn harm_to_contents(&self, found: &Found<'_>) -> Result<Vec<Harm>> {
        let all = found.doubt.as_ref().or(found.stale.as_ref());
        let troubles = match (all, found.metadata.kind) {
            (Some(cause), _) => {
                vec![Trouble { range: 0..found.metadata.size, cause: cause.clone() }]
            }
            (None, FileKind::File | FileKind::Symlink) => {
                found.holder.check(found.metadata.inode as u32)?
            }
            (None, _) => Vec::new(),
        };
        let mut harms: Vec<Harm> = Vec::new();
        for Trouble { range, cause } in troubles {
            match harms.last_mut() {
                Some(last) if *last.problem == *cause => last.ranges.push(range),
                _ => harms.push(Harm {
                    problem: cause.to_string(),
                    ranges: Vec::from_iter(Some(range).filter(|it| !it.is_empty())),
                }),
            }
        }
        if harms.is_empty() && found.metadata.kind == FileKind::Symlink {
            harms.extend(self.target(found)?.1.map(|cause| Harm::without_range(&*cause)));
        }
        Ok(harms)
    }

    fn harm_to_attributes(&self, found: &Found<'_>) -> Result<Vec<Harm>> {
        let (attributes, loss) = self.attributes_of(found)?;
        let mut harms = Vec::from_iter(loss.map(|cause| {
            Harm::without_range(format!("its ACL or attributes may be lost: {cause}"))
        }));
        for Attribute { name, value, .. } in attributes.named {
            if let AttributeValue::File(node) = value {
                let theirs = self.found(node).and_then(|file| self.harm_to_contents(&file));
                let problem = theirs.map_or_else(
                    |error| Some(error.to_string()),
                    |it| it.into_iter().next().map(|it| it.problem),
                );
                harms.extend(problem.map(|problem| {
                    Harm::without_range(format!(
                        "its attribute {} is harmed: {problem}",
                        Escaped(&name)
                    ))
                }));
            }
        }
        Ok(harms)
    }

    /// The volumes that hold a file, if its dump has several and anything tells.
    pub fn volumes(&self, node: NodeId) -> Option<RangeInclusive<u32>> {
        let inode = inode_of(node);
        let is_holder = |dump: &&Arc<Dump>| !matches!(dump.holding(inode), Ok(Holding::NotDumped));
        let holder = self.resolve(node).found().map(|found| found.holder);
        holder
            .or_else(|| self.chain().links.iter().map(|link| &link.dump).find(is_holder))?
            .volumes_of(inode)
    }
}

impl Tree for StateTree {
    fn root(&self) -> NodeId {
        node_of(ROOT_INODE)
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let mut metadata = match self.found(node) {
            Ok(found) => found.metadata,
            Err(_) if self.may_be_made_up(node) => {
                let time =
                    Timestamp { seconds: self.chain().links[0].dump.label.date, nanoseconds: 0 };
                // Nothing tells who could reach what is in it, so under `allow_other` only root can.
                let made_up = Metadata::synthetic(FileKind::Directory, node.0, 0o700, time);
                return Ok(Metadata { links: 1, ..made_up });
            }
            Err(error) => return Err(error),
        };
        if metadata.links == 0 {
            let further =
                self.names.census().further_links.get(&inode_of(node)).copied().unwrap_or(0);
            metadata.links = further + if metadata.kind == FileKind::Directory { 2 } else { 1 };
        }
        Ok(metadata)
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let key = (self.number, directory);
        if let Some(listing) = self.caches.listings.get(&key) {
            return Ok(listing);
        }
        let listing = self.names.list(directory)?;
        let weight = DIRECTORY_WEIGHT + listing.entries.len();
        Ok(self.caches.listings.put(key, Arc::new(listing), weight))
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.names.outline(directory).map(Arc::new)
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        if self.names.may_be_ours(directory, name) {
            return Ok(self.list(directory)?.find(name).map(|entry| entry.node));
        }
        self.names.lookup(directory, name)
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.names.is_withheld(directory, name)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let found = self.found(file)?;
        match found.metadata.kind {
            FileKind::File => self.read_contents(&found, offset, buffer),
            FileKind::Directory => Err(Error::new(ErrorKind::IsADirectory, "is a directory")),
            _ => Err(Error::invalid("not a regular file")),
        }
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        let found = self.found(link)?;
        if found.metadata.kind != FileKind::Symlink {
            return Err(Error::invalid("not a symbolic link"));
        }
        match self.target(&found)? {
            (target, Some(cause)) if target.is_empty() || !self.chain().guesses => {
                Err(Error::damaged(&*cause))
            }
            (target, _) => Ok(target),
        }
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        let found = self.found(file)?;
        match found.stale {
            Some(_) => Ok(Some(offset..found.metadata.size).filter(|rest| !rest.is_empty())),
            None => found.holder.next_data(inode_of(file), offset),
        }
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let found = match self.found(node) {
            Err(_) if self.may_be_made_up(node) => return Ok(Attributes::default()),
            found => found?,
        };
        let (attributes, loss) = self.attributes_of(&found)?;
        self.vouch(loss.as_ref())?;
        Ok(attributes)
    }

    fn harm(&self, node: NodeId) -> Result<Vec<Harm>> {
        let found = match self.found(node) {
            Err(_) if self.may_be_made_up(node) => return Ok(Vec::new()),
            found => found?,
        };
        let mut harms = self.harm_to_contents(&found)?;
        harms.extend(self.harm_to_attributes(&found)?);
        if self.names.census().orphans.binary_search(&inode_of(node)).is_ok() {
            harms.push(Harm::without_range("its name is lost"));
        }
        Ok(harms)
    }

    fn storage_order(&self, node: NodeId) -> u64 {
        let links = &self.chain().links;
        let holder = (links.len() > 1)
            .then(|| self.resolve(node).found())
            .flatten()
            .map(|found| found.holder);
        let depth =
            holder.and_then(|holder| links.iter().position(|link| Arc::ptr_eq(&link.dump, holder)));
        (depth.unwrap_or(0) as u64) << NodeId::SOURCE_BITS | node.0
    }
}

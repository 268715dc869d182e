//! A file system as it stood at one dump, as a [`Tree`].

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Damaged;
use super::chain::{Chain, Found, Resolved};
use super::contents::Salvaged;
use super::directories::{DIRECTORY_WEIGHT, Directories, DirectoryCache};
use super::names::Names;
use super::node::{MADE_UP, inode_of};
use crate::archive::{Dump, Holding, Need};
use crate::cache::Cache;
use crate::damage::Damage;
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Timestamp};
use crate::text::Charset;
use crate::tree::{
    Archived, Attributes, Backing, FileProblem, Listing, NodeId, ReadOnce, Tree, VisitData,
};

const CACHED_ENTRIES: usize = 250_000;
/// Few, since each state has listings of its own, and the kernel keeps those that it has read.
const CACHED_LISTED: usize = 30_000;
/// The cache key for a listing of the root that may yet gain a `lost+found`.
const PROVISIONAL_ROOT: NodeId = NodeId(0);

/// One for all states, so that memory does not grow with their number.
pub struct Caches {
    /// What the names in them have been decoded from.
    charset: Option<Charset>,
    directories: Arc<DirectoryCache>,
    /// By the state's number, and the directory.
    listings: Cache<(usize, NodeId), Arc<Listing>>,
}

impl Caches {
    pub fn new(charset: Option<Charset>) -> Self {
        Self {
            charset,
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
            names: Names::new(Directories::new(chain, caches.directories.clone(), caches.charset)),
            caches,
        }
    }

    /// The same state, with nothing remembered of what has been read.
    pub fn without_memory(&self) -> Self {
        Self::new(self.number, self.chain().clone(), Arc::new(Caches::new(self.caches.charset)))
    }

    pub(super) fn chain(&self) -> &Chain {
        &self.names.directories.chain
    }

    fn resolve(&self, node: NodeId) -> Resolved<'_> {
        self.names.directories.resolve_node(node)
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    /// `None` for a directory that we made up: `lost+found`, or a root whose inode is gone.
    fn find(&self, node: NodeId) -> Result<Option<Found<'_>>> {
        match self.resolve(node) {
            Resolved::Found(found) => Ok(Some(found)),
            _ if node == MADE_UP || node == self.root() => Ok(None),
            Resolved::Lost(damage) => Err(damage.into()),
            Resolved::Freed { .. } | Resolved::Absent => {
                Err(Error::new(ErrorKind::NotFound, "no such file or directory"))
            }
        }
    }

    fn find_file(&self, node: NodeId) -> Result<Found<'_>> {
        self.find(node)?.ok_or_else(is_a_directory)
    }

    /// A damaged value is an error, unless the user asked for guesses.
    fn serve<T>(&self, Salvaged { value, damage }: Salvaged<T>) -> Result<T> {
        match damage {
            Some(damage) if self.chain().damaged == Damaged::Error => Err(damage.into()),
            _ => Ok(value),
        }
    }

    /// Whether no name led to this inode, so that it is in `lost+found`. Reads every directory.
    pub fn is_orphan(&self, node: NodeId) -> bool {
        self.names.link_scan().is_orphan(inode_of(node))
    }

    /// The volumes that hold a file, if its dump has several and they can be told.
    pub fn volumes(&self, node: NodeId) -> Option<RangeInclusive<u32>> {
        let inode = inode_of(node);
        let has_or_lost =
            |dump: &&Arc<Dump>| !matches!(dump.holding(inode), Ok(Holding::NotDumped));
        let holder = match self.resolve(node).found() {
            Some(found) => found.holder,
            None => self.chain().dumps().find(has_or_lost)?,
        };
        holder.volumes_of(inode)
    }

    fn prefetch_entries(&self, directory: NodeId, need: Need) {
        // The listing that follows reports any error.
        if let Ok(directory) = self.names.directory(directory) {
            let inodes = directory.entries().iter().map(|entry| entry.inode);
            self.names.directories.chain.prefetch(inodes, need);
        }
    }
}

fn is_a_directory() -> Error {
    Error::new(ErrorKind::IsADirectory, "is a directory")
}

impl Tree for StateTree {
    fn root(&self) -> NodeId {
        self.names.root()
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let Some(Found { mut metadata, .. }) = self.find(node)? else {
            let time = Timestamp { seconds: self.chain().newest().label.date, nanoseconds: 0 };
            // Who could reach its files is unknown, so under `allow_other` only root can.
            let made_up = Metadata::synthetic(FileKind::Directory, node.0, 0o700, time);
            return Ok(Metadata { links: 1, ..made_up });
        };
        // UFS2 dumps record no link counts.
        if metadata.links == 0 {
            let further = self.names.link_scan().further_links.get(&inode_of(node));
            let least = if metadata.kind == FileKind::Directory { 2 } else { 1 };
            metadata.links = least + further.unwrap_or(&0);
        }
        if metadata.kind == FileKind::Symlink
            && self.caches.charset.is_some()
            && let Ok(target) = self.read_link(node)
        {
            metadata.size = target.len() as u64;
        }
        Ok(metadata)
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let is_provisional = directory == self.root() && self.names.is_root_provisional();
        let key = (self.number, if is_provisional { PROVISIONAL_ROOT } else { directory });
        if let Some(listing) = self.caches.listings.get(&key) {
            return Ok(listing);
        }
        self.prefetch_entries(directory, Need::Listing);
        let listing = self.names.list(directory)?;
        let weight = DIRECTORY_WEIGHT + listing.entries.len();
        Ok(self.caches.listings.put(key, Arc::new(listing), weight))
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.prefetch_entries(directory, Need::Directories);
        self.names.outline(directory).map(Arc::new)
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        if self.names.may_be_made_up(directory, name) {
            self.names.settle_root();
            return Ok(self.list(directory)?.find(name).map(|entry| entry.node));
        }
        self.names.lookup(directory, name)
    }

    fn withheld(&self, directory: NodeId, name: &[u8]) -> bool {
        self.names.is_withheld(directory, name)
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let found = self.find_file(file)?;
        match found.metadata.kind {
            FileKind::File => self.serve(found.read(offset, buffer)?),
            FileKind::Directory => Err(is_a_directory()),
            _ => Err(Error::invalid("not a regular file")),
        }
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        let found = self.find_file(link)?;
        if found.metadata.kind != FileKind::Symlink {
            return Err(Error::invalid("not a symbolic link"));
        }
        let target = match found.link_target()? {
            // No symlink can have an empty target, even as a guess.
            Salvaged { value, damage: Some(damage) } if value.is_empty() => Err(damage.into()),
            target => self.serve(target),
        }?;
        Ok(match self.caches.charset {
            Some(charset) => charset.link_target(target),
            None => target,
        })
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        let found = self.find_file(file)?;
        if found.stale.is_none() {
            return found.holder.next_data(found.inode(), offset);
        }
        // Its holes may be out of date too.
        Ok((offset < found.metadata.size).then_some(offset..found.metadata.size))
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let Some(found) = self.find(node)? else { return Ok(Attributes::default()) };
        self.serve(found.attributes(&self.names.directories)?)
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        Backing::Archive(self, node)
    }

    fn is_live(&self) -> bool {
        false
    }
}

impl Archived for StateTree {
    fn expect_full_walk(&self) {
        for dump in self.chain().dumps().filter(|dump| !dump.is_sequential()) {
            dump.prefetch(&mut Vec::new(), Need::AllDirectories);
        }
        self.names.settle_root();
    }

    fn is_known_file(&self, node: NodeId) -> bool {
        self.names.is_known_file(node)
    }

    fn listed_kind(&self, directory: NodeId, name: &[u8]) -> Option<FileKind> {
        self.names.listed_kind(directory, name)
    }

    fn left_out(&self, directory: NodeId, listed: usize) -> Vec<Box<[u8]>> {
        self.names.left_out(directory, listed)
    }

    fn confirm(&self, node: NodeId, kind: Option<FileKind>) -> NodeId {
        self.names.confirm(node, kind)
    }

    fn inspect(&self, node: NodeId, visit: VisitData<'_>) -> Result<Vec<FileProblem>> {
        let Some(found) = self.find(node)? else { return Ok(Vec::new()) };
        let of_data = found.data_problems(visit)?;
        Ok([of_data, found.attribute_problems(&self.names.directories)?].concat())
    }

    fn prefetch(&self, files: &[NodeId]) {
        self.chain().prefetch(files.iter().copied().map(inode_of), Need::Contents);
    }

    /// The directories, and then dump by dump from the newest. Arriving streams are read side by
    /// side, since only its header tells for sure which has a file.
    fn section(&self, node: NodeId) -> u8 {
        match self.chain().dumps().position(|dump| dump.selects_file(inode_of(node))) {
            None => 0,
            Some(_) if self.chain().arrivals().next().is_some() => 1,
            Some(depth) => u8::try_from(depth + 1).unwrap_or(u8::MAX),
        }
    }

    /// Only its headers prove that the last dump lacks a file. Looking for each as it is read would
    /// shuttle a tape between two dumps.
    fn begin_section(&self, section: u8, files: &[NodeId]) {
        let last =
            usize::from(section).checked_sub(2).and_then(|depth| self.chain().dumps().nth(depth));
        let Some(last) = last else { return };
        let mut inodes = Vec::from_iter(files.iter().copied().map(inode_of));
        inodes.sort_unstable();
        // Whatever is wrong is met again when the file is read.
        inodes.into_iter().for_each(|inode| drop(last.holding(inode)));
    }

    fn is_sequential(&self) -> bool {
        self.chain().dumps().any(|dump| dump.is_sequential())
    }

    fn read_once(&self) -> Option<&dyn ReadOnce> {
        let has_one_pass = self.names.has_one_pass.load(Ordering::Relaxed);
        if has_one_pass && self.chain().arrivals().next().is_some() { Some(self) } else { None }
    }

    fn retraction(&self, file: NodeId) -> Option<Damage> {
        self.chain().retraction(inode_of(file))
    }
}

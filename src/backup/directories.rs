//! The directories of one state as they were dumped, before their names are judged.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Damaged;
use super::chain::{Chain, Found, Resolved};
use super::left_out::NamedInodes;
use super::node::node_of;
use crate::archive::{Dump, Holding};
use crate::cache::Cache;
use crate::damage::FileDamage;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::format::Directory;
use crate::text::Charset;

/// Keyed by the dump's address and the inode, so that states share their unchanged directories.
pub type DirectoryCache = Cache<(usize, u64), Arc<Directory>>;

/// What a directory costs in a cache beyond its entries, counted in entries.
pub const DIRECTORY_WEIGHT: usize = 8;

/// The cache key for the names that survive of a lost root. No inode has this number.
const SALVAGED_ROOT: u64 = 0;

pub struct Directories {
    pub chain: Chain,
    cache: Arc<DirectoryCache>,
    charset: Option<Charset>,
    has_met_damage: AtomicBool,
    pub(super) named_inodes: NamedInodes,
}

impl Directories {
    pub fn new(chain: Chain, cache: Arc<DirectoryCache>, charset: Option<Charset>) -> Self {
        let named_inodes = NamedInodes::default();
        Self { named_inodes, chain, cache, charset, has_met_damage: AtomicBool::new(false) }
    }

    /// Whether a dump, or a directory read so far, has shown damage.
    pub fn has_known_damage(&self) -> bool {
        self.has_met_damage.load(Ordering::Relaxed)
            || self.chain.dumps().any(|dump| !dump.problems().is_empty())
    }

    pub fn root_inode(&self) -> u64 {
        self.chain.newest().root()
    }

    /// The root's inode. One that is in doubt only because a dump is missing is served: everything
    /// below it is then in doubt too, and says so.
    pub fn root(&self) -> Resolved<'_> {
        let is_behind_gap = self.chain.links[0].follows_gap
            && matches!(self.chain.newest().holding(self.root_inode()), Ok(Holding::NotDumped));
        let damaged = if is_behind_gap { Damaged::Zero } else { self.chain.damaged };
        match self.chain.resolve_from(0, self.root_inode(), damaged) {
            Resolved::Found(root) if root.metadata.kind != FileKind::Directory => {
                Resolved::Lost(FileDamage::RootNotDirectory.into())
            }
            resolved => resolved,
        }
    }

    pub fn get(&self, inode: u64) -> Result<Arc<Directory>> {
        if inode == self.root_inode() {
            return self.get_root();
        }
        match self.resolve_node(node_of(inode)) {
            Resolved::Found(found) => self.of(&found),
            Resolved::Lost(damage) => Err(damage.into()),
            Resolved::Freed { .. } | Resolved::Absent => {
                Err(Error::new(ErrorKind::NotFound, "no such directory"))
            }
        }
    }

    /// There is always a root, if only an empty one.
    fn get_root(&self) -> Result<Arc<Directory>> {
        match self.root() {
            Resolved::Found(found) => self.of(&found),
            Resolved::Lost(damage) => self.cached(self.chain.newest(), SALVAGED_ROOT, || {
                let mut directory = self.chain.newest().salvage_root()?;
                directory.fault(damage);
                Ok(directory)
            }),
            Resolved::Freed { .. } | Resolved::Absent => Ok(Arc::default()),
        }
    }

    pub fn of(&self, found: &Found<'_>) -> Result<Arc<Directory>> {
        if found.metadata.kind != FileKind::Directory {
            return Err(Error::new(ErrorKind::NotADirectory, "not a directory"));
        }
        let directory =
            self.cached(found.dump, found.inode(), || read_own(found, self.chain.damaged))?;
        if !directory.faults.is_empty() {
            self.has_met_damage.store(true, Ordering::Relaxed);
        }
        Ok(directory)
    }

    fn cached(
        &self,
        dump: &Arc<Dump>,
        inode: u64,
        read: impl FnOnce() -> Result<Directory>,
    ) -> Result<Arc<Directory>> {
        let key = (Arc::as_ptr(dump).addr(), inode);
        if let Some(directory) = self.cache.get(&key) {
            return Ok(directory);
        }
        let directory = match self.charset {
            Some(charset) => decoded(&read()?, charset),
            None => read()?,
        };
        let weight = DIRECTORY_WEIGHT + directory.entries().len();
        Ok(self.cache.put(key, Arc::new(directory), weight))
    }
}

/// Reads a directory, and takes no names from data whose `.` shows it to be another's.
fn read_own(found: &Found<'_>, damaged: Damaged) -> Result<Directory> {
    let directory = match damaged {
        Damaged::Error => found.dump.directory(found.inode())?,
        Damaged::Zero => found.dump.guess_directory(found.inode())?,
    };
    match directory.itself {
        Some(owner) if owner != found.inode() => {
            let mut nameless = Directory::default();
            nameless.fault(FileDamage::ForeignDirectory { owner });
            Ok(nameless)
        }
        _ => Ok(directory),
    }
}

fn decoded(stored: &Directory, charset: Charset) -> Directory {
    let mut entries = Vec::from_iter(stored.entries());
    // An inode's first name stays its first.
    entries.sort_by_key(|entry| entry.is_further_name);
    let names = charset.names(&Vec::from_iter(entries.iter().map(|entry| stored.name(entry))));
    let mut directory = Directory::default();
    (directory.itself, directory.parent) = (stored.itself, stored.parent);
    directory.faults = stored.faults.clone();
    for (entry, name) in entries.iter().zip(names) {
        directory.push(&name, entry.inode, entry.kind, entry.generation);
    }
    directory.finish()
}

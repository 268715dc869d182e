//! The directories of one state as they were dumped, before their names are judged.

use std::sync::Arc;

use super::chain::{Chain, Found, Resolved};
use crate::archive::{Dump, Holding};
use crate::cache::Cache;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::format::{Directory, ROOT_INODE};

/// By the address of the dump, and the inode. All states share it, and so their unchanged directories.
pub type DirectoryCache = Cache<(usize, u32), Arc<Directory>>;

/// What a directory costs in a cache beyond its entries, counted in entries.
pub const DIRECTORY_WEIGHT: usize = 8;

pub struct Directories {
    pub chain: Chain,
    pub cache: Arc<DirectoryCache>,
}

impl Directories {
    /// The root, unless it has to be made up. One that only a gap puts in doubt is served, since
    /// everything in it is then in doubt as well, and says so.
    pub fn root(&self) -> Resolved<'_> {
        let is_unchanged =
            matches!(self.chain.links[0].dump.holding(ROOT_INODE), Ok(Holding::NotDumped));
        let is_behind_gap = is_unchanged && self.chain.links[0].follows_gap;
        match self.chain.resolve_from(0, ROOT_INODE, self.chain.guesses || is_behind_gap) {
            Resolved::Found(root) if root.metadata.kind != FileKind::Directory => {
                Resolved::Lost("the root is not a directory".into())
            }
            resolved => resolved,
        }
    }

    pub fn get(&self, inode: u32) -> Result<Arc<Directory>> {
        let is_root = inode == ROOT_INODE;
        match if is_root { self.root() } else { self.chain.resolve(inode) } {
            Resolved::Found(found) => self.of(&found),
            Resolved::Lost(cause) if is_root => {
                let dump = &self.chain.links[0].dump;
                self.cached(dump, 0, || {
                    let mut directory = dump.salvage_root()?;
                    directory.fault(cause.to_string());
                    Ok(directory)
                })
            }
            Resolved::Absent if is_root => Ok(Arc::default()),
            Resolved::Lost(cause) => Err(Error::damaged(&*cause)),
            Resolved::Absent => Err(Error::new(ErrorKind::NotFound, "no such directory")),
        }
    }

    pub fn of(&self, found: &Found<'_>) -> Result<Arc<Directory>> {
        if found.metadata.kind != FileKind::Directory {
            return Err(Error::new(ErrorKind::NotADirectory, "not a directory"));
        }
        let inode = found.metadata.inode as u32;
        self.cached(found.dump, inode, || found.dump.directory(inode))
    }

    fn cached(
        &self,
        dump: &Arc<Dump>,
        inode: u32,
        read: impl FnOnce() -> Result<Directory>,
    ) -> Result<Arc<Directory>> {
        let key = (Arc::as_ptr(dump).addr(), inode);
        if let Some(directory) = self.cache.get(&key) {
            return Ok(directory);
        }
        let directory = read()?;
        let weight = DIRECTORY_WEIGHT + directory.entries().len();
        Ok(self.cache.put(key, Arc::new(directory), weight))
    }
}

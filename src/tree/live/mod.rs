//! A directory of the host as a [`Tree`].
//!
//! Every step is one name taken from an open directory, so no symlink is followed and no path is
//! too long. A node stands for an inode: when its name is given to another, the node is gone.

mod host;
mod nodes;

use std::fs::File;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use rustix::fs::{OFlags, SeekFrom};
use rustix::io::Errno;

use host::{Identity, Status};
pub use host::{avoid_own_mount, flags_on_host, leads_into_own_mount};
use nodes::{Link, Nodes, ROOT};

use super::{Attributes, Backing, Entry, Listing, NodeId, Tree};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Flags, Metadata};
use crate::os::files::open_to_read;
use crate::os::{self, Listed};
use crate::text::Escaped;

/// How many directories, and how many files, are kept open.
const KEPT_OPEN: NonZeroUsize = NonZeroUsize::new(16).expect("not zero");

pub struct LiveTree {
    real_path: PathBuf,
    root: Arc<OwnedFd>,
    nodes: Mutex<Nodes>,
    directories: Mutex<LruCache<NodeId, Arc<OwnedFd>>>,
    files: Mutex<LruCache<NodeId, Arc<File>>>,
}

/// A name in an open directory, just seen to lead to the node that was sought.
struct Located {
    directory: Arc<OwnedFd>,
    name: Box<[u8]>,
    status: Status,
}

impl LiveTree {
    /// A symlink is followed here, in the path that the user gave, and never again.
    pub fn open(path: &Path) -> Result<Self> {
        let open = || {
            let real_path = path.canonicalize()?;
            let root = host::open_directory(rustix::fs::CWD, real_path.as_os_str().as_bytes())?;
            let nodes = Nodes::new(host::status(&root, b"")?.identity);
            Ok(Self {
                real_path,
                root: Arc::new(root),
                nodes: Mutex::new(nodes),
                directories: Mutex::new(LruCache::new(KEPT_OPEN)),
                files: Mutex::new(LruCache::new(KEPT_OPEN)),
            })
        };
        open().map_err(|error: Error| error.about(Escaped::path(path)))
    }

    /// Absolute, and free of symlinks.
    pub fn real_path(&self) -> &[u8] {
        self.real_path.as_os_str().as_bytes()
    }

    /// Opens a directory, going down from the nearest ancestor that is open.
    fn directory(&self, node: NodeId) -> Result<Arc<OwnedFd>> {
        let mut way_down = Vec::new();
        let mut at = node;
        let mut open = loop {
            if at == ROOT {
                break Arc::clone(&self.root);
            }
            if let Some(open) = self.directories.lock().get(&at) {
                break Arc::clone(open);
            }
            let (identity, mut links) = self.nodes.lock().describe(at)?;
            if identity.kind != FileKind::Directory {
                return Err(Error::new(ErrorKind::NotADirectory, "not a directory"));
            }
            let link = links.pop().ok_or_else(gone)?;
            way_down.push((at, identity, link.name));
            at = link.parent;
        };
        for (node, identity, name) in way_down.into_iter().rev() {
            open = Arc::new(host::open_directory(&open, &name)?);
            if host::status(&open, b"")?.identity != identity {
                return Err(gone());
            }
            self.directories.lock().put(node, Arc::clone(&open));
        }
        Ok(open)
    }

    /// As [`Self::directory`], but `None` for our own mount, which is shown as an empty directory.
    fn enter(&self, node: NodeId) -> Result<Option<Arc<OwnedFd>>> {
        let identity = self.nodes.lock().identity(node)?;
        if identity.is_own_mount() { Ok(None) } else { self.directory(node).map(Some) }
    }

    /// Tries a node's names, the last seen first.
    fn find(&self, node: NodeId) -> Result<Located> {
        if node == ROOT {
            let status = host::status(&self.root, b"")?;
            return Ok(Located {
                directory: Arc::clone(&self.root),
                name: Box::from(*b"."),
                status,
            });
        }
        let (identity, links) = self.nodes.lock().describe(node)?;
        let only_name = links.len() == 1;
        let mut failure = gone();
        for Link { parent, name } in links.into_iter().rev() {
            let seen = self.directory(parent).and_then(|directory| {
                Ok(Located { status: host::status(&directory, &name)?, directory, name })
            });
            match seen {
                Ok(found) if found.status.identity == identity => return Ok(found),
                // A listing gives the number of the inode that a bind mount covers.
                Ok(found) if found.status.is_mount_root && only_name => return Ok(found),
                Ok(_) => {}
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn file(&self, node: NodeId) -> Result<Arc<File>> {
        if let Some(file) = self.files.lock().get(&node) {
            return Ok(Arc::clone(file));
        }
        let Located { directory, name, status } = self.find(node)?;
        match status.identity.kind {
            FileKind::File if !status.identity.is_own_mount() => {}
            FileKind::Directory => {
                return Err(Error::new(ErrorKind::IsADirectory, "is a directory"));
            }
            _ => return Err(Error::invalid("not a regular file")),
        }
        // Should a pipe have taken its place, don't wait for a writer.
        let file = open_to_read(&directory, &name, OFlags::NONBLOCK | OFlags::NOCTTY)?;
        if host::status(&file, b"")?.identity != status.identity {
            return Err(gone());
        }
        let file = Arc::new(File::from(file));
        self.files.lock().put(node, Arc::clone(&file));
        Ok(file)
    }

    /// All the inode flags of a regular file or a directory. Its metadata has only immutable,
    /// append and nodump.
    pub fn all_flags(&self, node: NodeId) -> Result<Flags> {
        if self.nodes.lock().identity(node)?.kind != FileKind::Directory {
            return Ok(host::all_flags(&*self.file(node)?));
        }
        let Some(open) = self.enter(node)? else { return Ok(Flags::default()) };
        Ok(host::all_flags(open_to_read(&open, b".", OFlags::DIRECTORY)?))
    }

    /// When the file was made, if its file system records that.
    pub fn birth_time(&self, node: NodeId) -> Option<i64> {
        let Located { directory, name, .. } = self.find(node).ok()?;
        os::inode::birth_time(&directory, &name)
    }

    /// Whether anything is mounted here, be it a single file or a part of the same file system.
    pub fn is_mount_root(&self, node: NodeId) -> bool {
        self.is_mounted_on(node) || self.find(node).is_ok_and(|found| found.status.is_mount_root)
    }

    pub(super) fn inode_number(&self, node: NodeId) -> u64 {
        self.nodes.lock().identity(node).map_or(0, |identity| identity.inode)
    }

    pub(super) fn is_mounted_on(&self, directory: NodeId) -> bool {
        self.nodes.lock().mounted_in(directory).is_some()
    }

    /// Whether it is a mount point, of a file system that is not of its parent's type.
    pub(super) fn has_new_type(&self, directory: NodeId) -> bool {
        let Some(parent) = self.nodes.lock().mounted_in(directory) else { return false };
        let type_of = |node| os::mount_table::type_of(self.enter(node).ok()??);
        type_of(directory) != type_of(parent)
    }
}

fn gone() -> Error {
    Error::new(ErrorKind::NotFound, "it has been removed or replaced")
}

type Name = (Box<[u8]>, Identity);

/// Reads a directory's names, and the error that cut them short. Only subdirectories and the
/// first file are looked at, unless that one shows that the listing's inode numbers are made up.
fn read_names(directory: impl AsFd, device: u64) -> (Vec<Name>, Option<Error>) {
    let (mut names, mut incomplete) = (Vec::new(), None);
    let mut numbers_are_real = None;
    let listing = os::files::list(&directory, |Listed { name, inode, kind }| {
        if name == b"." || name == b".." {
            return;
        }
        let listed = kind.map(|kind| Identity { device, inode, kind });
        let file = listed.filter(|listed| listed.kind != FileKind::Directory);
        if let (Some(file), Some(true)) = (file, numbers_are_real) {
            names.push((name.into(), file));
            return;
        }
        match (host::status(&directory, name), listed) {
            (Ok(status), _) => {
                numbers_are_real = numbers_are_real.or(file.map(|file| file == status.identity));
                names.push((name.into(), status.identity));
            }
            (Err(error), _) if error.kind() == ErrorKind::NotFound => {}
            (Err(_), Some(listed)) => names.push((name.into(), listed)),
            (Err(error), None) => incomplete = Some(error.about(Escaped(name))),
        }
    });
    // A directory that is removed while it is read had become empty.
    let failure = listing.err().filter(|error| error.kind() != ErrorKind::NotFound);
    (names, failure.or(incomplete))
}

impl Tree for LiveTree {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        Ok(self.find(node)?.status.metadata)
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let Some(open) = self.enter(directory)? else { return Ok(Arc::default()) };
        let device = self.nodes.lock().identity(directory)?.device;
        let (mut names, incomplete) =
            read_names(open_to_read(&open, b".", OFlags::DIRECTORY)?, device);
        names.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        names.dedup_by(|a, b| a.0 == b.0);
        let mut nodes = self.nodes.lock();
        let entries = names.into_iter().map(|(name, identity)| Entry {
            node: nodes.seen(directory, &name, identity),
            name,
            kind: Some(identity.kind),
        });
        Ok(Arc::new(Listing { entries: entries.collect(), incomplete }))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let Some(open) = self.enter(directory)? else { return Ok(None) };
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
            return Ok(None);
        }
        match host::status(&open, name) {
            Ok(status) => Ok(Some(self.nodes.lock().seen(directory, name, status.identity))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let file = self.file(file)?;
        let mut filled = 0;
        while filled < buffer.len() {
            match file.read_at(&mut buffer[filled..], offset.saturating_add(filled as u64)) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(filled)
    }

    fn read_link(&self, link: NodeId) -> Result<Vec<u8>> {
        let Located { directory, name, .. } = self.find(link)?;
        let target = rustix::fs::readlinkat(&directory, &*name, Vec::new());
        Ok(target?.into_bytes())
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        let file = self.file(file)?;
        let data = rustix::fs::seek(&file, SeekFrom::Data(offset))
            .and_then(|start| Ok(start..rustix::fs::seek(&file, SeekFrom::Hole(start))?));
        match data {
            Ok(data) => Ok(Some(data).filter(|data| !data.is_empty())),
            Err(Errno::NXIO) => Ok(None),
            // This file system can't tell where its holes are.
            Err(_) => Ok(Some(offset..file.metadata()?.len()).filter(|rest| !rest.is_empty())),
        }
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let open = self.files.lock().get(&node).cloned();
        if let Some(file) = open {
            return host::attributes_of_open(&file);
        }
        let Located { directory, name, status } = self.find(node)?;
        if status.identity.is_own_mount() {
            return Ok(Attributes::default());
        }
        host::attributes(&directory, &name)
    }

    fn is_live(&self) -> bool {
        true
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn withheld(&self, _: NodeId, _: &[u8]) -> bool {
        false
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        Backing::Live(self, node)
    }
}

#[cfg(test)]
mod tests;

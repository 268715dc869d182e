//! Works out the answer to each request from the tree.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fuser::{Errno, FileAttr, FileHandle, FopenFlags, Generation, INodeNo};

use super::Settings;
use super::directories::Directories;
use super::failure::{Answer, ErrorLog};
use super::permission::{Caller, EXECUTE};
use super::prefetch::Prefetcher;
use super::served::ServedFiles;
use super::stat::{bare_attr, file_attr};
use crate::cache::SpareBuffers;
use crate::error::Result;
use crate::file::{FileKind, Metadata};
use crate::os;
use crate::tree::{NodeId, SharedTree};

/// How long the kernel may keep an answer. An archive never changes.
const ARCHIVE_LIFETIME: Duration = Duration::from_secs(365 * 24 * 3600);
/// Long enough for the stat that follows a readdir.
const LIVE_LIFETIME: Duration = Duration::from_millis(250);
/// For the few directories in which a new dump can change a name.
const CHANGING_LIFETIME: Duration = Duration::from_secs(1);
const MAX_LINK_LEN: usize = 4095;

/// A file's attributes, and how long they hold.
pub type Stat = (FileAttr, Duration);

pub struct Server {
    pub tree: SharedTree,
    pub settings: Settings,
    pub errors: ErrorLog,
    pub read_buffers: Arc<SpareBuffers>,
    /// Whether the kernel can open files and directories without telling us.
    pub kernel_can_open: OnceLock<bool>,
    /// `Some` under `--early`.
    pub served: Option<ServedFiles>,
    mount_point: PathBuf,
    root: NodeId,
    live: bool,
    directories: Directories,
    prefetcher: Option<Prefetcher>,
    handles: AtomicU64,
}

impl Server {
    pub fn new(tree: SharedTree, mount_point: &Path, settings: Settings) -> Self {
        let is_early = !settings.arriving.is_empty();
        Self {
            served: is_early.then(ServedFiles::default),
            mount_point: mount_point.into(),
            root: tree.root(),
            live: tree.is_live(),
            prefetcher: if is_early { None } else { Prefetcher::start(&tree) },
            tree,
            settings,
            errors: ErrorLog::default(),
            read_buffers: Arc::default(),
            kernel_can_open: OnceLock::new(),
            directories: Directories::new(),
            handles: AtomicU64::new(0),
        }
    }

    /// The kernel always numbers the root 1. Every other node goes by its `st_ino`.
    pub fn node(&self, number: INodeNo) -> NodeId {
        if number == INodeNo::ROOT { self.root } else { NodeId(number.0) }
    }

    /// The kernel requires the root's to be 0.
    pub fn generation(&self, number: INodeNo) -> Generation {
        Generation(if number == INodeNo::ROOT { 0 } else { self.settings.generation.into() })
    }

    pub fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let mut metadata = self.tree.metadata(node)?;
        metadata.uid = self.settings.uid.unwrap_or(metadata.uid);
        metadata.gid = self.settings.gid.unwrap_or(metadata.gid);
        Ok(metadata)
    }

    fn may_change(&self, node: NodeId) -> bool {
        self.settings.changing.as_ref().is_some_and(|places| places.may_change(node))
    }

    fn lifetime(&self, node: NodeId) -> Duration {
        if self.live {
            LIVE_LIFETIME
        } else if self.may_change(node) {
            CHANGING_LIFETIME
        } else {
            ARCHIVE_LIFETIME
        }
    }

    /// A cached name is resolved without a request, which would bypass our own checks. Under
    /// `allow_root` the kernel lets everyone in, and other users are stopped at the first name.
    fn lifetime_of_names(&self, directory: NodeId) -> Duration {
        let is_entrance = self.settings.also_root && directory == self.root;
        if is_entrance || self.needs_acl_check(directory) {
            Duration::ZERO
        } else {
            self.lifetime(directory)
        }
    }

    /// A generated file has size 0 until it is generated. Its size is not cached, so the kernel
    /// asks for it again just before a read, and that is when it is generated.
    pub fn stat(&self, node: NodeId, before_reading: bool) -> Answer<Stat> {
        if before_reading && self.tree.is_unsized(node) {
            self.tree.read(node, 0, &mut [])?;
        }
        let lifetime =
            if self.tree.is_unsized(node) { Duration::ZERO } else { self.lifetime(node) };
        let metadata = self.metadata(node)?;
        if super::stat::device_number(metadata.device).is_none() {
            self.errors.log(
                node,
                format_args!("its device number is too large for {}, and shows as 0,0", os::NAME),
            );
        } else if let Some(warning) = metadata.device_warning() {
            self.errors.log(node, &warning);
        }
        Ok((file_attr(node, &metadata), lifetime))
    }

    fn stat_entry(&self, directory: NodeId, node: NodeId, longest: Duration) -> Answer<Stat> {
        let (attr, lifetime) = self.stat(node, false)?;
        if attr.kind == fuser::FileType::Directory {
            self.directories.set_parent(node, directory);
        }
        Ok((attr, lifetime.min(longest)))
    }

    /// The kernel looks up `.` and `..` only to open a file handle, as for NFS, whose node it no
    /// longer has in its cache.
    fn stat_for_handle(&self, node: NodeId) -> Answer<Stat> {
        let (attr, lifetime) = self.stat(node, false)?;
        if node == self.root {
            // This number is also the `st_ino`, so it must not be cached.
            return Ok((FileAttr { ino: INodeNo::ROOT, ..attr }, Duration::ZERO));
        }
        Ok((attr, lifetime))
    }

    pub fn look_up(&self, caller: Caller, directory: NodeId, name: &[u8]) -> Answer<Stat> {
        if name == b"." {
            return self.stat_for_handle(directory);
        }
        if name == b".." {
            let parent = self.directories.find_parent(&*self.tree, directory);
            // The kernel will look for the directory's name in its parent's listing, unless it has
            // learned that name meanwhile.
            if let Some(path) = self.directories.path_if_hidden(&*self.tree, directory) {
                let _ = self.mount_point.join(path).symlink_metadata();
            }
            return self.stat_for_handle(parent.ok_or(Errno::ESTALE)?);
        }
        self.check_acl(caller, directory, EXECUTE)?;
        let lifetime = self.lifetime_of_names(directory);
        match self.tree.lookup(directory, name)? {
            Some(node) => {
                if let Some(served) = &self.served {
                    served.note_name(directory, name, node);
                }
                Ok(self.errors.attempt(node, || self.stat_entry(directory, node, lifetime))?)
            }
            None if name.len() > 255 => Err(Errno::ENAMETOOLONG.into()),
            None => {
                // It may be among the names that the directory has lost.
                if self.tree.withheld(directory, name)
                    && let Some(loss) = self.tree.list(directory)?.incomplete.clone()
                {
                    return Err(loss.into());
                }
                // Node 0 is "no such file", in a form that the kernel can cache.
                Ok((bare_attr(NodeId(0), FileKind::File), lifetime))
            }
        }
    }

    /// ENOSYS tells the kernel to send no more opens, and to cache all that it reads.
    pub fn open_node(
        &self,
        caller: Caller,
        node: NodeId,
        wanted: u8,
        caching: FopenFlags,
    ) -> Answer<(FileHandle, FopenFlags)> {
        let must_check = self.is_shared() || self.settings.also_root;
        let is_directory = caching.contains(FopenFlags::FOPEN_CACHE_DIR);
        let is_changing = self.live || is_directory && self.settings.changing.is_some();
        if self.kernel_can_open.get() == Some(&true) && !is_changing && !must_check {
            return Err(Errno::ENOSYS.into());
        }
        self.check_acl(caller, node, wanted)?;
        let handle = FileHandle(self.handles.fetch_add(1, Ordering::Relaxed));
        Ok((handle, if self.live || self.may_change(node) { FopenFlags::empty() } else { caching }))
    }

    /// Gives `add` each name from `offset` on, with the offset after it, until `add` says "full".
    pub fn read_directory(
        &self,
        directory: NodeId,
        handle: FileHandle,
        offset: u64,
        mut add: impl FnMut(&[u8], u64, NodeId, Option<FileKind>) -> bool,
    ) -> Answer<()> {
        let listing = self.directories.listing(directory, handle.0, offset, || {
            // An outline does not wait for inodes that have yet to arrive, or lie far along a tape.
            if self.served.is_some() || self.tree.is_sequential(directory) {
                self.tree.outline(directory)
            } else {
                self.tree.list(directory)
            }
        })?;
        // An error at the end would make cp and others drop the names that did survive.
        match &listing.incomplete {
            Some(error) if listing.entries.is_empty() => return Err(error.clone().into()),
            Some(error) => self.errors.log(directory, error),
            None => {}
        }
        if offset == 0
            && let Some(prefetcher) = &self.prefetcher
        {
            prefetcher.follow(&listing);
        }
        let end = listing.entries.len() as u64 + 2;
        if offset >= end {
            self.directories.finished(directory, handle.0);
        }
        for position in offset..end {
            let (name, node, kind): (&[u8], _, _) = match position {
                0 => (b".", directory, Some(FileKind::Directory)),
                1 => (b"..", self.directories.parent(directory), Some(FileKind::Directory)),
                _ => {
                    let entry = &listing.entries[position as usize - 2];
                    (&entry.name, entry.node, entry.kind)
                }
            };
            if add(name, position + 1, node, kind) {
                break;
            }
        }
        Ok(())
    }

    /// As [`Server::read_directory`], with each file's attributes.
    pub fn read_directory_with_stats(
        &self,
        directory: NodeId,
        handle: FileHandle,
        offset: u64,
        mut add: impl FnMut(&[u8], u64, Stat) -> bool,
    ) -> Answer<()> {
        let lifetime = self.lifetime_of_names(directory);
        self.read_directory(directory, handle, offset, |name, next, node, kind| {
            // It expires at once, so for a lost inode stat asks again and gets the error.
            let bare = || (bare_attr(node, kind.unwrap_or(FileKind::File)), Duration::ZERO);
            // A plain `ls` of hosts or days must not open the dumps of each.
            let places = self.settings.changing.as_ref();
            if matches!(name, b"." | b"..") || places.is_some_and(|tree| tree.is_untouched(node)) {
                return add(name, next, bare());
            }
            let stat = self.errors.attempt(node, || self.stat_entry(directory, node, lifetime));
            add(name, next, stat.unwrap_or_else(|_| bare()))
        })
    }

    pub fn read(&self, file: NodeId, offset: u64, buffer: &mut [u8]) -> Answer<usize> {
        if let Some(served) = &self.served {
            served.note_read(file);
        }
        Ok(self.tree.read(file, offset, buffer)?)
    }

    pub fn link_target(&self, link: NodeId) -> Answer<Vec<u8>> {
        if let Some(served) = &self.served {
            served.note_read(link);
        }
        let target = self.tree.read_link(link)?;
        if target.len() > MAX_LINK_LEN { Err(Errno::ENAMETOOLONG.into()) } else { Ok(target) }
    }

    /// The kernel handles every `whence` but SEEK_DATA and SEEK_HOLE.
    pub fn seek(&self, file: NodeId, offset: i64, whence: i32) -> Answer<i64> {
        let size = self.tree.metadata(file)?.size;
        let offset = match u64::try_from(offset) {
            Ok(offset) if offset < size => offset,
            _ => return Err(Errno::ENXIO.into()),
        };
        let found = match (whence, self.tree.next_data(file, offset)?) {
            (libc::SEEK_DATA, Some(data)) => data.start.max(offset),
            (libc::SEEK_DATA, None) => return Err(Errno::ENXIO.into()),
            (libc::SEEK_HOLE, Some(data)) if data.start <= offset => {
                self.end_of_data(file, data.end)?
            }
            (libc::SEEK_HOLE, _) => offset,
            _ => return Err(Errno::EINVAL.into()),
        };
        Ok(found.min(size) as i64)
    }

    /// A tree may give a long range of data in parts.
    fn end_of_data(&self, file: NodeId, mut end: u64) -> Answer<u64> {
        while let Some(more) = self.tree.next_data(file, end)?
            && more.contains(&end)
        {
            end = more.end;
        }
        Ok(end)
    }

    /// Asked only without `allow_other`, where the user who mounted has root's rights.
    pub fn may_execute(&self, node: NodeId) -> Answer<()> {
        let metadata = self.tree.metadata(node)?;
        let allowed = metadata.kind == FileKind::Directory || metadata.mode & 0o111 != 0;
        if allowed { Ok(()) } else { Err(Errno::EACCES.into()) }
    }
}

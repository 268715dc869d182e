//! A FUSE file system that does nothing: what the kernel and the program cost on their own.
//!
//! It has a tree's names and sizes ready in memory, reads as zeros, and asks the kernel for the
//! same caching as dumpfs does.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};
use std::{fs, io};

use fuser::{
    BackgroundSession, Config, Errno, FileAttr, FileHandle, FileType, Filesystem, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData,
    ReplyDirectoryPlus, ReplyEntry, ReplyOpen, ReplyXattr, Request, Session,
};
use nix::sys::stat::{major, minor};

use crate::Result;
use crate::census::walk;

const LIFETIME: Duration = Duration::from_secs(3600);
static ZEROS: [u8; 1 << 20] = [0; 1 << 20];

struct Node {
    attr: FileAttr,
    /// In the order of their names.
    children: Vec<(OsString, INodeNo)>,
}

/// By node number, less one.
#[derive(Clone)]
pub struct Floor(Arc<Vec<Node>>);

impl Floor {
    pub fn of(top: &Path) -> Result<Self> {
        let mut nodes = vec![node(INodeNo::ROOT, &fs::metadata(top)?)?];
        let mut places = HashMap::from([(top.to_owned(), 0)]);
        walk(top, |path, metadata| {
            let number = INodeNo(nodes.len() as u64 + 1);
            let (parent, name) = path.parent().zip(path.file_name()).ok_or("a nameless file")?;
            nodes[places[parent]].children.push((name.into(), number));
            places.insert(path.to_owned(), nodes.len());
            nodes.push(node(number, metadata)?);
            Ok(())
        })?;
        nodes.iter_mut().for_each(|node| node.children.sort());
        Ok(Self(Arc::new(nodes)))
    }

    pub fn mount(&self, point: &Path) -> Result<BackgroundSession> {
        let mut config = Config::default();
        (config.mount_options, config.n_threads) = (vec![MountOption::RO], Some(4));
        let session = Session::new(self.clone(), point, &config)?.spawn()?;
        let device = fs::metadata(point)?.dev();
        let tunable = format!("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device));
        fs::write(tunable, "4096")?;
        Ok(session)
    }

    fn get(&self, number: INodeNo) -> &Node {
        &self.0[number.0 as usize - 1]
    }
}

fn node(ino: INodeNo, metadata: &fs::Metadata) -> Result<Node> {
    let time = metadata.modified()?;
    let attr = FileAttr {
        ino,
        size: metadata.len(),
        blocks: metadata.blocks(),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: UNIX_EPOCH,
        kind: FileType::from_std(metadata.file_type()).ok_or("a file of no known type")?,
        perm: metadata.mode() as u16 & 0o7777,
        nlink: metadata.nlink() as u32,
        uid: metadata.uid(),
        gid: metadata.gid(),
        rdev: 0,
        blksize: 4096,
        flags: 0,
    };
    Ok(Node { attr, children: Vec::new() })
}

impl Filesystem for Floor {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let wishes = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS;
        let _ = config.set_max_background(64);
        config.add_capabilities(wishes).map_err(|_| io::Error::other("this kernel is too old"))
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let children = &self.get(parent).children;
        match children.binary_search_by_key(&name, |child| &child.0) {
            Ok(at) => reply.entry(&LIFETIME, &self.get(children[at].1).attr, Generation(0)),
            Err(_) => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&LIFETIME, &self.get(ino).attr);
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        reply.data(&b"x".repeat(self.get(ino).attr.size as usize));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.error(Errno::ENOSYS);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.error(Errno::ENOSYS);
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let left = self.get(ino).attr.size.saturating_sub(offset);
        reply.data(&ZEROS[..left.min(size.into()) as usize]);
    }

    fn readdirplus(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        for ((name, child), next) in self.get(ino).children.iter().zip(1..).skip(offset as usize) {
            if reply.add(*child, next, name, &LIFETIME, &self.get(*child).attr, Generation(0)) {
                break;
            }
        }
        reply.ok();
    }

    fn getxattr(&self, _: &Request, _: INodeNo, _: &OsStr, _: u32, reply: ReplyXattr) {
        reply.error(Errno::NO_XATTR);
    }

    fn listxattr(&self, _: &Request, _: INodeNo, room: u32, reply: ReplyXattr) {
        if room == 0 { reply.size(0) } else { reply.data(&[]) }
    }
}

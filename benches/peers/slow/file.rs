//! A [`Device`] as the one file of a FUSE mount, which the kernel caches as it would NFS.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    BackgroundSession, Config, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags,
    Generation, INodeNo, KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData,
    ReplyEntry, ReplyOpen, Request, Session,
};

use super::{Device, Kind, STORE_REQUESTS_AT_ONCE};

const LIFETIME: Duration = Duration::from_secs(3600);
const FILE: INodeNo = INodeNo(2);
/// So many requests wait for a disk's arm.
const DISK_QUEUE: usize = 10;

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub struct SlowFile(Arc<Device>);

impl SlowFile {
    /// Any name in `point` is then the archive.
    pub fn mount(device: Arc<Device>, point: &Path) -> io::Result<BackgroundSession> {
        let threads = if device.kind == Kind::Disk { DISK_QUEUE } else { STORE_REQUESTS_AT_ONCE };
        let mut config = Config::default();
        (config.mount_options, config.n_threads) = (vec![MountOption::RO], Some(threads));
        Session::new(Self(device), point, &config)?.spawn()
    }

    fn attr(&self, ino: INodeNo) -> FileAttr {
        FileAttr {
            ino,
            size: self.0.len,
            blocks: self.0.len / 512,
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: if ino == FILE { FileType::RegularFile } else { FileType::Directory },
            perm: 0o555,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            blksize: 4096,
            flags: 0,
        }
    }
}

impl Filesystem for SlowFile {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let _ = config.set_max_background(STORE_REQUESTS_AT_ONCE as u16);
        let _ = config.set_congestion_threshold(STORE_REQUESTS_AT_ONCE as u16);
        Ok(())
    }

    fn lookup(&self, _: &Request, _: INodeNo, _: &OsStr, reply: ReplyEntry) {
        reply.entry(&LIFETIME, &self.attr(FILE), Generation(0));
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&LIFETIME, &self.attr(ino));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        BUFFER.with_borrow_mut(|buffer| match self.0.read(offset, size.into(), buffer) {
            Ok(()) => reply.data(buffer),
            Err(_) => reply.error(Errno::EIO),
        });
    }
}

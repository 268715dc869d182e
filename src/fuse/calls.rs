//! Passes each request to the [`Server`], and replies. The kernel refuses writes by itself.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use fuser::{
    AccessFlags, Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus,
    ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::failure::Answer;
use super::permission::{EXECUTE, READ};
use super::server::Server;
use super::stat::BLOCK_SIZE;
use crate::tree::NodeId;

/// Node numbers are never reused.
const GENERATION: Generation = Generation(0);
/// The kernel's `__FMODE_EXEC`: the file is opened to be run.
const OPEN_TO_EXECUTE: i32 = 0x20;

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Server {
    fn about<T>(&self, ino: INodeNo, work: impl FnOnce(NodeId) -> Answer<T>) -> Result<T, Errno> {
        let node = self.node(ino);
        self.errors.attempt(node, || work(node))
    }
}

impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let silent_opens = InitFlags::FUSE_NO_OPEN_SUPPORT | InitFlags::FUSE_NO_OPENDIR_SUPPORT;
        self.kernel_can_open = config.capabilities().contains(silent_opens);
        let caching = if self.tree.is_live() {
            InitFlags::FUSE_AUTO_INVAL_DATA
        } else {
            InitFlags::FUSE_CACHE_SYMLINKS
        };
        // An older kernel does without these, more slowly.
        for capability in [InitFlags::FUSE_DO_READDIRPLUS, InitFlags::FUSE_PARALLEL_DIROPS, caching]
        {
            let _ = config.add_capabilities(capability);
        }
        let _ = config.set_max_background(64);
        if self.is_shared() && config.add_capabilities(InitFlags::FUSE_POSIX_ACL).is_err() {
            return Err(io::Error::other("this kernel can't enforce ACLs, as allow_other needs"));
        }
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.about(parent, |node| self.look_up(request.into(), node, name.as_bytes())) {
            Ok((attr, lifetime)) => reply.entry(&lifetime, &attr, GENERATION),
            Err(errno) => reply.error(errno),
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, handle: Option<FileHandle>, reply: ReplyAttr) {
        match self.about(ino, |node| self.stat(node, handle.is_some())) {
            Ok((attr, lifetime)) => reply.attr(&lifetime, &attr),
            Err(errno) => reply.error(errno),
        }
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        reply_data(reply, self.about(ino, |node| self.link_target(node)).as_deref());
    }

    fn open(&self, request: &Request, ino: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let wanted = if flags.0 & OPEN_TO_EXECUTE == 0 { READ } else { EXECUTE };
        let caching = FopenFlags::FOPEN_KEEP_CACHE;
        reply_open(
            reply,
            self.about(ino, |it| self.open_node(request.into(), it, wanted, caching)),
        );
    }

    fn opendir(&self, request: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let caching = FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_CACHE_DIR;
        reply_open(reply, self.about(ino, |it| self.open_node(request.into(), it, READ, caching)));
    }

    /// A short read would mean the end of the file, so any damage fails the whole call. The kernel
    /// then asks a page at a time, and gets the pages that are whole.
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
        READ_BUFFER.with_borrow_mut(|buffer| {
            let size = size as usize;
            if buffer.len() < size {
                *buffer = vec![0; size];
            }
            let count =
                self.about(ino, |it| Ok(self.tree.read(it, offset, &mut buffer[..size])?));
            reply_data(reply, count.as_ref().map(|&count| &buffer[..count]));
        });
    }

    fn readdir(
        &self,
        _: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed = self.about(ino, |node| {
            self.read_directory(node, handle, offset, |name, next, (attr, _)| {
                reply.add(attr.ino, next, attr.kind, OsStr::from_bytes(name))
            })
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdirplus(
        &self,
        _: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let listed = self.about(ino, |node| {
            self.read_directory(node, handle, offset, |name, next, (attr, lifetime)| {
                reply.add(attr.ino, next, OsStr::from_bytes(name), &lifetime, &attr, GENERATION)
            })
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let blocks = self.settings.totals.bytes.div_ceil(BLOCK_SIZE.into());
        reply.statfs(blocks, 0, 0, self.settings.totals.inodes, 0, BLOCK_SIZE, 255, BLOCK_SIZE);
    }

    fn getxattr(
        &self,
        request: &Request,
        ino: INodeNo,
        name: &OsStr,
        buffer_len: u32,
        reply: ReplyXattr,
    ) {
        let value = self.about(ino, |it| self.attribute_value(request.into(), it, name.as_bytes()));
        reply_xattr(reply, buffer_len, value);
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, buffer_len: u32, reply: ReplyXattr) {
        reply_xattr(
            reply,
            buffer_len,
            self.about(ino, |it| self.attribute_names(request.into(), it)),
        );
    }

    fn access(&self, _: &Request, ino: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        let executing = wanted.contains(AccessFlags::X_OK);
        match self.about(ino, |node| if executing { self.may_execute(node) } else { Ok(()) }) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn lseek(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        match self.about(ino, |node| self.seek(node, offset, whence)) {
            Ok(offset) => reply.offset(offset),
            Err(errno) => reply.error(errno),
        }
    }
}

fn reply_data(reply: ReplyData, answer: Result<&[u8], &Errno>) {
    match answer {
        Ok(data) => reply.data(data),
        Err(errno) => reply.error(*errno),
    }
}

fn reply_open(reply: ReplyOpen, answer: Result<(FileHandle, FopenFlags), Errno>) {
    match answer {
        Ok((handle, flags)) => reply.opened(handle, flags),
        Err(errno) => reply.error(errno),
    }
}

/// With a `buffer_len` of 0, the caller wants only the size.
fn reply_xattr(reply: ReplyXattr, buffer_len: u32, answer: Result<Vec<u8>, Errno>) {
    match answer {
        Ok(value) if buffer_len == 0 => reply.size(value.len() as u32),
        Ok(value) if value.len() <= buffer_len as usize => reply.data(&value),
        Ok(_) => reply.error(Errno::ERANGE),
        Err(errno) => reply.error(errno),
    }
}

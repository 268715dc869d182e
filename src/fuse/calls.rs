//! Passes each request to the [`Server`], and replies. The kernel refuses writes by itself.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use fuser::{
    AccessFlags, Errno, FileHandle, Filesystem, FopenFlags, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::channel::{Channel, RequestId};
use super::dirents::Dirents;
use super::failure::Answer;
use super::interrupts::OpenRequests;
use super::permission::{Caller, EXECUTE, READ};
use super::server::Server;
use super::stat::BLOCK_SIZE;
use super::workers::Workers;
use crate::os::mount::ENFORCES_ACLS;
use crate::tree::NodeId;

/// The kernel's `__FMODE_EXEC`: the file is opened to be run.
const OPEN_TO_EXECUTE: i32 = 0x20;

pub struct Receiver {
    pub server: Arc<Server>,
    pub workers: Workers,
    pub open_requests: Arc<OpenRequests>,
    pub channel: Arc<Channel>,
}

/// A request about one node.
struct Call<'a> {
    server: &'a Server,
    caller: Caller,
    node: NodeId,
}

impl Call<'_> {
    fn attempt<T>(&self, work: impl FnOnce(&Server, NodeId) -> Answer<T>) -> Result<T, Errno> {
        self.server.errors.attempt(self.node, || work(self.server, self.node))
    }
}

impl Receiver {
    /// Runs `answer` on some thread. Until it returns, the caller can be interrupted.
    fn handle(&self, request: &Request, ino: INodeNo, answer: impl FnOnce(Call) + Send + 'static) {
        let (server, caller) = (self.server.clone(), Caller::from(request));
        let ticket = self.open_requests.add(request);
        self.workers.run(move || {
            answer(Call { server: &server, caller, node: server.node(ino) });
            drop(ticket);
        });
    }

    fn open_node(&self, request: &Request, ino: INodeNo, mode: OpenMode, reply: ReplyOpen) {
        self.handle(request, ino, move |call| {
            match call.attempt(|server, node| server.open_node(call.caller, node, mode.0, mode.1)) {
                Ok((handle, flags)) => reply.opened(handle, flags),
                Err(errno) => reply.error(errno),
            }
        });
    }
}

/// The permission that an open needs, and what the kernel may cache.
type OpenMode = (u8, FopenFlags);

impl Filesystem for Receiver {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let server = &self.server;
        let silent_opens = InitFlags::FUSE_NO_OPEN_SUPPORT | InitFlags::FUSE_NO_OPENDIR_SUPPORT;
        server.kernel_can_open.get_or_init(|| config.capabilities().contains(silent_opens));
        let caching = if server.tree.is_live() {
            InitFlags::FUSE_AUTO_INVAL_DATA
        } else {
            InitFlags::FUSE_CACHE_SYMLINKS
        };
        // An older kernel does without these.
        for capability in [InitFlags::FUSE_PARALLEL_DIROPS, InitFlags::FUSE_EXPORT_SUPPORT, caching]
        {
            let _ = config.add_capabilities(capability);
        }
        // It gives every file's attributes with its name, which under `--early` would mean waiting.
        if server.served.is_none() {
            let _ = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS);
        }
        let _ = config.set_max_background(64);
        if server.is_shared()
            && ENFORCES_ACLS
            && config.add_capabilities(InitFlags::FUSE_POSIX_ACL).is_err()
        {
            return Err(io::Error::other("this kernel can't enforce ACLs, as allow_other needs"));
        }
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = name.as_bytes().to_vec();
        self.handle(request, parent, move |call| {
            match call.attempt(|server, directory| server.look_up(call.caller, directory, &name)) {
                Ok((attr, lifetime)) => {
                    reply.entry(&lifetime, &attr, call.server.generation(attr.ino));
                }
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn getattr(&self, request: &Request, ino: INodeNo, open: Option<FileHandle>, reply: ReplyAttr) {
        self.handle(request, ino, move |call| {
            match call.attempt(|server, node| server.stat(node, open.is_some())) {
                Ok((attr, lifetime)) => reply.attr(&lifetime, &attr),
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn readlink(&self, request: &Request, ino: INodeNo, reply: ReplyData) {
        self.handle(request, ino, |call| match call.attempt(Server::link_target) {
            Ok(target) => reply.data(&target),
            Err(errno) => reply.error(errno),
        });
    }

    fn open(&self, request: &Request, ino: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let wanted = if flags.0 & OPEN_TO_EXECUTE == 0 { READ } else { EXECUTE };
        self.open_node(request, ino, (wanted, FopenFlags::FOPEN_KEEP_CACHE), reply);
    }

    fn opendir(&self, request: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let caching = FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_CACHE_DIR;
        self.open_node(request, ino, (READ, caching), reply);
    }

    /// A short read would mean the end of the file, so any damage fails the whole call. The kernel
    /// then asks a page at a time, and gets the pages that are whole.
    fn read(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let size = size as usize;
        self.handle(request, ino, move |call| {
            let mut buffer = call.server.read_buffers.lend();
            let bytes = &mut buffer.bytes;
            if bytes.len() < size {
                *bytes = vec![0; size];
            }
            match call.attempt(|server, file| server.read(file, offset, &mut bytes[..size])) {
                Ok(count) => reply.data(&bytes[..count]),
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn readdir(
        &self,
        request: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectory,
    ) {
        let (channel, id) = (self.channel.clone(), RequestId::of(request));
        self.handle(request, ino, move |call| {
            let mut entries = Dirents::with_capacity(reply.remaining_capacity());
            let listed = call.attempt(|server, node| {
                server.read_directory(node, handle, offset, |name, next, node, kind| {
                    entries.add(name, next, node, kind)
                })
            });
            match listed {
                Ok(()) => {
                    channel.reply_data(id, &entries.bytes);
                    // `fuser` insists on replying too. The kernel discards a second reply.
                    reply.ok();
                }
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn readdirplus(
        &self,
        request: &Request,
        ino: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        self.handle(request, ino, move |call| {
            let listed = call.attempt(|server, node| {
                server.read_directory_with_stats(
                    node,
                    handle,
                    offset,
                    |name, next, (attr, lifetime)| {
                        let (name, generation) =
                            (OsStr::from_bytes(name), server.generation(attr.ino));
                        reply.add(attr.ino, next, name, &lifetime, &attr, generation)
                    },
                )
            });
            match listed {
                Ok(()) => reply.ok(),
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let totals = self.server.settings.totals;
        let blocks = totals.bytes.div_ceil(BLOCK_SIZE.into());
        reply.statfs(blocks, 0, 0, totals.inodes, 0, BLOCK_SIZE, 255, BLOCK_SIZE);
    }

    fn getxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, len: u32, reply: ReplyXattr) {
        let name = name.as_bytes().to_vec();
        self.handle(request, ino, move |call| {
            let value =
                call.attempt(|server, node| server.attribute_value(call.caller, node, &name));
            reply_xattr(reply, len, value);
        });
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, len: u32, reply: ReplyXattr) {
        self.handle(request, ino, move |call| {
            reply_xattr(
                reply,
                len,
                call.attempt(|server, node| server.attribute_names(call.caller, node)),
            );
        });
    }

    fn access(&self, request: &Request, ino: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        if !wanted.contains(AccessFlags::X_OK) {
            return reply.ok();
        }
        self.handle(request, ino, |call| match call.attempt(Server::may_execute) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        });
    }

    fn lseek(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        self.handle(request, ino, move |call| {
            match call.attempt(|server, file| server.seek(file, offset, whence)) {
                Ok(offset) => reply.offset(offset),
                Err(errno) => reply.error(errno),
            }
        });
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

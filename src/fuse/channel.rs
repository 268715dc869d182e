//! A second descriptor for the FUSE device, for what the `fuser` crate has no call for.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::OnceLock;

use fuser::{Errno, Request};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// The size of `struct fuse_out_header`.
const REPLY_HEADER_LEN: usize = 16;

/// The `unique` field of a request. The kernel never uses one twice.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RequestId(u64);

impl RequestId {
    pub fn of(request: &Request) -> Self {
        Self(request.unique().into())
    }
}

#[derive(Default)]
pub struct Channel(OnceLock<File>);

impl Channel {
    /// Call it before the session runs.
    pub fn connect(&self, device: BorrowedFd<'_>) -> io::Result<()> {
        let duplicate = device.try_clone_to_owned()?;
        self.0.get_or_init(|| duplicate.into());
        Ok(())
    }

    pub fn reply_error(&self, id: RequestId, errno: Errno) {
        self.reply(id, -errno.code(), &[]);
    }

    pub fn reply_data(&self, id: RequestId, data: &[u8]) {
        self.reply(id, 0, data);
    }

    fn reply(&self, id: RequestId, error: i32, payload: &[u8]) {
        let len = (REPLY_HEADER_LEN + payload.len()) as u32;
        let message = [&len.to_ne_bytes()[..], &error.to_ne_bytes(), &id.0.to_ne_bytes(), payload];
        // This fails only if the request has been answered already, or the mount has ended.
        let _ = self.0.wait().write(&message.concat());
    }

    /// It does not wait, since the kernel wakes a thread that polls the device for every request.
    pub fn has_ended(&self) -> bool {
        // Only Linux reports it. To poll(2) on macOS, a device is no valid descriptor at all.
        let mut device = [PollFd::new(self.0.wait().as_fd(), PollFlags::empty())];
        poll(&mut device, PollTimeout::ZERO) == Ok(1)
            && device[0].revents().is_some_and(|events| events.contains(PollFlags::POLLERR))
    }
}

//! Serves a [`Tree`](crate::tree::Tree) to the kernel. The one place that chooses an errno.
//!
//! `calls` receives each request from the `fuser` crate and replies to it. `server` works out the
//! answer from the tree, with `permission`, `xattr` and `directories` for their parts of it, and
//! `failure` turns an error into an errno. `workers` picks the thread, and `interrupts` lets a
//! waiting program go. `session` and `attach` mount and unmount, and `daemon` and `signals` manage
//! the process.
//!
//! The kernel's number for a node is the tree's [`NodeId`](crate::tree::NodeId), so no table of
//! open nodes is kept. For `cat /mnt/etc/motd` the kernel looks up `etc` in the root and `motd` in
//! `etc`, and then reads by the number that it was given. It caches every answer about an archive,
//! so a second `cat` sends no request at all.

mod attach;
mod calls;
mod channel;
pub mod daemon;
mod directories;
mod dirents;
mod failure;
mod interrupts;
mod mount_table;
mod namespace;
mod permission;
mod prefetch;
mod served;
mod server;
mod session;
mod signals;
mod stat;
mod workers;
mod xattr;

use std::sync::Arc;

pub use attach::AutoUnmount;
pub use namespace::enter_namespace;
pub use session::{Mounted, Unmounter, check_ready};
pub use signals::{UnmounterSlot, unmount_on_signals};

use crate::tree::RestOfStream;
use crate::view::{Places, Readers, Totals};

/// How a tree is mounted.
#[derive(Clone)]
pub struct Settings {
    /// What the mount table gives as the source.
    pub source_name: String,
    pub readers: Readers,
    /// Lets root into another user's mount.
    pub also_root: bool,
    pub allowed: Allowed,
    /// The largest read request, in bytes.
    pub max_read: Option<u32>,
    /// SELinux options, such as `context`, and their labels.
    pub contexts: Vec<(String, String)>,
    /// Part of every file handle, so that a handle from a mount of something else is stale.
    pub generation: u32,
    /// If set, shown as the owner or group of every file.
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    /// The streams that are still arriving, under `--early`.
    pub arriving: Vec<RestOfStream>,
    /// The tree itself, if it is one of hosts, which may be updated while it is mounted.
    pub changing: Option<Arc<Places>>,
    /// For statfs.
    pub totals: Totals,
}

/// What the kernel lets the files in a mount do.
#[derive(Clone, Copy, Debug)]
pub struct Allowed {
    pub set_id: bool,
    pub devices: bool,
    pub programs: bool,
    pub following_symlinks: bool,
}

//! Serves a [`Tree`](crate::tree::Tree) to the kernel. The one place that chooses an errno.

mod calls;
mod directories;
mod failure;
mod mount_table;
mod permission;
mod scout;
mod server;
mod session;
mod stat;
mod xattr;

pub use session::{Mounted, Unmounter, check_ready};

use crate::view::Readers;

/// How a tree is mounted.
#[derive(Clone, Debug)]
pub struct Settings {
    /// What the mount table gives as the source.
    pub source_name: String,
    pub readers: Readers,
    pub allowed: Allowed,
    /// Shown in place of every file's own.
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    /// The totals for statfs.
    pub bytes: u64,
    pub inodes: u64,
}

/// What the kernel lets the files in a mount do.
#[derive(Clone, Copy, Debug)]
pub struct Allowed {
    pub set_id: bool,
    pub devices: bool,
    pub programs: bool,
}

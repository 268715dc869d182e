//! Serves a [`Tree`](crate::tree::Tree) to the kernel. The one place that chooses an errno.
//!
//! `calls` receives each request from the `fuser` crate and replies to it. `server` works out the
//! answer from the tree, with `permission`, `xattr` and `directories` for their parts of it, and
//! `failure` turns an error into an errno. `workers` picks the thread, and `interrupts` lets a
//! waiting program go. `session` mounts and unmounts, and `daemon` and `signals` manage
//! the process.
//!
//! The kernel's number for a node is the tree's [`NodeId`](crate::tree::NodeId), so no table of
//! open nodes is kept. For `cat /mnt/etc/motd` the kernel looks up `etc` in the root and `motd` in
//! `etc`, and then reads by the number that it was given. It caches every answer about an archive,
//! so a second `cat` sends no request at all.

mod auto_unmount;
mod calls;
mod channel;
pub mod daemon;
mod directories;
mod dirents;
mod failure;
mod interrupts;
mod permission;
mod prefetch;
mod served;
mod server;
mod session;
mod settings;
mod signals;
mod stat;
mod workers;
mod xattr;

pub use auto_unmount::AutoUnmount;
pub use session::{Mounted, Unmounter, check_ready};
pub use settings::Settings;
pub use signals::{UnmounterSlot, unmount_on_signals};

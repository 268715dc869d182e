//! Linux's own calls.

pub mod acl;
#[cfg(not(feature = "portable"))]
pub mod attributes;
#[cfg(not(feature = "portable"))]
pub mod caching;
pub mod descriptors;
#[cfg(not(feature = "portable"))]
pub mod files;
pub mod inode;
#[cfg(not(feature = "portable"))]
pub mod mount;
pub mod mount_table;
#[cfg(not(feature = "portable"))]
pub mod process;
pub mod tape;

/// For messages.
pub const NAME: &str = "Linux";
pub const SYSLOG_SOCKET: &str = "/dev/log";
/// The error with which a file server turns down credentials that have run out.
pub const LOGIN_EXPIRED: i32 = libc::EKEYEXPIRED;

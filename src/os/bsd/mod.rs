//! What FreeBSD and macOS have in place of Linux's own calls, where POSIX has nothing.

#![allow(unsafe_code, reason = "no crate offers these calls safely")]

pub mod acl;
pub mod descriptors;
pub mod inode;
pub mod mount_table;
#[cfg_attr(not(target_os = "freebsd"), path = "no_tape.rs")]
pub mod tape;

use std::ffi::c_char;

const IS_MACOS: bool = cfg!(target_os = "macos");

pub const NAME: &str = if IS_MACOS { "macOS" } else { "FreeBSD" };
/// `_PATH_LOG` in `<sys/syslog.h>`.
pub const SYSLOG_SOCKET: &str = if IS_MACOS { "/var/run/syslog" } else { "/var/run/log" };
pub const LOGIN_EXPIRED: i32 = libc::EAUTH;

/// The text in a field of a C structure.
fn until_nul(field: &[c_char]) -> Vec<u8> {
    field.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).collect()
}

//! What the kernel's mount table says of a mount point.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;
use nix::sys::stat::{major, minor};

use crate::text::unescape_octal;

/// The source of the dumpfs mount at `directory`, which is a real path. Its `device` tells that
/// mount from any that it covers.
pub fn source_mounted_on(directory: &Path, device: u64) -> Option<Vec<u8>> {
    let device = format!("{}:{}", major(device), minor(device));
    let table = fs::read("/proc/self/mountinfo").ok()?;
    let unescape = |field| unescape_octal(field, |_| false);
    table.split_str("\n").find_map(|line| {
        // proc_pid_mountinfo(5): ID PARENT MAJOR:MINOR ROOT MOUNT-POINT ... - TYPE SOURCE OPTIONS
        let (mount, file_system) = line.split_once_str(" - ")?;
        let fields: Vec<_> = mount.split_str(" ").collect();
        let [_, _, numbers, _, point, ..] = fields[..] else { return None };
        let source = file_system.strip_prefix(b"fuse.dumpfs ")?.split_str(" ").next()?;
        if numbers != device.as_bytes() || unescape(point) != directory.as_os_str().as_bytes() {
            return None;
        }
        Some(unescape(source).into_owned())
    })
}

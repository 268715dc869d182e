//! The mounted file systems, and their types.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;
use nix::sys::stat::{major, minor};

use crate::text::unescape_octal;

/// The `f_type` of NFS, CIFS, SMB2, 9P and Ceph.
const NETWORK_FILE_SYSTEMS: [u32; 5] = [0x6969, 0xff53_4d42, 0xfe53_4d42, 0x0102_1997, 0x00c3_6400];

/// Each mount point and the name of its type, in the order of mounting.
pub fn types() -> Vec<(Vec<u8>, Vec<u8>)> {
    // It is in the format of fstab(5).
    let table = fs::read("/proc/self/mounts").unwrap_or_default();
    let mounts = table.lines().filter_map(|line| {
        let mut fields = line.split_str(" ").skip(1);
        let mount_point = unescape_octal(fields.next()?, |_| false);
        Some((mount_point.into_owned(), fields.next()?.to_vec()))
    });
    mounts.collect()
}

/// A value that is the same for all file systems of one type.
pub fn type_of(file: impl AsFd) -> Option<u32> {
    Some(rustix::fs::fstatfs(file).ok()?.f_type as u32)
}

/// Only a file system with a server fails to say what it is.
pub fn is_on_network(file: impl AsFd) -> bool {
    type_of(file).is_none_or(|magic| NETWORK_FILE_SYSTEMS.contains(&magic))
}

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

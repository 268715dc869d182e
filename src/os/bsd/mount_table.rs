//! The mounted file systems, from getfsstat(2) and statfs(2).

use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use bstr::ByteSlice;

use super::until_nul;

/// For those that are mounted between the two calls.
const SPARE_ENTRIES: usize = 16;

/// With MNT_NOWAIT no file system is asked, so neither a dead server nor our own mount is waited for.
fn mounted() -> Vec<libc::statfs> {
    // SAFETY: with no buffer it only counts.
    let count = unsafe { libc::getfsstat(ptr::null_mut(), 0, libc::MNT_NOWAIT) };
    let room = usize::try_from(count).unwrap_or(0) + SPARE_ENTRIES;
    let mut table = Vec::<libc::statfs>::with_capacity(room);
    let len = room * size_of::<libc::statfs>();
    // SAFETY: it writes at most `len` bytes, and returns how many entries it has filled.
    unsafe {
        let count = libc::getfsstat(table.as_mut_ptr(), len as _, libc::MNT_NOWAIT);
        table.set_len(usize::try_from(count).unwrap_or(0).min(room));
    }
    table
}

pub fn types() -> Vec<(Vec<u8>, Vec<u8>)> {
    let describe =
        |mount: &libc::statfs| (until_nul(&mount.f_mntonname), until_nul(&mount.f_fstypename));
    mounted().iter().map(describe).collect()
}

pub fn type_of(file: impl AsFd) -> Option<Vec<u8>> {
    Some(until_nul(&rustix::fs::fstatfs(file).ok()?.f_fstypename))
}

pub fn is_on_network(file: impl AsFd) -> bool {
    const TYPES: [&[u8]; 5] = [b"nfs", b"smbfs", b"afpfs", b"webdav", b"p9fs"];
    type_of(file).is_none_or(|name| TYPES.contains(&name.as_slice()))
}

/// The type is `fusefs.dumpfs` on FreeBSD. On macOS it doesn't name the server.
pub fn source_mounted_on(directory: &Path, _: u64) -> Option<Vec<u8>> {
    let is_there =
        |mount: &libc::statfs| until_nul(&mount.f_mntonname) == directory.as_os_str().as_bytes();
    let top = mounted().into_iter().rfind(is_there)?;
    until_nul(&top.f_fstypename).contains_str("fuse").then(|| until_nul(&top.f_mntfromname))
}

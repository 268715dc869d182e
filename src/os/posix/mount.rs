//! Mounting through the `fuser` crate, which runs mount_fusefs(8) on FreeBSD and calls macFUSE on macOS.

use std::fs::File;
use std::io;
use std::path::Path;

use fuser::{Config, Filesystem, MountOption, Session};
use nix::mount::MntFlags;

use crate::error::{Error, Result};
use crate::os::MountOptions;

pub const UNMOUNT_COMMAND: &str = "umount";
/// `fuser` refuses more on any system but Linux.
pub const MAX_RECEIVERS: usize = 1;
/// FUSE_POSIX_ACL is Linux's alone.
pub const ENFORCES_ACLS: bool = false;
/// FreeBSD makes up an answer to statfs(2) on a dead mount, and its stat(1) has another `-f`.
pub const PROBE_COMMAND: &str = "ls";

const DEVICE: &str = "/dev/fuse";

pub fn check_device() -> Result<()> {
    // macFUSE loads its driver when it mounts.
    if cfg!(target_os = "macos") {
        return Ok(());
    }
    File::options().read(true).write(true).open(DEVICE).map(drop).map_err(|cause| {
        Error::io(DEVICE, cause).with_hint(
            "have root run `kldload fusefs`; `dumpfs ls` and `dumpfs extract` work without FUSE",
        )
    })
}

pub fn attach<F: Filesystem>(
    receiver: F,
    directory: &Path,
    options: &MountOptions<'_>,
    mut config: Config,
) -> io::Result<Session<F>> {
    let (allowed, list) = (options.allowed, &mut config.mount_options);
    // mount_fusefs(8) knows no escapes.
    list.push(MountOption::FSName(options.source_name.replace([',', '\\'], "_")));
    list.extend([MountOption::Subtype("dumpfs".into()), MountOption::RO]);
    list.push(if allowed.set_id { MountOption::Suid } else { MountOption::NoSuid });
    list.extend((!allowed.programs).then_some(MountOption::NoExec));
    // On FreeBSD a device works only on devfs, and there is no such option.
    if !cfg!(target_os = "freebsd") {
        list.push(if allowed.devices { MountOption::Dev } else { MountOption::NoDev });
    }
    list.extend((!allowed.following_symlinks).then(|| MountOption::CUSTOM("nosymfollow".into())));
    list.extend(options.max_read.map(|bytes| MountOption::CUSTOM(format!("max_read={bytes}"))));
    if !options.contexts.is_empty() {
        log::debug!("this system has no SELinux, so the context options are dropped");
    }
    Session::new(receiver, directory, &config)
}

/// With MNT_FORCE, unmount(2) succeeds even if files are open.
#[cfg(not(target_os = "linux"))]
pub fn detach(directory: &Path) -> io::Result<()> {
    let unmount = |flags| nix::mount::unmount(directory, flags);
    Ok(unmount(MntFlags::MNT_FORCE).or_else(|_| unmount(MntFlags::empty()))?)
}

#[cfg(target_os = "linux")]
pub fn detach(directory: &Path) -> io::Result<()> {
    Ok(nix::mount::umount2(directory, MntFlags::MNT_DETACH)?)
}

pub fn clearing_command() -> io::Result<[&'static str; 2]> {
    Ok([UNMOUNT_COMMAND, "-f"])
}

pub fn raise_read_ahead(_: u64) {}

pub fn hint_for(_: io::ErrorKind, _: &str) -> &'static str {
    if cfg!(target_os = "macos") {
        "check that macFUSE is installed and allowed to load; `dumpfs extract` works without FUSE"
    } else {
        "mount as root, or on a directory of your own after `sysctl vfs.usermount=1`"
    }
}

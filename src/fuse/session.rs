//! Mounting and unmounting.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use fuser::{Config, MountOption, Session, SessionACL, SessionUnmounter};
use nix::sys::stat::{major, minor};
use nix::sys::statvfs::statvfs;
use nix::unistd::geteuid;

use super::Settings;
use super::mount_table::source_mounted_on;
use super::server::Server;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::{SharedTree, avoid_own_mount};
use crate::view::Readers;

const DEVICE: &str = "/dev/fuse";
/// Several of the largest requests, so that more than one worker serves a lone reader.
const READ_AHEAD_KIB: &str = "4096";

/// Finds what would stop a mount at `directory`, before time is spent on an archive, and gives
/// the directory's real path.
pub fn check_ready(directory: &Path, source_name: &str) -> Result<PathBuf> {
    let name = Escaped::path(directory);
    let subject = format!("mount point {name}");
    // The kernel answers stat on a dead mount from its cache, but never statfs.
    let answering = statvfs(directory).map_err(io::Error::from);
    let metadata = answering.and_then(|_| fs::metadata(directory)).map_err(|cause| {
        let hint = match cause.kind() {
            io::ErrorKind::NotFound => format!("make it first: mkdir -p {name}"),
            io::ErrorKind::NotConnected => format!("a dead mount is there: fusermount3 -u {name}"),
            _ => "choose a directory of your own".to_owned(),
        };
        Error::io(&subject, cause).with_hint(hint)
    })?;
    if !metadata.is_dir() {
        return Err(Error::new(ErrorKind::NotADirectory, "not a directory")
            .about(subject)
            .with_hint("the archive comes first, and the directory to mount it on comes last"));
    }
    File::options().read(true).write(true).open(DEVICE).map_err(|cause| {
        let hint = match cause.kind() {
            io::ErrorKind::PermissionDenied => {
                "mount as root, or have root run `chmod 666 /dev/fuse`"
            }
            _ => "load FUSE with `modprobe fuse`, or start the container with `--device /dev/fuse`",
        };
        Error::io(DEVICE, cause)
            .with_hint(format!("{hint}; `dumpfs ls` and `dumpfs extract` work without FUSE"))
    })?;
    let real = fs::canonicalize(directory).map_err(|cause| Error::io(&subject, cause))?;
    // Root may cover one archive with another. fusermount3 wants a directory that can be written.
    let is_in_the_way = |there: &Vec<u8>| there == source_name.as_bytes() || !geteuid().is_root();
    match source_mounted_on(&real, metadata.dev()).filter(is_in_the_way) {
        Some(there) => Err(Error::invalid(format!("{} is already mounted there", Escaped(&there)))
            .about(subject)
            .with_hint(format!("unmount it first: fusermount3 -u {name}"))),
        None => Ok(real),
    }
}

/// A tree that is being served.
pub struct Mounted(JoinHandle<io::Result<()>>);

/// Unmounts, from any thread.
pub struct Unmounter {
    session: SessionUnmounter,
    directory: PathBuf,
    device: u64,
}

impl Mounted {
    /// Returns once the top of the tree has been read through the kernel.
    pub fn new(
        tree: SharedTree,
        directory: &Path,
        settings: Settings,
    ) -> Result<(Self, Unmounter)> {
        let failed = |cause| explain(directory, cause);
        let config = config(&settings);
        let mut session =
            Session::new(Server::new(tree, settings), directory, &config).map_err(failed)?;
        avoid_own_mount(directory)?;
        let mut unmounter = session.unmount_callable();
        let serving = thread::Builder::new().spawn(|| session.run()).map_err(failed)?;
        let device = match fs::metadata(directory) {
            Ok(top) => top.dev(),
            Err(cause) => return Err(failed(unmounter.unmount().err().unwrap_or(cause))),
        };
        // Only root may, and the default of 128 KiB is merely slower.
        let tunable = format!("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device));
        let _ = fs::write(tunable, READ_AHEAD_KIB);
        Ok((Self(serving), Unmounter { session: unmounter, directory: directory.into(), device }))
    }

    /// Waits until it is unmounted, and its last file is closed.
    pub fn wait(self) -> Result<()> {
        Ok(self.0.join().unwrap_or_else(|_| Err(io::Error::other("the server panicked")))?)
    }
}

impl Unmounter {
    /// Detaches the mount even if it is busy, unless another has taken its place.
    pub fn unmount(mut self) -> Result<()> {
        if fs::metadata(&self.directory).is_ok_and(|top| top.dev() != self.device) {
            return Ok(());
        }
        let subject = format!("can't unmount {}", Escaped::path(&self.directory));
        self.session.unmount().map_err(|cause| Error::io(subject, cause))
    }
}

fn config(settings: &Settings) -> Config {
    let allowed = settings.allowed;
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName(settings.source_name.clone()),
        // fuser passes its own `Subtype` to fusermount3, but not to the kernel.
        MountOption::CUSTOM("subtype=dumpfs".into()),
        MountOption::RO,
        if allowed.set_id { MountOption::Suid } else { MountOption::NoSuid },
        if allowed.devices { MountOption::Dev } else { MountOption::NoDev },
        if allowed.programs { MountOption::Exec } else { MountOption::NoExec },
    ];
    if settings.readers == Readers::Everyone {
        config.acl = SessionACL::All;
        config.mount_options.push(MountOption::DefaultPermissions);
    }
    // More than the processors, since a worker may wait long for a disk or for `.dumpfs/damage`.
    let processors = thread::available_parallelism().map_or(1, usize::from);
    config.n_threads = Some((processors * 2).clamp(4, 16));
    config
}

fn explain(directory: &Path, cause: io::Error) -> Error {
    let text = Error::from(cause).to_string();
    let hint = if text.contains("user_allow_other") {
        "have root add the line `user_allow_other` to /etc/fuse.conf, or leave out allow_other"
    } else if text.contains("no FUSE mount helper") {
        "install fusermount3 (Debian's fuse3 package); `dumpfs extract` works without FUSE"
    } else if text.contains("could not determine username") {
        "fusermount3 serves only users with a line in /etc/passwd; `dumpfs extract` needs none"
    } else if geteuid().is_root() {
        "a container needs CAP_SYS_ADMIN to mount; `dumpfs extract` works without FUSE"
    } else {
        "mount on a directory that you own and can write to, or as root"
    };
    let message = Escaped(text.trim_end().as_bytes());
    Error::new(ErrorKind::Io, format!("can't mount on {}: {message}", Escaped::path(directory)))
        .with_hint(hint)
}

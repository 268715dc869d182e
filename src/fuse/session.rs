//! Mounting and unmounting.

use std::fs;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread;

use fuser::{Config, MountOption, Session, SessionACL};
use nix::sys::statvfs::statvfs;
use nix::unistd::geteuid;

use super::Settings;
use super::calls::Receiver;
use super::channel::Channel;
use super::interrupts::OpenRequests;
use super::server::Server;
use super::workers::Workers;
use crate::error::{Error, ErrorKind, Result};
use crate::os::MountOptions;
use crate::os::mount::{self, UNMOUNT_COMMAND, attach, detach};
use crate::os::mount_table::source_mounted_on;
use crate::text::Escaped;
use crate::tree::{SharedTree, avoid_own_mount};
use crate::view::Readers;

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
            io::ErrorKind::NotConnected => {
                format!("a dead mount is there: {UNMOUNT_COMMAND} {name}")
            }
            _ => "choose a directory of your own".to_owned(),
        };
        Error::io(&subject, cause).with_hint(hint)
    })?;
    if !metadata.is_dir() {
        return Err(Error::new(ErrorKind::NotADirectory, "not a directory")
            .about(subject)
            .with_hint("the archive comes first, and the directory to mount it on comes last"));
    }
    mount::check_device()?;
    let real = fs::canonicalize(directory).map_err(|cause| Error::io(&subject, cause))?;
    // Root may cover one archive with another. fusermount3 wants a directory that can be written.
    let is_in_the_way = |there: &Vec<u8>| there == source_name.as_bytes() || !geteuid().is_root();
    match source_mounted_on(&real, metadata.dev()).filter(is_in_the_way) {
        Some(there) => Err(Error::invalid(format!("{} is already mounted there", Escaped(&there)))
            .about(subject)
            .with_hint(format!("unmount it first: {UNMOUNT_COMMAND} {name}"))),
        None => Ok(real),
    }
}

/// A tree that is being served.
pub struct Mounted {
    /// Told when serving ends.
    ended: mpsc::Receiver<io::Result<()>>,
}

/// Unmounts, from any thread.
pub struct Unmounter {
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
        let (config, server) =
            (config(&settings), Arc::new(Server::new(tree, directory, settings)));
        let (channel, open_requests) = (Arc::<Channel>::default(), Arc::<OpenRequests>::default());
        let receiver = Receiver {
            server: server.clone(),
            channel: channel.clone(),
            workers: Workers::new(receiving_threads()),
            open_requests: open_requests.clone(),
        };
        let Settings { source_name, allowed, max_read, contexts, .. } = &server.settings;
        let options =
            MountOptions { source_name, allowed: *allowed, max_read: *max_read, contexts };
        let session = attach(receiver, directory, &options, config)
            .map_err(|cause| explain(directory, cause))?;
        let started = Self::serve(session, directory, server, channel, open_requests)
            .and_then(|mounted| Ok((mounted, fs::metadata(directory)?.dev())));
        let (mounted, device) = started.map_err(|cause| {
            // The first error is the one to report.
            let _ = detach(directory);
            explain(directory, cause)
        })?;
        mount::raise_read_ahead(device);
        Ok((mounted, Unmounter { directory: directory.into(), device }))
    }

    fn serve(
        session: Session<Receiver>,
        directory: &Path,
        server: Arc<Server>,
        channel: Arc<Channel>,
        open_requests: Arc<OpenRequests>,
    ) -> io::Result<Self> {
        channel.connect(session.as_fd())?;
        avoid_own_mount(directory).map_err(io::Error::other)?;

        for read_rest in server.settings.arriving.clone() {
            let (server, kernel) = (server.clone(), session.notifier());
            let retract = move || {
                server.served.iter().for_each(|served| served.retract(&*server.tree, &kernel))
            };
            thread::Builder::new().name("stream".into()).spawn(move || read_rest(&retract))?;
        }

        // The session waits for all its threads, and one may be stuck on a pipe. So the watchdog
        // reports the end of the mount as well.
        let (session_ended, ended) = mpsc::channel();
        let watchdog_ended = session_ended.clone();
        thread::Builder::new().spawn(move || session_ended.send(session.run()))?;
        thread::Builder::new().name("interrupts".into()).spawn(move || {
            open_requests.watch(&channel);
            watchdog_ended.send(Ok(()))
        })?;
        Ok(Self { ended })
    }

    /// Waits until it is unmounted, and its last file is closed.
    pub fn wait(self) -> Result<()> {
        Ok(self.ended.recv().unwrap_or_else(|_| Err(io::Error::other("the server panicked")))?)
    }
}

impl Unmounter {
    /// Detaches the mount even if it is busy, unless another has taken its place.
    pub fn unmount(self) -> Result<()> {
        if fs::metadata(&self.directory).is_ok_and(|top| top.dev() != self.device) {
            return Ok(());
        }
        let subject = format!("can't unmount {}", Escaped::path(&self.directory));
        detach(&self.directory).map_err(|cause| Error::io(subject, cause))
    }
}

fn config(settings: &Settings) -> Config {
    let mut config = Config::default();
    if settings.readers == Readers::Everyone {
        config.acl = SessionACL::All;
        config.mount_options.push(MountOption::DefaultPermissions);
    } else if settings.also_root {
        config.acl = SessionACL::RootAndOwner;
    }
    config.n_threads = Some(receiving_threads());
    config
}

/// More than the processors, since a request often waits for a disk. [`Workers`] keeps one free.
fn receiving_threads() -> usize {
    let processors = thread::available_parallelism().map_or(1, usize::from);
    mount::MAX_RECEIVERS.min(processors.max(2) * 2 + 1)
}

fn explain(directory: &Path, cause: io::Error) -> Error {
    let kind = cause.kind();
    let text = Error::from(cause).to_string();
    let hint = mount::hint_for(kind, &text);
    let message = Escaped(text.trim_end().as_bytes());
    Error::new(ErrorKind::Io, format!("can't mount on {}: {message}", Escaped::path(directory)))
        .with_hint(hint)
}

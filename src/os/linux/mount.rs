//! Attaching a FUSE connection to a directory, and detaching it.
//!
//! Root calls mount(2). Other users run the set-user-ID program fusermount3, which mounts and
//! passes the open device back over a socket. The `fuser` crate can do both, but it can't pass a
//! comma in a value, or `nosymfollow`.

use std::fs::{self, File};
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use fuser::{Config, Filesystem, Session, SessionACL};
use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::stat::{major, minor};
use nix::unistd::{geteuid, getgid, getuid};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

use crate::error::{Error, Result};
use crate::os::MountOptions;

/// What a user is told to unmount with.
pub const UNMOUNT_COMMAND: &str = "fusermount3 -u";
/// How many threads may receive requests.
pub const MAX_RECEIVERS: usize = 17;
/// Whether the kernel checks access against the ACLs that it is given.
pub const ENFORCES_ACLS: bool = true;
/// It fails on a dead mount, whatever the kernel has cached.
pub const PROBE_COMMAND: &str = "stat -f";

/// Several of the largest requests, so that more than one worker serves a lone reader.
const READ_AHEAD_KIB: &str = "4096";
const DEVICE: &str = "/dev/fuse";
const NO_FUSERMOUNT: &str = "no fusermount3 program was found";
const FUSERMOUNT_NAMES: [&str; 4] =
    ["fusermount3", "fusermount", "/bin/fusermount3", "/sbin/fusermount3"];
/// Exists if SELinux is enabled.
const SELINUX_STATE: &str = "/sys/fs/selinux/enforce";
const MS_NOSYMFOLLOW: MsFlags = MsFlags::from_bits_retain(libc::MS_NOSYMFOLLOW);

/// Fails if FUSE can't be used.
pub fn check_device() -> Result<()> {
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
    Ok(())
}

/// Mounts on `directory`, and answers the kernel's first request.
pub fn attach<F: Filesystem>(
    receiver: F,
    directory: &Path,
    settings: &MountOptions<'_>,
    config: Config,
) -> io::Result<Session<F>> {
    let device = connect(directory, settings, config.acl)?;
    Session::from_fd(receiver, device, config.acl, config).inspect_err(|_| {
        // The first error is the one to report.
        let _ = detach(directory);
    })
}

/// Mounts, and returns the device on which requests will arrive.
fn connect(
    directory: &Path,
    settings: &MountOptions<'_>,
    users: SessionACL,
) -> io::Result<OwnedFd> {
    let device = File::options().read(true).write(true).open(DEVICE)?;
    let (fd, uid, gid) = (device.as_raw_fd(), getuid(), getgid());
    let mut options = vec![format!("fd={fd},rootmode=40000,user_id={uid},group_id={gid}")];
    options.extend(file_system_options(settings, users));
    let flags =
        restrictions(settings).filter(|option| option.is_set).map(|option| option.flag).collect();
    let (source, options) = (settings.source_name, options.join(","));
    log::debug!("mounting with {options} and {flags:?}");
    match mount(Some(source), directory, Some("fuse.dumpfs"), flags, Some(options.as_str())) {
        Ok(()) => Ok(device.into()),
        Err(Errno::EPERM) => attach_with_fusermount(directory, settings, users),
        Err(errno) => Err(errno.into()),
    }
}

/// Unmounts at once, even if files are open.
pub fn detach(directory: &Path) -> io::Result<()> {
    match umount2(directory, MntFlags::MNT_DETACH) {
        Err(Errno::EPERM) => {}
        other => return Ok(other?),
    }
    let output = Command::new(fusermount()?).args(["-u", "-z", "--"]).arg(directory).output()?;
    if output.status.success() { Ok(()) } else { Err(complaint(&output.stderr)) }
}

/// The program and flag with which a shell unmounts a dead mount.
pub fn clearing_command() -> io::Result<[&'static str; 2]> {
    Ok(if geteuid().is_root() { ["umount", "-l"] } else { [fusermount()?, "-uz"] })
}

/// Only root may, and the default of 128 KiB is merely slower.
pub fn raise_read_ahead(device: u64) {
    let tunable = format!("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device));
    let _ = fs::write(tunable, READ_AHEAD_KIB);
}

/// What to try when mounting has failed with `text`.
pub fn hint_for(kind: io::ErrorKind, text: &str) -> &'static str {
    if text.contains("user_allow_other") {
        "have root add the line `user_allow_other` to /etc/fuse.conf, or leave out allow_other \
         and allow_root"
    } else if text.contains("unknown option") {
        "this version of fusermount3 does not pass that option on; mount as root"
    } else if text.contains(NO_FUSERMOUNT) {
        "install fusermount3 (Debian's fuse3 package); `dumpfs extract` works without FUSE"
    } else if text.contains("could not determine username") {
        "fusermount3 serves only users with a line in /etc/passwd; `dumpfs extract` needs none"
    } else if kind == io::ErrorKind::InvalidInput {
        "the kernel refused an option, such as an SELinux context; `dmesg` says which"
    } else if geteuid().is_root() {
        "a container needs CAP_SYS_ADMIN to mount; `dumpfs extract` works without FUSE"
    } else {
        "mount on a directory that you own and can write to, or as root"
    }
}

/// A flag of mount(2), and fusermount3's words for it.
struct Restriction {
    is_set: bool,
    flag: MsFlags,
    word: &'static str,
    /// Needed where fusermount3 sets the flag by default.
    opposite: Option<&'static str>,
}

fn restrictions(settings: &MountOptions<'_>) -> impl Iterator<Item = Restriction> {
    let allowed = settings.allowed;
    [
        (true, MsFlags::MS_RDONLY, "ro", None),
        (!allowed.set_id, MsFlags::MS_NOSUID, "nosuid", Some("suid")),
        (!allowed.devices, MsFlags::MS_NODEV, "nodev", Some("dev")),
        (!allowed.programs, MsFlags::MS_NOEXEC, "noexec", None),
        (!allowed.following_symlinks, MS_NOSYMFOLLOW, "nosymfollow", None),
    ]
    .into_iter()
    .map(|(is_set, flag, word, opposite)| Restriction { is_set, flag, word, opposite })
}

/// The options that the kernel parses.
fn file_system_options(settings: &MountOptions<'_>, users: SessionACL) -> Vec<String> {
    let mut options = Vec::new();
    if users == SessionACL::All {
        options.push("default_permissions".into());
    }
    if users != SessionACL::Owner {
        options.push("allow_other".into());
    }
    options.extend(settings.max_read.map(|bytes| format!("max_read={bytes}")));
    // A kernel without SELinux refuses these, so mount(8) drops them too.
    if Path::new(SELINUX_STATE).exists() {
        options.extend(settings.contexts.iter().map(|(name, label)| format!("{name}=\"{label}\"")));
    } else if !settings.contexts.is_empty() {
        log::debug!("SELinux is not enabled, so the context options are dropped");
    }
    options
}

fn attach_with_fusermount(
    directory: &Path,
    settings: &MountOptions<'_>,
    users: SessionACL,
) -> io::Result<OwnedFd> {
    let source = settings.source_name.replace('\\', r"\\").replace(',', r"\,");
    let mut options = vec![format!("fsname={source}"), "subtype=dumpfs".into()];
    for restriction in restrictions(settings) {
        let word = if restriction.is_set { Some(restriction.word) } else { restriction.opposite };
        options.extend(word.map(String::from));
    }
    options.extend(file_system_options(settings, users));

    // The socket goes as standard input, which saves clearing its close-on-exec flag by hand.
    let (ours, theirs) = UnixStream::pair()?;
    let output = Command::new(fusermount()?)
        .args(["-o", &options.join(","), "--"])
        .arg(directory)
        .env("_FUSE_COMMFD", "0")
        .stdin(OwnedFd::from(theirs))
        .output()?;
    if !output.status.success() {
        return Err(complaint(&output.stderr));
    }
    receive_descriptor(&ours)
}

fn receive_descriptor(socket: &UnixStream) -> io::Result<OwnedFd> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut messages = RecvAncillaryBuffer::new(&mut space);
    recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut messages, RecvFlags::CMSG_CLOEXEC)?;
    if let Some(RecvAncillaryMessage::ScmRights(mut descriptors)) = messages.drain().next()
        && let Some(device) = descriptors.next()
    {
        return Ok(device);
    }
    Err(io::Error::other("fusermount3 did not pass the device back"))
}

fn fusermount() -> io::Result<&'static str> {
    let runs = |name: &&str| Command::new(name).arg("-V").output().is_ok();
    FUSERMOUNT_NAMES.into_iter().find(runs).ok_or_else(|| io::Error::other(NO_FUSERMOUNT))
}

fn complaint(standard_error: &[u8]) -> io::Error {
    io::Error::other(String::from_utf8_lossy(standard_error).trim_end().to_owned())
}

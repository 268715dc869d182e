//! Attaching a FUSE connection to a directory, and detaching it.
//!
//! Root calls mount(2). Other users run the set-user-ID program fusermount3, which mounts and
//! passes the open device back over a socket. The `fuser` crate can do both, but it can't pass a
//! comma in a value, or `nosymfollow`.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};

use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::unistd::{geteuid, getgid, getuid};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

use super::Settings;
use crate::view::Readers;

pub const DEVICE: &str = "/dev/fuse";
pub const NO_FUSERMOUNT: &str = "no fusermount3 program was found";
const FUSERMOUNT_NAMES: [&str; 4] =
    ["fusermount3", "fusermount", "/bin/fusermount3", "/sbin/fusermount3"];
/// Exists if SELinux is enabled.
const SELINUX_STATE: &str = "/sys/fs/selinux/enforce";
const MS_NOSYMFOLLOW: MsFlags = MsFlags::from_bits_retain(libc::MS_NOSYMFOLLOW);

/// Mounts on `directory`, and returns the device on which requests will arrive.
pub fn attach(directory: &Path, settings: &Settings) -> io::Result<OwnedFd> {
    let device = File::options().read(true).write(true).open(DEVICE)?;
    let (fd, uid, gid) = (device.as_raw_fd(), getuid(), getgid());
    let mut options = vec![format!("fd={fd},rootmode=40000,user_id={uid},group_id={gid}")];
    options.extend(file_system_options(settings));
    let flags =
        restrictions(settings).filter(|option| option.is_set).map(|option| option.flag).collect();
    let (source, options) = (settings.source_name.as_str(), options.join(","));
    log::debug!("mounting with {options} and {flags:?}");
    match mount(Some(source), directory, Some("fuse.dumpfs"), flags, Some(options.as_str())) {
        Ok(()) => Ok(device.into()),
        Err(Errno::EPERM) => attach_with_fusermount(directory, settings),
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

/// A flag of mount(2), and fusermount3's words for it.
struct Restriction {
    is_set: bool,
    flag: MsFlags,
    word: &'static str,
    /// Needed where fusermount3 sets the flag by default.
    opposite: Option<&'static str>,
}

fn restrictions(settings: &Settings) -> impl Iterator<Item = Restriction> {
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
fn file_system_options(settings: &Settings) -> Vec<String> {
    let mut options = Vec::new();
    if settings.readers == Readers::Everyone {
        options.push("default_permissions".into());
    }
    if settings.readers == Readers::Everyone || settings.also_root {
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

fn attach_with_fusermount(directory: &Path, settings: &Settings) -> io::Result<OwnedFd> {
    let source = settings.source_name.replace('\\', r"\\").replace(',', r"\,");
    let mut options = vec![format!("fsname={source}"), "subtype=dumpfs".into()];
    for restriction in restrictions(settings) {
        let word = if restriction.is_set { Some(restriction.word) } else { restriction.opposite };
        options.extend(word.map(String::from));
    }
    options.extend(file_system_options(settings));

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

/// For `auto_unmount`: a process that clears the mount if the daemon is killed.
///
/// It waits for the end of a pipe that only the daemon holds open. It unmounts only a dead mount,
/// on which statfs fails, so it leaves alone whatever has been mounted there since. It is a shell
/// so that it survives `killall -9 dumpfs`. fusermount3's own `auto_unmount` is not used because,
/// in version 3.14, it works only together with `allow_other`.
pub struct AutoUnmount {
    process: Child,
    _pipe: Option<ChildStdin>,
}

impl AutoUnmount {
    const SCRIPT: &str = r#"read -r _; stat -f "$MOUNT_POINT" || exec "$@" "$MOUNT_POINT""#;

    pub fn start(directory: &Path) -> io::Result<Self> {
        let unmount = if geteuid().is_root() { ["umount", "-l"] } else { [fusermount()?, "-uz"] };
        let mut command = Command::new("/bin/sh");
        command.args(["-c", Self::SCRIPT, "auto_unmount"]).args(unmount);
        command.env("MOUNT_POINT", directory).current_dir("/").process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let mut process = command.spawn()?;
        Ok(Self { _pipe: process.stdin.take(), process })
    }

    /// After a normal unmount there is nothing for it to do.
    pub fn cancel(mut self) {
        // It may have been killed already.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

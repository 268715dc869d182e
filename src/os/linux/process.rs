//! This process and others, mostly through /proc.

use std::env::{current_dir, set_current_dir};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::RawFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, fchdir};

use crate::error::{Error, Result};
use crate::text::Escaped;

/// Enters the mount namespace of a process id or a file. Call it before any thread starts.
///
/// The kernel resets the working directory, so it is set again, to the directory of the same path
/// in the new namespace. If `source` can't be found from there, the old directory itself is kept.
pub fn enter_namespace(namespace: &OsStr, source: &Path) -> Result<()> {
    let path = match namespace.to_str().and_then(|digits| digits.parse::<u32>().ok()) {
        Some(pid) => PathBuf::from(format!("/proc/{pid}/ns/mnt")),
        None => PathBuf::from(namespace),
    };
    let subject = format!("can't enter the mount namespace {}", Escaped::path(&path));
    let (old_path, old_directory) = (current_dir(), File::open("."));
    let file = File::open(&path).map_err(|cause| Error::io(&subject, cause))?;
    setns(file, CloneFlags::CLONE_NEWNS).map_err(|errno| Error::io(&subject, errno))?;

    let has_same_path = old_path.and_then(set_current_dir).is_ok();
    if !(has_same_path && source.exists())
        && let Ok(old_directory) = old_directory
    {
        fchdir(old_directory).map_err(|errno| Error::io(&subject, errno))?;
    }
    Ok(())
}

/// Of the program that is running, even if it has been replaced since.
pub fn program() -> io::Result<fs::Metadata> {
    fs::metadata("/proc/self/exe").or_else(|_| fs::metadata(std::env::current_exe()?))
}

pub fn signal_when_parent_ends(signal: Option<Signal>) -> io::Result<()> {
    Ok(set_pdeathsig(signal)?)
}

/// The open descriptors other than the standard three.
pub fn inherited_descriptors() -> Vec<RawFd> {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    // Drops the descriptor of the listing itself, which is closed by now.
    paths.retain(|path| path.is_symlink());
    let numbers = paths.iter().filter_map(|path| path.file_name()?.to_str()?.parse().ok());
    numbers.filter(|&number| number > libc::STDERR_FILENO).collect()
}

/// The supplementary groups of a thread, if they can be found out.
pub fn groups_of(thread: u32) -> Option<Vec<u32>> {
    let status = fs::read(format!("/proc/{thread}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let groups = status.lines().find_map(|line| line.strip_prefix("Groups:"))?;
    groups.split_whitespace().map(|gid| gid.parse().ok()).collect()
}

pub fn is_ignored(signal: Signal) -> bool {
    Masks::of("self").is_some_and(|masks| masks.ignored & bit(signal) != 0)
}

/// Whether a thread is gone, or has a signal pending that asks it to end.
///
/// Any signal that will kill a process shows as a pending SIGKILL. The others here are for
/// programs that catch them, to clean up or to return to a prompt.
pub fn is_told_to_end(thread: u32) -> bool {
    use Signal::{SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM};
    let Some(masks) = Masks::of(&thread.to_string()) else {
        // Read-ahead can outlive its program. But /proc may also just be hiding the thread.
        return kill(Pid::from_raw(thread.cast_signed()), None) == Err(Errno::ESRCH);
    };
    let deliverable = masks.pending & !masks.blocked & !masks.ignored;
    [SIGKILL, SIGINT, SIGTERM, SIGHUP, SIGQUIT]
        .into_iter()
        .any(|signal| deliverable & bit(signal) != 0)
}

/// A thread's sets of signals, as proc_pid_status(5) gives them.
struct Masks {
    /// For the thread, or for its whole process.
    pending: u64,
    blocked: u64,
    ignored: u64,
}

impl Masks {
    fn of(thread: &str) -> Option<Self> {
        let status = fs::read(format!("/proc/{thread}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let mask = |field: &str| {
            let hex = status.lines().find_map(|line| line.strip_prefix(field))?;
            u64::from_str_radix(hex.trim(), 16).ok()
        };
        let pending = mask("SigPnd:")? | mask("ShdPnd:")?;
        Some(Self { pending, blocked: mask("SigBlk:")?, ignored: mask("SigIgn:")? })
    }
}

fn bit(signal: Signal) -> u64 {
    1 << (signal as i32 - 1)
}

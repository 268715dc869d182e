//! The life of the process that serves a mount.
//!
//! The command forks before any thread starts. The child does all the work, on the command's own
//! terminal, so that progress, warnings, errors and Ctrl-C behave as for any command. Once the
//! tree can be read it lets go of the terminal, and tells the parent through a pipe.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::RawFd;
use std::process;
use std::sync::Arc;

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{SigSet, Signal, raise};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, close, dup2_stderr, dup2_stdin, dup2_stdout, setsid};
use parking_lot::Mutex;

use super::logging;
use super::plan::Plan;
use crate::cli::output;
use crate::error::{Error, ErrorKind, Result};
use crate::fuse::{Mounted, Unmounter};
use crate::progress;
use crate::text::Escaped;

/// The mount, while there is one.
type Slot = Arc<Mutex<Option<Unmounter>>>;

/// The daemon's ties to the command that started it.
struct Parent {
    pipe: PipeWriter,
    /// A source may be one of these. Kept for longer, a caller's lock or pipe would never be free.
    inherited: Vec<RawFd>,
}

/// Returns when the tree can be read or, in the foreground, when it has been unmounted. If the
/// daemon fails, it says why, and this process exits with `failure_status`.
pub fn start(plan: &Plan, failure_status: u8) -> Result<()> {
    if plan.in_foreground() {
        return serve(plan, None);
    }
    let inherited = inherited_descriptors();
    let (mut from_child, to_parent) = io::pipe()?;
    if let Some(child) = fork()? {
        drop(to_parent);
        if from_child.read_exact(&mut [0]).is_ok() {
            return Ok(());
        }
        if let Ok(WaitStatus::Signaled(_, signal, _)) = waitpid(child, None) {
            return Err(Error::new(ErrorKind::Io, format!("the daemon was killed by {signal}")));
        }
        process::exit(failure_status.into());
    }
    drop(from_child);
    if let Err(error) = serve(plan, Some(Parent { pipe: to_parent, inherited })) {
        output::report(&error);
        process::exit(failure_status.into());
    }
    process::exit(0)
}

/// Those beyond the standard three. Call it before opening anything.
fn inherited_descriptors() -> Vec<RawFd> {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    // The listing's own has been closed by now.
    paths.retain(|path| path.is_symlink());
    let numbers = paths.iter().filter_map(|path| path.file_name()?.to_str()?.parse().ok());
    numbers.filter(|&number| number > libc::STDERR_FILENO).collect()
}

/// Gives the parent its child.
#[expect(unsafe_code, reason = "there is no safe fork")]
fn fork() -> Result<Option<Pid>> {
    // SAFETY: the arguments have been parsed and nothing more, so this is the only thread.
    match unsafe { nix::unistd::fork() }.map_err(|errno| Error::io("can't fork", errno))? {
        ForkResult::Parent { child } => Ok(Some(child)),
        ForkResult::Child => Ok(None),
    }
}

fn serve(plan: &Plan, parent: Option<Parent>) -> Result<()> {
    let slot = Slot::default();
    end_on_signals(slot.clone())?;
    if parent.is_some() {
        // Killing the command must not leave a mount to appear later.
        set_pdeathsig(Signal::SIGTERM).map_err(io::Error::from)?;
    }
    logging::start();
    let prepared = plan.prepare()?;
    progress::enable(false);

    let source = Escaped(prepared.settings.source_name.as_bytes()).to_string();
    let directory = Escaped::path(&prepared.directory);
    let mut held = slot.lock();
    let (mounted, unmounter) = Mounted::new(prepared.tree, &prepared.directory, prepared.settings)?;
    *held = Some(unmounter);
    drop(held);

    if let Some(Err(cause)) = parent.map(detach) {
        unmount(&mut slot.lock());
        return Err(Error::io("can't detach", cause));
    }
    log::info!("{source} is mounted on {directory}");
    let served = mounted.wait();
    match &served {
        Ok(()) => log::info!("{directory} was unmounted"),
        Err(error) => log::error!("{directory}: {error}"),
    }
    served
}

fn detach(mut parent: Parent) -> io::Result<()> {
    set_pdeathsig(None)?;
    setsid()?;
    std::env::set_current_dir("/")?;
    let null = File::options().read(true).write(true).open("/dev/null")?;
    logging::switch_to_syslog();
    dup2_stdin(&null)?;
    dup2_stdout(&null)?;
    dup2_stderr(&null)?;
    // Linux frees a descriptor even if close fails.
    parent.inherited.into_iter().for_each(|descriptor| _ = close(descriptor));
    parent.pipe.write_all(b"+")
}

/// Every later thread inherits the mask, so that only this one takes the signals.
fn end_on_signals(slot: Slot) -> io::Result<()> {
    let hangup = (!is_ignored(Signal::SIGHUP)).then_some(Signal::SIGHUP);
    let signals: SigSet = [Signal::SIGTERM, Signal::SIGINT].into_iter().chain(hangup).collect();
    signals.thread_block()?;
    std::thread::Builder::new().spawn(move || {
        let Ok(signal) = signals.wait() else { return };
        let mut held = slot.lock();
        if held.is_some() {
            log::info!("unmounting on {signal}");
            // Exiting closes the device, which fails the calls of anyone still inside.
            process::exit(if unmount(&mut held) { 0 } else { 1 });
        }
        let _ = signals.thread_unblock().and_then(|()| raise(signal));
        process::exit(128 + signal as i32);
    })?;
    Ok(())
}

fn unmount(slot: &mut Option<Unmounter>) -> bool {
    let result = slot.take().map_or(Ok(()), |mut unmounter| unmounter.unmount());
    result.inspect_err(|error| log::error!("{error}")).is_ok()
}

/// As under nohup(1).
fn is_ignored(signal: Signal) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok()).unwrap_or(0);
    mask & 1 << (signal as i32 - 1) != 0
}

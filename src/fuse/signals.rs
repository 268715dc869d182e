//! Signals: those that end the daemon, and those that end a program waiting on the mount.

use std::sync::Arc;
use std::{fs, io, process, thread};

use nix::errno::Errno;
use nix::sys::signal::{SigSet, Signal, kill, raise};
use nix::unistd::Pid;
use parking_lot::Mutex;

use super::session::Unmounter;

/// Holds the means to unmount while there is a mount.
pub type UnmounterSlot = Arc<Mutex<Option<Unmounter>>>;

/// On SIGTERM, SIGINT or SIGHUP, unmounts whatever is in `slot` and exits.
///
/// Call it before any other thread starts. They inherit the signal mask, so only the thread
/// started here takes the signals.
pub fn unmount_on_signals(slot: UnmounterSlot) -> io::Result<()> {
    let mut signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    let is_under_nohup =
        Masks::of("self").is_some_and(|masks| masks.ignored & bit(Signal::SIGHUP) != 0);
    if !is_under_nohup {
        signals.add(Signal::SIGHUP);
    }
    signals.thread_block()?;
    thread::Builder::new().name("signals".into()).spawn(move || {
        let Ok(signal) = signals.wait() else { return };
        // The lock is held to the end, so that no mount can appear meanwhile.
        let mut held = slot.lock();
        if let Some(unmounter) = held.take() {
            log::info!("unmounting on {signal}");
            // Exiting closes the device, which fails the calls of anyone still inside.
            if let Err(error) = unmounter.unmount() {
                log::error!("{error}");
                process::exit(1);
            }
            process::exit(0);
        }
        let _ = signals.thread_unblock().and_then(|()| raise(signal));
        process::exit(128 + signal as i32);
    })?;
    Ok(())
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

//! Unmounting when the daemon is told to end.

use std::sync::Arc;
use std::{fs, io, process, thread};

use nix::sys::signal::{SigSet, Signal, raise};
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
    let is_under_nohup = Masks::of("self").is_some_and(|it| it.ignored & bit(Signal::SIGHUP) != 0);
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

/// A thread's sets of signals, as proc_pid_status(5) gives them.
struct Masks {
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
        Some(Self { ignored: mask("SigIgn:")? })
    }
}

fn bit(signal: Signal) -> u64 {
    1 << (signal as i32 - 1)
}

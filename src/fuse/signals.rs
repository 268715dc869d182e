//! The signals that end the daemon.

use std::sync::Arc;
use std::{io, process, thread};

use nix::sys::signal::{SigSet, Signal, raise};
use parking_lot::Mutex;

use super::session::Unmounter;
use crate::os::process::is_ignored;

/// Holds the means to unmount while there is a mount.
pub type UnmounterSlot = Arc<Mutex<Option<Unmounter>>>;

/// On SIGTERM, SIGINT or SIGHUP, unmounts whatever is in `slot` and exits.
///
/// Call it before any other thread starts. They inherit the signal mask, so only the thread
/// started here takes the signals.
pub fn unmount_on_signals(slot: UnmounterSlot) -> io::Result<()> {
    let mut signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    let is_under_nohup = is_ignored(Signal::SIGHUP);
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

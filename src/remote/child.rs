//! Starting another program from the daemon.

use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::{SigSet, Signal};

/// The daemon blocks the signals that end it, and a child inherits that. Ctrl-C at the child's
/// prompt would then leave it on the terminal. SIGHUP stays as it is, since the mount outlives
/// the terminal.
#[expect(unsafe_code, reason = "the standard library can't set a child's signal mask")]
pub fn let_signals_through(command: &mut Command) -> &mut Command {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    // SAFETY: the closure calls only pthread_sigmask, which is async-signal-safe.
    unsafe { command.pre_exec(move || Ok(signals.thread_unblock()?)) }
}

//! The log. It goes to standard error, and to syslog once a mount has detached.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use log::{Level, Record};

use crate::os::SYSLOG_SOCKET;

const FILTER_VARIABLE: &str = "DUMPFS_LOG";

static DETACHED: AtomicBool = AtomicBool::new(false);

/// Commands print their own warnings, so they log only if the user asks.
pub fn start_if_asked() {
    if std::env::var_os(FILTER_VARIABLE).is_some() {
        start();
    }
}

/// A mount has no other way to report what it meets, so it always logs.
pub fn start_for_mount() {
    start();
    std::panic::set_hook(Box::new(|panic| log::error!("internal error: {panic}")));
}

fn start() {
    let filter = env_logger::Env::new().filter_or(FILTER_VARIABLE, "dumpfs=info");
    let mut builder = env_logger::Builder::from_env(filter);
    // This fails only if the log has been started already.
    let _ = builder.format(|out, record| write(out, record)).try_init();
}

pub fn switch_to_syslog() {
    DETACHED.store(true, Ordering::Relaxed);
}

fn write(standard_error: &mut dyn Write, record: &Record) -> io::Result<()> {
    // The HTTP client's own log quotes requests, with their passwords and signatures.
    if ["ureq", "rustls"].iter().any(|client| record.target().starts_with(client)) {
        return Ok(());
    }
    let (severity, label) = match record.level() {
        Level::Error => (libc::LOG_ERR, ""),
        Level::Warn => (libc::LOG_WARNING, "warning: "),
        Level::Info => (libc::LOG_INFO, ""),
        Level::Debug | Level::Trace => (libc::LOG_DEBUG, "debug: "),
    };
    if !DETACHED.load(Ordering::Relaxed) {
        return writeln!(standard_error, "dumpfs: {label}{}", record.args());
    }
    let (priority, pid) = (libc::LOG_DAEMON | severity, std::process::id());
    let line = format!("<{priority}>dumpfs[{pid}]: {}", record.args());
    // A new socket each time outlasts a restart of syslogd, and a stuck one must not stall us.
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    socket.send_to(line.as_bytes(), SYSLOG_SOCKET).map(drop)
}

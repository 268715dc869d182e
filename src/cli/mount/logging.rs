//! The daemon's log: standard error at first, and syslog once detached.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use log::{Level, Record};

const SYSLOG_SOCKET: &str = "/dev/log";

static DETACHED: AtomicBool = AtomicBool::new(false);

/// `DUMPFS_LOG` picks what is logged: with `debug`, every call from the kernel.
pub fn start() {
    let filter = env_logger::Env::new().filter_or("DUMPFS_LOG", "dumpfs=info");
    env_logger::Builder::from_env(filter).format(|out, record| write(out, record)).init();
    std::panic::set_hook(Box::new(|panic| log::error!("internal error: {panic}")));
}

pub fn switch_to_syslog() {
    DETACHED.store(true, Ordering::Relaxed);
}

fn write(standard_error: &mut dyn Write, record: &Record) -> io::Result<()> {
    let (severity, label) = match record.level() {
        Level::Error => (libc::LOG_ERR, ""),
        Level::Warn => (libc::LOG_WARNING, "warning: "),
        Level::Info => (libc::LOG_INFO, ""),
        Level::Debug | Level::Trace => (libc::LOG_DEBUG, ""),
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

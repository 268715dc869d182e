//! Putting the process that serves a mount into the background.
//!
//! The command forks before any thread starts. The child does all the work on the command's own
//! terminal, so that progress, warnings, errors and Ctrl-C behave as for any command. Once the
//! tree can be read, the child detaches and writes a byte to a pipe, and the parent returns.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::RawFd;

use nix::sys::signal::Signal;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, close, dup2_stderr, dup2_stdin, dup2_stdout, setsid};

use crate::error::{Error, ErrorKind, Result};
use crate::os::process::{inherited_descriptors, signal_when_parent_ends};

/// Which process we are after [`fork`], and what it knows of the other.
pub enum Forked {
    InParent(Daemon),
    InDaemon(Parent),
}

/// The daemon, as the command that started it sees it.
pub struct Daemon {
    pid: Pid,
    pipe: PipeReader,
}

/// The command that started the daemon, as the daemon sees it.
pub struct Parent {
    pipe: PipeWriter,
    /// Closed on detaching, so that a caller's lock or pipe is not held for the life of the mount.
    /// They stay open until then because a source may be `/dev/fd/N`.
    inherited: Vec<RawFd>,
}

/// Call it before any thread starts, and before opening any file.
#[expect(unsafe_code, reason = "there is no safe fork")]
pub fn fork() -> Result<Forked> {
    let inherited = inherited_descriptors();
    let (reader, writer) = io::pipe()?;
    // SAFETY: the arguments have been parsed and nothing more, so this is the only thread.
    match unsafe { nix::unistd::fork() }.map_err(|errno| Error::io("can't fork", errno))? {
        ForkResult::Parent { child } => Ok(Forked::InParent(Daemon { pid: child, pipe: reader })),
        ForkResult::Child => {
            // Killing the command must not leave a mount to appear later.
            signal_when_parent_ends(Some(Signal::SIGTERM))?;
            Ok(Forked::InDaemon(Parent { pipe: writer, inherited }))
        }
    }
}

impl Daemon {
    /// True once the mount is ready. False if the daemon printed an error and exited.
    pub fn wait_until_ready(mut self) -> Result<bool> {
        if self.pipe.read_exact(&mut [0]).is_ok() {
            return Ok(true);
        }
        if let Ok(WaitStatus::Signaled(_, signal, _)) = waitpid(self.pid, None) {
            return Err(Error::new(ErrorKind::Io, format!("the daemon was killed by {signal}")));
        }
        Ok(false)
    }
}

impl Parent {
    /// Leaves the caller's session, directory and descriptors.
    pub fn detach(&mut self) -> io::Result<()> {
        signal_when_parent_ends(None)?;
        setsid()?;
        std::env::set_current_dir("/")?;
        let null = File::options().read(true).write(true).open("/dev/null")?;
        dup2_stdin(&null)?;
        dup2_stdout(&null)?;
        dup2_stderr(&null)?;
        for descriptor in self.inherited.drain(..) {
            // Linux frees a descriptor even if close fails.
            let _ = close(descriptor);
        }
        Ok(())
    }

    /// Lets the command return.
    pub fn report_ready(mut self) -> io::Result<()> {
        self.pipe.write_all(b"+")
    }
}

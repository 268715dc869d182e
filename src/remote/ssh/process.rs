//! Running the user's `ssh`, and explaining why it failed.

use std::io::{self, Read};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bstr::ByteSlice;
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind};
use crate::remote::child::let_signals_through;
use crate::remote::retry::{Attempt, Failure, timeout};
use crate::text::Escaped;

/// How much of the end of ssh's standard error is kept.
const MAX_COMPLAINT_LEN: usize = 2048;
/// A control master can keep standard error open after ssh has gone.
const COMPLAINT_WAIT: Duration = Duration::from_millis(500);

/// The exit status of ssh's own errors.
const SSH_FAILED: i32 = 255;

/// What suits a login session in the user's configuration, and not a file transfer.
const OPTIONS: [&str; 7] = [
    // As a master it would take the user's other sessions with it when it ends.
    "-oControlMaster=no",
    "-T",
    "-x",
    "-a",
    "-oClearAllForwardings=yes",
    "-oPermitLocalCommand=no",
    "-oRemoteCommand=none",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompts {
    /// ssh may ask on the terminal for a password, or about a host key.
    Allowed,
    /// A mount logs in again with nobody there to answer.
    Forbidden,
}

pub enum Service<'a> {
    Sftp,
    /// The remote shell runs it, so it must hold no name of a file.
    Command(&'a str),
}

/// It is killed when dropped.
pub struct Ssh {
    child: Child,
    destination: String,
    prompts: Prompts,
    complaint: Arc<Mutex<Vec<u8>>>,
    listener: JoinHandle<()>,
}

impl Ssh {
    pub fn spawn(
        destination: &str,
        service: Service<'_>,
        prompts: Prompts,
    ) -> Attempt<(Self, ChildStdin, ChildStdout)> {
        let seconds = timeout().as_secs().max(1);
        let mut command = Command::new("ssh");
        command.args(OPTIONS).arg(format!("-oConnectTimeout={seconds}"));
        command.arg(format!("-oServerAliveInterval={seconds}"));
        if prompts == Prompts::Forbidden {
            command.arg("-oBatchMode=yes");
        }
        match service {
            Service::Sftp => command.args(["-s", "--", destination, "sftp"]),
            Service::Command(line) => command.args(["--", destination, line]),
        };
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = let_signals_through(&mut command).spawn().map_err(cant_run)?;
        let (Some(input), Some(output), Some(mut errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(cant_run(io::ErrorKind::BrokenPipe.into()));
        };
        let complaint = Arc::new(Mutex::new(Vec::new()));
        let heard = complaint.clone();
        let listen = move || {
            let mut buffer = [0; 512];
            while let Ok(count @ 1..) = errors.read(&mut buffer) {
                let mut heard = heard.lock();
                heard.extend_from_slice(&buffer[..count]);
                let excess = heard.len().saturating_sub(MAX_COMPLAINT_LEN);
                heard.drain(..excess);
            }
        };
        let listener = thread::Builder::new().name("ssh".into()).spawn(listen).map_err(cant_run)?;
        let ssh = Self { child, destination: destination.into(), prompts, complaint, listener };
        Ok((ssh, input, output))
    }

    pub fn kill(&mut self) {
        // These fail only if it has gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Waits for it to end.
    pub fn succeeded(&mut self) -> bool {
        self.child.wait().is_ok_and(|status| status.success())
    }

    /// Waits for it to end, and tells whether its status was that of a program on the host.
    pub fn has_logged_in(&mut self) -> bool {
        self.child.wait().is_ok_and(|status| status.code().is_some_and(|code| code != SSH_FAILED))
    }

    /// Its last lines on standard error, escaped. Call it once its output has ended.
    pub fn complaint(&self) -> String {
        let deadline = Instant::now() + COMPLAINT_WAIT;
        while !self.listener.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
        let heard = self.complaint.lock();
        let lines = heard.lines().map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
        let lines: Vec<_> = lines.map(|line| Escaped(line).to_string()).collect();
        match &lines[lines.len().saturating_sub(3)..] {
            [] => "the connection closed".into(),
            last => last.join("; "),
        }
    }

    /// ssh exits with 255 whatever went wrong, so only its words tell the cause.
    pub fn login_failure(&self) -> Failure {
        let (complaint, destination) = (self.complaint(), &self.destination);
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| complaint.contains(phrase));
        let cause = format!("the ssh login failed: {complaint}");
        if says(&["Permission denied", "authentication failures"]) {
            let cure =
                format!("check the user name and your keys, until `ssh {destination}` works");
            return Failure::permanent(ErrorKind::PermissionDenied, cause, cure);
        }
        if self.complaint.lock().contains_str("HAS CHANGED") {
            let cause = "the ssh login failed: the host's key has changed";
            let cure =
                format!("find out why; `ssh {destination}` shows the key, and how to replace it");
            return Failure::permanent(ErrorKind::PermissionDenied, cause, cure);
        }
        if says(&["Host key"]) {
            let cure = format!("run `ssh {destination}` to check and accept the host's key");
            return Failure::permanent(ErrorKind::PermissionDenied, cause, cure);
        }
        if self.prompts == Prompts::Forbidden || says(&["timed out", "reset", "closed by"]) {
            return Failure::transient(cause);
        }
        let cure = format!(
            "check that `ssh {destination}` works; if a local file was meant, there is none \
             of that name"
        );
        Failure::permanent(ErrorKind::Io, cause, cure)
    }
}

impl Drop for Ssh {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn cant_run(error: io::Error) -> Failure {
    let cure = "install OpenSSH's client; if a local file was meant, there is none of that name";
    Failure::permanent(ErrorKind::Io, Error::io("can't run ssh", error).to_string(), cure)
}

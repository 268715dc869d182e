//! One SFTP connection that many threads share. A thread hands each reply to whoever asked.

use std::collections::HashMap;
use std::io::{self, BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Instant;

use parking_lot::Mutex;

use super::packet::{INIT_ID, Reply, Request};
use super::process::{Prompts, Service, Ssh, cant_run};
use crate::error::ErrorKind;
use crate::remote::retry::{Attempt, Failure, patience, timeout};

pub struct Session {
    ssh: Mutex<Ssh>,
    input: Mutex<ChildStdin>,
    mailbox: Arc<Mutex<Mailbox>>,
}

struct Mailbox {
    waiting: HashMap<u32, Sender<Reply>>,
    next_id: u32,
    last_heard: Instant,
    /// A request has timed out, and nothing has been heard since.
    is_silent: bool,
    /// Why no more replies will come.
    closed: Option<io::ErrorKind>,
}

/// A request that has been sent.
pub struct Pending<'a> {
    session: &'a Session,
    sent: Instant,
    reply: Receiver<Reply>,
}

impl Session {
    /// `None` if the login succeeds and the host has no SFTP.
    pub fn start(destination: &str, prompts: Prompts) -> Attempt<Option<Arc<Self>>> {
        let (ssh, input, output) = Ssh::spawn(destination, Service::Sftp, prompts)?;
        let mailbox = Arc::new(Mutex::new(Mailbox {
            waiting: HashMap::new(),
            next_id: INIT_ID,
            last_heard: Instant::now(),
            is_silent: false,
            closed: None,
        }));
        let session = Self { ssh: ssh.into(), input: input.into(), mailbox: mailbox.clone() };
        let greeting = session.send(&Request::Init);
        let reader = std::thread::Builder::new().name("sftp".into());
        reader.spawn(move || deliver(output, &mailbox)).map_err(cant_run)?;

        let limit = if prompts == Prompts::Allowed { patience() } else { timeout() };
        match greeting.map(|pending| pending.reply.recv_timeout(limit)) {
            Ok(Ok(_)) => Ok(Some(Arc::new(session))),
            Ok(Err(RecvTimeoutError::Timeout)) => Err(Failure::transient("ssh timed out")),
            _ if session.mailbox.lock().closed == Some(io::ErrorKind::InvalidData) => {
                let cause = "the host's first words are not SFTP";
                let cure = "keep its shell's start-up files from printing when not interactive";
                Err(Failure::permanent(ErrorKind::Io, cause, cure))
            }
            _ if session.ssh.lock().complaint().contains("subsystem request failed") => Ok(None),
            // The account runs some other program, such as rmt, whatever is asked for.
            _ if session.ssh.lock().has_logged_in() => Ok(None),
            _ => Err(session.ssh.lock().login_failure()),
        }
    }

    pub fn is_closed(&self) -> bool {
        self.mailbox.lock().closed.is_some()
    }

    pub fn is_silent(&self) -> bool {
        self.mailbox.lock().is_silent
    }

    pub fn close(&self) {
        self.mailbox.lock().close(io::ErrorKind::TimedOut);
        self.ssh.lock().kill();
    }

    /// Gives a silent server longer, since this login can't be made again. If the host has gone,
    /// ssh finds out and ends by itself.
    pub fn wait_for_server(&self) {
        let deadline = self.mailbox.lock().last_heard + patience();
        while self.is_silent() && !self.is_closed() && Instant::now() < deadline {
            std::thread::sleep(timeout() / 100);
        }
    }

    pub fn send(&self, request: &Request<'_>) -> Attempt<Pending<'_>> {
        let (sender, reply) = channel();
        let mut mailbox = self.mailbox.lock();
        if mailbox.closed.is_some() {
            return Err(lost());
        }
        let id = mailbox.next_id;
        mailbox.next_id = id.wrapping_add(1);
        mailbox.waiting.insert(id, sender);
        drop(mailbox);
        if let Err(error) = self.input.lock().write_all(&request.encode(id)) {
            self.mailbox.lock().close(error.kind());
            return Err(lost());
        }
        Ok(Pending { session: self, sent: Instant::now(), reply })
    }
}

impl Pending<'_> {
    /// Replies queue behind each other, so only silence on the whole connection is a timeout.
    pub fn wait(self) -> Attempt<Reply> {
        let mailbox = &self.session.mailbox;
        let timeout = timeout();
        loop {
            let deadline = mailbox.lock().last_heard.max(self.sent) + timeout;
            match self.reply.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(reply) => return Ok(reply),
                Err(RecvTimeoutError::Disconnected) => return Err(lost()),
                Err(RecvTimeoutError::Timeout) if mailbox.lock().last_heard.elapsed() < timeout => {
                }
                Err(RecvTimeoutError::Timeout) => {
                    mailbox.lock().is_silent = true;
                    return Err(Failure::transient("the host timed out"));
                }
            }
        }
    }
}

impl Mailbox {
    fn close(&mut self, why: io::ErrorKind) {
        self.closed.get_or_insert(why);
        self.waiting.clear();
    }
}

fn deliver(output: ChildStdout, mailbox: &Mutex<Mailbox>) {
    let mut output = BufReader::with_capacity(128 << 10, output);
    loop {
        let received = Reply::read(&mut output);
        let mut mailbox = mailbox.lock();
        let (id, reply) = match received {
            Ok(received) => received,
            Err(error) => return mailbox.close(error.kind()),
        };
        let Some(asker) = mailbox.waiting.remove(&id) else {
            return mailbox.close(io::ErrorKind::InvalidData);
        };
        (mailbox.last_heard, mailbox.is_silent) = (Instant::now(), false);
        // The asker may have given up on an earlier reply.
        let _ = asker.send(reply);
    }
}

fn lost() -> Failure {
    Failure::transient("the ssh connection was lost")
}

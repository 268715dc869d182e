//! A drive on another host, through rmt(8) as `restore -f host:/dev/nst0` reaches it.
//!
//! A request is a letter and its arguments, each ending in a newline. The reply is `A` and a
//! number, and for some requests that many bytes; or `E`, an error number and a line of text.
//!
//! The protocol passes each system's own operation codes and status structure. Only spacing has the
//! same codes everywhere: BSD's code for rewinding is Linux's for writing a mark. So nothing else
//! is sent unless the status shows the host to be Linux. The drive is opened read-only too.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{ChildStdin, ChildStdout};

use byteorder::{BigEndian, ByteOrder, LittleEndian};

use super::process::{Prompts, Service, Ssh};
use crate::error::{Error, ErrorKind, Result};
use crate::medium::drive::{Drive, Operation, Status};
use crate::outage;
use crate::remote::retry::{Failure, retry};
use crate::text::Escaped;

/// Names the program on the host, as it does for `restore`.
const VARIABLE: &str = "RMT";
const USUAL_PROGRAMS: [&str; 2] = ["/etc/rmt", "/usr/sbin/rmt"];
/// BSD's rmt would take the rest of a longer name for the mode to open it in.
const MAX_PATH_LEN: usize = 62;
const MAX_LINE_LEN: u64 = 1024;
const MAX_STATUS_LEN: usize = 1024;
/// Their requests must fit in a pipe, since no reply is read until all are sent.
const MAX_READS_AT_ONCE: usize = 1024;
/// Error numbers up to this one are the same on every Unix.
const MAX_PORTABLE_ERRNO: i32 = 34;

pub struct Rmt {
    name: String,
    ssh: Ssh,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// Reads that have been sent, and whose replies are still to come.
    reads_started: usize,
    is_broken: bool,
    pub is_tape: bool,
    is_linux: bool,
}

/// A number, or the host's error.
type Reply = io::Result<u64>;

impl Rmt {
    /// `None` if the host has no rmt, or that can't be given this path.
    pub fn open(name: &str, destination: &str, path: &[u8]) -> Result<Option<Self>> {
        if path.len() > MAX_PATH_LEN || path.contains(&b'\n') {
            return Ok(None);
        }
        let chosen = crate::remote::variable(VARIABLE);
        let programs = chosen.as_deref().map_or(USUAL_PROGRAMS.to_vec(), |program| vec![program]);
        for program in programs {
            let started = retry(|| {
                let (mut ssh, mut input, output) =
                    Ssh::spawn(destination, Service::Command(program), Prompts::Allowed)?;
                let mut output = BufReader::with_capacity(128 << 10, output);
                // If ssh has failed already, the missing reply shows it.
                let _ = input.write_all(&[b"O", path, b"\n0\n"].concat());
                match read_reply(&mut output) {
                    Ok(reply) => Ok(Some((ssh, input, output, reply))),
                    Err(error) if error.kind() == io::ErrorKind::InvalidData => Err(not_rmt()),
                    Err(_) if ssh.has_logged_in() => Ok(None),
                    Err(_) => Err(ssh.login_failure()),
                }
            })?;
            let Some((ssh, input, output, reply)) = started else { continue };
            reply.map_err(|error| {
                Error::io("the host can't open it", error)
                    .with_hint("check the path; a drive needs a tape, and nothing else may use it")
            })?;
            let name = name.into();
            let (reads_started, is_broken, is_tape, is_linux) = (0, false, false, false);
            let mut rmt =
                Self { name, ssh, input, output, reads_started, is_broken, is_tape, is_linux };
            let status = rmt.raw_status();
            rmt.is_linux = status.as_deref().and_then(parse_status).is_some();
            rmt.is_tape = status.is_some();
            return Ok(Some(rmt));
        }
        Ok(None)
    }

    fn send(&mut self, request: &str) {
        if self.is_broken || self.input.write_all(request.as_bytes()).is_err() {
            self.fail(io::ErrorKind::BrokenPipe);
        }
    }

    fn receive(&mut self) -> Reply {
        read_reply(&mut self.output).unwrap_or_else(|error| self.fail(error.kind()))
    }

    fn receive_bytes(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = usize::try_from(self.receive()?).unwrap_or(usize::MAX);
        let Some(bytes) = buffer.get_mut(..len) else { self.fail(io::ErrorKind::InvalidData) };
        self.output.read_exact(bytes).unwrap_or_else(|error| self.fail(error.kind()));
        Ok(len)
    }

    fn raw_status(&mut self) -> Option<Vec<u8>> {
        self.send("S");
        let mut status = vec![0; MAX_STATUS_LEN];
        let len = self.receive_bytes(&mut status).ok()?;
        status.truncate(len);
        Some(status)
    }

    /// A lost connection must never pass for a bad block, or for the end of the tape.
    fn fail(&mut self, kind: io::ErrorKind) -> ! {
        self.is_broken = true;
        self.ssh.kill();
        let cause = match kind {
            io::ErrorKind::InvalidData => "the host's reply is not rmt's".into(),
            _ => format!("the connection to rmt was lost: {}", self.ssh.complaint()),
        };
        let error = Error::new(ErrorKind::Io, cause).with_hint("rewind the tape, and try again");
        outage::raise(error.about(&self.name))
    }
}

impl Drive for Rmt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.reads_started.checked_sub(1) {
            Some(left) if !self.is_broken => self.reads_started = left,
            _ => self.send(&format!("R{}\n", buffer.len())),
        }
        self.receive_bytes(buffer)
    }

    fn start_reads(&mut self, count: usize, len: usize) -> bool {
        if count <= MAX_READS_AT_ONCE {
            self.send(&format!("R{len}\n").repeat(count));
            self.reads_started = count;
        }
        count <= MAX_READS_AT_ONCE
    }

    fn status(&mut self) -> Option<Status> {
        if self.is_linux { parse_status(&self.raw_status()?) } else { None }
    }

    fn control(&mut self, operation: Operation) -> io::Result<()> {
        match operation {
            _ if !self.is_tape => return Err(io::ErrorKind::Unsupported.into()),
            _ if self.is_linux => {}
            Operation::SpaceFiles(_) | Operation::SpaceBlocks(_) => {}
            Operation::Rewind => {
                // This stops at the start of the tape, with an error.
                let _ = self.control(Operation::SpaceFiles(-Operation::MAX_COUNT));
                return Ok(());
            }
            Operation::Seek(_) | Operation::SetBlockLen(_) => {
                return Err(io::ErrorKind::Unsupported.into());
            }
        }
        let (code, count) = operation.for_linux();
        self.send(&format!("I{code}\n{count}\n"));
        self.receive().map(drop)
    }

    fn address(&mut self) -> Option<u64> {
        None
    }
}

/// For what is no tape.
impl Read for Rmt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Drive::read(self, buffer)
    }
}

impl Drop for Rmt {
    /// Waits until the drive is free for the next command.
    fn drop(&mut self) {
        if !self.is_broken && self.reads_started == 0 && self.input.write_all(b"C\n").is_ok() {
            let _ = read_reply(&mut self.output);
        }
    }
}

fn not_rmt() -> Failure {
    let cure = "keep its shell's start-up files from printing when not interactive";
    Failure::permanent(ErrorKind::Io, "the host's first words are not rmt's", cure)
}

/// The outer error is the connection's. What is not rmt's protocol is `InvalidData`.
fn read_reply(input: &mut impl BufRead) -> io::Result<Reply> {
    let line = read_line(input)?;
    let number = line.get(1..).and_then(|digits| str::from_utf8(digits).ok()?.parse::<u64>().ok());
    match (line.first(), number) {
        (Some(b'A'), Some(number)) => Ok(Ok(number)),
        (Some(b'E'), Some(number)) => {
            let message = read_line(input)?;
            Ok(Err(match i32::try_from(number) {
                Ok(errno @ 1..=MAX_PORTABLE_ERRNO) => io::Error::from_raw_os_error(errno),
                _ => io::Error::other(Escaped(&message).to_string()),
            }))
        }
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}

fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(MAX_LINE_LEN).read_until(b'\n', &mut line)?;
    match line.pop() {
        Some(b'\n') => Ok(line),
        Some(_) => Err(io::ErrorKind::InvalidData.into()),
        None => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

/// Linux's `struct mtget` for a SCSI drive, with either size of `long` and either byte order.
fn parse_status(bytes: &[u8]) -> Option<Status> {
    parse_status_as::<LittleEndian>(bytes).or_else(|| parse_status_as::<BigEndian>(bytes))
}

fn parse_status_as<Order: ByteOrder>(bytes: &[u8]) -> Option<Status> {
    const SCSI_TYPES: [u64; 2] = [0x71, 0x72];
    let long_len = [4, 8].into_iter().find(|len| bytes.len() == 5 * len + 8)?;
    let long = |index: usize| Order::read_uint(&bytes[index * long_len..], long_len);
    let int = |index: usize| Order::read_i32(&bytes[5 * long_len + 4 * index..]);
    let status = Status::of_linux(long(2) as u32, long(3) as u32, int(0), int(1));
    SCSI_TYPES.contains(&long(0)).then_some(status)
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(mut bytes: &[u8]) {
    parse_status(bytes);
    while read_reply(&mut bytes).is_ok() {}
}

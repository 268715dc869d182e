//! `[user@]host:path`: a file or folder read by SFTP through the user's own `ssh`.
//!
//! The path travels inside the protocol, so no shell sees it. All sources on one host share one
//! login, and many reads are on their way at once. If the connection is lost, the next attempt
//! logs in again. A device, or a host without SFTP, is read through rmt, or failing that by `dd`.

mod host;
mod list;
mod packet;
mod process;
mod rmt;
mod session;
mod stream;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use host::Host;
use packet::{FileStatus, Request};
use rmt::Rmt;

use super::blocks::{self, Object};
use super::retry::{Attempt, Failure, retry};
use super::{Listing, Opened};
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};

/// Every SFTP server can send this much in one packet.
const READ_LEN: u64 = 32 << 10;
const NO_SFTP: &str = "the host does not offer SFTP";
const NOT_A_FILE: &str = "it is not a regular file";

/// The logins, by destination. `None` for a host that has no SFTP.
#[derive(Default)]
pub struct Hosts(Mutex<HashMap<String, Option<Arc<Host>>>>);

impl Hosts {
    pub fn open(
        &self,
        name: String,
        destination: &str,
        path: &[u8],
        context: &Context,
    ) -> Result<Opened> {
        let path = from_home(path);
        if is_device_name(path) {
            return open_without_sftp(name, destination, path, NOT_A_FILE);
        }
        let Some(host) = self.log_in(destination)? else {
            return open_without_sftp(name, destination, path, NO_SFTP);
        };
        host.forget(path);
        let status = host.status(path)?;
        if status.is_directory() {
            return Err(Error::new(
                ErrorKind::IsADirectory,
                "it is a directory, not a dump archive",
            )
            .with_hint("name the archives in it, or search it with -r"));
        }
        let (true, Some(len)) = (status.is_file(), status.size) else {
            return open_without_sftp(name, destination, path, NOT_A_FILE);
        };
        log::debug!("{name}: {status:?}");
        let identity = status.modified.map(|modified| format!("{name} {len} {modified}"));
        retry(|| host.open(path))?;
        let file = SftpFile { host, path: path.into(), len, status };
        Ok(Opened::Ranges { medium: blocks::medium(name, file, &[], context), identity })
    }

    pub fn is_directory(&self, destination: &str, path: &[u8]) -> Result<bool> {
        if is_device_name(path) {
            return Ok(false);
        }
        let Some(host) = self.log_in(destination)? else { return Ok(false) };
        Ok(host.status(from_home(path))?.is_directory())
    }

    /// `name` is the folder as the user wrote it.
    pub fn list(&self, name: &[u8], destination: &str, path: &[u8]) -> Result<Listing> {
        let Some(host) = self.log_in(destination)? else {
            return Err(Error::invalid(NO_SFTP).with_hint("name the archives in the folder"));
        };
        list::list(&host, name, from_home(path))
    }

    fn log_in(&self, destination: &str) -> Result<Option<Arc<Host>>> {
        let mut hosts = self.0.lock();
        if let Some(host) = hosts.get(destination) {
            return Ok(host.clone());
        }
        let host = Host::log_in(destination)?.map(Arc::new);
        hosts.insert(destination.into(), host.clone());
        Ok(host)
    }
}

/// Asking SFTP about these would only cost a login, and perhaps a password.
fn is_device_name(path: &[u8]) -> bool {
    path.starts_with(b"/dev/") && !path.starts_with(b"/dev/shm")
}

fn open_without_sftp(
    name: String,
    destination: &str,
    path: &[u8],
    why: &'static str,
) -> Result<Opened> {
    match Rmt::open(&name, destination, path)? {
        Some(rmt) if rmt.is_tape => Ok(Opened::Drive(Box::new(rmt))),
        Some(rmt) => Ok(Opened::Stream { reader: Box::new(rmt), why }),
        None => stream::open(name, destination, path, why),
    }
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(input: &[u8]) {
    packet::fuzz(input);
    rmt::fuzz(input);
}

/// A relative path starts at the home directory anyway, and there is no shell to expand `~`.
fn from_home(path: &[u8]) -> &[u8] {
    match path {
        b"~" | b"~/" => b".",
        _ => path.strip_prefix(b"~/").unwrap_or(path),
    }
}

struct SftpFile {
    host: Arc<Host>,
    path: Vec<u8>,
    len: u64,
    /// As it was when first opened.
    status: FileStatus,
}

impl Object for SftpFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>> {
        let open = self.host.open(&self.path)?;
        let (session, handle) = (&open.session, &open.name);
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let starts = range.clone().step_by(READ_LEN as usize);
        let mut missing: Vec<_> = starts.map(|at| at..range.end.min(at + READ_LEN)).collect();
        // A server may send less than was asked, and is then asked for the rest.
        while !missing.is_empty() {
            let mut reads = Vec::new();
            for part in missing.drain(..) {
                reads.push((session.send(&Request::Read(handle, part.clone()))?, part));
            }
            // These follow the reads, so they see any write or replacement that came before one.
            let checks = [Request::Fstat(handle), Request::Stat(&self.path)];
            for check in checks.map(|request| session.send(&request)) {
                if !check?.wait()?.status()?.is_same_version(&self.status) {
                    return Err(Failure::Changed);
                }
            }
            for (read, part) in reads {
                let data = read.wait()?.data(part.end - part.start)?;
                bytes[(part.start - range.start) as usize..][..data.len()].copy_from_slice(&data);
                let rest = part.start + data.len() as u64..part.end;
                if !rest.is_empty() {
                    missing.push(rest);
                }
            }
        }
        Ok(bytes)
    }
}

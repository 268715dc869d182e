//! `[user@]host:path`: a file read by SFTP through the user's own `ssh`.
//!
//! The path travels inside the protocol, so no shell sees it. All sources on one host share one
//! login, and many reads are on their way at once. If the connection is lost, the next attempt
//! logs in again. A device, or a host without SFTP, is read from start to end by `dd`.

mod packet;
mod process;
mod session;
mod stream;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

#[cfg(feature = "fuzzing")]
pub use packet::fuzz;
use packet::{FileStatus, Request};
use process::Prompts;
use session::Session;

use super::Opened;
use super::blocks::{self, Object};
use super::retry::{Attempt, Failure, persist};
use crate::error::{Error, ErrorKind, Result};

/// Every SFTP server can send this much in one packet.
const READ_LEN: u64 = 32 << 10;

/// By destination.
static HOSTS: Mutex<BTreeMap<String, Weak<Host>>> = Mutex::new(BTreeMap::new());

pub fn open(name: String, destination: &str, path: &[u8]) -> Result<Opened> {
    // A relative path starts at the home directory anyway, and there is no shell to expand `~`.
    let path = path.strip_prefix(b"~/").unwrap_or(path);
    let Some(host) = Host::log_in(destination)? else {
        return stream::open(name, destination, path, "the host does not offer SFTP");
    };
    let status = persist(|| host.session()?.send(&Request::Stat(path))?.wait()?.status())?;
    if status.is_directory() {
        return Err(Error::new(ErrorKind::IsADirectory, "it is a directory, not a dump archive")
            .with_hint("name the archives in it"));
    }
    let (true, Some(len)) = (status.is_file(), status.size) else {
        return stream::open(name, destination, path, "it is not a regular file");
    };
    log::debug!("{name}: {status:?}");
    let identity = status.modified.map(|modified| format!("{name} {len} {modified}"));
    let file = SftpFile { host, path: path.into(), len, status, open: Mutex::new(None) };
    persist(|| file.handle())?;
    Ok(Opened::Ranges { medium: blocks::medium(name, file, &[]), identity })
}

struct Host {
    destination: String,
    session: Mutex<Arc<Session>>,
}

impl Host {
    /// `None` if it has no SFTP.
    fn log_in(destination: &str) -> Result<Option<Arc<Self>>> {
        let mut hosts = HOSTS.lock();
        if let Some(host) = hosts.get(destination).and_then(Weak::upgrade) {
            return Ok(Some(host));
        }
        let Some(session) = persist(|| Session::start(destination, Prompts::Allowed))? else {
            return Ok(None);
        };
        let host = Arc::new(Self { destination: destination.into(), session: session.into() });
        hosts.insert(destination.into(), Arc::downgrade(&host));
        Ok(Some(host))
    }

    fn session(&self) -> Attempt<Arc<Session>> {
        // Threads that queued for a login which failed must not each wait through one more.
        let Some(mut session) = self.session.try_lock_for(super::retry::timeout()) else {
            return Err(Failure::transient("ssh timed out"));
        };
        if session.is_closed() {
            log::debug!("logging in to {} again", self.destination);
            let started = Session::start(&self.destination, Prompts::Forbidden)?;
            *session = started.ok_or_else(|| Failure::transient("the host has stopped SFTP"))?;
        }
        Ok(session.clone())
    }
}

struct SftpFile {
    host: Arc<Host>,
    path: Vec<u8>,
    len: u64,
    /// As it was when first opened.
    status: FileStatus,
    open: Mutex<Option<Handle>>,
}

/// An open file, which lasts as long as its session.
#[derive(Clone)]
struct Handle {
    session: Arc<Session>,
    name: Vec<u8>,
}

impl SftpFile {
    fn handle(&self) -> Attempt<Handle> {
        let session = self.host.session()?;
        let mut open = self.open.lock();
        match &*open {
            Some(handle) if Arc::ptr_eq(&handle.session, &session) => Ok(handle.clone()),
            _ => {
                let name = session.send(&Request::Open(&self.path))?.wait()?.handle()?;
                Ok(open.insert(Handle { session, name }).clone())
            }
        }
    }
}

impl Object for SftpFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>> {
        let Handle { session, name: handle } = &self.handle()?;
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
                    return Err(Failure::changed());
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

//! One host: its login, made again when it is lost, and the files that are open there.

use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::packet::{FileStatus, Reply, Request};
use super::process::Prompts;
use super::session::Session;
use crate::error::Result;
use crate::remote::retry::{Attempt, Failure, patience, retry};

/// Well under the usual limit of the server's process.
const MAX_OPEN_FILES: usize = 256;

pub struct Host {
    destination: String,
    session: Mutex<Arc<Session>>,
    /// By path.
    files: Mutex<LruCache<Vec<u8>, Arc<Handle>>>,
}

/// An open file or directory. It is closed when dropped, or with its session.
pub struct Handle {
    pub session: Arc<Session>,
    pub name: Vec<u8>,
}

impl Handle {
    pub fn open(session: Arc<Session>, request: &Request<'_>) -> Attempt<Self> {
        let name = session.send(request)?.wait()?.handle()?;
        Ok(Self { session, name })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Nothing was written, so the outcome does not matter.
        let _ = self.session.send(&Request::Close(&self.name));
    }
}

impl Host {
    /// `None` if it has no SFTP.
    pub fn log_in(destination: &str) -> Result<Option<Self>> {
        let session = retry(|| Session::start(destination, Prompts::Allowed))?;
        Ok(session.map(|session| Self {
            destination: destination.into(),
            session: session.into(),
            files: Mutex::new(LruCache::unbounded()),
        }))
    }

    /// A silent session is given up only for a new one. It may have taken a passphrase that
    /// nobody is there to type again.
    pub fn session(&self) -> Attempt<Arc<Session>> {
        let Some(mut session) = self.session.try_lock_for(patience()) else {
            return Err(Failure::transient("ssh timed out"));
        };
        if !session.is_closed() && !session.is_silent() {
            return Ok(session.clone());
        }
        log::debug!("logging in to {} again", self.destination);
        match Session::start(&self.destination, Prompts::Forbidden) {
            Ok(Some(new)) => std::mem::replace(&mut *session, new).close(),
            Ok(None) => return Err(Failure::transient("the host has stopped SFTP")),
            Err(Failure::Permanent(_)) if !session.is_closed() => session.wait_for_server(),
            Err(failure) => return Err(failure),
        }
        Ok(session.clone())
    }

    pub fn ask(&self, request: &Request<'_>) -> Attempt<Reply> {
        self.session()?.send(request)?.wait()
    }

    /// Follows symlinks.
    pub fn status(&self, path: &[u8]) -> Result<FileStatus> {
        retry(|| self.ask(&Request::Stat(path))?.status())
    }

    pub fn open(&self, path: &[u8]) -> Attempt<Arc<Handle>> {
        let session = self.session()?;
        if let Some(handle) = self.files.lock().get(path)
            && Arc::ptr_eq(&handle.session, &session)
        {
            return Ok(handle.clone());
        }
        let handle = Arc::new(Handle::open(session, &Request::Open(path))?);
        let mut files = self.files.lock();
        files.put(path.into(), handle.clone());
        if files.len() > MAX_OPEN_FILES {
            files.pop_lru();
        }
        Ok(handle)
    }

    /// Has the path opened afresh, since another file may have taken it.
    pub fn forget(&self, path: &[u8]) {
        self.files.lock().pop(path);
    }
}

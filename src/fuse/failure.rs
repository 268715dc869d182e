//! From our errors and panics to an errno, and a line in the log.

use std::collections::HashSet;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use fuser::Errno;
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind};
use crate::outage;
use crate::tree::NodeId;

/// A badly damaged archive would otherwise fill the log.
const MAX_FILES_LOGGED: usize = 100;
/// An outage that lasts is logged this often.
const OUTAGE_PERIOD: Duration = Duration::from_secs(60);

pub type Answer<T> = Result<T, CallError>;

pub enum CallError {
    /// An ordinary answer, such as "no such attribute".
    Errno(Errno),
    /// Logged, and answered with EIO.
    Logged(Error),
}

impl From<Errno> for CallError {
    fn from(errno: Errno) -> Self {
        Self::Errno(errno)
    }
}

impl From<Error> for CallError {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Errno::ENOENT.into(),
            ErrorKind::NotADirectory => Errno::ENOTDIR.into(),
            ErrorKind::IsADirectory => Errno::EISDIR.into(),
            ErrorKind::PermissionDenied => Errno::EACCES.into(),
            _ => Self::Logged(error),
        }
    }
}

/// Logs the first error of each file, and each outage that is not the last one again.
#[derive(Default)]
pub struct ErrorLog {
    files: Mutex<HashSet<NodeId>>,
    last_outage: Mutex<Option<(Error, Instant)>>,
}

impl ErrorLog {
    /// Does the work of a call about `node`. A panic would kill the worker, so it is EIO too.
    pub fn attempt<T>(&self, node: NodeId, work: impl FnOnce() -> Answer<T>) -> Result<T, Errno> {
        // Whatever its kind, an outage must not become ENOENT or EACCES for this file.
        let work = || {
            outage::catch(work).unwrap_or_else(|error| {
                self.log_outage(error);
                Err(Errno::EIO.into())
            })
        };
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(CallError::Errno(errno))) => Err(errno),
            Ok(Err(CallError::Logged(error))) => {
                self.log(node, error);
                Err(Errno::EIO)
            }
            Err(_) => Err(Errno::EIO),
        }
    }

    fn log_outage(&self, error: Error) {
        let mut last = self.last_outage.lock();
        if !last
            .as_ref()
            .is_some_and(|(logged, at)| *logged == error && at.elapsed() < OUTAGE_PERIOD)
        {
            log::warn!("{error}");
            *last = Some((error, Instant::now()));
        }
    }

    pub fn log(&self, node: NodeId, error: impl Display) {
        let mut logged = self.files.lock();
        if logged.len() < MAX_FILES_LOGGED && logged.insert(node) {
            log::warn!("inode {}: {error}", node.0);
            if logged.len() == MAX_FILES_LOGGED {
                log::warn!("no more errors will be logged; `dumpfs verify` names them all");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_and_panics_are_eio_and_a_file_is_logged_once() {
        let errors = ErrorLog::default();
        for _ in 0..2 {
            let damaged = errors
                .attempt::<()>(NodeId(7), || Err(Error::new(ErrorKind::Damaged, "lost").into()));
            assert_eq!(damaged.unwrap_err().code(), libc::EIO);
        }
        let panicked = errors.attempt::<()>(NodeId(8), || panic!("on purpose"));
        assert_eq!(panicked.unwrap_err().code(), libc::EIO);
        assert_eq!(*errors.files.lock(), HashSet::from([NodeId(7)]));
    }
}

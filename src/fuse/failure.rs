//! From our errors and panics to an errno, and a line in the log.

use std::collections::HashSet;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fuser::Errno;
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind};
use crate::tree::NodeId;

/// A badly damaged archive would otherwise fill the log.
const MOST_FILES_LOGGED: usize = 100;

pub type Answer<T> = Result<T, Failure>;

pub enum Failure {
    /// An ordinary answer, such as "no such attribute".
    Refused(Errno),
    Failed(Error),
}

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        Self::Refused(errno)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Errno::ENOENT.into(),
            ErrorKind::NotADirectory => Errno::ENOTDIR.into(),
            ErrorKind::IsADirectory => Errno::EISDIR.into(),
            ErrorKind::PermissionDenied => Errno::EACCES.into(),
            _ => Self::Failed(error),
        }
    }
}

/// Logs the first trouble with each file.
#[derive(Default)]
pub struct Troubles(Mutex<HashSet<NodeId>>);

impl Troubles {
    /// Does the work of a call about `node`. A panic would kill the worker, so it is EIO too.
    pub fn attempt<T>(&self, node: NodeId, work: impl FnOnce() -> Answer<T>) -> Result<T, Errno> {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(Failure::Refused(errno))) => Err(errno),
            Ok(Err(Failure::Failed(error))) => {
                self.log(node, error);
                Err(Errno::EIO)
            }
            Err(_) => Err(Errno::EIO),
        }
    }

    pub fn log(&self, node: NodeId, trouble: impl Display) {
        let mut logged = self.0.lock();
        if logged.len() < MOST_FILES_LOGGED && logged.insert(node) {
            log::warn!("inode {}: {trouble}", node.0);
            if logged.len() == MOST_FILES_LOGGED {
                log::warn!("no more troubles will be logged; `dumpfs verify` names them all");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_and_panics_are_eio_and_a_file_is_logged_once() {
        let troubles = Troubles::default();
        for _ in 0..2 {
            let damaged = troubles.attempt::<()>(NodeId(7), || Err(Error::damaged("lost").into()));
            assert_eq!(damaged.unwrap_err().code(), libc::EIO);
        }
        let panicked = troubles.attempt::<()>(NodeId(8), || panic!("on purpose"));
        assert_eq!(panicked.unwrap_err().code(), libc::EIO);
        assert_eq!(*troubles.0.lock(), HashSet::from([NodeId(7)]));
    }
}

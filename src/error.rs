//! The one error type: what went wrong, where, and what to try.

use std::{fmt, io};

use crate::damage::{Code, Damage};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad cause of an [`Error`], for callers that act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No such file, path or dump.
    NotFound,
    /// A directory was needed.
    NotADirectory,
    /// Something other than a directory was needed.
    IsADirectory,
    /// The host refused access.
    PermissionDenied,
    /// The backup should hold this, but it is lost, doubtful, or on a volume not given.
    Damaged,
    /// The input or the request makes no sense, or is past a stated limit.
    Invalid,
    /// The reader of our output has gone.
    BrokenPipe,
    /// Any other failure of the host.
    Io,
    /// The server or the network has failed for now, and the same call may succeed later.
    Unavailable,
}

/// A failure, worded for the user. Text from an archive is already escaped in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// What the message names first.
    subject: Option<Box<str>>,
    hint: Option<String>,
    damage: Option<Damage>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), subject: None, hint: None, damage: None }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// A host failure while working on `subject`, usually a path.
    pub(crate) fn io(subject: impl fmt::Display, error: impl Into<io::Error>) -> Self {
        Self::from(error.into()).about(subject)
    }

    /// Names the file or place concerned, in front of the message.
    pub(crate) fn about(mut self, subject: impl fmt::Display) -> Self {
        self.message = format!("{subject}: {}", self.message);
        self.subject = Some(subject.to_string().into());
        self
    }

    pub(crate) fn is_about(&self, subject: &str) -> bool {
        self.subject.as_deref() == Some(subject)
    }

    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The class of damage, for an error of kind [`ErrorKind::Damaged`]. It is the word that
    /// `dumpfs verify --json` gives for the same problem.
    pub fn code(&self) -> Option<Code> {
        match (&self.damage, self.kind) {
            (Some(damage), _) => Some(damage.code()),
            (None, ErrorKind::Damaged) => Some(Code::Other),
            (None, _) => None,
        }
    }

    /// The damage that it was made from.
    pub(crate) fn damage(&self) -> Option<&Damage> {
        self.damage.as_ref()
    }

    /// What to try, where there is something.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        let error = Self::new(ErrorKind::Damaged, damage.to_string());
        Self { damage: Some(damage), ..error }
    }
}

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::NotFound => ErrorKind::NotFound,
            io::ErrorKind::NotADirectory => ErrorKind::NotADirectory,
            io::ErrorKind::IsADirectory => ErrorKind::IsADirectory,
            io::ErrorKind::PermissionDenied => ErrorKind::PermissionDenied,
            io::ErrorKind::BrokenPipe => ErrorKind::BrokenPipe,
            io::ErrorKind::TimedOut
            | io::ErrorKind::ConnectionAborted
            | io::ErrorKind::ConnectionReset
            | io::ErrorKind::HostUnreachable
            | io::ErrorKind::NetworkDown
            | io::ErrorKind::NetworkUnreachable => ErrorKind::Unavailable,
            _ => ErrorKind::Io,
        };
        let text = error.to_string();
        let without_number = text.split(" (os error").next().unwrap_or(&text);
        Self::new(kind, without_number)
    }
}

impl From<Error> for io::Error {
    /// The [`Error`] is kept inside, for [`io::Error::downcast`].
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::NotADirectory => io::ErrorKind::NotADirectory,
            ErrorKind::IsADirectory => io::ErrorKind::IsADirectory,
            ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
            ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::Invalid => io::ErrorKind::InvalidInput,
            ErrorKind::BrokenPipe => io::ErrorKind::BrokenPipe,
            ErrorKind::Unavailable => io::ErrorKind::TimedOut,
            ErrorKind::Io => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

//! Between a drive's faults and errors.

use std::io;

use crate::damage::DriveFault;
use crate::error::Error;

impl DriveFault {
    pub fn of_move(error: io::Error) -> Self {
        Self::Move { reason: Error::from(error).to_string() }
    }

    /// For where it ends a command.
    pub fn into_error(self) -> Error {
        Error::invalid(self.to_string()).with_hint(self.cure())
    }
}

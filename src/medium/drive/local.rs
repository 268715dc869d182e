//! A drive of this machine.

use std::fs::File;
use std::io;

use super::{Drive, Operation, Status};
use crate::os::tape;

impl Drive for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        tape::read(self, buffer)
    }

    fn start_reads(&mut self, _: usize, _: usize) -> bool {
        false
    }

    fn status(&mut self) -> Option<Status> {
        tape::status(self)
    }

    fn control(&mut self, operation: Operation) -> io::Result<()> {
        tape::control(self, operation)
    }

    fn address(&mut self) -> Option<u64> {
        tape::address(self)
    }
}

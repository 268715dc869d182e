//! macOS has no tape driver. A drive on another machine is still read through rmt.

use std::fs::File;
use std::io::{self, Read};

use crate::os::{DriveStatus, Operation};

pub const NO_TAPE: i32 = libc::ENXIO;

pub fn may_be_drive(_: &File, _: u64) -> bool {
    false
}

pub fn read(mut drive: &File, buffer: &mut [u8]) -> io::Result<usize> {
    drive.read(buffer)
}

pub fn status(_: &File) -> Option<DriveStatus> {
    None
}

pub fn control(_: &File, _: Operation) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn address(_: &File) -> Option<u64> {
    None
}

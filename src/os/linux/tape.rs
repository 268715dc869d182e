//! A drive under Linux's tape driver: the requests of st(4), with the structures of `<sys/mtio.h>`.

#![allow(unsafe_code, reason = "no crate offers these requests safely")]

use std::ffi::{c_int, c_long, c_short};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;

use crate::os::{DriveStatus, Operation};

/// The error of a read from an empty drive.
pub const NO_TAPE: c_int = libc::ENOMEDIUM;
/// The devices of this major number, such as `/dev/zero`, are no tapes.
const MEMORY_DEVICES: u64 = 1;

#[repr(C)]
pub struct MtOp {
    mt_op: c_short,
    mt_count: c_int,
}

#[repr(C)]
#[derive(Default)]
pub struct MtGet {
    mt_type: c_long,
    mt_resid: c_long,
    mt_dsreg: c_long,
    mt_gstat: c_long,
    mt_erreg: c_long,
    mt_fileno: c_int,
    mt_blkno: c_int,
}

mod request {
    nix::ioctl_write_ptr!(mtioctop, b'm', 1, super::MtOp);
    nix::ioctl_read!(mtiocget, b'm', 2, super::MtGet);
    nix::ioctl_read!(mtiocpos, b'm', 3, super::c_long);
}

/// For a character device, and its number.
pub fn may_be_drive(_: &File, number: u64) -> bool {
    nix::sys::stat::major(number) != MEMORY_DEVICES
}

pub fn read(mut drive: &File, buffer: &mut [u8]) -> io::Result<usize> {
    drive.read(buffer)
}

pub fn status(drive: &File) -> Option<DriveStatus> {
    let mut answer = MtGet::default();
    // SAFETY: the descriptor is open, and the driver writes at most the size encoded in the
    // request, which is that of `answer`. Any bytes are a valid `MtGet`.
    unsafe { request::mtiocget(drive.as_raw_fd(), &raw mut answer) }.ok()?;
    let MtGet { mt_dsreg, mt_gstat, mt_fileno, mt_blkno, .. } = answer;
    Some(DriveStatus::of_linux(mt_dsreg as u32, mt_gstat as u32, mt_fileno, mt_blkno))
}

pub fn control(drive: &File, operation: Operation) -> io::Result<()> {
    let (mt_op, mt_count) = operation.for_linux();
    // SAFETY: the descriptor is open, and the driver only reads the `MtOp`.
    unsafe { request::mtioctop(drive.as_raw_fd(), &MtOp { mt_op, mt_count }) }?;
    Ok(())
}

pub fn address(drive: &File) -> Option<u64> {
    let mut address = 0;
    // SAFETY: as in `status`. A `struct mtpos` is one `long`.
    unsafe { request::mtiocpos(drive.as_raw_fd(), &raw mut address) }.ok()?;
    address.try_into().ok()
}

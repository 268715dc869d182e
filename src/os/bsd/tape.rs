//! A drive under FreeBSD's sa(4): the requests and structures of mtio(4).
//!
//! This driver's status doesn't show the end of the data, and spacing that stops early is no error to
//! it. Both come from MTIOCERRSTAT, which gives what the drive last complained of, and forgets it.

use std::ffi::c_short;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::os::{DriveStatus, Operation};

pub const NO_TAPE: i32 = libc::ENXIO;

const MTREW: c_short = 5;
const MTSETBSIZ: c_short = 10;
/// The SCSI sense key for blank tape.
const BLANK_CHECK: u8 = 8;
/// Every host adapter can transfer this much.
const MIN_TRANSFER_LIMIT: usize = 64 << 10;

#[repr(C)]
pub struct MtOp {
    mt_op: c_short,
    mt_count: i32,
}

#[repr(C)]
#[derive(Default)]
pub struct MtGet {
    registers: [c_short; 4],
    mt_blksiz: i32,
    densities_and_modes: [i32; 14],
    mt_fileno: i32,
    mt_blkno: i32,
}

/// `union mterrstat`, as its member `scsi_errstat`.
#[repr(C)]
#[derive(Default)]
pub struct MtErrStat {
    io_sense: [u8; 32],
    io_resid: i32,
    io_cdb: [u8; 16],
    ctl_sense: [u8; 32],
    ctl_resid: i32,
    ctl_cdb: [u8; 16],
    counters_and_padding: [u64; 19],
}

// The sizes are part of the requests' numbers.
const _: () = assert!(size_of::<MtGet>() == 76 && size_of::<MtErrStat>() == 256);

mod request {
    nix::ioctl_write_ptr!(mtioctop, b'm', 1, super::MtOp);
    nix::ioctl_read!(mtiocget, b'm', 2, super::MtGet);
    nix::ioctl_read!(mtiocrdspos, b'm', 5, u32);
    nix::ioctl_write_ptr!(mtiocslocate, b'm', 5, u32);
    nix::ioctl_read!(mtiocerrstat, b'm', 7, super::MtErrStat);
}

/// Disks are character devices too.
pub fn may_be_drive(device: &File, _: u64) -> bool {
    status(device).is_some()
}

/// A read above the adapter's limit fails with EFBIG and a message on the terminal, so the limit is
/// found in a few large steps, and remembered.
pub fn read(mut drive: &File, buffer: &mut [u8]) -> io::Result<usize> {
    static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
    loop {
        let len = buffer.len().min(LIMIT.load(Ordering::Relaxed));
        match drive.read(&mut buffer[..len]) {
            Err(error) if error.raw_os_error() == Some(libc::EFBIG) && len > MIN_TRANSFER_LIMIT => {
                LIMIT.fetch_min(len.next_power_of_two() / 2, Ordering::Relaxed);
            }
            outcome => return outcome,
        }
    }
}

pub fn status(drive: &File) -> Option<DriveStatus> {
    // First, since MTIOCGET sends the drive commands of its own.
    let errors = take_errors(drive).ok()?;
    let mut answer = MtGet::default();
    // SAFETY: the descriptor is open, and the driver writes at most the size encoded in the request,
    // which is that of `answer`. Any bytes are a valid `MtGet`.
    unsafe { request::mtiocget(drive.as_raw_fd(), &raw mut answer) }.ok()?;
    Some(DriveStatus {
        fixed_block_len: usize::try_from(answer.mt_blksiz).ok().filter(|&len| len > 0),
        file: answer.mt_fileno.try_into().ok(),
        is_at_file_start: answer.mt_blkno == 0,
        is_at_end_of_data: is_blank_check(&errors.io_sense) || is_blank_check(&errors.ctl_sense),
        is_at_end_of_tape: false,
    })
}

pub fn control(drive: &File, operation: Operation) -> io::Result<()> {
    // What the drive said of another place must not be taken for this one.
    take_errors(drive)?;
    let (mt_op, mt_count) = match operation {
        Operation::Seek(address) => {
            // SAFETY: the descriptor is open, and the driver only reads the address.
            unsafe { request::mtiocslocate(drive.as_raw_fd(), &address) }?;
            return Ok(());
        }
        Operation::Rewind => (MTREW, 1),
        Operation::SetBlockLen(len) => (MTSETBSIZ, len.cast_signed()),
        // MTFSF, MTBSF, MTFSR and MTBSR have the same codes everywhere.
        Operation::SpaceFiles(_) | Operation::SpaceBlocks(_) => operation.for_linux(),
    };
    // SAFETY: the descriptor is open, and the driver only reads the `MtOp`.
    unsafe { request::mtioctop(drive.as_raw_fd(), &MtOp { mt_op, mt_count }) }?;
    let is_spacing = matches!(operation, Operation::SpaceFiles(_) | Operation::SpaceBlocks(_));
    if is_spacing && take_errors(drive)?.ctl_resid != 0 {
        return Err(io::Error::from_raw_os_error(libc::EIO));
    }
    Ok(())
}

pub fn address(drive: &File) -> Option<u64> {
    let mut address = 0;
    // SAFETY: as in `status`.
    unsafe { request::mtiocrdspos(drive.as_raw_fd(), &raw mut address) }.ok()?;
    Some(address.into())
}

fn take_errors(drive: &File) -> io::Result<MtErrStat> {
    let mut errors = MtErrStat::default();
    // SAFETY: as in `status`.
    unsafe { request::mtiocerrstat(drive.as_raw_fd(), &raw mut errors) }?;
    Ok(errors)
}

/// Sense data has a fixed format and one with descriptors, which keep the key in different bytes.
fn is_blank_check(sense: &[u8; 32]) -> bool {
    match sense[0] & 0x7f {
        0x70 | 0x71 => sense[2] & 0xf == BLANK_CHECK,
        0x72 | 0x73 => sense[1] & 0xf == BLANK_CHECK,
        _ => false,
    }
}

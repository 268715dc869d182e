//! Asking Linux's tape driver how a drive stands: the MTIOCGET request of st(4).

use std::ffi::{c_int, c_long};
use std::fs::File;
use std::os::fd::AsRawFd;

use super::{Drive, Status};

/// In `mt_dsreg`; the rest is the density.
const BLOCK_LEN_MASK: c_long = 0x00FF_FFFF;
/// In `mt_gstat`.
const END_OF_DATA: c_long = 0x0800_0000;

/// `struct mtget` of `<sys/mtio.h>`.
#[repr(C)]
#[derive(Default)]
struct MtGet {
    mt_type: c_long,
    mt_resid: c_long,
    mt_dsreg: c_long,
    mt_gstat: c_long,
    mt_erreg: c_long,
    mt_fileno: c_int,
    mt_blkno: c_int,
}

impl Drive for File {
    #[allow(unsafe_code, reason = "no crate offers this request safely")]
    fn status(&self) -> Status {
        let request = nix::request_code_read!(b'm', 2, size_of::<MtGet>());
        let mut answer = MtGet::default();
        // SAFETY: the descriptor is open, and the request makes the driver write at most the size
        // encoded in it, which is that of `answer`. Any bytes are a valid `MtGet`.
        if unsafe { libc::ioctl(self.as_raw_fd(), request, &raw mut answer) } != 0 {
            return Status::default();
        }
        Status {
            fixed_block_len: Some((answer.mt_dsreg & BLOCK_LEN_MASK) as usize)
                .filter(|&len| len > 0),
            is_at_end_of_data: answer.mt_gstat & END_OF_DATA != 0,
        }
    }
}

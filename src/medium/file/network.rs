//! Telling a network file system's fault from a bad sector.

use std::fs::{self, File};
use std::io;

use super::handle::proc_path;
use crate::error::{Error, ErrorKind};
use crate::outage;
use crate::text::Escaped;

/// The `f_type` of NFS, CIFS, SMB2, 9P and Ceph. With these, EIO is what a timeout gives.
const NETWORK_FILE_SYSTEMS: [u32; 5] = [0x6969, 0xff53_4d42, 0xfe53_4d42, 0x0102_1997, 0x00c3_6400];

/// No disk gives these.
const NETWORK_ERRORS: [i32; 11] = [
    libc::ECONNABORTED,
    libc::ECONNREFUSED,
    libc::ECONNRESET,
    libc::EHOSTDOWN,
    libc::EHOSTUNREACH,
    libc::EKEYEXPIRED,
    libc::ENETDOWN,
    libc::ENETUNREACH,
    libc::ENOTCONN,
    libc::ESTALE,
    libc::ETIMEDOUT,
];

/// Raises an outage if it was the network that failed a read of `file`.
pub fn raise_if_outage(file: &File, error: &io::Error) {
    // A program that can't unwind gets the failure as unreadable bytes.
    let Some(errno) = error.raw_os_error().filter(|_| cfg!(panic = "unwind")) else { return };
    if NETWORK_ERRORS.contains(&errno) || errno == libc::EIO && is_on_network(file) {
        let path = fs::read_link(proc_path(file)).unwrap_or_default();
        let cause = Error::from(io::Error::from_raw_os_error(errno));
        let error =
            Error::new(ErrorKind::Unavailable, format!("{}: {cause}", Escaped::path(&path)));
        outage::raise(error.with_hint(
            "check the file server, and try again; if its disk is failing, copy the archive \
             with ddrescue and give --mapfile",
        ));
    }
}

/// Only a file system with a server fails to say what it is.
fn is_on_network(file: &File) -> bool {
    match rustix::fs::fstatfs(file) {
        Ok(status) => NETWORK_FILE_SYSTEMS.contains(&(status.f_type as u32)),
        Err(_) => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_an_outage_and_a_local_disks_eio_is_not() {
        let file = File::open("/proc/self/stat").unwrap();
        let is_outage = |errno| {
            outage::catch(|| raise_if_outage(&file, &io::Error::from_raw_os_error(errno))).is_err()
        };
        assert_eq!([libc::ETIMEDOUT, libc::ESTALE, libc::EIO].map(is_outage), [true, true, false]);
    }
}

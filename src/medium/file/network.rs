//! Telling a network file system's fault from a bad sector.

use std::fs::File;
use std::io;

use crate::error::{Error, ErrorKind};
use crate::os::LOGIN_EXPIRED;
use crate::os::descriptors::path_of;
use crate::os::mount_table::is_on_network;
use crate::outage;
use crate::text::Escaped;

/// No disk gives these.
const NETWORK_ERRORS: [i32; 11] = [
    libc::ECONNABORTED,
    libc::ECONNREFUSED,
    libc::ECONNRESET,
    libc::EHOSTDOWN,
    libc::EHOSTUNREACH,
    LOGIN_EXPIRED,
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
    // On a network file system, EIO is what a timeout gives.
    if NETWORK_ERRORS.contains(&errno) || errno == libc::EIO && is_on_network(file) {
        let path = path_of(file).unwrap_or_default();
        let cause = Error::from(io::Error::from_raw_os_error(errno));
        let error =
            Error::new(ErrorKind::Unavailable, format!("{}: {cause}", Escaped::path(&path)));
        outage::raise(error.with_hint(
            "check the file server, and try again; if its disk is failing, copy the archive \
             with ddrescue and give --mapfile",
        ));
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

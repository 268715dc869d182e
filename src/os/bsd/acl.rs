//! Noticing and removing ACLs, with the calls of acl_get(3) and acl_set(3).

use std::ffi::{CString, c_char, c_int, c_void};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStringExt;
use std::ptr::NonNull;

use super::IS_MACOS;
use super::descriptors::path_in;
use crate::os::{Target, is_unsupported};

// The values of `acl_type_t` in <sys/acl.h>: three of FreeBSD's, and the one of macOS.
const ACCESS: c_int = 2;
const DEFAULT: c_int = 3;
const NFS4: c_int = 4;
const EXTENDED: c_int = 0x100;
const TYPES: &[c_int] = if IS_MACOS { &[EXTENDED] } else { &[NFS4, ACCESS, DEFAULT] };
/// ACL_FIRST_ENTRY.
const FIRST_ENTRY: c_int = 0;
/// What acl_get_entry(3) returns when there is one.
const ENTRY_FOUND: c_int = if IS_MACOS { 0 } else { 1 };

unsafe extern "C" {
    fn acl_get_fd_np(file: c_int, kind: c_int) -> *mut c_void;
    fn acl_get_link_np(path: *const c_char, kind: c_int) -> *mut c_void;
    fn acl_set_fd_np(file: c_int, acl: *mut c_void, kind: c_int) -> c_int;
    fn acl_set_link_np(path: *const c_char, kind: c_int, acl: *mut c_void) -> c_int;
    fn acl_get_entry(acl: *mut c_void, which: c_int, entry: *mut *mut c_void) -> c_int;
    fn acl_free(acl: *mut c_void) -> c_int;
    #[cfg(target_os = "macos")]
    safe fn acl_init(count: c_int) -> *mut c_void;
    #[cfg(target_os = "freebsd")]
    fn acl_is_trivial_np(acl: *mut c_void, is_trivial: *mut c_int) -> c_int;
    #[cfg(target_os = "freebsd")]
    fn acl_strip_np(acl: *mut c_void, recalculate_mask: c_int) -> *mut c_void;
    #[cfg(target_os = "freebsd")]
    safe fn acl_delete_fd_np(file: c_int, kind: c_int) -> c_int;
}

pub fn is_present(file: Target<'_>) -> io::Result<bool> {
    for &kind in TYPES {
        if Acl::beyond_mode(file, kind)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn remove_access(file: Target<'_>) {
    for &kind in TYPES.iter().filter(|&&kind| kind != DEFAULT) {
        if let Ok(Some(acl)) = Acl::beyond_mode(file, kind) {
            let _ = acl.stripped().map(|stripped| stripped.set(file, kind));
        }
    }
}

/// An NFSv4 or macOS ACL holds its inheritable entries itself.
pub fn remove_all(directory: BorrowedFd<'_>) {
    remove_access(Target::Open(directory));
    #[cfg(target_os = "freebsd")]
    acl_delete_fd_np(directory.as_raw_fd(), DEFAULT);
}

/// An `acl_t` that is ours to free.
struct Acl(NonNull<c_void>);

impl Acl {
    fn new(acl: *mut c_void) -> io::Result<Self> {
        NonNull::new(acl).map(Self).ok_or_else(io::Error::last_os_error)
    }

    /// The file's ACL of this type, if it says more than the mode does.
    fn beyond_mode(file: Target<'_>, kind: c_int) -> io::Result<Option<Self>> {
        let found = match file {
            // SAFETY: the descriptor is open.
            Target::Open(file) => Self::new(unsafe { acl_get_fd_np(file.as_raw_fd(), kind) }),
            Target::Named(directory, name) => {
                let path = c_path(directory, name)?;
                // SAFETY: the path ends with a NUL.
                Self::new(unsafe { acl_get_link_np(path.as_ptr(), kind) })
            }
        };
        // FreeBSD: the type is invalid for this file. macOS: the file has none.
        let absent = if IS_MACOS { libc::ENOENT } else { libc::EINVAL };
        match found {
            Ok(acl) if acl.is_empty() || kind != DEFAULT && acl.is_trivial() => Ok(None),
            Ok(acl) => Ok(Some(acl)),
            Err(error) if error.raw_os_error() == Some(absent) || is_unsupported(&error) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn is_empty(&self) -> bool {
        let mut entry = std::ptr::null_mut();
        // SAFETY: the ACL is alive, and `entry` has room for the pointer.
        unsafe { acl_get_entry(self.0.as_ptr(), FIRST_ENTRY, &raw mut entry) != ENTRY_FOUND }
    }

    fn set(&self, file: Target<'_>, kind: c_int) -> io::Result<()> {
        let result = match file {
            // SAFETY: the descriptor is open, and the ACL is alive.
            Target::Open(file) => unsafe { acl_set_fd_np(file.as_raw_fd(), self.0.as_ptr(), kind) },
            Target::Named(directory, name) => {
                let path = c_path(directory, name)?;
                // SAFETY: the path ends with a NUL, and the ACL is alive.
                unsafe { acl_set_link_np(path.as_ptr(), kind, self.0.as_ptr()) }
            }
        };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

/// Here an ACL includes the entries of the mode.
#[cfg(target_os = "freebsd")]
impl Acl {
    fn is_trivial(&self) -> bool {
        let mut is_trivial = 0;
        // SAFETY: the ACL is alive, and the answer is one int.
        unsafe { acl_is_trivial_np(self.0.as_ptr(), &raw mut is_trivial) };
        is_trivial == 1
    }

    fn stripped(&self) -> io::Result<Self> {
        // SAFETY: the ACL is alive, and the result is a new one.
        Self::new(unsafe { acl_strip_np(self.0.as_ptr(), 0) })
    }
}

/// Here every entry adds to the mode.
#[cfg(target_os = "macos")]
impl Acl {
    fn is_trivial(&self) -> bool {
        self.is_empty()
    }

    fn stripped(&self) -> io::Result<Self> {
        Self::new(acl_init(0))
    }
}

impl Drop for Acl {
    fn drop(&mut self) {
        // SAFETY: the C library allocated it, and nothing else holds it.
        unsafe { acl_free(self.0.as_ptr()) };
    }
}

fn c_path(directory: BorrowedFd<'_>, name: &[u8]) -> io::Result<CString> {
    Ok(CString::new(path_in(directory, name)?.into_os_string().into_vec())?)
}

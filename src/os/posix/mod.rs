//! The portable version: POSIX calls, and crates that hide the differences.

pub mod attributes;
pub mod caching;
pub mod files;
#[cfg(any(feature = "mount", not(target_os = "macos")))]
pub mod mount;
pub mod process;

//! The library's API. The commands in `cli` open their sources through it.
//!
//! Each public method catches [outages](crate::outage), so that none unwinds into the caller.

mod archive;
mod attributes;
mod changes;
mod dumps;
mod entry;
mod extract;
mod file;
mod options;
mod policy;
mod reader;

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

pub use archive::{Archive, Names};
pub use attributes::Attributes;
pub use changes::{Change, Difference, Event};
pub use dumps::Dump;
pub use entry::{DirEntry, Walk};
pub use extract::{ExtractOptions, Extracted};
pub use file::File;
pub use options::OpenOptions;
pub use policy::{Policy, Rule, Verdict};

fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

fn path_of(bytes: &[u8]) -> PathBuf {
    OsString::from_vec(bytes.to_vec()).into()
}

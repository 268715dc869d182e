//! The files under a remote folder.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use crate::error::{Error, Result};

pub const MAX_LISTED: usize = 1_000_000;

#[derive(Debug, Default)]
pub struct Listing {
    /// At any depth, in order of their names.
    pub files: Vec<Listed>,
    /// The parts that could not be listed.
    pub unreadable: Vec<Error>,
}

#[derive(Debug)]
pub struct Listed {
    /// `s3://BUCKET/KEY` or `HOST:PATH`, as a user would name it.
    pub source: PathBuf,
    pub size: u64,
    /// In Unix time.
    pub modified: i64,
}

impl Listing {
    #[cfg_attr(not(feature = "remote"), expect(dead_code))]
    pub(super) fn add(&mut self, source: Vec<u8>, size: u64, modified: i64) -> Result<()> {
        if self.files.len() == MAX_LISTED {
            return Err(too_many());
        }
        self.files.push(Listed { source: OsString::from_vec(source).into(), size, modified });
        Ok(())
    }
}

pub(super) fn too_many() -> Error {
    Error::invalid(format!("it holds more than the limit of {MAX_LISTED} files"))
        .with_hint("name a folder further down")
}

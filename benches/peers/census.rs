//! A summary of a tree that tells a right copy from a wrong one.

use std::fs::{self, File, Metadata};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Census {
    /// Not counting the top.
    pub entries: u64,
    /// Of every path, mode, link target and file's contents.
    digest: u64,
}

impl Census {
    pub fn of(top: &Path) -> Result<Self> {
        let mut census = Self::default();
        walk(top, |path, metadata| {
            let mut hasher = crc32fast::Hasher::new();
            hasher.update(path.strip_prefix(top)?.as_os_str().as_encoded_bytes());
            hasher.update(&metadata.mode().to_le_bytes());
            if metadata.is_file() {
                hasher.update(&checksum(path)?.to_le_bytes());
            } else if metadata.is_symlink() {
                hasher.update(fs::read_link(path)?.as_os_str().as_encoded_bytes());
            }
            census.entries += 1;
            census.digest += u64::from(hasher.finalize());
            Ok(())
        })?;
        Ok(census)
    }
}

pub fn walk(top: &Path, mut visit: impl FnMut(&Path, &Metadata) -> Result) -> Result {
    let mut pending = vec![top.to_owned()];
    while let Some(directory) = pending.pop() {
        for entry in fs::read_dir(directory)? {
            let path = entry?.path();
            let metadata = path.symlink_metadata()?;
            visit(&path, &metadata)?;
            pending.extend(metadata.is_dir().then_some(path));
        }
    }
    Ok(())
}

pub fn checksum(path: &Path) -> Result<u32> {
    let mut file = File::open(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let mut hasher = crc32fast::Hasher::new();
    let mut buffer = [0; 1 << 16];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hasher.finalize()),
            length => hasher.update(&buffer[..length]),
        }
    }
}

pub fn ensure_same<T: PartialEq + std::fmt::Debug>(what: &str, found: T, wanted: T) -> Result {
    if found != wanted {
        return Err(format!("wrong output: {what} is {found:?}, not {wanted:?}").into());
    }
    Ok(())
}

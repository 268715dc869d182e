//! Rule files on the host.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;

use super::rule_text::SIZE_LIMIT;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;

/// Where a path that the user gave leads, even after a mount's daemon has changed directory.
pub fn anchored(path: &Path) -> PathBuf {
    static FIRST_DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    FIRST_DIRECTORY.get_or_init(|| std::env::current_dir().unwrap_or_default()).join(path)
}

/// A file that the user named: it may be a pipe, and `-` is standard input. Errors name it.
///
/// Rules are loaded for each of several dumps, and again and again over a live directory, so what
/// can be read only once is remembered.
pub fn named_rule_file(path: &Path) -> Result<Vec<u8>> {
    static READ_ONCE: Mutex<BTreeMap<PathBuf, Vec<u8>>> = Mutex::new(BTreeMap::new());
    let remember =
        |contents: &Vec<u8>| drop(READ_ONCE.lock().insert(path.into(), contents.clone()));
    if let Some(contents) = READ_ONCE.lock().get(path) {
        return Ok(contents.clone());
    }
    let read = || {
        if path == Path::new("-") {
            return read_limited(io::stdin().lock()).inspect(remember);
        }
        let file = File::open(anchored(path))?;
        let is_stream = !file.metadata()?.is_file() || path.starts_with("/dev");
        if is_stream { read_limited(file).inspect(remember) } else { read_limited(file) }
    };
    read().map_err(|error| error.about(Escaped::path(path)))
}

/// A file that is merely looked for. `None` if it is absent, or a directory.
pub fn optional_rule_file(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::metadata(path).map_err(Error::from) {
        Ok(metadata) if metadata.is_dir() => Ok(None),
        Ok(metadata) if metadata.is_file() => read_limited(File::open(path)?).map(Some),
        Ok(_) => Err(Error::invalid("not a regular file")),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

fn read_limited(input: impl Read) -> Result<Vec<u8>> {
    let mut contents = Vec::new();
    if input.take(SIZE_LIMIT + 1).read_to_end(&mut contents)? as u64 > SIZE_LIMIT {
        return Err(Error::invalid(format!("it is over the limit of {SIZE_LIMIT} bytes")));
    }
    Ok(contents)
}

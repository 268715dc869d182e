//! Rule files on the host.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;

use super::rule_file::SIZE_LIMIT;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::leads_into_own_mount;

/// Where a path that the user gave leads, even after a mount's daemon has changed directory.
pub fn anchored(path: &Path) -> PathBuf {
    static FIRST_DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    FIRST_DIRECTORY.get_or_init(|| std::env::current_dir().unwrap_or_default()).join(path)
}

/// A file that the user named: it may be a pipe, and `-` is standard input. Errors name it.
///
/// Rules are loaded for each of several dumps, and again and again over a live directory. What
/// can't be read twice, or is now covered by our own mount, is given as it was first read.
pub fn named_rule_file(path: &Path) -> Result<Vec<u8>> {
    static FIRST_READ: Mutex<BTreeMap<PathBuf, Saved>> = Mutex::new(BTreeMap::new());
    let earlier = FIRST_READ.lock().get(path).cloned();
    if let Some(saved) = earlier.filter(|it| it.is_stream || leads_into_own_mount(&anchored(path)))
    {
        return Ok(saved.contents);
    }
    let saved = Saved::read(path).map_err(|error| error.about(Escaped::path(path)))?;
    FIRST_READ.lock().entry(path.into()).or_insert_with(|| saved.clone());
    Ok(saved.contents)
}

#[derive(Clone)]
struct Saved {
    contents: Vec<u8>,
    is_stream: bool,
}

impl Saved {
    fn read(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self { contents: read_limited(io::stdin().lock())?, is_stream: true });
        }
        let file = File::open(outside_own_mount(&anchored(path))?)?;
        // The like of /dev/stdin may be a regular file now, and another once we are a daemon.
        let is_descriptor =
            ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|it| path.starts_with(it));
        let is_stream = is_descriptor || !file.metadata()?.is_file();
        Ok(Self { contents: read_limited(file)?, is_stream })
    }
}

/// The overlay would wait for itself.
fn outside_own_mount(path: &Path) -> Result<&Path> {
    if leads_into_own_mount(path) {
        Err(Error::invalid("it is inside this mount"))
    } else {
        Ok(path)
    }
}

/// A file that is merely looked for. `None` if it is absent, or a directory.
pub fn optional_rule_file(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::metadata(outside_own_mount(path)?).map_err(Error::from) {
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
        return Err(Error::invalid(format!(
            "a rule file may have at most {} MiB",
            SIZE_LIMIT >> 20
        )));
    }
    Ok(contents)
}

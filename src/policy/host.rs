//! Rule files on the host.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;

use super::rule_file::SIZE_LIMIT;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::leads_into_own_mount;

static FIRST_READ: Mutex<BTreeMap<PathBuf, Saved>> = Mutex::new(BTreeMap::new());
static WATCHED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// Where a path that the user gave leads, even after a mount's daemon has changed directory.
pub fn anchored(path: &Path) -> PathBuf {
    static FIRST_DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    FIRST_DIRECTORY.get_or_init(|| std::env::current_dir().unwrap_or_default()).join(path)
}

/// `path` without symlinks. `None` if it does not exist, or is behind our own mount.
pub fn real_path(path: &Path) -> Option<PathBuf> {
    outside_own_mount(&anchored(path)).ok()?.canonicalize().ok()
}

/// A file that the user named: it may be a pipe, and `-` is standard input. Errors name it.
///
/// Rules are loaded for each of several dumps, and again and again by an overlay. What can't be
/// read twice, or is now covered by our own mount, is given as it was first read.
pub fn named_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let earlier = FIRST_READ.lock().get(path).cloned();
    if let Some(saved) = earlier
        && (saved.is_stream || leads_into_own_mount(&anchored(path)))
    {
        return Ok(saved.contents);
    }
    let saved = Saved::read(path, limit);
    if !saved.as_ref().is_ok_and(|saved| saved.is_stream) {
        watch(path);
    }
    let saved = saved.map_err(|error| error.about(Escaped::path(path)))?;
    FIRST_READ.lock().entry(path.into()).or_insert_with(|| saved.clone());
    Ok(saved.contents)
}

pub fn has_read_standard_input() -> bool {
    FIRST_READ.lock().contains_key(Path::new("-"))
}

/// Counts a file or folder in [`named_files_version`].
pub fn watch(path: &Path) {
    WATCHED.lock().insert(anchored(path));
}

/// A number that changes when any rule file that the user named does. `None` if none can.
pub fn named_files_version() -> Option<u64> {
    let watched = WATCHED.lock().clone();
    if watched.is_empty() {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    for path in watched.iter().filter(|path| !leads_into_own_mount(path)) {
        let metadata = fs::metadata(path).ok();
        metadata.map(|it| (it.ino(), it.size(), it.ctime(), it.ctime_nsec())).hash(&mut hasher);
    }
    Some(hasher.finish())
}

#[derive(Clone)]
struct Saved {
    contents: Vec<u8>,
    is_stream: bool,
}

impl Saved {
    fn read(path: &Path, limit: u64) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self {
                contents: read_limited(io::stdin().lock(), limit)?,
                is_stream: true,
            });
        }
        let file = File::open(outside_own_mount(&anchored(path))?)?;
        // The like of /dev/stdin may be a regular file now, and another once we are a daemon.
        let is_descriptor =
            ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|it| path.starts_with(it));
        let is_stream = is_descriptor || !file.metadata()?.is_file();
        Ok(Self { contents: read_limited(file, limit)?, is_stream })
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
        Ok(metadata) if metadata.is_file() => read_limited(File::open(path)?, SIZE_LIMIT).map(Some),
        Ok(_) => Err(Error::invalid("not a regular file")),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

fn read_limited(input: impl Read, limit: u64) -> Result<Vec<u8>> {
    let mut contents = Vec::new();
    if input.take(limit + 1).read_to_end(&mut contents)? as u64 > limit {
        return Err(Error::invalid(format!("a rule file may have at most {} MiB", limit >> 20)));
    }
    Ok(contents)
}

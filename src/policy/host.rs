//! Rule files on the host.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::mounts::MountTypes;
use super::rule_file::MAX_SIZE;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::leads_into_own_mount;

/// An overlay outlives mounts and unmounts.
const MOUNT_TABLE_LIFETIME: Duration = Duration::from_millis(400);

/// What one command knows of the host's files. All that load its rules share one.
#[derive(Debug)]
pub struct Host {
    /// As it was at the start: a mount's daemon changes directory.
    working_directory: PathBuf,
    first_read: Mutex<BTreeMap<PathBuf, Saved>>,
    watched: Mutex<BTreeSet<PathBuf>>,
    mounts: Mutex<Option<(Instant, Arc<MountTypes>)>>,
}

impl Default for Host {
    fn default() -> Self {
        let (first_read, watched, mounts) = Default::default();
        let working_directory = std::env::current_dir().unwrap_or_default();
        Self { working_directory, first_read, watched, mounts }
    }
}

impl Host {
    /// Where a path that the user gave leads.
    pub fn anchored(&self, path: &Path) -> PathBuf {
        self.working_directory.join(path)
    }

    /// `path` without symlinks. `None` if it does not exist, or is behind our own mount.
    pub fn real_path(&self, path: &Path) -> Option<PathBuf> {
        outside_own_mount(&self.anchored(path)).ok()?.canonicalize().ok()
    }

    /// A file that the user named: it may be a pipe, and `-` is standard input. Errors name it.
    ///
    /// Rules are loaded for each of several dumps, and again and again by an overlay. What can't be
    /// read twice, or is now covered by our own mount, is given as it was first read.
    pub fn named_file(&self, path: &Path, limit: u64) -> Result<Vec<u8>> {
        let (earlier, anchored) = (self.first_read.lock().get(path).cloned(), self.anchored(path));
        if let Some(saved) = earlier
            && (saved.is_stream || leads_into_own_mount(&anchored))
        {
            return Ok(saved.contents);
        }
        let saved = Saved::read(path, &anchored, limit);
        if !saved.as_ref().is_ok_and(|saved| saved.is_stream) {
            self.watch(path);
        }
        let saved = saved.map_err(|error| error.about(Escaped::path(path)))?;
        self.first_read.lock().entry(path.into()).or_insert_with(|| saved.clone());
        Ok(saved.contents)
    }

    pub fn has_read_standard_input(&self) -> bool {
        self.first_read.lock().contains_key(Path::new("-"))
    }

    /// Counts a file or folder in [`Host::named_files_version`].
    pub fn watch(&self, path: &Path) {
        self.watched.lock().insert(self.anchored(path));
    }

    /// A number that changes when any rule file that the user named does. `None` if none can.
    pub fn named_files_version(&self) -> Option<u64> {
        let watched = self.watched.lock().clone();
        if watched.is_empty() {
            return None;
        }
        let mut hasher = DefaultHasher::new();
        for path in watched.iter().filter(|path| !leads_into_own_mount(path)) {
            let metadata = fs::metadata(path).ok();
            metadata
                .map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
                .hash(&mut hasher);
        }
        Some(hasher.finish())
    }

    pub(super) fn mount_types(&self) -> Arc<MountTypes> {
        let mut last_read = self.mounts.lock();
        last_read.take_if(|(time, _)| time.elapsed() > MOUNT_TABLE_LIFETIME);
        last_read.get_or_insert_with(|| (Instant::now(), Arc::new(MountTypes::read()))).1.clone()
    }
}

#[derive(Clone, Debug)]
struct Saved {
    contents: Vec<u8>,
    is_stream: bool,
}

impl Saved {
    fn read(path: &Path, anchored: &Path, limit: u64) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self {
                contents: read_limited(io::stdin().lock(), limit)?,
                is_stream: true,
            });
        }
        let file = File::open(outside_own_mount(anchored)?)?;
        // The like of /dev/stdin may be a regular file now, and another once we are a daemon.
        let is_descriptor =
            ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|prefix| path.starts_with(prefix));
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
        Ok(metadata) if metadata.is_file() => read_limited(File::open(path)?, MAX_SIZE).map(Some),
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

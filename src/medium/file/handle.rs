//! Keeping more source files than the process may have open at once.
//!
//! A backup may have hundreds of volumes, and split(1) makes thousands of pieces. Files stay open
//! until they reach the context's limit on descriptors. Those after that are closed, and opened
//! again by name when they are read, a few at a time. One that has been replaced meanwhile is not read.

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use crate::context::{Context, Descriptors};
use crate::os::caching::reopen_for_random_access;
use crate::os::descriptors::path_of;

const MAX_REOPENED: NonZeroUsize = NonZeroUsize::new(8).expect("not zero");

/// A device and an inode.
type FileId = (u64, u64);

/// The closed files of a context that were read last.
pub struct Reopened(Mutex<LruCache<FileId, Arc<OpenFile>>>);

impl Default for Reopened {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_REOPENED)))
    }
}

pub struct OpenFile {
    pub sequential: File,
    /// The same file with read-ahead off, which the kernel keeps per open file.
    random_access: Option<File>,
}

impl OpenFile {
    const DESCRIPTORS: usize = 2;

    fn new(file: File) -> Self {
        let random_access = reopen_for_random_access(&file);
        Self { sequential: file, random_access }
    }

    pub fn random_access(&self) -> &File {
        self.random_access.as_ref().unwrap_or(&self.sequential)
    }
}

pub enum FileHandle {
    Open { file: OpenFile, _counted: Option<Descriptors> },
    Closed { path: PathBuf, id: FileId, reopened: Arc<Reopened> },
}

impl FileHandle {
    pub fn new(file: File, context: &Context) -> io::Result<Self> {
        let (id, reopened) = (id_of(&file)?, context.shared::<Reopened>());
        let counted = context.descriptors(OpenFile::DESCRIPTORS);
        // A scratch file has no name, and standard input may have one that we can't open.
        if counted.is_none()
            && let Ok(path) = path_of(&file)
            && reopened.open(&path, id).is_ok()
        {
            log::debug!("{path:?} will be opened on demand: too many files are open");
            return Ok(Self::Closed { path, id, reopened });
        }
        Ok(Self::Open { file: OpenFile::new(file), _counted: counted })
    }

    pub fn with<T>(&self, read: impl FnOnce(&OpenFile) -> io::Result<T>) -> io::Result<T> {
        match self {
            Self::Open { file, .. } => read(file),
            Self::Closed { path, id, reopened } => read(&*reopened.open(path, *id)?),
        }
    }
}

impl Drop for FileHandle {
    fn drop(&mut self) {
        if let Self::Closed { id, reopened, .. } = self {
            reopened.0.lock().pop(id);
        }
    }
}

fn id_of(file: &File) -> io::Result<FileId> {
    file.metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

impl Reopened {
    fn open(&self, path: &Path, id: FileId) -> io::Result<Arc<OpenFile>> {
        if let Some(file) = self.0.lock().get(&id) {
            return Ok(file.clone());
        }
        // Should the name have become a pipe's, the open must not wait for a writer.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        if id_of(&file)? != id {
            return Err(io::Error::other("the file has been replaced since it was opened"));
        }
        let file = Arc::new(OpenFile::new(file));
        self.0.lock().put(id, file.clone());
        Ok(file)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_closed_file_is_read_again_unless_it_has_been_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let closed = |name: &str| {
            let path = folder.path().join(name);
            fs::write(&path, name).unwrap();
            FileHandle::Closed {
                id: id_of(&File::open(&path).unwrap()).unwrap(),
                path,
                reopened: Arc::default(),
            }
        };
        let (kept, replaced, _other) = (closed("a"), closed("b"), closed("c"));
        fs::rename(folder.path().join("c"), folder.path().join("b")).unwrap();
        let mut byte = [0];
        kept.with(|file| file.random_access().read_at(&mut byte, 0)).unwrap();
        assert_eq!(byte, *b"a");
        assert!(replaced.with(|_| Ok(())).unwrap_err().to_string().contains("replaced"));
    }
}

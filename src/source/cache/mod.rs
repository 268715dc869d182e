//! The index cache: the results of long passes, in files named by a hash of what they came from.
//!
//! It is only ever a shortcut. Whatever goes wrong with it, the work is done without it.
//!
//! A [`Slot`] names some bytes. That of a source is a hash of the file's identity and of this
//! program, and each wrapping derives the slots of what is inside it. So the scan of tape file 6 in
//! `v7.tap.gz` is kept under hash(hash(hash(hash(source, "gzip"), "SIMH"), "tape file 6"), "scan"),
//! and when the source changes, all that came from it is out of reach and in time evicted.

mod entry;

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::medium::{Medium, bytes_at};
use crate::text::Escaped;
use entry::{Attachment, Key};

const DEFAULT_MIB: u64 = 512;
const SIZE_VARIABLE: &str = "DUMPFS_CACHE_MIB";
/// How much of each end of an archive goes into its key, for file systems whose times can't be trusted.
const SAMPLE_LEN: usize = 4096;

/// The most that all entries take together.
fn capacity() -> u64 {
    let given = std::env::var(SIZE_VARIABLE).ok().and_then(|text| text.parse().ok());
    given.unwrap_or(DEFAULT_MIB).saturating_mul(1 << 20)
}

/// It leaves room for the other entries that the same source needs.
pub fn largest_attachment() -> u64 {
    capacity() / 4 * 3
}

/// Where what is learnt of some bytes is kept: nowhere, if they can't be known again.
#[derive(Clone, Default)]
pub struct Slot(Option<(Arc<Path>, Key)>);

/// `$XDG_CACHE_HOME/dumpfs`, which need not exist yet.
pub fn folder() -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(
        variable("XDG_CACHE_HOME")
            .or_else(|| Some(variable("HOME")?.join(".cache")))?
            .join("dumpfs"),
    )
}

/// Changes whenever the file does: nobody can set a change time.
fn stamp(file: &Metadata) -> String {
    let times = (file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec());
    format!("{:?}", (file.dev(), file.ino(), file.len(), times))
}

impl Slot {
    pub fn of_file(folder: &Path, file: &Metadata, medium: &dyn Medium) -> Self {
        Self::of_object(folder, &stamp(file), medium)
    }

    /// `identity` changes whenever the bytes do, and is stored only as part of a hash. Another
    /// build of this program may index them otherwise, so shares nothing.
    pub fn of_object(folder: &Path, identity: &str, medium: &dyn Medium) -> Self {
        let program = fs::metadata("/proc/self/exe").map(|it| stamp(&it)).unwrap_or_default();
        let tail = medium.len().saturating_sub(SAMPLE_LEN as u64);
        Self(Some((folder.into(), Key::default())))
            .within(format!("{} {program} {identity}", env!("CARGO_PKG_VERSION")))
            .within([0, tail].map(|at| bytes_at(medium, at, SAMPLE_LEN)).concat())
    }

    /// For something derived from these bytes.
    pub fn within(&self, topic: impl AsRef<[u8]>) -> Self {
        let derive = |key| Sha256::new().chain_update(key).chain_update(topic).finalize().into();
        Self(self.0.clone().map(|(folder, key)| (folder, derive(key))))
    }

    /// For something derived from these bytes and others.
    pub fn with(&self, other: &Self) -> Self {
        other.0.as_ref().map_or_else(Self::default, |(_, key)| self.within(key))
    }

    pub fn read(&self) -> Option<Vec<u8>> {
        self.read_with_attachment().map(|(value, _)| value)
    }

    /// The value, and a file that begins with the attachment.
    pub fn read_with_attachment(&self) -> Option<(Vec<u8>, File)> {
        let (folder, key) = self.0.as_ref()?;
        entry::read(folder, key).inspect_err(|error| log_failure("used from", folder, error)).ok()
    }

    /// Makes the cache's folder, and tells whether anything can be kept here.
    pub fn prepare(&self) -> bool {
        let Some((folder, _)) = &self.0 else { return false };
        entry::prepare(folder).inspect_err(|error| log_failure("kept in", folder, error)).is_ok()
    }

    /// Keeps nothing so large that it could push out the index of the same source.
    pub fn write(&self, value: &[u8]) {
        if value.len() as u64 <= capacity() / 10 {
            self.write_with_attachment(value, 0, &|_| Ok(()));
        }
    }

    /// `attach` writes `len` bytes that are too many to hold in memory.
    pub fn write_with_attachment(
        &self,
        value: &[u8],
        len: u64,
        attach: &dyn Fn(&mut dyn Write) -> io::Result<()>,
    ) {
        if let Some((folder, key)) = &self.0
            && let Err(error) =
                entry::write(folder, key, value, Attachment { len, attach }, capacity())
        {
            log_failure("kept in", folder, &error);
        }
    }

    /// As [`Slot::get_or`], under `topic`, for work that can't fail.
    pub fn cached<T: Serialize + DeserializeOwned>(
        &self,
        topic: &str,
        work: impl FnOnce() -> T,
        lasting: impl FnOnce(&T) -> bool,
    ) -> T {
        let Ok(value) =
            self.within(topic).get_or(|| Ok::<_, std::convert::Infallible>(work()), lasting);
        value
    }

    /// The stored value, else the one that `work` finds, which is stored if it is `lasting`.
    pub fn get_or<T: Serialize + DeserializeOwned, E>(
        &self,
        work: impl FnOnce() -> Result<T, E>,
        lasting: impl FnOnce(&T) -> bool,
    ) -> Result<T, E> {
        if let Some(value) = self.read().and_then(|bytes| postcard::from_bytes(&bytes).ok()) {
            return Ok(value);
        }
        let value = work()?;
        if self.0.is_some()
            && lasting(&value)
            && let Ok(bytes) = postcard::to_stdvec(&value)
        {
            self.write(&bytes);
        }
        Ok(value)
    }
}

fn log_failure(done: &str, folder: &Path, error: &io::Error) {
    log::debug!("no index is {done} {}: {error}", Escaped::path(folder));
}

//! The index cache: the results of long passes, in files named by a hash of what they came from.
//!
//! It is only ever a shortcut. Whatever goes wrong with it, the work is done without it.
//!
//! The index of a compressed stream is kept as an ordinary [index file](crate::medium::index), and
//! is trusted no more than any other. Smaller results are *values*: this program's own structures,
//! whose numbers it does trust. So a value carries a hash keyed with the whole of its slot's key,
//! which is stored nowhere, and one that has been edited is refused.
//!
//! A [`Slot`] names some bytes. That of a source is a hash of the file's identity and of this
//! program, and each wrapping derives the slots of what is inside it. So the scan of tape file 6 in
//! `v7.tap.gz` is kept under hash(hash(hash(hash(source, "gzip"), "SIMH"), "tape file 6"), "scan"),
//! and when the source changes, all that came from it is out of reach and in time evicted.

mod entry;

use std::fmt::Display;
use std::fs::{File, Metadata};
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::medium::index::IndexFile;
use crate::medium::{Medium, Scratch, Store, bytes_at};
use crate::os;
use crate::text::Escaped;

type Key = [u8; 32];

const DEFAULT_MIB: u64 = 512;
const SIZE_VARIABLE: &str = "DUMPFS_CACHE_MIB";
/// How much of each end of an archive goes into its key, for file systems whose times can't be trusted.
const SAMPLE_LEN: usize = 4096;
/// A value is read into memory whole.
const MAX_VALUE_LEN: u64 = 96 << 20;

/// The most that all entries take together.
fn capacity() -> u64 {
    let given = std::env::var(SIZE_VARIABLE).ok().and_then(|text| text.parse().ok());
    given.unwrap_or(DEFAULT_MIB).saturating_mul(1 << 20)
}

/// It leaves room for the other entries that the same source needs.
pub fn max_index_len() -> u64 {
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
        let program = os::process::program().map(|program| stamp(&program)).unwrap_or_default();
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

    /// The name of its file, from which its key can't be worked out.
    fn name(key: &Key) -> String {
        Sha256::digest(key).iter().map(|byte| format!("{byte:02x}")).collect()
    }

    fn signature(key: &Key, value: &[u8]) -> Key {
        Sha256::new().chain_update(key).chain_update(Sha256::digest(value)).finalize().into()
    }

    fn open(&self) -> Option<(File, &Key)> {
        let (folder, key) = self.0.as_ref()?;
        let file = entry::open(&folder.join(Self::name(key)));
        Some((file.inspect_err(|error| log_failure("used from", folder, error)).ok()?, key))
    }

    pub fn read(&self) -> Option<Vec<u8>> {
        let ((file, key), mut bytes) = (self.open()?, Vec::new());
        file.take(MAX_VALUE_LEN).read_to_end(&mut bytes).ok()?;
        let signature = bytes.split_off(bytes.len().checked_sub(size_of::<Key>())?);
        (signature == Self::signature(key, &bytes)).then_some(bytes)
    }

    /// The index that [`Slot::write_index`] stored here, checked in full.
    pub fn read_index(&self, scratch: &Scratch) -> Option<IndexFile> {
        let (file, key) = self.open()?;
        let medium = Arc::new(Store::open(file, scratch).ok()?);
        let index = IndexFile::open(medium, scratch.context()).ok()?;
        (index.manifest.archive == Self::name(key) && index.check().is_ok()).then_some(index)
    }

    /// Makes the cache's folder, and tells whether anything can be kept here.
    pub fn prepare(&self) -> bool {
        let Some((folder, _)) = &self.0 else { return false };
        entry::prepare(folder).inspect_err(|error| log_failure("kept in", folder, error)).is_ok()
    }

    /// Keeps nothing so large that it could push out the index of the same source.
    pub fn write(&self, value: &[u8]) {
        let len = (value.len() + size_of::<Key>()) as u64;
        if len <= MAX_VALUE_LEN.min(capacity() / 10) {
            self.store(len, &|target, key| {
                target.write_all(value)?;
                Ok(target.write_all(&Self::signature(key, value))?)
            });
        }
    }

    /// `write` writes an index of about `len` bytes, for an archive of the name that it is given.
    pub fn write_index(&self, len: u64, write: &dyn Fn(&mut dyn Write, String) -> Result<()>) {
        self.store(len, &|target, key| write(target, Self::name(key)));
    }

    fn store(&self, len: u64, write: &dyn Fn(&mut dyn Write, &Key) -> Result<()>) {
        let Some((folder, key)) = &self.0 else { return };
        let write = |target: &mut dyn Write| write(target, key);
        if let Err(error) = entry::create(folder, &Self::name(key), len, capacity(), &write) {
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

fn log_failure(done: &str, folder: &Path, error: &dyn Display) {
    log::debug!("no index is {done} {}: {error}", Escaped::path(folder));
}

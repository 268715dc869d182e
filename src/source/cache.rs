//! The index cache: results of long passes, in files named by a hash of what they came from.
//!
//! It is only ever a shortcut. Whatever goes wrong with it, the work is done without it.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use nix::fcntl::{AT_FDCWD, AtFlags};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::medium::{Medium, bytes_at};

const MOST_BYTES: u64 = 512 << 20;
const MOST_ENTRIES: usize = 4096;
const LARGEST_ENTRY: u64 = 96 << 20;
/// How much of each end of an archive goes into its key, for file systems whose times can't be trusted.
const SAMPLE_LEN: usize = 4096;

type Key = [u8; 32];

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
        let (folder, key) = self.0.as_ref()?;
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let file =
            File::options().read(true).custom_flags(flags).open(entry_path(folder, key)).ok()?;
        let facts = file.metadata().ok().filter(|it| it.is_file() && is_private(it))?;
        let mut bytes = Vec::with_capacity(facts.len().min(LARGEST_ENTRY) as usize);
        (&file).take(LARGEST_ENTRY).read_to_end(&mut bytes).ok()?;
        let stated = bytes.split_off(bytes.len().checked_sub(size_of::<u32>())?);
        // The least recently used go first.
        let _ = file.set_modified(SystemTime::now());
        (stated == checksum(key, &bytes)).then_some(bytes)
    }

    pub fn write(&self, bytes: &[u8]) {
        if let Some((folder, key)) = &self.0
            && let Err(error) = write_entry(folder, key, bytes)
        {
            log::debug!("no index is kept in {}: {error}", folder.display());
        }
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

fn entry_path(folder: &Path, key: &Key) -> PathBuf {
    folder.join(key.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}

/// It covers the key, so that an entry under another's name is refused.
fn checksum(key: &Key, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(crc32fast::hash(key));
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

fn is_ours(facts: &Metadata) -> bool {
    facts.uid() == nix::unistd::geteuid().as_raw()
}

fn is_private(facts: &Metadata) -> bool {
    is_ours(facts) && facts.mode() & 0o077 == 0
}

fn write_entry(folder: &Path, key: &Key, bytes: &[u8]) -> io::Result<()> {
    let len = (bytes.len() + size_of::<u32>()) as u64;
    if len > LARGEST_ENTRY {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if !is_ours(&fs::metadata(folder)?) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
    let path = entry_path(folder, key);
    let _ = fs::remove_file(&path);
    evict(folder, MOST_BYTES - len, MOST_ENTRIES - 1)?;
    let fill = |mut file: &File| {
        file.write_all(bytes).and_then(|()| file.write_all(&checksum(key, bytes)))
    };

    // A file that gets its name only when whole leaves nothing behind, however we are stopped.
    let nameless =
        File::options().write(true).custom_flags(libc::O_TMPFILE).mode(0o600).open(folder);
    let Ok(file) = nameless else {
        let file = tempfile::Builder::new().prefix("").rand_bytes(64).tempfile_in(folder)?;
        fill(file.as_file())?;
        return Ok(file.persist(path).map(drop)?);
    };
    fill(&file)?;
    let handle = format!("/proc/self/fd/{}", file.as_raw_fd());
    Ok(nix::unistd::linkat(AT_FDCWD, handle.as_str(), AT_FDCWD, &path, AtFlags::AT_SYMLINK_FOLLOW)?)
}

/// Removes the least recently used entries, until the rest are within the limits.
fn evict(folder: &Path, most_bytes: u64, most_entries: usize) -> io::Result<()> {
    let entries = fs::read_dir(folder)?
        .flatten()
        .filter(|entry| entry.file_name().len() == 2 * size_of::<Key>());
    let mut entries: Vec<_> =
        entries.filter_map(|it| Some((it.metadata().ok()?, it.path()))).collect();
    entries.sort_by_key(|(facts, _)| std::cmp::Reverse(facts.modified().ok()));
    let mut total = 0;
    for (index, (facts, path)) in entries.iter().enumerate() {
        total += facts.len();
        if total > most_bytes || index >= most_entries {
            // Another process may have got there first.
            let _ = fs::remove_file(path);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn slot(folder: &Path, topic: &str) -> (Slot, PathBuf) {
        let slot = Slot(Some((folder.into(), Key::default()))).within(topic);
        let path = entry_path(folder, &slot.0.as_ref().unwrap().1);
        (slot, path)
    }

    #[test]
    fn an_entry_that_is_harmed_misplaced_or_open_to_others_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let [(one, path), (other, other_path)] = ["one", "other"].map(|it| slot(folder.path(), it));
        one.write(b"index");
        assert_eq!(one.read().unwrap(), b"index");
        fs::copy(&path, other_path).unwrap();
        assert_eq!(other.read(), None);
        fs::set_permissions(&path, fs::Permissions::from_mode(0o622)).unwrap();
        assert_eq!(one.read(), None);
        one.write(b"index");
        File::options().write(true).open(&path).unwrap().write_all(b"I").unwrap();
        assert_eq!(one.read(), None);
    }

    #[test]
    fn the_least_recently_used_entries_go_first() {
        let folder = tempfile::tempdir().unwrap();
        let slots = ["a", "b", "c"].map(|it| slot(folder.path(), it));
        for (age, (slot, path)) in (0..).zip(&slots) {
            slot.write(&[0; 96]);
            File::open(path)
                .unwrap()
                .set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(age))
                .unwrap();
        }
        slots[0].0.read().unwrap();
        evict(folder.path(), 250, 10).unwrap();
        assert_eq!(slots.each_ref().map(|(_, path)| path.exists()), [true, false, true]);
        evict(folder.path(), 250, 1).unwrap();
        assert_eq!(slots.each_ref().map(|(_, path)| path.exists()), [true, false, false]);
    }
}

//! The files of the index cache. Each is private, and appears whole or not at all.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::SystemTime;

use crate::error::Result;
use crate::medium::check_reserve;

const MAX_ENTRIES: usize = 4096;
/// That of a SHA-256 hash, in hexadecimal.
const NAME_LEN: usize = 64;

fn is_ours(metadata: &Metadata) -> bool {
    metadata.uid() == nix::unistd::geteuid().as_raw()
}

pub fn open(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = File::options().read(true).custom_flags(flags).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || !is_ours(&metadata) || metadata.mode() & 0o077 != 0 {
        return Err(io::Error::new(ErrorKind::InvalidData, "the entry is not a private file"));
    }
    // The least recently used go first.
    let _ = file.set_modified(SystemTime::now());
    Ok(file)
}

/// Makes the folder, or makes it private.
pub fn prepare(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if !is_ours(&fs::metadata(folder)?) {
        return Err(ErrorKind::PermissionDenied.into());
    }
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))
}

/// Has `write` write about `len` bytes. Evicts others as needed to keep the folder within `capacity`.
pub fn create(
    folder: &Path,
    name: &str,
    len: u64,
    capacity: u64,
    write: &dyn Fn(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let room = capacity.checked_sub(len).ok_or(io::Error::from(ErrorKind::FileTooLarge))?;
    prepare(folder)?;
    let path = folder.join(name);
    let _ = fs::remove_file(&path);
    evict(folder, room, MAX_ENTRIES - 1)?;
    // If we are killed, the file is left under a name that makes it an entry, and is in time evicted.
    let file = tempfile::Builder::new().prefix("").rand_bytes(NAME_LEN).tempfile_in(folder)?;
    check_reserve(file.as_file(), len)?;
    let mut target = BufWriter::new(file.as_file());
    write(&mut target)?;
    target.flush()?;
    drop(target);
    Ok(file.persist(path).map(drop).map_err(io::Error::from)?)
}

/// Removes the least recently used entries, until the rest are within the limits.
fn evict(folder: &Path, max_bytes: u64, max_entries: usize) -> io::Result<()> {
    let entries =
        fs::read_dir(folder)?.flatten().filter(|entry| entry.file_name().len() == NAME_LEN);
    let mut entries: Vec<_> =
        entries.filter_map(|entry| Some((entry.metadata().ok()?, entry.path()))).collect();
    entries.sort_by_key(|(metadata, _)| std::cmp::Reverse(metadata.modified().ok()));
    let mut total = 0;
    for (index, (metadata, path)) in entries.iter().enumerate() {
        total += metadata.len();
        if total > max_bytes || index >= max_entries {
            // Another process may have got there first.
            let _ = fs::remove_file(path);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;
    use std::time::Duration;

    use super::*;
    use crate::source::cache::Slot;

    fn slot(folder: &Path, topic: &str) -> (Slot, PathBuf) {
        let slot = Slot(Some((folder.into(), Default::default()))).within(topic);
        let path = folder.join(Slot::name(&slot.0.as_ref().unwrap().1));
        (slot, path)
    }

    #[test]
    fn an_entry_that_is_damaged_misplaced_or_open_to_others_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let [(one, path), (other, other_path)] =
            ["one", "other"].map(|topic| slot(folder.path(), topic));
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
        let slots = ["a", "b", "c"].map(|topic| slot(folder.path(), topic));
        for (age, (slot, path)) in (0..).zip(&slots) {
            slot.write(&[0; 68]);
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

//! The files of the index cache. Each is private, appears whole or not at all, and is checked in
//! full before any of it is used.
//!
//! An entry is an attachment, a value, the attachment's length, and a CRC-32 of the key and all
//! those. The key is included so that an entry under another's name is refused.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use byteorder::{ByteOrder, LittleEndian};
use flate2::CrcWriter;
use nix::fcntl::{AT_FDCWD, AtFlags};

use crate::medium::check_reserve;

const MAX_ENTRIES: usize = 4096;
/// A value is read into memory whole.
const LARGEST_VALUE: u64 = 96 << 20;
const CHECKSUM_LEN: u64 = 4;
const TRAILER_LEN: u64 = 8 + CHECKSUM_LEN;

pub type Key = [u8; 32];

#[derive(Clone, Copy)]
pub struct Attachment<'a> {
    pub len: u64,
    pub attach: &'a dyn Fn(&mut dyn Write) -> io::Result<()>,
}

fn path_of(folder: &Path, key: &Key) -> PathBuf {
    folder.join(key.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}

fn is_ours(facts: &Metadata) -> bool {
    facts.uid() == nix::unistd::geteuid().as_raw()
}

fn checksum<W: Write>(key: &Key, written: &CrcWriter<W>) -> u32 {
    written.crc().sum() ^ crc32fast::hash(key)
}

pub fn read(folder: &Path, key: &Key) -> io::Result<(Vec<u8>, File)> {
    let invalid = |why| io::Error::new(ErrorKind::InvalidData, why);
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = File::options().read(true).custom_flags(flags).open(path_of(folder, key))?;
    let facts = file.metadata()?;
    if !facts.is_file() || !is_ours(&facts) || facts.mode() & 0o077 != 0 {
        return Err(invalid("the entry is not a private file"));
    }
    let body_len = facts.len().saturating_sub(TRAILER_LEN);
    let mut trailer = [0; TRAILER_LEN as usize];
    file.read_exact_at(&mut trailer, body_len)?;
    let attachment_len = LittleEndian::read_u64(&trailer);
    let mut covered = BufReader::with_capacity(256 << 10, (&file).take(facts.len() - CHECKSUM_LEN));
    let mut summed = CrcWriter::new(io::sink());
    io::copy(&mut covered, &mut summed)?;
    let is_sound = checksum(key, &summed) == LittleEndian::read_u32(&trailer[8..]);
    let (true, Some(value_len @ ..=LARGEST_VALUE)) =
        (is_sound, body_len.checked_sub(attachment_len))
    else {
        return Err(invalid("the entry fails its checksum"));
    };
    let mut value = vec![0; value_len as usize];
    file.read_exact_at(&mut value, attachment_len)?;
    // The least recently used go first.
    let _ = file.set_modified(SystemTime::now());
    Ok((value, file))
}

/// Makes the folder, or makes it private.
pub fn prepare(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if !is_ours(&fs::metadata(folder)?) {
        return Err(ErrorKind::PermissionDenied.into());
    }
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))
}

/// Evicts others as needed to keep the folder within `capacity`.
pub fn write(
    folder: &Path,
    key: &Key,
    value: &[u8],
    attachment: Attachment,
    capacity: u64,
) -> io::Result<()> {
    let len = attachment.len + value.len() as u64 + TRAILER_LEN;
    if value.len() as u64 > LARGEST_VALUE || len > capacity {
        return Err(ErrorKind::FileTooLarge.into());
    }
    prepare(folder)?;
    let path = path_of(folder, key);
    let _ = fs::remove_file(&path);
    evict(folder, capacity - len, MAX_ENTRIES - 1)?;
    let fill = |mut file: &File| {
        check_reserve(file, len)?;
        let mut summed = CrcWriter::new(file);
        (attachment.attach)(&mut summed)?;
        summed.write_all(value)?;
        summed.write_all(&attachment.len.to_le_bytes())?;
        file.write_all(&checksum(key, &summed).to_le_bytes())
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
    use crate::source::cache::Slot;

    fn slot(folder: &Path, topic: &str) -> (Slot, PathBuf) {
        let slot = Slot(Some((folder.into(), Key::default()))).within(topic);
        let path = path_of(folder, &slot.0.as_ref().unwrap().1);
        (slot, path)
    }

    #[test]
    fn the_checksum_covers_the_attachment() {
        let folder = tempfile::tempdir().unwrap();
        let (slot, path) = slot(folder.path(), "one");
        slot.write_with_attachment(b"table", 5, &|target| target.write_all(b"pages"));
        let (value, file) = slot.read_with_attachment().unwrap();
        let mut attachment = [0; 5];
        file.read_exact_at(&mut attachment, 0).unwrap();
        assert_eq!((&value[..], &attachment), (&b"table"[..], b"pages"));
        File::options().write(true).open(path).unwrap().write_all(b"P").unwrap();
        assert!(slot.read_with_attachment().is_none());
    }

    #[test]
    fn an_entry_that_is_damaged_misplaced_or_open_to_others_is_refused() {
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
            slot.write(&[0; 88]);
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

//! `--resume`: what to make of a file that already has the name of one to be extracted.
//!
//! An extraction gives a file its name only after its contents and metadata, so even `kill -9`
//! leaves no half-written file under a real name. But a crash or another program may. So a file is
//! kept only if it has the dump's size, time, mode and owner, and any other is made again. It then
//! replaces the old one if that loses nothing, and else the old one is someone's own, and is in the
//! way.

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};

use super::metadata;
use crate::error::Result;
use crate::extract::extents::{BUFFER_LEN, split};
use crate::file::{FileKind, Metadata};
use crate::tree::OpenFile;

/// A directory, and a name in it.
pub type Location<'a> = (BorrowedFd<'a>, &'a [u8]);

/// Whether it is a regular file that an earlier extraction has made from `file`.
pub fn is_finished((directory, name): Location<'_>, file: &OpenFile<'_>) -> bool {
    let Ok(found) = rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) else {
        return false;
    };
    let wanted = &file.metadata;
    wanted.kind == FileKind::File
        && FileType::from_raw_mode(found.st_mode) == FileType::RegularFile
        && u64::try_from(found.st_size) == Ok(wanted.size)
        && found.st_mtime == wanted.modified.seconds
        && u32::try_from(found.st_mtime_nsec) == Ok(wanted.modified.nanoseconds)
        && has_mode_and_owner(&found, wanted)
        // After a power cut, a file may have its size and none of its blocks.
        && (found.st_blocks > 0 || file.tree.next_data(file.node, 0) == Ok(None))
        // To look for attributes, a stream would have to be kept until it had passed the data.
        && (file.is_best_streamed() || metadata::has_attributes_of((directory, name), file))
}

/// As far as this user could set them. The first run may have been made without root.
fn has_mode_and_owner(found: &Stat, wanted: &Metadata) -> bool {
    let differing = Mode::from_raw_mode(found.st_mode) ^ Mode::from_raw_mode(wanted.mode.into());
    if nix::unistd::geteuid().is_root() {
        differing.is_empty() && (found.st_uid, found.st_gid) == (wanted.uid, wanted.gid)
    } else {
        (differing - Mode::SUID - Mode::SGID).is_empty()
    }
}

pub fn is_same_inode(a: Location<'_>, b: Location<'_>) -> bool {
    let identity = |(directory, name)| {
        let found = rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW).ok()?;
        Some((found.st_dev, found.st_ino))
    };
    identity(a).is_some_and(|found| Some(found) == identity(b))
}

/// Whether `old` has nothing that `new` lacks: it is the same link or device, or a start of the same
/// file, perhaps with zeros for some of it.
pub fn is_part_of(old: Location<'_>, new: Location<'_>) -> Result<bool> {
    let status = |(directory, name)| rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW);
    let (old_status, new_status) = (status(old)?, status(new)?);
    let kind = FileType::from_raw_mode(old_status.st_mode);
    if kind != FileType::from_raw_mode(new_status.st_mode) {
        return Ok(false);
    }
    let target = |(directory, name)| rustix::fs::readlinkat(directory, name, Vec::new());
    match kind {
        FileType::Symlink => Ok(target(old)? == target(new)?),
        FileType::RegularFile if old_status.st_size > new_status.st_size => Ok(false),
        FileType::RegularFile => has_only_bytes_of(&open(old)?, &open(new)?),
        _ => Ok(old_status.st_rdev == new_status.st_rdev),
    }
}

pub fn open((directory, name): Location<'_>) -> Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(directory, name, flags, Mode::empty())?.into())
}

fn has_only_bytes_of(old: &File, new: &File) -> Result<bool> {
    let len = old.metadata()?.len();
    let (mut old_bytes, mut new_bytes, mut offset) = (Vec::new(), Vec::new(), 0);
    while let Some(chunk) = split(skip_hole(old, offset, len)..len, BUFFER_LEN).next() {
        for (file, bytes) in [(old, &mut old_bytes), (new, &mut new_bytes)] {
            bytes.resize((chunk.end - chunk.start) as usize, 0);
            file.read_exact_at(bytes, chunk.start)?;
        }
        if old_bytes != new_bytes
            && old_bytes.iter().zip(&new_bytes).any(|(&old, &new)| old != new && old != 0)
        {
            return Ok(false);
        }
        offset = chunk.end;
    }
    Ok(true)
}

/// The first offset from `offset` on that may have data, or `len`.
fn skip_hole(file: &File, offset: u64, len: u64) -> u64 {
    match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(offset)) {
        Ok(data) => data,
        Err(rustix::io::Errno::NXIO) => len,
        Err(_) => offset,
    }
}

//! A file's metadata in the form that FUSE passes.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{FileAttr, FileType, INodeNo};

use crate::file::{Device, FileKind, Metadata, Timestamp};
use crate::os;
use crate::tree::NodeId;

pub const BLOCK_SIZE: u32 = 4096;

pub fn file_attr(node: NodeId, metadata: &Metadata) -> FileAttr {
    FileAttr {
        ino: INodeNo(node.0),
        size: metadata.size,
        blocks: metadata.blocks,
        atime: system_time(metadata.accessed),
        mtime: system_time(metadata.modified),
        ctime: system_time(metadata.changed),
        crtime: UNIX_EPOCH,
        kind: file_type(metadata.kind),
        perm: metadata.mode & 0o7777,
        // With no links the kernel would take the file for deleted.
        nlink: metadata.links.max(1),
        uid: metadata.uid,
        gid: metadata.gid,
        rdev: device_number(metadata.device).unwrap_or(0),
        blksize: BLOCK_SIZE,
        flags: 0,
    }
}

/// `None` if this system's form of it doesn't fit the 32 bits of the protocol.
pub fn device_number(device: Device) -> Option<u32> {
    os::files::device_number(device)?.try_into().ok()
}

/// For an entry of which the kernel needs only the number and the type.
pub fn bare_attr(node: NodeId, kind: FileKind) -> FileAttr {
    file_attr(node, &Metadata::synthetic(kind, node.0, 0, Timestamp::default()))
}

fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::File => FileType::RegularFile,
        FileKind::Directory => FileType::Directory,
        FileKind::Symlink => FileType::Symlink,
        FileKind::CharDevice => FileType::CharDevice,
        FileKind::BlockDevice => FileType::BlockDevice,
        FileKind::Fifo => FileType::NamedPipe,
        FileKind::Socket => FileType::Socket,
    }
}

fn system_time(time: Timestamp) -> SystemTime {
    let whole = Duration::from_secs(time.seconds.unsigned_abs());
    let second = if time.seconds < 0 { UNIX_EPOCH - whole } else { UNIX_EPOCH + whole };
    second.checked_add(Duration::from_nanos(time.nanoseconds.into())).unwrap_or(second)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fraction_of_an_early_time_counts_forward() {
        let time = |seconds, nanoseconds| system_time(Timestamp { seconds, nanoseconds });
        assert_eq!(time(-2, 750_000_000), UNIX_EPOCH - Duration::from_millis(1250));
        assert!(time(i64::MIN, 0) < time(i64::MAX, 999_999_999));
    }
}

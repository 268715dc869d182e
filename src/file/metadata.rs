//! A file's type, mode, owner, size and times.

use super::Flags;

/// The type of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FileKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A named pipe.
    Fifo,
    /// A Unix socket.
    Socket,
}

impl FileKind {
    /// The type that the top bits of a Unix mode give.
    pub(crate) fn of_mode(mode: u32) -> Option<Self> {
        use FileKind::*;
        [File, Directory, Symlink, CharDevice, BlockDevice, Fifo, Socket]
            .into_iter()
            .find(|kind| kind.mode_bits() == mode & 0o170000)
    }

    pub(crate) fn mode_bits(self) -> u32 {
        match self {
            Self::Fifo => 0o010000,
            Self::CharDevice => 0o020000,
            Self::Directory => 0o040000,
            Self::BlockDevice => 0o060000,
            Self::File => 0o100000,
            Self::Symlink => 0o120000,
            Self::Socket => 0o140000,
        }
    }
}

/// A moment, counted from the start of 1970 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp {
    /// Whole seconds, negative before 1970.
    pub seconds: i64,
    /// Nanoseconds to add, under a billion.
    pub nanoseconds: u32,
}

/// The number of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Device {
    /// The driver.
    pub major: u32,
    /// The unit.
    pub minor: u32,
}

/// What stat(2) tells of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// The file's type.
    pub kind: FileKind,
    /// The inode number in the file system that it came from.
    pub inode: u64,
    /// The permission, set-id and sticky bits.
    pub mode: u16,
    /// How many names it has.
    pub links: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The length in bytes, at most `i64::MAX`.
    pub size: u64,
    /// The 512-byte blocks stored, or an estimate.
    pub blocks: u64,
    /// When it was last read.
    pub accessed: Timestamp,
    /// When its contents last changed.
    pub modified: Timestamp,
    /// When its inode last changed; `modified` where the archive doesn't say.
    pub changed: Timestamp,
    /// Zero unless it is a device.
    pub device: Device,
    /// The stored word, if the dump doesn't show how it is packed. `device` is then a guess.
    pub raw_device: Option<u32>,
    pub(crate) flags: Flags,
}

impl Metadata {
    /// For a file that we make up: empty, and root's.
    pub(crate) fn synthetic(kind: FileKind, inode: u64, mode: u16, time: Timestamp) -> Self {
        Self {
            kind,
            inode,
            mode,
            links: if kind == FileKind::Directory { 2 } else { 1 },
            uid: 0,
            gid: 0,
            size: 0,
            blocks: 0,
            accessed: time,
            modified: time,
            changed: time,
            device: Device::default(),
            raw_device: None,
            flags: Flags::default(),
        }
    }

    /// A warning, if `device` is a guess.
    pub(crate) fn device_warning(&self) -> Option<String> {
        let (word, Device { major, minor }) = (self.raw_device?, self.device);
        Some(format!(
            "its device number {major},{minor} is a guess: the dump holds {word:#010x}, \
             and doesn't show which system packed it"
        ))
    }
}

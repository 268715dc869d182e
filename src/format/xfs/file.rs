//! The file header. It has no magic number, and does not say which session it is of or where it is.

use super::{Layout, be32, be64, has_valid_checksum};
use crate::file::{Device, FileKind, Flag, Flags, Metadata, Timestamp};
use crate::format::{FIRST_INODE, Inode, MAX_INODE};

pub const FILE_HEADER_LEN: usize = 256;
/// From here on it is all zeros.
const FIELDS_LEN: usize = 128;

const CLOSES: u32 = 1;
const HAS_CHECKSUM: u32 = 2;
const COMPLETES_STREAM: u32 = 4;
const ATTRIBUTES_FOLLOW: u32 = 8;
const ALL_FLAGS: u32 = 15;

const HAS_ATTRIBUTE_FORK: u32 = 0x8000_0000;
/// The `FS_XFLAG_` bits, but for those that only describe how a file is stored.
const XFLAGS: &[(u32, Flag)] = &[
    (0x8, Flag::Immutable),
    (0x10, Flag::Append),
    (0x20, Flag::Sync),
    (0x40, Flag::NoAtime),
    (0x80, Flag::NoDump),
    (0x200, Flag::ProjectInherit),
];
const MINOR_BITS: u32 = 18;

#[derive(Clone, Debug)]
pub enum Header {
    File(FileHeader),
    /// Ends the media file.
    Closing {
        completes_stream: bool,
    },
}

#[derive(Clone, Debug)]
pub struct FileHeader {
    pub number: u64,
    /// Where in the file the extents that follow begin.
    pub offset: u64,
    /// Attributes follow, and not the contents.
    pub is_for_attributes: bool,
    /// A header for its attributes is due after its contents, if the session has any.
    pub has_attribute_fork: bool,
    /// `None` for the types that only IRIX has, which have no contents.
    pub inode: Option<Inode>,
}

impl Header {
    pub fn parse(bytes: &[u8], layout: Layout) -> Option<Self> {
        let bytes = bytes.get(..FILE_HEADER_LEN)?;
        let flags = be32(bytes, 8);
        let is_intact = match flags & HAS_CHECKSUM {
            0 => !layout.has_checksums && has_zero_tail(bytes),
            _ => has_valid_checksum(bytes, &[104, 106, 108, 124], 126),
        };
        if flags > ALL_FLAGS || !is_intact {
            return None;
        }
        if flags & CLOSES != 0 {
            let is_blank = bytes[..8].iter().chain(&bytes[16..]).all(|&byte| byte == 0);
            let completes_stream = flags & COMPLETES_STREAM != 0;
            return is_blank.then_some(Self::Closing { completes_stream });
        }
        let (offset, number, mode) = (be64(bytes, 0), be64(bytes, 16), be32(bytes, 24));
        let is_possible = (FIRST_INODE..=MAX_INODE).contains(&number)
            && (1..=15).contains(&(mode >> 12))
            && i64::try_from(offset.max(be64(bytes, 48))).is_ok();
        is_possible.then(|| {
            Self::File(FileHeader {
                number,
                offset,
                is_for_attributes: flags & ATTRIBUTES_FOLLOW != 0,
                has_attribute_fork: be32(bytes, 88) & HAS_ATTRIBUTE_FORK != 0,
                inode: metadata(bytes).map(|metadata| Inode::plain(metadata, be32(bytes, 100))),
            })
        })
    }

    /// A quick test that every header passes, as do most that have only a few bits wrong.
    #[inline]
    pub fn is_likely(bytes: &[u8]) -> bool {
        let Some(bytes) = bytes.first_chunk::<FILE_HEADER_LEN>() else { return false };
        matches!(bytes[8..12], [0, 0, 0, 0..=15])
            && bytes[11] | bytes[26] != 0
            && has_zero_tail(bytes)
    }
}

impl FileHeader {
    pub fn kind(&self) -> Option<FileKind> {
        self.inode.as_ref().map(|inode| inode.metadata.kind)
    }

    pub fn size(&self) -> u64 {
        self.inode.as_ref().map_or(0, |inode| inode.metadata.size)
    }
}

fn has_zero_tail(bytes: &[u8]) -> bool {
    bytes[FIELDS_LEN..FILE_HEADER_LEN] == [0; FILE_HEADER_LEN - FIELDS_LEN]
}

fn metadata(bytes: &[u8]) -> Option<Metadata> {
    let (mode, device) = (be32(bytes, 24), be32(bytes, 40));
    let kind = FileKind::of_mode(mode)?;
    let time = |at| Timestamp {
        seconds: (be32(bytes, at) as i32).into(),
        nanoseconds: be32(bytes, at + 4).min(999_999_999),
    };
    let device = match kind {
        FileKind::CharDevice | FileKind::BlockDevice => {
            Device { major: device >> MINOR_BITS, minor: device & ((1 << MINOR_BITS) - 1) }
        }
        _ => Device::default(),
    };
    Some(Metadata {
        links: be32(bytes, 28),
        uid: be32(bytes, 32),
        gid: be32(bytes, 36),
        size: be64(bytes, 48),
        blocks: be64(bytes, 80).saturating_mul(be32(bytes, 44).into()) / 512,
        accessed: time(56),
        changed: time(72),
        device,
        flags: Flags::decode(be32(bytes, 88), XFLAGS),
        ..Metadata::synthetic(kind, be64(bytes, 16), (mode & 0o7777) as u16, time(64))
    })
}

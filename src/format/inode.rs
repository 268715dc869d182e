//! The inode inside a header, in each dialect's layout.

use super::dialect::Family;
use super::encoding::ByteOrder;
use super::header::{Header, flags};
use crate::file::{Device, FileKind, Metadata, Timestamp};

pub const ROOT_INODE: u32 = 2;

pub(super) const TYPE_MASK: u16 = 0o170000;
pub(super) const DIRECTORY: u16 = 0o040000;
pub(super) const SHADOW: u16 = 0o130000;
pub(super) const ATTRIBUTE_DIRECTORY: u16 = 0o160000;
const MULTIPLEXED_CHAR: u16 = 0o030000;
const MULTIPLEXED_BLOCK: u16 = 0o070000;

/// A Solaris short id that says to read the long one.
const LONG_ID: u16 = u16::MAX;
/// What old Solaris file systems hold in place of an attribute directory's number.
const NO_ATTRIBUTE_DIRECTORY: u32 = 0x9090_9090;
const SOLARIS_IS_ATTRIBUTE: u32 = 0x1;
const EXT4_INLINE_DATA: u32 = 0x1000_0000;
/// ext2 keeps the inodes below this for itself.
const EXT2_FIRST_INODE: u32 = 11;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inode {
    /// `links` is zero where the format doesn't record it.
    pub metadata: Metadata,
    pub generation: u32,
    /// The contents are in an earlier dump, and the size here means nothing.
    pub metadata_only: bool,
    /// The start of contents that ext4 kept in the inode. The rest is in an attribute.
    pub inline_start: Option<Box<[u8]>>,
    /// The hidden directory whose files are this inode's attributes.
    pub attribute_directory: Option<u32>,
    /// It belongs to the file system or to another file, and having no name is no sign of harm.
    pub is_internal: bool,
    /// A Solaris ACL is in the header or follows the data.
    pub has_shadow: bool,
    /// The bytes of BSD attributes in the slots after the contents.
    pub attribute_area: u32,
}

impl Header {
    /// `None` if the type is unknown or the size is absurd.
    pub fn inode(&self) -> Option<Inode> {
        let family = self.dialect.family;
        let is_attribute_directory =
            family == Family::Solaris && self.mode() & TYPE_MASK == ATTRIBUTE_DIRECTORY;
        let kind = match self.mode() & TYPE_MASK {
            _ if is_attribute_directory => FileKind::Directory,
            MULTIPLEXED_CHAR if self.dialect.is_ancient() => FileKind::CharDevice,
            MULTIPLEXED_BLOCK if self.dialect.is_ancient() => FileKind::BlockDevice,
            bits => FileKind::of_mode(bits.into())?,
        };
        let number = self.inode_number();
        let mut metadata =
            Metadata::synthetic(kind, number.into(), self.mode() & 0o7777, Timestamp::default());
        if self.dialect.is_ancient() {
            self.fill_ancient(&mut metadata);
        } else {
            self.fill_modern(&mut metadata);
        }
        match kind {
            FileKind::File | FileKind::Directory | FileKind::Symlink => {}
            FileKind::CharDevice | FileKind::BlockDevice => {
                (metadata.size, metadata.device) = (0, self.device())
            }
            FileKind::Fifo | FileKind::Socket => metadata.size = 0,
        }
        i64::try_from(metadata.size).ok()?;
        let is = |wanted| family == wanted;
        let is_inline = is(Family::Linux)
            && kind != FileKind::Directory
            && self.u32(132) & EXT4_INLINE_DATA != 0;
        let solaris_word = |at| if is(Family::Solaris) { self.u32(at) } else { 0 };
        Some(Inode {
            metadata,
            generation: if self.dialect.is_ancient() { 0 } else { self.u32(140) },
            metadata_only: is(Family::Linux) && self.flags() & flags::META_ONLY != 0,
            // A short symlink's target is dumped as data, even from an inline inode.
            inline_start: (is_inline && self.data_records() == 0)
                .then(|| self.bytes[72..132].into()),
            attribute_directory: Some(solaris_word(156))
                .filter(|&inode| inode != 0 && inode != NO_ATTRIBUTE_DIRECTORY),
            is_internal: number < ROOT_INODE
                || is_attribute_directory
                || solaris_word(132) & SOLARIS_IS_ATTRIBUTE != 0
                || is(Family::Linux) && is_ext4_housekeeping(number, &metadata),
            has_shadow: solaris_word(144) != 0 || solaris_word(888) & flags::HAS_META != 0,
            attribute_area: if self.is_ufs2() { self.u32(104) } else { 0 },
        })
    }

    /// The length of the data of a shadow or a Linux attribute record.
    pub fn attribute_len(&self) -> u64 {
        self.u64(40)
    }

    /// A Solaris ACL short enough to ride in the header, with whatever followed it on the disk.
    pub fn embedded_acl(&self) -> Option<&[u8]> {
        (self.dialect.family == Family::Solaris && self.flags() & flags::HAS_META != 0)
            .then(|| &self.bytes[692..888])
    }

    /// The offset of the disk addresses in the formats from before 4.2BSD.
    pub(super) fn ancient_addresses(&self) -> usize {
        if self.dialect.encoding.narrow { 34 } else { 44 }
    }

    fn seconds(&self, at: usize) -> i64 {
        self.order().i32(&self.bytes, at).into()
    }

    fn fill_ancient(&self, metadata: &mut Metadata) {
        let addresses = self.ancient_addresses();
        let time = |at| Timestamp { seconds: self.seconds(addresses + at), nanoseconds: 0 };
        metadata.links = self.u16(addresses - 10).into();
        (metadata.uid, metadata.gid) =
            (self.u16(addresses - 8).into(), self.u16(addresses - 6).into());
        metadata.size = self.u32(addresses - 4).into();
        metadata.blocks = self.estimated_blocks(metadata.size);
        (metadata.accessed, metadata.modified, metadata.changed) = (time(40), time(44), time(48));
    }

    fn fill_modern(&self, metadata: &mut Metadata) {
        let family = self.dialect.family;
        let id = |short_at, solaris_at, long_at| match (family, self.u16(short_at)) {
            (Family::Solaris, LONG_ID) => self.u32(solaris_at),
            (Family::Solaris | Family::Bsd42, short) => short.into(),
            _ => self.u32(long_at),
        };
        (metadata.uid, metadata.gid) = (id(36, 148, 144), id(38, 152, 148));
        metadata.size = self.size();
        metadata.links = self.u16(34).into();

        let time = |seconds, fraction_at| {
            let unit = if matches!(family, Family::Solaris | Family::Bsd42) { 1000 } else { 1 };
            let nanoseconds = self
                .u32(fraction_at)
                .checked_mul(unit)
                .filter(|&nanoseconds| nanoseconds < 1_000_000_000);
            Timestamp { seconds, nanoseconds: nanoseconds.unwrap_or(0) }
        };
        // OpenBSD fills a UFS1 inode the UFS2 way, and some releases leave the short times out.
        let lacks_counts =
            self.is_ufs2() || family == Family::NetBsd && metadata.links == 0 && self.u32(64) == 0;
        let has_long_times =
            self.is_ufs2() || lacks_counts && self.u32(48) == 0 && self.u32(56) == 0;
        let seconds = |short_at, long_at| {
            if has_long_times { self.u64(long_at).cast_signed() } else { self.seconds(short_at) }
        };
        (metadata.accessed, metadata.modified) =
            (time(seconds(48, 88), 52), time(seconds(56, 96), 60));
        if lacks_counts {
            (metadata.links, metadata.changed) = (0, metadata.modified);
            metadata.blocks = self.estimated_blocks(metadata.size);
        } else {
            metadata.changed = time(self.seconds(64), 68);
            // Programs take a file with no blocks for one hole, and don't read it.
            metadata.blocks = match self.u32(136) {
                0 => self.estimated_blocks(metadata.size),
                blocks => blocks.into(),
            };
        }
    }

    /// Machines without 64-bit integers disagreed on which half of the size came first.
    fn size(&self) -> u64 {
        let size = self.u64(40);
        let swapped = size.rotate_left(32);
        let fits_swapped =
            swapped >> 32 == 0 && u64::from(self.count().0) <= swapped.div_ceil(1024) + 8;
        if self.dialect.family == Family::Bsd42 && fits_swapped { swapped } else { size }
    }

    /// Takes the rest of the file to be as full as the part that this header describes.
    fn estimated_blocks(&self, size: u64) -> u64 {
        let whole = size.div_ceil(512);
        let described = self.slots().min(size.div_ceil(self.dialect.record_len()));
        let share =
            u128::from(whole) * u128::from(self.data_records()) / u128::from(described.max(1));
        u64::try_from(share).unwrap_or(whole).clamp(whole.min(1), whole)
    }

    fn device(&self) -> Device {
        let classic = |word: u32| Device { major: word >> 8 & 0xFF, minor: word & 0xFF };
        let split_minor = |word: u32| Device {
            major: word >> 8 & 0xFFF,
            minor: word & 0xFF | word >> 12 & 0xF_FF00,
        };
        let word = self.u32(72);
        match self.dialect.family {
            Family::V7 if !self.dialect.encoding.narrow => classic(self.u16(44).into()),
            // A three-byte address, unless the byte after it shows that addresses have four.
            Family::V7 if self.bytes[37] == 0 => classic(self.u16(35).into()),
            Family::V7 | Family::Bsd211 => classic(self.u16(36).into()),
            Family::Bsd42 => classic(word),
            Family::Solaris => {
                match if self.order() == ByteOrder::Big { word } else { self.u32(76) } {
                    old if matches!(old >> 16, 0 | 0xFFFF) => classic(old & 0x7FFF),
                    new => Device { major: new >> 18, minor: new & 0x3_FFFF },
                }
            }
            Family::Bsd44 | Family::FreeBsd => {
                Device { minor: word & 0xFFFF_00FF, ..classic(word) }
            }
            Family::NetBsd => split_minor(word),
            Family::Linux if word != 0 => classic(word),
            Family::Linux => split_minor(self.u32(76)),
        }
    }
}

/// The reserved inodes, and the project quota and orphan files that mke2fs puts just after them.
fn is_ext4_housekeeping(number: u32, metadata: &Metadata) -> bool {
    let made_by_mke2fs = (metadata.kind, metadata.mode, metadata.uid) == (FileKind::File, 0o600, 0)
        && metadata.size > 0
        && metadata.size.is_multiple_of(1024);
    number != ROOT_INODE && number < EXT2_FIRST_INODE
        || number <= EXT2_FIRST_INODE + 2 && made_by_mke2fs
}

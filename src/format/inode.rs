//! The inode inside a header, in each dialect's layout.

use super::fields::file_type::{IFATTRDIR, IFCONT, IFMT};
use super::fields::flags::{DR_HASMETA, DR_METAONLY};
use super::fields::{
    DI_ATIME_FRACTION, DI_BLOCKS, DI_CTIME_FRACTION, DI_FLAGS, DI_GEN, DI_MTIME_FRACTION, Field,
    bsd44, solaris, ufs2,
};
use super::header::Header;
use super::quirks::InodeFormat;
use crate::file::{FileKind, Metadata, Timestamp};

pub const ROOT_INODE: u32 = 2;
/// No file has a lower inode number in any format.
pub const FIRST_INODE: u64 = 2;
/// The highest inode number in any format. It is XFS's own limit.
pub const MAX_INODE: u64 = (1 << 56) - 1;

/// A Solaris short id that says to read the long one.
const SEE_LONG_ID: u32 = 0xFFFF;
/// What old Solaris file systems hold in place of an attribute directory's number.
const NO_ATTRIBUTE_DIRECTORY: u32 = 0x9090_9090;
/// In a Solaris inode's flags: the file is an extended attribute of another.
const SOLARIS_IXATTR: u32 = 0x1;
const EXT4_ENCRYPT_FL: u32 = 0x800;
const EXT4_EA_INODE_FL: u32 = 0x20_0000;
const EXT4_INLINE_DATA_FL: u32 = 0x1000_0000;
/// ext2 keeps the inodes below this for itself.
const EXT2_FIRST_INODE: u32 = 11;
/// The unit of di_blocks.
pub(super) const SECTOR_LEN: u64 = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inode {
    /// `links` is zero where the format doesn't record it.
    pub metadata: Metadata,
    /// Whether the format records a link count, so that a count of zero means a deleted file.
    pub has_link_count: bool,
    /// di_blocks, where the format has it. `metadata.blocks` may be an estimate.
    pub recorded_blocks: Option<u64>,
    pub generation: u32,
    /// The contents are in an earlier dump, and the size here means nothing.
    pub metadata_only: bool,
    /// The file system had encrypted its contents, its target or its names (fscrypt).
    pub is_encrypted: bool,
    /// The start of contents that ext4 kept in the inode. The rest is in an attribute.
    pub inline_start: Option<Box<[u8]>>,
    /// The hidden directory whose files are this inode's attributes.
    pub attribute_directory: Option<u32>,
    /// It belongs to the file system or to another file, so it is expected to have no name.
    pub is_internal: bool,
    /// If its contents are the value of an ext4 attribute: their hash, which stands in the atime.
    pub attribute_value_hash: Option<u32>,
    /// A Solaris ACL is in the header or follows the data.
    pub has_shadow: bool,
    /// The bytes of BSD attributes in the slots after the contents.
    pub attribute_area: u32,
}

impl Inode {
    /// One with a link count, and with none of the features of any one system.
    pub fn plain(metadata: Metadata, generation: u32) -> Self {
        Self {
            metadata,
            has_link_count: true,
            recorded_blocks: None,
            generation,
            metadata_only: false,
            is_encrypted: false,
            inline_start: None,
            attribute_directory: None,
            is_internal: false,
            attribute_value_hash: None,
            has_shadow: false,
            attribute_area: 0,
        }
    }
}

impl Header {
    /// `None` if the type is unknown or the size is impossible.
    pub fn inode(&self) -> Option<Inode> {
        let generation = if self.dialect.is_v7_style() { 0 } else { self.uint(DI_GEN) };
        let mut inode = Inode {
            has_link_count: !self.is_filled_like_ufs2() && self.inode_format() != InodeFormat::Efs,
            recorded_blocks: self.recorded_blocks(),
            is_internal: self.inode_number() < ROOT_INODE || self.is_hpux_continuation(),
            attribute_area: if self.is_ufs2() { self.uint(ufs2::C_EXTSIZE) } else { 0 },
            ..Inode::plain(self.metadata()?, generation)
        };
        match self.inode_format() {
            InodeFormat::Solaris => self.add_solaris_fields(&mut inode),
            InodeFormat::Ext2 => self.add_ext2_fields(&mut inode),
            InodeFormat::V7
            | InodeFormat::Bsd42
            | InodeFormat::Efs
            | InodeFormat::Bsd44
            | InodeFormat::NetBsd => {}
        }
        Some(inode)
    }

    fn add_solaris_fields(&self, inode: &mut Inode) {
        inode.attribute_directory = match self.uint(solaris::IC_OEFTFLAG) {
            0 | NO_ATTRIBUTE_DIRECTORY => None,
            directory => Some(directory),
        };
        inode.is_internal |=
            self.type_bits() == IFATTRDIR || self.uint(DI_FLAGS) & SOLARIS_IXATTR != 0;
        inode.has_shadow = self.uint(solaris::IC_SHADOW) != 0 || self.has_flag(DR_HASMETA);
    }

    fn add_ext2_fields(&self, inode: &mut Inode) {
        inode.metadata_only = self.has_flag(DR_METAONLY);
        inode.is_encrypted = self.uint(DI_FLAGS) & EXT4_ENCRYPT_FL != 0;
        inode.is_internal |= is_ext4_housekeeping(self.inode_number(), &inode.metadata);
        if self.uint(DI_FLAGS) & EXT4_EA_INODE_FL != 0 {
            inode.is_internal = true;
            inode.attribute_value_hash = Some(self.uint(self.layout().di_atime));
        }
        // Directories and short symlinks are dumped as data, even from an inline inode.
        if self.uint(DI_FLAGS) & EXT4_INLINE_DATA_FL != 0
            && inode.metadata.kind != FileKind::Directory
            && self.data_records() == 0
        {
            inode.inline_start = Some(self.field(self.layout().di_addr).into());
        }
    }

    fn inode_format(&self) -> InodeFormat {
        self.dialect.quirks().inode
    }

    /// Such an inode has ACL entries where the size would be.
    fn is_hpux_continuation(&self) -> bool {
        self.inode_format() == InodeFormat::Bsd42 && self.type_bits() == IFCONT
    }

    fn mode(&self) -> u16 {
        self.uint(self.layout().di_mode) as u16
    }

    pub(super) fn type_bits(&self) -> u16 {
        self.mode() & IFMT
    }

    pub(super) fn file_kind(&self) -> Option<FileKind> {
        let bits = self.type_bits();
        match self.dialect.quirks().extra_types.iter().find(|(extra, _)| *extra == bits) {
            Some(&(_, kind)) => Some(kind),
            None => FileKind::of_mode(bits.into()),
        }
    }

    fn metadata(&self) -> Option<Metadata> {
        let kind = self.file_kind()?;
        let (number, permissions) = (self.inode_number().into(), self.mode() & !IFMT);
        let mut metadata = Metadata::synthetic(kind, number, permissions, Timestamp::default());
        (metadata.uid, metadata.gid) = self.owner();
        (metadata.accessed, metadata.modified, metadata.changed) = self.times();
        metadata.links =
            if self.is_filled_like_ufs2() { 0 } else { self.uint(self.layout().di_nlink) };
        metadata.blocks = self.blocks();
        metadata.flags = self.inode_flags();
        match kind {
            FileKind::File if self.is_hpux_continuation() => {}
            FileKind::File | FileKind::Directory | FileKind::Symlink => metadata.size = self.size(),
            FileKind::CharDevice | FileKind::BlockDevice => {
                let stored = self.device();
                (metadata.device, metadata.raw_device) = (stored.device, stored.ambiguous_word);
            }
            FileKind::Fifo | FileKind::Socket => {}
        }
        i64::try_from(metadata.size).is_ok().then_some(metadata)
    }

    /// Whether it has no link count, ctime or block count. OpenBSD leaves them out for UFS1 too.
    fn is_filled_like_ufs2(&self) -> bool {
        let layout = self.layout();
        self.is_ufs2()
            || self.inode_format() == InodeFormat::NetBsd
                && self.uint(layout.di_nlink) == 0
                && self.uint(layout.di_ctime) == 0
    }

    /// The uid and gid.
    fn owner(&self) -> (u32, u32) {
        let (uid, gid) = (self.uint(self.layout().di_uid), self.uint(self.layout().di_gid));
        match self.inode_format() {
            InodeFormat::V7 | InodeFormat::Bsd42 | InodeFormat::Efs => (uid, gid),
            InodeFormat::Solaris => (
                if uid == SEE_LONG_ID { self.uint(solaris::IC_UID) } else { uid },
                if gid == SEE_LONG_ID { self.uint(solaris::IC_GID) } else { gid },
            ),
            InodeFormat::Bsd44 | InodeFormat::NetBsd | InodeFormat::Ext2 => {
                (self.uint(bsd44::DI_UID), self.uint(bsd44::DI_GID))
            }
        }
    }

    /// The atime, mtime and ctime. The mtime stands in for a ctime that isn't recorded.
    fn times(&self) -> (Timestamp, Timestamp, Timestamp) {
        let layout = self.layout();
        let lacks_ctime = self.is_filled_like_ufs2();
        // Some OpenBSD releases leave the 32-bit times out.
        let has_long_times = self.is_ufs2()
            || lacks_ctime && self.uint(layout.di_atime) == 0 && self.uint(layout.di_mtime) == 0;
        let (atime, mtime) = if has_long_times {
            (ufs2::C_ATIME, ufs2::C_MTIME)
        } else {
            (layout.di_atime, layout.di_mtime)
        };
        let modified = self.time(mtime, DI_MTIME_FRACTION);
        let changed =
            if lacks_ctime { modified } else { self.time(layout.di_ctime, DI_CTIME_FRACTION) };
        (self.time(atime, DI_ATIME_FRACTION), modified, changed)
    }

    fn time(&self, seconds: Field, fraction: Field) -> Timestamp {
        let seconds = match seconds.len {
            8 => self.long(seconds).cast_signed(),
            _ => self.uint(seconds).cast_signed().into(),
        };
        let nanoseconds = match self.inode_format() {
            InodeFormat::V7 => 0,
            InodeFormat::Bsd42 | InodeFormat::Efs | InodeFormat::Solaris => {
                self.uint(fraction).saturating_mul(1000)
            }
            InodeFormat::Bsd44 | InodeFormat::NetBsd | InodeFormat::Ext2 => self.uint(fraction),
        };
        // On 4.3BSD the field is spare, and may hold anything.
        Timestamp {
            seconds,
            nanoseconds: if nanoseconds < 1_000_000_000 { nanoseconds } else { 0 },
        }
    }

    pub fn size(&self) -> u64 {
        /// The slots that rounding up to a fragment can add.
        const SURPLUS_SLOTS: u64 = 8;
        let size = self.long(self.layout().di_size);
        if !matches!(self.inode_format(), InodeFormat::Bsd42 | InodeFormat::Efs) {
            return size;
        }
        // Machines without 64-bit integers disagreed on which half of the size came first.
        let swapped = size.rotate_left(32);
        let swapped_fits = u32::try_from(swapped).is_ok()
            && u64::from(self.count()) <= swapped.div_ceil(self.record_len()) + SURPLUS_SLOTS;
        if swapped_fits { swapped } else { size }
    }

    fn recorded_blocks(&self) -> Option<u64> {
        let is_recorded = !self.dialect.is_v7_style() && !self.is_filled_like_ufs2();
        is_recorded.then(|| self.uint(DI_BLOCKS).into())
    }

    /// di_blocks, or an estimate. Programs take a file with no blocks for one hole, and skip it.
    fn blocks(&self) -> u64 {
        if let Some(blocks @ 1..) = self.recorded_blocks() {
            return blocks;
        }
        // Assume that the rest of the file is as sparse as the part that this header describes.
        let size = self.size();
        let if_dense = size.div_ceil(SECTOR_LEN);
        let described = self.slots().min(size.div_ceil(self.record_len())).max(1);
        let estimate =
            u128::from(if_dense) * u128::from(self.data_records()) / u128::from(described);
        u64::try_from(estimate).unwrap_or(if_dense).clamp(if_dense.min(1), if_dense)
    }
}

/// The reserved inodes, and the project quota and orphan files that mke2fs puts just after them.
fn is_ext4_housekeeping(number: u32, metadata: &Metadata) -> bool {
    let is_reserved = number != ROOT_INODE && number < EXT2_FIRST_INODE;
    let is_made_by_mke2fs = number <= EXT2_FIRST_INODE + 2
        && (metadata.kind, metadata.mode, metadata.uid) == (FileKind::File, 0o600, 0)
        && metadata.size > 0
        && metadata.size.is_multiple_of(1024);
    is_reserved || is_made_by_mke2fs
}

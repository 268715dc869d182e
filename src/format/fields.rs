//! Where each field of a header lies, under the name that `<protocols/dumprestore.h>` or the
//! writer's inode gives it. `docs/dump-format.md` says what each means.

use std::ops::Range;

/// The position of a field within a header.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub at: usize,
    pub len: usize,
}

impl Field {
    pub const fn range(self) -> Range<usize> {
        self.at..self.at + self.len
    }

    /// Element `index` of a field that is an array of `len`-byte elements.
    pub const fn element(self, index: usize, len: usize) -> Self {
        field(self.at + index * len, len)
    }
}

const fn field(at: usize, len: usize) -> Field {
    Field { at, len }
}

/// The fields that every header has, though not at the same offsets.
pub struct Layout {
    pub c_type: Field,
    pub c_date: Field,
    pub c_ddate: Field,
    pub c_volume: Field,
    pub c_tapea: Field,
    pub c_inumber: Field,
    pub c_magic: Field,
    pub di_mode: Field,
    pub di_nlink: Field,
    pub di_uid: Field,
    pub di_gid: Field,
    pub di_size: Field,
    /// The disk addresses, the first of which holds a device's number.
    pub di_addr: Field,
    pub di_atime: Field,
    pub di_mtime: Field,
    pub di_ctime: Field,
    pub c_count: Field,
    pub c_addr: Field,
}

/// V7 and 2BSD, where a C `int` has 16 bits.
pub const V7_16_BIT: Layout = Layout {
    c_type: field(0, 2),
    c_date: field(2, 4),
    c_ddate: field(6, 4),
    c_volume: field(10, 2),
    c_tapea: field(12, 4),
    c_inumber: field(16, 2),
    c_magic: field(18, 2),
    di_mode: field(22, 2),
    di_nlink: field(24, 2),
    di_uid: field(26, 2),
    di_gid: field(28, 2),
    di_size: field(30, 4),
    di_addr: field(34, 40),
    di_atime: field(74, 4),
    di_mtime: field(78, 4),
    di_ctime: field(82, 4),
    c_count: field(86, 2),
    c_addr: field(88, 512),
};

/// 32V and 4.1BSD: the same structure, compiled for a 32-bit machine.
pub const V7_32_BIT: Layout = Layout {
    c_inumber: field(20, 2),
    di_size: field(40, 4),
    di_addr: field(44, 40),
    di_atime: field(84, 4),
    di_mtime: field(88, 4),
    di_ctime: field(92, 4),
    c_count: field(96, 4),
    c_addr: field(100, 512),
    ..BSD42
};

/// 4.2BSD and everything since.
pub const BSD42: Layout = Layout {
    c_type: field(0, 4),
    c_date: field(4, 4),
    c_ddate: field(8, 4),
    c_volume: field(12, 4),
    c_tapea: field(16, 4),
    c_inumber: field(20, 4),
    c_magic: field(24, 4),
    di_mode: field(32, 2),
    di_nlink: field(34, 2),
    di_uid: field(36, 2),
    di_gid: field(38, 2),
    di_size: field(40, 8),
    di_addr: field(72, 60),
    di_atime: field(48, 4),
    di_mtime: field(56, 4),
    di_ctime: field(64, 4),
    c_count: field(160, 4),
    c_addr: field(164, 512),
};

// The fields below exist only in the 4.2BSD layout.

pub const DI_ATIME_FRACTION: Field = field(52, 4);
pub const DI_MTIME_FRACTION: Field = field(60, 4);
pub const DI_CTIME_FRACTION: Field = field(68, 4);
pub const DI_DB0: Field = BSD42.di_addr.element(0, 4);
pub const DI_DB1: Field = BSD42.di_addr.element(1, 4);
pub const DI_FLAGS: Field = field(132, 4);
pub const DI_BLOCKS: Field = field(136, 4);
pub const DI_GEN: Field = field(140, 4);
/// In a TS_END, c_addr may hold this array of 32-bit inode numbers instead.
pub const C_INOS: Field = BSD42.c_addr;
pub const C_LABEL: Field = field(676, 16);
pub const C_LEVEL: Field = field(692, 4);
pub const C_FILESYS: Field = field(696, 64);
pub const C_DEV: Field = field(760, 64);
pub const C_HOST: Field = field(824, 64);
/// From c_label to c_host: all zero if the writer is older than these fields.
pub const LABEL_FIELDS: Field = field(676, 212);
pub const C_FLAGS: Field = field(888, 4);
pub const C_FIRSTREC: Field = field(892, 4);

/// The bits of c_flags.
pub mod flags {
    /// On a later volume's TS_TAPE: c_count is the number of data records still to come.
    pub const DR_NEWHEADER: u32 = 0x1;
    pub const DR_NEWINODEFMT: u32 = 0x2;
    /// The same bit on a TS_END: c_inos is filled in.
    pub const DR_INODEINFO: u32 = 0x2;
    pub const DR_REDUMP: u32 = 0x4;
    pub const DR_HASMETA: u32 = 0x10;
    pub const DR_COMPRESSED: u32 = 0x80;
    pub const DR_METAONLY: u32 = 0x100;
    pub const DR_EXTATTRIBUTES: u32 = 0x8000;
}

/// The type bits of di_mode that are treated specially.
pub mod file_type {
    pub const IFMT: u16 = 0o170000;
    /// V7's multiplexed character and block devices.
    pub const IFMPC: u16 = 0o030000;
    pub const IFMPB: u16 = 0o070000;
    /// HP-UX: an inode that holds the rest of another's ACL.
    pub const IFCONT: u16 = 0o070000;
    /// HP-UX: a network special file, whose contents name a host.
    pub const IFNWK: u16 = 0o110000;
    /// Solaris: an inode that holds an ACL.
    pub const IFSHAD: u16 = 0o130000;
    /// Solaris: the hidden directory that holds a file's extended attributes.
    pub const IFATTRDIR: u16 = 0o160000;
}

pub mod bsd211 {
    use super::{Field, field};

    pub const DI_FLAGS: Field = field(72, 2);
}

/// The 4.4BSD inode, which Linux also writes.
pub mod bsd44 {
    use super::{Field, field};

    pub const DI_UID: Field = field(144, 4);
    pub const DI_GID: Field = field(148, 4);
}

pub mod aix {
    use super::{Field, field};

    /// In place of c_label. A copy of the JFS inode follows it.
    pub const XIX_FLAG: Field = field(676, 4);
}

pub mod hpux {
    use super::{BSD42, Field, field};

    /// For a device: the cluster node that it belongs to.
    pub const DI_RSITE: Field = BSD42.di_addr.element(2, 4);
    /// The inode that continues the ACL.
    pub const DI_CONTIN: Field = field(156, 4);
}

pub mod solaris {
    use super::{Field, field};

    pub const IC_SHADOW: Field = field(144, 4);
    pub const IC_UID: Field = field(148, 4);
    pub const IC_GID: Field = field(152, 4);
    pub const IC_OEFTFLAG: Field = field(156, 4);
    /// Under DR_HASMETA, a short ACL in place of c_level, c_filesys, c_dev and c_host.
    pub const C_SHADOW: Field = field(692, 196);
    pub const C_TPBSIZE: Field = field(896, 4);
}

pub mod linux {
    use super::{Field, field};

    pub const C_NTREC: Field = field(896, 4);
    pub const C_EXTATTRIBUTES: Field = field(900, 4);
}

/// The 64-bit fields of UFS2. NetBSD and OpenBSD fill some of them for UFS1 too.
pub mod ufs2 {
    use super::{Field, field};

    pub const C_ATIME: Field = field(88, 8);
    pub const C_MTIME: Field = field(96, 8);
    pub const C_EXTSIZE: Field = field(104, 4);
    pub const C_DATE: Field = field(896, 8);
    pub const C_DDATE: Field = field(904, 8);
    pub const C_TAPEA: Field = field(912, 8);
}

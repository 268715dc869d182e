//! The writers, and what each can store.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Little,
    Big,
    /// The high word first, each word little-endian.
    Pdp11,
}

impl Order {
    pub fn short(self, value: u16) -> [u8; 2] {
        if self == Self::Big { value.to_be_bytes() } else { value.to_le_bytes() }
    }

    pub fn long(self, value: u32) -> [u8; 4] {
        match self {
            Self::Little => value.to_le_bytes(),
            Self::Big => value.to_be_bytes(),
            Self::Pdp11 => value.rotate_left(16).to_le_bytes(),
        }
    }

    pub fn quad(self, value: u64) -> [u8; 8] {
        if self == Self::Big { value.to_be_bytes() } else { value.to_le_bytes() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    V7,
    Bsd29,
    Bsd211,
    Vax32,
    Bsd41,
    /// And early 4.3BSD: no flags, label or level.
    Bsd42,
    Bsd43,
    SunOs4,
    Bsd44,
    /// On UFS1, with the 64-bit fields filled as well.
    NetBsd,
    /// FreeBSD 5 and later.
    Ufs2,
    Solaris,
    /// Solaris's multi-terabyte form, with this `c_tpbsize`.
    Mtb(usize),
    /// Up to 0.4b48.
    Linux,
    /// 0.4b49, with run lengths in `c_addr`.
    LinuxRuns,
    /// 0.4b56, which also leaves volume headers out of `c_tapea`.
    Linux56,
}

use Dialect::*;

impl Dialect {
    pub const ALL: [Self; 19] = [
        V7,
        Bsd29,
        Bsd211,
        Vax32,
        Bsd41,
        Bsd42,
        Bsd43,
        SunOs4,
        Bsd44,
        NetBsd,
        Ufs2,
        Solaris,
        Mtb(2048),
        Mtb(3072),
        Mtb(8192),
        Mtb(65536),
        Linux,
        LinuxRuns,
        Linux56,
    ];

    pub fn is_pdp11(self) -> bool {
        matches!(self, V7 | Bsd29 | Bsd211)
    }

    /// Older than the fast file system.
    pub fn is_ancient(self) -> bool {
        self.is_pdp11() || matches!(self, Vax32 | Bsd41)
    }

    pub fn is_solaris(self) -> bool {
        matches!(self, Solaris | Mtb(_))
    }

    pub fn is_linux(self) -> bool {
        matches!(self, Linux | LinuxRuns | Linux56)
    }

    pub fn is_modern_bsd(self) -> bool {
        matches!(self, Bsd44 | NetBsd | Ufs2)
    }

    /// With 32-bit ids, and types in directories.
    pub fn has_new_inodes(self) -> bool {
        self.is_modern_bsd() || self.is_linux()
    }

    pub fn has_attributes(self) -> bool {
        self.is_solaris() || self.is_linux() || self == Ufs2
    }

    pub fn has_labels(self) -> bool {
        !self.is_ancient() && self != Bsd42
    }

    pub fn has_runs(self) -> bool {
        matches!(self, LinuxRuns | Linux56)
    }

    pub fn fixed_order(self) -> Option<Order> {
        self.is_ancient().then_some(if self.is_pdp11() { Order::Pdp11 } else { Order::Little })
    }

    pub fn record_size(self) -> usize {
        match self {
            V7 | Vax32 => 512,
            Mtb(size) => size,
            _ => 1024,
        }
    }

    /// Records in a tape block.
    pub fn blocking(self) -> usize {
        let bytes = if self.is_solaris() { 32768 } else { 10240 };
        (bytes / self.record_size()).max(1)
    }

    /// Records in a file system block, which is the unit of holes.
    pub fn block_slots(self) -> u64 {
        match self {
            _ if self.is_ancient() => 1,
            _ if self.is_linux() => 4,
            _ => (8192 / self.record_size() as u64).max(1),
        }
    }

    /// A file's last block is stored in multiples of this many records.
    pub fn fragment_slots(self) -> u64 {
        match self {
            Bsd43 | Bsd44 | NetBsd => 2,
            _ if self.is_linux() => 4,
            _ => 1,
        }
    }

    /// The most slots in a TS_INODE, and in a TS_ADDR.
    pub fn header_slots(self) -> (usize, usize) {
        match self {
            V7 | Vax32 => (10, 128),
            Bsd29 | Bsd211 => (4, 256),
            Bsd41 => (10, 256),
            _ if self.is_linux() => (512, 512),
            _ => (12 * self.block_slots() as usize, 512),
        }
    }

    pub fn longest_name(self) -> usize {
        match self {
            Bsd211 => 63,
            _ if self.is_ancient() => 14,
            _ => 255,
        }
    }

    /// The nanoseconds in the smallest step of a file's times.
    pub fn time_step(self) -> u32 {
        match self {
            _ if self.is_modern_bsd() => 1,
            SunOs4 | Solaris | Mtb(_) => 1000,
            _ => 1_000_000_000,
        }
    }
}

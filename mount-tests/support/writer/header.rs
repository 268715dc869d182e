//! A header record and the inode within it, laid out for each dialect.

use super::Dialect::{self, *};
use super::{Dump, Order, Time};

const CHECKSUM: u32 = 84446;

pub const DR_NEWHEADER: u32 = 0x1;
pub const DR_INODEINFO: u32 = 0x2;
const DR_NEWINODEFMT: u32 = 0x2;
pub const DR_REDUMP: u32 = 0x4;
const DR_HASMETA: u32 = 0x10;
pub const DR_METAONLY: u32 = 0x100;
pub const DR_EXTATTRIBUTES: u32 = 0x8000;

/// `c_type`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Tape = 1,
    Inode = 2,
    Bits = 3,
    Addr = 4,
    End = 5,
    Clri = 6,
    Eom = 7,
}

/// `c_dinode`.
#[derive(Clone, Debug, Default)]
pub struct Dinode {
    pub mode: u16,
    pub links: u16,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub modified: Time,
    pub changed: i64,
    pub device: Option<(u32, u32)>,
    pub sectors: u32,
    pub generation: u32,
    /// Solaris: the ACL's inode, the attribute directory, and whether this is an attribute.
    pub shadow: u32,
    pub attribute_directory: u32,
    pub is_attribute: bool,
    /// UFS2: the length of the attribute area.
    pub attribute_bytes: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Header {
    pub kind: Kind,
    pub number: u32,
    pub inode: Dinode,
    pub count: usize,
    pub addr: Vec<u8>,
    pub flags: u32,
    /// Solaris: an ACL short enough to ride in the header.
    pub acl: Vec<u8>,
}

/// Where a header falls.
#[derive(Clone, Copy)]
pub struct Position {
    pub date: i64,
    pub volume: u32,
    pub tapea: u64,
    pub first_record: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Format {
    pub dialect: Dialect,
    pub order: Order,
}

impl Format {
    pub fn seal(self, record: &mut [u8]) {
        if self.dialect.is_pdp11() {
            record[20..22].fill(0);
            let read =
                if self.order == Order::Big { u16::from_be_bytes } else { u16::from_le_bytes };
            let words = record.as_chunks().0.iter().map(|&word| read(word));
            let rest = words.fold(CHECKSUM as u16, u16::wrapping_sub);
            record[20..22].copy_from_slice(&self.order.short(rest));
        } else {
            record[28..32].fill(0);
            let read =
                if self.order == Order::Big { u32::from_be_bytes } else { u32::from_le_bytes };
            let words = record.as_chunks().0.iter().take(256).map(|&word| read(word));
            let rest = words.fold(CHECKSUM, u32::wrapping_sub);
            record[28..32].copy_from_slice(&self.order.long(rest));
        }
    }
}

struct Fields {
    record: Vec<u8>,
    dialect: Dialect,
    order: Order,
}

pub fn encode(dump: &Dump, header: &Header, position: Position) -> Vec<u8> {
    let Dump { dialect, order, .. } = *dump;
    let mut fields = Fields { record: vec![0; dialect.record_size()], dialect, order };
    if dialect.is_pdp11() {
        fields.pdp11_header(dump, header, position);
    } else {
        fields.header(dump, header, position);
    }
    Format { dialect, order }.seal(&mut fields.record);
    fields.record
}

impl Fields {
    fn bytes(&mut self, at: usize, bytes: &[u8]) {
        self.record[at..][..bytes.len()].copy_from_slice(bytes);
    }

    fn short(&mut self, at: usize, value: u16) {
        self.bytes(at, &self.order.short(value));
    }

    fn long(&mut self, at: usize, value: u32) {
        self.bytes(at, &self.order.long(value));
    }

    fn quad(&mut self, at: usize, value: u64) {
        self.bytes(at, &self.order.quad(value));
    }

    fn pdp11_header(&mut self, dump: &Dump, header: &Header, position: Position) {
        self.short(0, header.kind as u16);
        self.long(2, position.date as u32);
        self.long(6, dump.base_date as u32);
        self.short(10, position.volume as u16);
        self.long(12, position.tapea as u32);
        self.short(16, header.number as u16);
        self.short(18, if self.dialect == Bsd211 { 60012 } else { 60011 });
        self.ancient_inode(22, &header.inode);
        self.short(86, header.count as u16);
        self.bytes(88, &header.addr);
    }

    fn header(&mut self, dump: &Dump, header: &Header, position: Position) {
        let dialect = self.dialect;
        self.long(0, header.kind as u32);
        self.long(12, position.volume);
        if dialect.is_ancient() {
            self.short(20, header.number as u16);
        } else {
            self.long(20, header.number);
        }
        let magic = match dialect {
            Vax32 | Bsd41 => 60011,
            Mtb(_) => 60013,
            Ufs2 => 0x1954_0119,
            _ => 60012,
        };
        self.long(24, magic);
        if dialect != Ufs2 {
            self.long(4, position.date as u32);
            self.long(8, dump.base_date as u32);
            self.long(16, position.tapea as u32);
        }
        if dialect.is_ancient() {
            self.ancient_inode(32, &header.inode);
            self.long(96, header.count as u32);
            return self.bytes(100, &header.addr);
        }
        self.inode(&header.inode);
        self.long(160, header.count as u32);
        self.bytes(164, &header.addr);
        if dialect != Bsd42 {
            self.names_and_flags(dump, header);
            self.tail(dump, header, position);
        }
    }

    fn names_and_flags(&mut self, dump: &Dump, header: &Header) {
        self.bytes(676, dump.label.as_bytes());
        self.long(692, dump.level);
        self.bytes(696, dump.file_system.as_bytes());
        self.bytes(760, dump.device.as_bytes());
        self.bytes(824, dump.host.as_bytes());
        let mut flags = header.flags;
        if !header.acl.is_empty() {
            self.record[692..888].fill(0);
            self.bytes(692, &header.acl);
            flags |= DR_HASMETA;
        }
        if self.dialect.has_new_inodes() {
            flags |= DR_NEWINODEFMT;
        }
        self.long(888, if self.dialect == Ufs2 { 0 } else { flags });
    }

    fn tail(&mut self, dump: &Dump, header: &Header, position: Position) {
        let dialect = self.dialect;
        if !matches!(dialect, Bsd43 | SunOs4 | Ufs2) {
            self.long(892, position.first_record as u32);
        }
        if dialect.is_solaris() {
            self.long(896, dialect.record_size() as u32);
        } else if dialect.is_linux() {
            self.long(896, dialect.blocking() as u32);
            self.long(900, if header.flags & DR_EXTATTRIBUTES == 0 { 0 } else { 3 });
        } else if matches!(dialect, NetBsd | Ufs2) {
            self.quad(896, position.date as u64);
            self.quad(904, dump.base_date as u64);
            self.quad(912, position.tapea);
            self.quad(920, position.first_record);
        }
    }

    fn ancient_inode(&mut self, at: usize, inode: &Dinode) {
        self.short(at, inode.mode);
        self.short(at + 2, inode.links);
        self.short(at + 4, inode.uid as u16);
        self.short(at + 6, inode.gid as u16);
        self.long(at + 8, inode.size as u32);
        if let Some((major, minor)) = inode.device {
            let skipped = match self.dialect {
                V7 | Bsd29 => 1,
                Bsd211 => 2,
                _ if self.order == Order::Big => 1,
                _ => 0,
            };
            self.short(at + 12 + skipped, (major << 8 | minor) as u16);
        } else if inode.size > 0 {
            // Some disk address in every place, which says that no indirect block is absent.
            let addresses = if self.dialect == Bsd211 { 28 } else { 39 };
            self.record[at + 12..][..addresses].fill(1);
        }
        self.long(at + 52, inode.modified.seconds as u32);
        self.long(at + 56, inode.modified.seconds as u32);
        self.long(at + 60, inode.changed as u32);
    }

    fn inode(&mut self, inode: &Dinode) {
        let dialect = self.dialect;
        let Time { seconds, nanoseconds } = inode.modified;
        self.short(32, inode.mode);
        self.quad(40, inode.size);
        for at in [52, 60] {
            self.long(at, nanoseconds / dialect.time_step());
        }
        self.owners(inode);
        match inode.device {
            Some((major, minor)) => self.device(major, minor),
            // Disk addresses, where a careless reader would find UFS2's fields.
            None if dialect != Ufs2 && inode.size > 0 => self.record[72..132].fill(0x11),
            None => {}
        }
        if dialect == Ufs2 {
            self.quad(88, seconds as u64);
            self.quad(96, seconds as u64);
            return self.long(104, inode.attribute_bytes);
        }
        self.short(34, inode.links);
        self.long(48, seconds as u32);
        self.long(56, seconds as u32);
        self.long(64, inode.changed as u32);
        self.long(136, inode.sectors);
        if !matches!(dialect, Bsd42 | Bsd43) {
            self.long(140, inode.generation);
        }
        if dialect.is_solaris() {
            self.long(132, inode.is_attribute.into());
            self.long(144, inode.shadow);
            self.long(156, inode.attribute_directory);
        }
    }

    fn owners(&mut self, inode: &Dinode) {
        let dialect = self.dialect;
        for (id, short_at, long_at) in [(inode.uid, 36, 144), (inode.gid, 38, 148)] {
            if dialect.is_solaris() {
                self.short(short_at, id.min(65535) as u16);
                self.long(long_at + 4, id);
                continue;
            }
            if !dialect.is_modern_bsd() {
                self.short(short_at, id as u16);
            }
            if dialect.has_new_inodes() {
                self.long(long_at, id);
            }
        }
    }

    fn device(&mut self, major: u32, minor: u32) {
        let narrow = major << 8 | minor;
        let wide = major << 8 | minor & 0xFF | (minor & !0xFF) << 12;
        match self.dialect {
            Solaris | Mtb(_) => {
                let word = if major < 128 && minor < 256 { narrow } else { major << 18 | minor };
                self.long(if self.order == Order::Big { 72 } else { 76 }, word);
            }
            NetBsd => self.long(72, wide),
            dialect if dialect.is_linux() && major.max(minor) > 255 => self.long(76, wide),
            _ => self.long(72, narrow),
        }
    }
}

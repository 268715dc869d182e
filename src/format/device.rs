//! Device numbers. Each system packs the major and minor numbers into one word in its own way.
//!
//! The relatives of 4.2BSD that widened the word each chose another split, so 0x07201000 is
//! 7,0x201000 on HP-UX but 114,4096 on Tru64. Where the writer can't be told, the likeliest split
//! is used, and the word itself is passed on so that the user can be warned.

use super::encoding::ByteOrder;
use super::fields::{DI_DB0, DI_DB1, Field, hpux};
use super::header::Header;
use super::quirks::DeviceFormat;
use crate::file::Device;

// The widths of the minor number.
const AIX_MINOR_BITS: u32 = 16;
const SVR4_MINOR_BITS: u32 = 18;
const OSF1_MINOR_BITS: u32 = 20;
const HPUX_MINOR_BITS: u32 = 24;

/// HP-UX adds this to the number of the cluster node that a device belongs to.
const HPUX_CNODE_BASE: u32 = 60013;
const MAX_HPUX_CNODES: u32 = 256;

pub struct StoredDevice {
    pub device: Device,
    /// The stored word, if `device` is a guess.
    pub ambiguous_word: Option<u32>,
}

fn certain(device: Device) -> StoredDevice {
    StoredDevice { device, ambiguous_word: None }
}

fn guessed(device: Device, word: u32) -> StoredDevice {
    StoredDevice { device, ambiguous_word: Some(word) }
}

impl Header {
    pub(super) fn device(&self) -> StoredDevice {
        let word = self.uint(DI_DB0);
        let is_short = word >> 16 == 0;
        match self.dialect.quirks().devices {
            DeviceFormat::V7 => certain(unpack_8_8(self.v7_device_word())),
            DeviceFormat::Bsd211 => certain(unpack_8_8(self.short_in_addresses(2))),
            DeviceFormat::Bsd42 if self.has_hpux_cnode() => certain(unpack(word, HPUX_MINOR_BITS)),
            DeviceFormat::Bsd42 | DeviceFormat::Irix if is_short => certain(unpack_8_8(word)),
            DeviceFormat::Bsd42 => guessed(self.likeliest_wide_device(word), word),
            DeviceFormat::Aix => certain(unpack(word, AIX_MINOR_BITS)),
            DeviceFormat::HpUx => certain(unpack(word, HPUX_MINOR_BITS)),
            DeviceFormat::Irix => certain(unpack(word, SVR4_MINOR_BITS)),
            DeviceFormat::Solaris => self.solaris_device(),
            DeviceFormat::FreeBsd => certain(unpack_freebsd(word)),
            DeviceFormat::NetBsd => certain(unpack_split_minor(word)),
            DeviceFormat::Linux if word == 0 => certain(unpack_split_minor(self.uint(DI_DB1))),
            DeviceFormat::Linux if is_short => certain(unpack_8_8(word)),
            DeviceFormat::Linux => guessed(unpack_8_8(word), word),
        }
    }

    fn has_hpux_cnode(&self) -> bool {
        let cnodes = HPUX_CNODE_BASE..HPUX_CNODE_BASE + MAX_HPUX_CNODES;
        self.order() == ByteOrder::Big && cnodes.contains(&self.uint(hpux::DI_RSITE))
    }

    fn likeliest_wide_device(&self, word: u32) -> Device {
        let is_sign_extended_short = word >> 15 == u32::MAX >> 15;
        if is_sign_extended_short {
            unpack_8_8(word)
        } else if self.order() == ByteOrder::Little {
            unpack(word, OSF1_MINOR_BITS)
        } else {
            unpack(word, SVR4_MINOR_BITS)
        }
    }

    /// The 16 bits at this offset within di_addr.
    fn short_in_addresses(&self, offset: usize) -> u32 {
        self.uint(Field { at: self.layout().di_addr.at + offset, len: 2 })
    }

    /// The low 16 bits of the first disk address.
    fn v7_device_word(&self) -> u32 {
        // Addresses have three bytes, except on some 2BSD systems, where they have four.
        let has_fourth_byte = self.field(self.layout().di_addr)[3] != 0;
        self.short_in_addresses(match self.order() {
            ByteOrder::Little => 0,
            ByteOrder::Pdp if has_fourth_byte => 2,
            ByteOrder::Pdp | ByteOrder::Big => 1,
        })
    }

    fn solaris_device(&self) -> StoredDevice {
        const OLD_FORM: u32 = 0x7FFF;
        let word = self.uint(if self.order() == ByteOrder::Big { DI_DB0 } else { DI_DB1 });
        match word >> 16 {
            0 if word <= OLD_FORM => certain(unpack_8_8(word)),
            // Solaris reads these in the old form too, and so drops the high bits.
            0 | 0xFFFF => guessed(unpack_8_8(word & OLD_FORM), word),
            _ => certain(unpack(word, SVR4_MINOR_BITS)),
        }
    }
}

/// The minor number in the low bits, and the major number in all the rest.
fn unpack(word: u32, minor_bits: u32) -> Device {
    Device { major: word >> minor_bits, minor: word & ((1 << minor_bits) - 1) }
}

fn unpack_8_8(word: u32) -> Device {
    unpack(word & 0xFFFF, 8)
}

/// The major number in bits 8 to 15. The minor number is the word without them.
fn unpack_freebsd(word: u32) -> Device {
    Device { major: (word >> 8) & 0xFF, minor: word & 0xFFFF_00FF }
}

/// The major number in bits 8 to 19, between the two parts of the minor number.
fn unpack_split_minor(word: u32) -> Device {
    Device { major: (word >> 8) & 0xFFF, minor: (word & 0xFF) | ((word >> 12) & 0xF_FF00) }
}

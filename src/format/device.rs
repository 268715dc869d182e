//! Device numbers. Each system packs the major and minor numbers into one word in its own way.

use super::encoding::ByteOrder;
use super::fields::{DI_DB0, DI_DB1, Field};
use super::header::Header;
use super::quirks::DeviceFormat;
use crate::file::Device;

impl Header {
    pub(super) fn device(&self) -> Device {
        match self.dialect.quirks().devices {
            DeviceFormat::V7 => unpack_8_8(self.v7_device_word()),
            DeviceFormat::Bsd211 => unpack_8_8(self.short_in_addresses(2)),
            DeviceFormat::Bsd42 => unpack_8_8(self.uint(DI_DB0)),
            DeviceFormat::Solaris => self.solaris_device(),
            DeviceFormat::FreeBsd => unpack_freebsd(self.uint(DI_DB0)),
            DeviceFormat::NetBsd => unpack_split_minor(self.uint(DI_DB0)),
            DeviceFormat::Linux => match self.uint(DI_DB0) {
                0 => unpack_split_minor(self.uint(DI_DB1)),
                small => unpack_8_8(small),
            },
        }
    }

    /// The 16 bits at this offset within di_addr.
    fn short_in_addresses(&self, offset: usize) -> u32 {
        self.uint(Field { at: self.layout().di_addr.at + offset, len: 2 })
    }

    /// The low 16 bits of the first disk address.
    fn v7_device_word(&self) -> u32 {
        if !self.dialect.encoding.is_16_bit {
            return self.short_in_addresses(0);
        }
        // Addresses have three bytes, except on some 2BSD systems, where they have four.
        let has_fourth_byte = self.field(self.layout().di_addr)[3] != 0;
        self.short_in_addresses(if has_fourth_byte { 2 } else { 1 })
    }

    fn solaris_device(&self) -> Device {
        let word = self.uint(if self.order() == ByteOrder::Big { DI_DB0 } else { DI_DB1 });
        // A number that fits is stored in the old 15-bit form, perhaps sign-extended.
        if matches!(word >> 16, 0 | 0xFFFF) { unpack_8_8(word & 0x7FFF) } else { unpack(word, 18) }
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

//! What a later volume's TS_TAPE says of the file that the end of the previous volume interrupted.
//!
//! Every writer reuses one header buffer, so the TS_TAPE still holds that file's inode. They differ
//! in what its c_count and c_addr mean:
//!
//! | writer | c_count | c_addr |
//! | --- | --- | --- |
//! | Solaris | the slots still to come | those slots |
//! | 4.2BSD, without DR_NEWHEADER | all slots of the interrupted header | those slots |
//! | later BSD, SunOS 4, Linux | the data records still to come | the interrupted header's, with no length |

use super::encoding::ByteOrder;
use super::fields::Field;
use super::fields::flags::DR_NEWHEADER;
use super::header::Header;
use super::quirks::{InodeFormat, SlotFormat};
use crate::file::FileKind;

const TS_ADDR: u32 = 4;
/// The slots of a full header on an ext2 file system of 1 KiB blocks.
const FULL_EXT2_HEADER: u64 = 256;
/// The slots of the twelve direct blocks of a UFS inode, for each block size.
const FULL_UFS_FIRST_HEADER: [u64; 4] = [48, 96, 192, 384];

/// A TS_ADDR made from a TS_TAPE. Its run ends with the records that open the volume.
pub struct Resumption {
    pub header: Header,
    pub slots: ResumedSlots,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResumedSlots {
    /// It describes just the records on this volume, and the writer's count confirms them.
    Rest,
    /// It is the whole interrupted header, and nothing says how much of it the last volume took.
    Whole,
    /// The count is wrong, or there may be holes among the records.
    Guessed,
}

impl Header {
    /// For a TS_TAPE that `present` data records follow. `None` unless they belong to a regular
    /// file, in a format whose blocks can be placed from the file's end. `goes_on` is whether the
    /// next header is another of the same file.
    pub fn resumption(&self, present: u64, goes_on: bool) -> Option<Resumption> {
        let format = self.dialect.quirks().slots;
        if format == SlotFormat::PerIndirectBlock
            || self.file_kind() != Some(FileKind::File)
            || self.is_linux_extra()
        {
            return None;
        }
        let mut header = self.clone();
        header.set(self.layout().c_type, TS_ADDR);
        let stored = header.stored_slots();
        let keeps_count =
            self.dialect.quirks().inode == InodeFormat::Bsd42 && !self.has_flag(DR_NEWHEADER);
        let slots = if format == SlotFormat::Exact && stored == Some(present) {
            ResumedSlots::Rest
        } else if keeps_count && stored >= Some(present) {
            ResumedSlots::Whole
        } else {
            let is_confirmed = format != SlotFormat::Exact
                && !keeps_count
                && self.checked_count() == Some(present)
                && header.had_no_holes(goes_on);
            header.describe_stored(present)?;
            if is_confirmed { ResumedSlots::Rest } else { ResumedSlots::Guessed }
        };
        Some(Resumption { header, slots })
    }

    /// Whether the writer gives a file no more slots than its size needs.
    pub fn has_exact_slots(&self) -> bool {
        self.dialect.quirks().slots == SlotFormat::Exact
    }

    /// Whether the interrupted header described no hole. The length of its c_addr is lost, and
    /// what lies beyond that is left from earlier headers, or zero.
    fn had_no_holes(&self, goes_on: bool) -> bool {
        let c_addr = self.layout().c_addr;
        let mut whole = self.clone();
        whole.set(self.layout().c_count, c_addr.len as u32);
        let (runs, Some(inode)) = (whole.slot_runs(), self.inode()) else { return false };
        let Some(stored) = runs.first().filter(|run| run.stored).map(|run| run.slots) else {
            return false;
        };
        let size = inode.metadata.size;
        let is_plain = self.field(c_addr).iter().all(|&byte| byte <= 1);
        if stored >= size.div_ceil(self.record_len()) || is_plain && stored == c_addr.len as u64 {
            return true;
        }
        // Zeros follow, which may be a hole at the header's end or may never have been written.
        let is_allocated = inode.recorded_blocks.is_some_and(|blocks| blocks >= size.div_ceil(512));
        let cannot_be_hole = match self.dialect.quirks().slots {
            SlotFormat::RunLengths => is_allocated && stored == FULL_EXT2_HEADER,
            _ if goes_on => is_allocated && FULL_UFS_FIRST_HEADER.contains(&stored),
            // UFS always allocates a file's last block.
            _ => true,
        };
        is_plain && runs.len() <= 2 && cannot_be_hole
    }

    /// Makes c_count and c_addr describe `count` stored slots, if they can.
    fn describe_stored(&mut self, count: u64) -> Option<()> {
        let c_addr = self.layout().c_addr;
        let bytes = if count <= c_addr.len as u64 {
            vec![1; count as usize]
        } else if count * self.record_len() <= self.longest_run() {
            run_lengths(count)
        } else {
            return None;
        };
        self.bytes[c_addr.range()].get_mut(..bytes.len())?.copy_from_slice(&bytes);
        self.set(self.layout().c_count, bytes.len() as u32);
        Some(())
    }

    /// For the 32-bit fields of the 4.2BSD layout.
    fn set(&mut self, field: Field, value: u32) {
        let is_big = self.order() == ByteOrder::Big;
        let bytes = if is_big { value.to_be_bytes() } else { value.to_le_bytes() };
        self.bytes[field.range()].copy_from_slice(&bytes);
    }
}

/// Linux's encoding of `count` stored slots; `slots.rs` describes it.
fn run_lengths(mut count: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while count > 0 {
        let len = count.min(64 + 64 * 256);
        let first = (((len - 1) % 64) << 1) as u8 | 1;
        match (len - 1) / 64 {
            0 => bytes.push(first),
            sixty_fours => bytes.extend([first | 0x80, (sixty_fours - 1) as u8]),
        }
        count -= len;
    }
    bytes
}

//! Placing data in the formats from before 4.2BSD. They write one TS_ADDR for each indirect block
//! that exists and nothing for one that doesn't, so a large hole leaves no trace in the stream.
//!
//! For example, a V7 file of 523 slots has 10 direct slots and needs five blocks of 128 after them.
//! With five TS_ADDR headers, they begin at slots 10, 138, 266, 394 and 522. With fewer, some are
//! missing: the inode shows whether the first is, and the last can't be, but the rest are unknown.

use super::header::Header;
use super::quirks::{Family, SlotFormat};

/// What a file's first header says about where its other headers belong.
#[derive(Clone, Copy, Debug)]
pub struct IndirectPlacement {
    direct: u64,
    per_block: u64,
    /// Whether the single indirect block exists; `None` if the inode's layout is unsure.
    has_single: Option<bool>,
}

impl Header {
    /// `None` for the formats that spell out every hole.
    pub fn indirect_placement(&self) -> Option<IndirectPlacement> {
        if self.dialect.quirks().slots != SlotFormat::PerIndirectBlock {
            return None;
        }
        let direct = self.count();
        let address_len = match (self.dialect.family, direct) {
            (Family::V7, 10) => Some(3),
            (Family::Bsd211, 4) => Some(4),
            _ => None,
        };
        let has_single = address_len.map(|len| {
            let single = self.layout().di_addr.element(direct as usize, len);
            self.field(single).iter().any(|&byte| byte != 0)
        });
        Some(IndirectPlacement {
            direct: direct.into(),
            per_block: self.dialect.record_len() / 4,
            has_single,
        })
    }
}

impl IndirectPlacement {
    /// The first slot of each of a file's TS_ADDR headers, as far as they can be placed.
    /// `last_stored` is the last stored slot of the last of them, counted within that header.
    pub fn starts(self, needed_slots: u64, headers: usize, last_stored: Option<u64>) -> Vec<u64> {
        let start = |block: u64| self.direct + block * self.per_block;
        let blocks = needed_slots.saturating_sub(self.direct).div_ceil(self.per_block);
        let headers = headers as u64;
        if headers >= blocks {
            return (0..headers).map(start).collect();
        }
        let Some(has_single) = self.has_single else { return Vec::new() };
        let mut starts: Vec<u64> = (0..headers.min(has_single.into())).map(start).collect();
        let deeper = headers - starts.len() as u64;
        if deeper == blocks - 1 {
            starts.extend((1..blocks).map(start));
        } else if deeper == 1
            && last_stored.map(|slot| start(blocks - 1) + slot + 1) == Some(needed_slots)
        {
            // These systems can't end a file with a hole, so a lone block is the last one.
            starts.push(start(blocks - 1));
        }
        starts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn v7(has_single: bool) -> IndirectPlacement {
        IndirectPlacement { direct: 10, per_block: 128, has_single: Some(has_single) }
    }

    #[test]
    fn an_absent_single_indirect_block_is_a_hole() {
        assert_eq!(v7(false).starts(140, 1, Some(1)), [138]);
    }

    #[test]
    fn blocks_around_a_gap_in_the_double_indirect_block_are_not_placed() {
        assert_eq!(v7(true).starts(523, 3, Some(0)), [10]);
    }

    #[test]
    fn a_lone_deep_block_that_ends_the_file_is_placed() {
        assert_eq!(v7(false).starts(523, 1, Some(0)), [522]);
        assert_eq!(v7(false).starts(523, 1, Some(5)), [0u64; 0]);
    }
}

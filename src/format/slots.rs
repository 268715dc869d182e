//! c_addr: which record-sized slots of a file are stored, and which are holes.

use super::dialect::Family;
use super::header::{Header, Phase};

const ADDR_LEN: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotRun {
    pub stored: bool,
    pub slots: u64,
}

impl Header {
    /// The slots of a TS_INODE or TS_ADDR, with neighbours of one kind joined.
    pub fn slot_runs(&self) -> Vec<SlotRun> {
        let mut runs: Vec<SlotRun> = Vec::new();
        self.each_run(|run| match runs.last_mut() {
            Some(last) if last.stored == run.stored => last.slots += run.slots,
            _ => runs.push(run),
        });
        runs
    }

    /// How many slots it describes, stored or not.
    pub fn slots(&self) -> u64 {
        let mut slots = 0;
        self.each_run(|run| slots += run.slots);
        slots
    }

    pub fn last_stored_slot(&self) -> Option<u64> {
        let runs = self.slot_runs();
        let last = runs.iter().rposition(|run| run.stored)?;
        Some(runs[..=last].iter().map(|run| run.slots).sum::<u64>() - 1)
    }

    /// How many slots a file of `needed` slots was given, if this is its last header. Writers
    /// round up to a block of unknown size, but begin each header on a known boundary.
    pub fn total_slots(&self, needed: u64) -> Option<u64> {
        let last = self.slots();
        let (boundary, largest_block) = match self.dialect.family {
            Family::Solaris => return Some(needed),
            Family::Linux if self.key()?.phase == Phase::Directories => return Some(needed),
            // Under run lengths a header may begin anywhere.
            Family::Linux if last == u64::from(self.count().0) => (256, 64),
            Family::Bsd42 | Family::Bsd44 | Family::NetBsd | Family::FreeBsd => (16, 8),
            _ => return None,
        };
        let blocks = (0..7).map(|shift| 1 << shift).take_while(|&block| block <= largest_block);
        blocks
            .map(|block| needed.next_multiple_of(block))
            .find(|total| total % boundary == last % boundary)
    }

    /// `None` if c_count or c_addr is corrupt.
    pub(super) fn stored_slots(&self) -> Option<u64> {
        let mut stored = 0;
        self.each_run(|run| stored += if run.stored { run.slots } else { 0 })?;
        Some(stored)
    }

    fn each_run(&self, visit: impl FnMut(SlotRun)) -> Option<()> {
        let (count, start) = self.count();
        let room = &self.bytes[start..self.dialect.header_len().min(start + ADDR_LEN)];
        decode(room.get(..count as usize)?, self.dialect.family == Family::Linux, visit)
    }
}

/// Since 0.4b49 Linux dump writes run lengths, unannounced. In that code 0 and 1 keep their old
/// meaning, so it reads every Linux dump.
fn decode(mut addr: &[u8], run_length: bool, mut visit: impl FnMut(SlotRun)) -> Option<()> {
    while let Some((&first, rest)) = addr.split_first() {
        let short_run = u64::from(first >> 1 & 0x3F) + 1;
        let (stored, slots, used) = match first {
            _ if !run_length || first <= 1 => {
                let alike = addr.iter().take_while(|&&byte| byte == first).count();
                (first != 0, alike as u64, alike)
            }
            ..0x80 => (first & 1 == 1, short_run, 1),
            _ => (first & 1 == 1, short_run + 64 * (u64::from(*rest.first()?) + 1), 2),
        };
        visit(SlotRun { stored, slots });
        addr = &addr[used..];
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(addr: &[u8], run_length: bool) -> Option<Vec<(bool, u64)>> {
        let mut runs = Vec::new();
        decode(addr, run_length, |run| runs.push((run.stored, run.slots))).map(|()| runs)
    }

    #[test]
    fn run_lengths_are_those_that_linux_dump_writes() {
        let addr = [0x06, 0x07, 0x7F, 0x80, 0x00, 0xD7, 0x09, 0xFE, 0xFE, 0x01];
        let expected = [
            (false, 4),
            (true, 4),
            (true, 64),
            (false, 65),
            (true, 684),
            (false, 16384),
            (true, 1),
        ];
        assert_eq!(runs(&addr, true).unwrap(), expected);
    }

    #[test]
    fn other_writers_store_one_slot_for_any_byte_but_zero() {
        assert_eq!(runs(&[0x06, 0, 0, 0x80], false).unwrap(), [(true, 1), (false, 2), (true, 1)]);
    }

    #[test]
    fn half_a_long_run_is_corrupt() {
        assert_eq!(runs(&[0x01, 0x81], true), None);
    }
}

//! c_addr: which record-sized slots of a file are stored, and which are holes.
//!
//! Traditionally c_addr has a byte for each slot: `01 00 00 01` is a record of data, a hole of two
//! records and another record of data, so two data records follow the header. A file with more
//! slots than fit goes on in TS_ADDR headers.

use super::header::Header;
use super::key::Phase;
use super::quirks::SlotFormat;

/// The slots that a header describes at most, at a byte each.
const MAX_PLAIN_SLOTS: u64 = 512;
/// The same with run lengths: 256 entries of two bytes, each of the greatest length.
const MAX_RUN_LENGTH_SLOTS: u64 = 256 * (64 + 64 * 256);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotRun {
    pub stored: bool,
    pub slots: u64,
}

impl Header {
    fn has_run_lengths(&self) -> bool {
        self.dialect.quirks().slots == SlotFormat::RunLengths
    }

    /// The most bytes that this writer puts between one file header and the next.
    pub fn longest_run(&self) -> u64 {
        let slots = if self.has_run_lengths() { MAX_RUN_LENGTH_SLOTS } else { MAX_PLAIN_SLOTS };
        slots * self.record_len()
    }

    /// The data records that a later volume's TS_TAPE says are still to come from the previous
    /// volume, if there are more than fit without run lengths. It saves a long search, but some
    /// versions write it wrongly.
    pub fn long_run_owed(&self) -> Option<u64> {
        let owed = self.checked_count()?;
        (self.has_run_lengths() && owed > MAX_PLAIN_SLOTS).then_some(owed)
    }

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

    /// How many slots a file of `needed` slots was given, if this is its last header.
    ///
    /// Writers round a file up to a block whose size the dump doesn't record. But each header
    /// begins at a multiple of a known number of slots, so the length of the last one shows which
    /// block size fits.
    pub fn total_slots(&self, needed: u64) -> Option<u64> {
        let last = self.slots();
        let (header_alignment, largest_block) = match self.dialect.quirks().slots {
            SlotFormat::PerIndirectBlock => return None,
            SlotFormat::Exact => return Some(needed),
            SlotFormat::RoundedToFragment => (16, 8),
            SlotFormat::RunLengths if self.key()?.phase == Phase::Directories => {
                return Some(needed);
            }
            // A byte for each slot, as before 0.4b49.
            SlotFormat::RunLengths if last == u64::from(self.count()) => (256, 64),
            // With run lengths, a header may begin anywhere.
            SlotFormat::RunLengths => return None,
        };
        let blocks = (0..).map(|shift| 1 << shift).take_while(|&block| block <= largest_block);
        blocks
            .map(|block| needed.next_multiple_of(block))
            .find(|total| total % header_alignment == last % header_alignment)
    }

    /// `None` if c_count or c_addr is corrupt.
    pub(super) fn stored_slots(&self) -> Option<u64> {
        let mut stored = 0;
        self.each_run(|run| stored += if run.stored { run.slots } else { 0 })?;
        Some(stored)
    }

    /// The part of c_addr that is in use; `None` if c_count is too large.
    pub(super) fn slot_bytes(&self) -> Option<&[u8]> {
        let c_addr = self.layout().c_addr.range();
        let c_addr = &self.bytes[c_addr.start..c_addr.end.min(self.dialect.header_len())];
        c_addr.get(..self.count() as usize)
    }

    fn each_run(&self, visit: impl FnMut(SlotRun)) -> Option<()> {
        decode(self.slot_bytes()?, self.has_run_lengths(), visit)
    }
}

/// Since 0.4b49 Linux dump writes run lengths, and no flag says so. Bit 0 is set for stored slots,
/// bits 1 to 6 are the length less one, and bit 7 means that a second byte adds a multiple of 64.
/// The bytes 0 and 1 keep their old meaning, so this reads every Linux dump.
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

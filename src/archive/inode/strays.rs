//! Headers among a file's data that show it to be overwritten.
//!
//! A block that lands wholly inside a run moves no header, so a scan does not notice it. If it came
//! from a dump, though, it may hold a header, and that is looked for in every record read:
//!
//! - A header of this dump is a block out of place.
//! - A header of another dump that has the number of the very record where it lies is what remains
//!   of a dump written over ours, or of one that ours was written over.
//!
//! A file that is itself a dump is exempt. It begins with a TS_TAPE, or if it is a later part of
//! this very dump, it changed after the dump began.

use std::ops::Range;

use super::reader::InodeReader;
use crate::archive::sequence::{HeaderRead, Records};
use crate::archive::units::LogicalOffset;
use crate::damage::{Code, Damage};
use crate::format::{HEADER_LEN, RecordKind, Signature};
use crate::medium::at_most;

/// In a damaged dump, so much of the run on each side of a read is searched too: a tape block.
const MARGIN: u64 = 64 << 10;

impl InodeReader<'_> {
    /// Searches `bytes`, which were read at `offset`.
    pub(super) fn stray_in(&self, offset: LogicalOffset, bytes: &[u8]) -> Option<Damage> {
        let damage = self.index.records().stray_header(offset, bytes)?;
        if self.may_be_a_dump() { None } else { Some(damage) }
    }

    /// Searches the neighbourhood of `read` within `run`, if blocks are known to have gone astray.
    /// A misplaced block may have its header outside the bytes that were asked for.
    pub(super) fn stray_near(
        &self,
        read: Range<LogicalOffset>,
        run: Range<LogicalOffset>,
    ) -> Option<Damage> {
        if self.index.sequence.damage.is_empty() {
            return None;
        }
        let records = self.index.records();
        let record_start =
            |offset: LogicalOffset| records.offset(offset.record(records.record_len()));
        let before = run.start.max(read.start.saturating_sub(MARGIN))..read.start;
        let after = record_start(read.end)..run.end.min(read.end + MARGIN);
        [before, after].into_iter().filter(|side| !side.is_empty()).find_map(|side| {
            self.stray_in(side.start, &peek(records, side.start, side.end - side.start))
        })
    }

    fn may_be_a_dump(&self) -> bool {
        let records = self.index.records();
        if self.stored.inode.metadata.changed.seconds > records.identity.dates.0 {
            return true;
        }
        let first = peek(records, records.offset(self.stored.at + 1), HEADER_LEN as u64);
        Signature::of(&first).is_some_and(|it| it.starts_volume) && !self.begins_with_lost_start()
    }

    /// The dump's own first block may have landed just where a file begins. Unlike a dump stored
    /// in the file, its chain of headers then breaks off.
    fn begins_with_lost_start(&self) -> bool {
        let records = self.index.records();
        let lacks_start =
            self.index.sequence.damage.iter().any(|it| it.code() == Code::StartMissing);
        let HeaderRead::Found(header) = records.read_header(self.stored.at) else { return false };
        let start = self.stored.at + 1;
        let end = start + header.data_records().min(self.size() / records.record_len());
        let mut at = start;
        while lacks_start && at < end {
            match records.identity.header(&peek(records, records.offset(at), HEADER_LEN as u64)) {
                Some(header) if header.kind() == RecordKind::End => return false,
                Some(header) => at += 1 + header.data_records(),
                None => return at > start,
            }
        }
        false
    }
}

fn peek(records: &Records, offset: LogicalOffset, len: u64) -> Vec<u8> {
    let mut bytes = vec![0; at_most(len, 2 * MARGIN as usize)];
    records.peek(offset, &mut bytes);
    bytes
}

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
//! this very dump, it changed after the dump began. A TS_TAPE with this dump's own dates needs more
//! evidence, since the dump's first block may have landed just where the file begins.

use std::ops::Range;

use super::reader::InodeReader;
use crate::archive::bsd::sequence::{HeaderRead, Records};
use crate::archive::bsd::units::LogicalOffset;
use crate::damage::{Code, Damage};
use crate::format::{HEADER_LEN, Part, RecordKind, Signature};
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
        if !Signature::of(&first).is_some_and(|signature| signature.starts_volume) {
            return false;
        }
        records.identity.header(&first).is_none() || self.may_hold_own_start() || self.ends_a_dump()
    }

    /// A dump written onto the disk that it reads holds a copy of its start. That file can't be
    /// older than the dump, and if the start is missing, this is more likely the original.
    fn may_hold_own_start(&self) -> bool {
        let lacks_start =
            self.index.sequence.damage.iter().any(|damage| damage.code() == Code::StartMissing);
        let date = self.index.records().identity.dates.0;
        !lacks_start && self.stored.inode.metadata.changed.seconds >= date
    }

    /// Whether the file's last record is a TS_END with this dump's dates, as that of another dump
    /// begun in the same second is.
    fn ends_a_dump(&self) -> bool {
        let records = self.index.records();
        let (mut at, mut left) = (self.stored.at, self.size() / records.record_len());
        while let HeaderRead::Found(header) = records.read_header(at)
            && (at == self.stored.at || header.key().is_some_and(|key| key.part == Part::More))
        {
            if left <= header.data_records() {
                let last = peek(records, records.offset(at + left), HEADER_LEN as u64);
                let last = records.identity.header(&last);
                return last.is_some_and(|last| last.kind() == RecordKind::End);
            }
            left -= header.data_records();
            at += 1 + header.data_records();
        }
        false
    }
}

fn peek(records: &Records, offset: LogicalOffset, len: u64) -> Vec<u8> {
    let mut bytes = vec![0; at_most(len, 2 * MARGIN as usize)];
    records.peek(offset, &mut bytes);
    bytes
}

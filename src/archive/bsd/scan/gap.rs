//! What the walker records where the chain of headers is broken, and where a volume begins or ends.

use super::evidence::Evidence;
use super::identity::HeaderAt;
use super::volume::{Break, KeyAt, ScanExtent, Tail};
use super::walker::VolumeWalker;
use crate::archive::bsd::units::StreamOffset;
use crate::damage::{Damage, DumpDamage};
use crate::format::{HEADER_LEN, Header, Part, RecordKind};
use crate::medium::bytes_at;

impl VolumeWalker<'_> {
    /// `first` is the first header after the TS_TAPE.
    pub(super) fn accept_first(&mut self, first: HeaderAt) {
        self.scan.tape_header_is_numbered = self.tape_header_is_numbered(&first);
        self.scan.head = self.last.data_offset().min(first.offset)..first.offset;
        if self.scan.tape_header_is_numbered.is_none() {
            self.note_break(self.shift_before(&first));
        } else if self.scan.volume == 1 && !self.scan.head.is_empty() {
            self.note_break(self.overwrite_before(&first, None));
        }
        self.may_be_table_of_contents &= self.scan.breaks.is_empty();
        self.resume_at(first);
    }

    /// `copy` is the last header again. The walk goes on from the copy.
    pub(super) fn start_again(&mut self, copy: HeaderAt) {
        let count = copy.offset - self.last.offset;
        self.note_break(DumpDamage::BytesRepeated { count, offset: self.last.offset.0 });
        self.close_extent(self.last.offset);
        if self.sound_since.is_some() {
            self.sound_since = Some((copy.number.offset(self.record_len()), copy.offset));
        }
        (self.last, self.may_be_table_of_contents) = (copy, false);
    }

    /// Accounts for everything between the last header and `next`: as much of the last run as is
    /// sound, then the bytes that are there but doubtful, then those that are lost.
    pub(super) fn cross_gap(&mut self, next: HeaderAt) {
        let last = self.last.clone();
        let is_in_step = next.is_in_step_with(&last);
        // A header of an unknown type does not say how much data it has.
        if is_in_step && matches!(last.header.kind(), RecordKind::Unknown(_)) {
            self.scan.resync_points.push(next.number);
            return self.accept(next);
        }
        let evidence = Evidence::gather(self.medium, self.scan.identity, &last, next.offset);
        // If the volume has changed, its corrupt TS_TAPE may stand anywhere in the run.
        let is_same_volume =
            [last.header.volume(), self.scan.volume].contains(&next.header.volume());
        let sound_len = match evidence.corrupt {
            Some(_) if is_same_volume => last.data_len(),
            _ if is_in_step && self.is_stale_replay() => last.data_len(),
            _ if is_same_volume && is_in_step => evidence.sound_if_in_step,
            _ => 0,
        };
        let damage = if is_in_step {
            self.overwrite_before(&next, evidence.flaw)
        } else {
            self.shift_before(&next)
        };
        log::debug!("{damage}; {sound_len} of the {} bytes before are sound", last.data_len());
        let doubt = Some(self.note_break(damage));
        self.may_be_table_of_contents &= next.offset == last.next_offset();

        let len = self.record_len();
        let offset = last.data_offset() + sound_len;
        self.close_extent(offset);
        let start = (last.number + 1).offset(len) + sound_len;
        let gap_len = next.number.offset(len).saturating_since(start);
        let present = gap_len.min(next.offset.saturating_since(offset));
        self.push_extent(ScanExtent { start, len: present, offset: Some(offset), doubt });
        let lost = gap_len - present;
        self.push_extent(ScanExtent { start: start + present, len: lost, offset: None, doubt });
        if is_in_step && let Some(header) = evidence.corrupt {
            self.note_corrupt_inode(&header, &next);
        }
        self.resume_at(next);
    }

    /// After a full tape, BSD dump writes its last blocks again on the next volume. A fault in it
    /// can put an earlier header in place of one of those records, and touches nothing else.
    fn is_stale_replay(&self) -> bool {
        let bytes = bytes_at(self.medium, self.last.next_offset().0, HEADER_LEN);
        let is_replayed = |header: &Header| header.volume() < self.scan.volume;
        is_replayed(&self.last.header)
            && self.scan.identity.header(&bytes).is_some_and(|header| is_replayed(&header))
    }

    /// A TS_INODE that fails only its checksum, and fits between its neighbours, is indexed, so
    /// that `--damaged zero` can use it.
    fn note_corrupt_inode(&mut self, header: &Header, next: &HeaderAt) {
        let at = self.last.next_number();
        if let Some(key) = header.key()
            && key.part == Part::First
            && at + 1 + header.data_records() == next.number
            && self.key.is_none_or(|before| before < key)
            && next.header.key().is_none_or(|after| key < after)
        {
            self.scan.keys.push(KeyAt { key, at });
        }
    }

    /// Ends a volume that has no TS_END, and whose bytes reach no further than `limit`.
    pub(super) fn stop(&mut self, limit: StreamOffset) {
        let offset = self.last.data_offset().min(limit);
        let mut tail = Tail { offset, len: limit - offset, ..Tail::default() };
        if self.sound_since.is_some() {
            let evidence = Evidence::gather(self.medium, self.scan.identity, &self.last, limit);
            tail.run_len = Some(self.last.data_len());
            tail.is_whole = evidence.is_whole;
            tail.sound_if_in_step = evidence.sound_if_in_step;
            tail.is_map =
                matches!(self.last.header.kind(), RecordKind::InUseMap | RecordKind::DumpedMap);
            self.close_extent(self.last.data_offset());
        }
        tail.end_marks = self.count_end_marks(limit);
        self.scan.tail = tail;
    }

    fn count_end_marks(&self, from: StreamOffset) -> u64 {
        let is_mark = |&offset: &u64| {
            let bytes = bytes_at(self.medium, offset, HEADER_LEN);
            let Some(header) = self.scan.identity.header(&bytes) else { return false };
            let found = HeaderAt::new(header, StreamOffset(offset), self.last.number);
            found.header.kind() == RecordKind::EndOfMedium && found.is_in_step_with(&self.last)
        };
        let offsets = (from.0..self.medium.len()).step_by(self.record_len() as usize);
        offsets.take_while(is_mark).count() as u64
    }

    /// Returns the index of the new break.
    fn note_break(&mut self, damage: DumpDamage) -> usize {
        self.scan.breaks.push(Break { after: self.last.offset, damage });
        self.scan.breaks.len() - 1
    }

    fn overwrite_before(&self, next: &HeaderAt, cause: Option<Damage>) -> DumpDamage {
        let (offset, next_sound) = (self.last.next_offset().0, next.offset.0);
        DumpDamage::HeaderCorrupt { offset, next_sound, cause }
    }

    fn shift_before(&self, next: &HeaderAt) -> DumpDamage {
        if self.route.is_some() {
            let (after, record) = (self.last.number.0, next.number.0);
            return DumpDamage::OutOfOrder { after, record, offset: next.offset.0 };
        }
        let gain = next.skew().gain_since(self.last.skew());
        let count = u64::try_from(gain.unsigned_abs()).unwrap_or(u64::MAX);
        let (after, before) = (self.last.data_offset().0, next.offset.0);
        if gain < 0 {
            DumpDamage::BytesMissing { count, after, before }
        } else {
            DumpDamage::BytesInserted { count, after, before }
        }
    }
}

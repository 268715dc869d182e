//! Laying a dump's volumes end to end, by their record numbers. [`super`] has an example.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::group::VolumeRef;
use super::records::{Backing, Records};
use super::seam::TailVerdict;
use super::stand_in::StandIn;
use crate::archive::bsd::scan::{DumpEnd, KeyAt};
use crate::archive::bsd::units::{
    LogicalOffset, RecordIndex, RecordNumber, Renumbering, StreamOffset,
};
use crate::damage::{Damage, DumpDamage, Volumes};
use crate::format::{HEADER_LEN, Header};

/// A dump's volumes as one, with all record numbers turned into indexes.
pub struct Sequence {
    pub records: Records,
    pub keys: Vec<KeyAt<RecordIndex>>,
    pub in_use_map: Option<RecordIndex>,
    pub dumped_map: Option<RecordIndex>,
    pub end: Option<DumpEnd<RecordIndex>>,
    /// Damage to the volumes given.
    pub damage: Vec<Damage>,
    /// Volumes not given, though a later one is.
    pub missing: Vec<RangeInclusive<u32>>,
    /// Why there is no TS_END.
    pub cut_short: Option<Damage>,
}

impl Sequence {
    /// The TS_END, or else where the records end.
    pub fn last_record(&self) -> RecordIndex {
        let lost_from = self.records.extents.last().map_or(0, |extent| extent.range.start.0);
        let given = RecordIndex(lost_from.div_ceil(self.records.record_len()));
        self.end.as_ref().map_or(given, |end| end.at)
    }
}

/// `volumes` are in order, and there is at least one.
pub fn join(volumes: &[VolumeRef]) -> Sequence {
    let sequence = Sequence {
        records: Records::new(volumes[0].identity, &volumes[0].source.stream.context),
        keys: Vec::new(),
        in_use_map: None,
        dumped_map: None,
        end: None,
        damage: Vec::new(),
        missing: Vec::new(),
        cut_short: None,
    };
    let mut joiner = Joiner {
        sequence,
        record_len: volumes[0].record_len(),
        renumbering: Renumbering::default(),
        tape_headers_are_numbered: true,
        previous: None,
        header_due: LogicalOffset(0),
        unconfirmed: Vec::new(),
        no_volume_missing: false,
    };
    for (at, volume) in volumes.iter().enumerate() {
        if joiner.sequence.end.is_none() {
            joiner.add(volume, volumes.get(at + 1));
        }
    }
    joiner.finish()
}

struct Joiner<'a> {
    sequence: Sequence,
    record_len: u64,
    /// What turns the record numbers of the last volume added into indexes.
    renumbering: Renumbering,
    /// Whether this writer's TS_TAPE is seen to use up a record number.
    tape_headers_are_numbered: bool,
    /// The last volume added, and where its tail belongs. The tail is added with the next volume.
    previous: Option<(&'a VolumeRef, LogicalOffset)>,
    /// Where the last header says that the next one stands.
    header_due: LogicalOffset,
    /// The extents of volumes that hold only data. They are sound if the next header is where it
    /// is due.
    unconfirmed: Vec<usize>,
    /// No volume is missing since the last header.
    no_volume_missing: bool,
}

impl<'a> Joiner<'a> {
    /// Settles the volume's renumbering, and then adds the previous volume's tail, this one's head,
    /// and its extents. Its own tail waits for the next call, or for [`Self::finish`].
    fn add(&mut self, volume: &'a VolumeRef, next: Option<&VolumeRef>) {
        let previous_number = self.previous.map_or(0, |(previous, _)| previous.volume);
        // A last volume may be no more than a TS_END, with no TS_TAPE.
        let is_only_end = volume.end.as_ref().is_some_and(|end| end.at == volume.numbers().start);
        let has_start = volume.tape_header.is_some() || is_only_end && volume.volume > 1;
        let follows = has_start
            && self.previous.is_some()
            && volume.volume.checked_sub(1) == Some(previous_number);
        let damage = self.note_what_precedes(volume, previous_number, has_start);

        self.undo_wraparound(volume);
        if follows {
            self.leave_out_end_marks(volume);
        }
        let start = self.offset_of(volume.numbers().start);
        // With no TS_TAPE to go by, a dump's first record may have the number 0.
        let is_new = volume.volume != previous_number && (has_start || self.previous.is_some());
        if is_new && !is_only_end && self.tape_header_is_numbered(volume, next) {
            self.renumbering.0 += 1;
        }
        self.add_tail(follows.then_some((volume, start)), &damage);
        self.no_volume_missing &= follows;

        let Some(first_number) = volume.first_header() else {
            // It holds only data, all of which is its tail.
            self.sequence.records.lose_up_to(start, &damage);
            self.previous = Some((volume, start));
            return;
        };
        let first = self.offset_of(first_number);
        // The scan sets this field only if the first header is in step with the TS_TAPE.
        let is_in_step = volume.tape_header_is_numbered.is_some() || is_only_end;
        let is_due = self.no_volume_missing
            && is_in_step
            && (first == self.header_due || self.repeats_header(volume, first));
        let mut head_doubt = None;
        if is_due {
            self.unconfirmed.clear();
            self.truncate(start);
        } else {
            head_doubt = Some(self.note_mismatch(volume, follows, &damage));
            // Nothing of this volume may be taken for the data that the last header announced.
            let overlap = self.header_due.max(self.end()).saturating_since(first);
            self.renumbering.0 -= overlap.div_ceil(self.record_len).cast_signed();
        }
        if !follows && self.add_stand_in(volume, first_number) {
            head_doubt = None;
        }
        self.add_head(volume, first_number, head_doubt, &damage);
        self.add_extents(volume);
    }

    /// Notes what is absent before `volume`. Returns the explanation for any records that turn out
    /// to be lost or doubtful at this seam.
    fn note_what_precedes(&mut self, volume: &VolumeRef, previous: u32, has_start: bool) -> Damage {
        let start_missing = volume.locate(match self.previous {
            Some((earlier, _))
                if previous == volume.volume && Arc::ptr_eq(&earlier.source, &volume.source) =>
            {
                DumpDamage::Interrupted { volume: previous, until: volume.offset.0 }
            }
            _ => DumpDamage::StartMissing { volume: volume.volume },
        });
        if !has_start {
            self.sequence.damage.push(start_missing.clone());
        }
        let skipped = previous.saturating_add(1)..=volume.volume.saturating_sub(1);
        if !skipped.is_empty() {
            if self.tape_headers_are_numbered && self.previous.is_some() {
                self.renumbering.0 += i64::from(skipped.end() - skipped.start() + 1);
            }
            self.sequence.missing.push(skipped.clone());
            return DumpDamage::VolumesNotGiven { volumes: Volumes(skipped), inodes: None }.into();
        }
        match (self.previous, volume.breaks.first()) {
            (Some((previous, _)), _) if has_start => {
                previous.locate(DumpDamage::VolumeEndMismatch { volume: previous.volume })
            }
            (None, Some(first)) if has_start => volume.locate(first.damage.clone()),
            _ => start_missing,
        }
    }

    /// `c_tapea` has 32 bits, so it wraps after 4 TiB of 1 KiB records. A volume that seems to
    /// begin far before the end of the last is moved on by the nearest multiple of 2³² records.
    fn undo_wraparound(&mut self, volume: &VolumeRef) {
        const PERIOD: i64 = 1 << 32;
        let start = volume.numbers().start.0.cast_signed() - self.renumbering.0;
        let behind = self.end().record(self.record_len).0.cast_signed() - start;
        let wraps = (behind.max(0) + PERIOD / 2) / PERIOD;
        self.renumbering.0 -= wraps * PERIOD;
    }

    /// A diskette's TS_EOM records are no part of the dump, but may have used up numbers.
    fn leave_out_end_marks(&mut self, next: &VolumeRef) {
        let Some((previous, tail_start)) = self.previous else { return };
        let marks = previous.tail.end_marks;
        let after_marks = tail_start + previous.tail.len + marks * self.record_len;
        if self.offset_of(next.numbers().start) == after_marks {
            self.renumbering.0 += marks.cast_signed();
        }
    }

    /// Whether the volume's TS_TAPE uses up a number. The number of its first header shows that.
    /// If it holds only data, its length is compared with the number of the next TS_TAPE. If that
    /// fails too, the answer for the previous volume is used.
    fn tape_header_is_numbered(&mut self, volume: &VolumeRef, next: Option<&VolumeRef>) -> bool {
        if let Some(is_numbered) = volume.tape_header_is_numbered {
            self.tape_headers_are_numbered = is_numbered;
        } else if volume.extents.is_empty()
            && let Some(advance) =
                next.and_then(|next| next.tape_header?.checked_since(volume.tape_header?))
        {
            let records = volume.tail.len / self.record_len;
            if advance < records {
                // The next volume repeats some of this one.
                self.tape_headers_are_numbered =
                    volume.identity.dialect.replayed_tape_header_is_numbered();
            } else if advance <= records + 1 {
                self.tape_headers_are_numbered = advance == records + 1;
            }
        }
        self.tape_headers_are_numbered
    }

    /// Adds the tail of the previous volume. `next` is the volume that follows it, and where that
    /// one starts.
    fn add_tail(&mut self, next: Option<(&VolumeRef, LogicalOffset)>, damage: &Damage) {
        let Some((previous, start)) = self.previous else { return };
        let verdict = match next {
            Some((next, next_start)) if next_start >= start => {
                TailVerdict::before(previous, next_start - start, next)
            }
            _ => TailVerdict::alone(previous),
        };
        let TailVerdict { len, sound_len, is_damaged } = verdict;
        log::debug!(
            "volume {} ends with {len} bytes of data, of which {sound_len} are sound",
            previous.volume
        );
        if is_damaged {
            self.sequence.damage.push(damage.clone());
        }
        let sound = self.backing(previous, previous.tail.offset);
        let doubtful = self.backing(previous, previous.tail.offset + sound_len);
        let records = &mut self.sequence.records;
        let count = records.extents.len();
        records.append(start..start + sound_len, sound, None);
        if previous.tail.run_len.is_none() {
            self.unconfirmed.extend(count..records.extents.len());
        }
        records.append(start + sound_len..start + len, doubtful, Some(damage.clone()));
    }

    /// Whether the volume's first header is one that the previous volume holds at the same place.
    fn repeats_header(&self, volume: &VolumeRef, first: LogicalOffset) -> bool {
        if first >= self.end().min(self.header_due) {
            return false;
        }
        let records = &self.sequence.records;
        let mut earlier = [0; HEADER_LEN];
        records.peek(first, &mut earlier);
        let later = volume.bytes(volume.head.end, HEADER_LEN);
        let summary = |header: Header| (header.kind(), header.key(), header.data_records());
        records.identity.header(&earlier).map(summary)
            == records.identity.header(&later).map(summary)
    }

    /// The volume's first header is not where it was due. Returns why its head is doubtful.
    fn note_mismatch(&mut self, volume: &VolumeRef, follows: bool, damage: &Damage) -> Damage {
        // Linux dump before 0.4b56 drops the rest of a map at the end of a volume. No file is affected.
        let drops_map = self.previous.is_some_and(|(previous, _)| previous.tail.is_map)
            && volume.head.is_empty();
        let is_reported = self.sequence.damage.last() == Some(damage);
        let mut damage = damage.clone();
        if follows && self.no_volume_missing && !drops_map && !is_reported {
            damage = volume.locate(DumpDamage::VolumeStartMismatch { volume: volume.volume });
            // If the header is out of step with its own TS_TAPE, the scan has reported that.
            if volume.tape_header_is_numbered.is_some() {
                self.sequence.damage.push(damage.clone());
            }
        }
        self.doubt_unconfirmed(&damage);
        damage
    }

    /// Adds a header for the head of a volume whose predecessor is missing, if one can be made.
    /// Returns whether the head is then sound.
    fn add_stand_in(&mut self, volume: &VolumeRef, first: RecordNumber) -> bool {
        let Some(stand_in) = StandIn::of(volume) else { return false };
        let at = self.renumbering.index(first).saturating_sub(1 + stand_in.header.data_records());
        // It must lie among the records that are lost, after any that an earlier header announced.
        if at.offset(self.record_len) < self.end().max(self.header_due) || at.0 == 0 {
            return false;
        }
        let is_sound = stand_in.is_sound;
        self.sequence.keys.push(KeyAt { key: stand_in.key, at });
        self.sequence.records.resync_points.push(at);
        self.sequence.records.stand_ins.insert(at, stand_in);
        is_sound
    }

    /// The head is placed backwards from the volume's first header.
    fn add_head(
        &mut self,
        volume: &VolumeRef,
        first: RecordNumber,
        doubt: Option<Damage>,
        damage: &Damage,
    ) {
        let end = self.offset_of(first);
        let len = (volume.head.end - volume.head.start).min(end.0);
        let backing = self.backing(volume, volume.head.end - len);
        self.sequence.records.lose_up_to(end - len, damage);
        self.sequence.records.append(end - len..end, backing, doubt);
    }

    fn add_extents(&mut self, volume: &'a VolumeRef) {
        let mut breaks: Vec<Damage> =
            volume.breaks.iter().map(|fault| volume.locate(fault.damage.clone())).collect();
        if volume.is_table_of_contents {
            breaks.fill(DumpDamage::NamesOnly.into());
        } else {
            self.sequence.damage.extend(breaks.iter().cloned());
        }
        for extent in &volume.extents {
            let record = extent.start.record(self.record_len);
            let start = self.offset_of(record) + (extent.start - record.offset(self.record_len));
            let end = start + extent.len;
            let doubt = extent.doubt.and_then(|at| breaks.get(at).cloned());
            if let Some(offset) = extent.offset {
                let backing = self.backing(volume, offset);
                self.sequence.records.append(start..end, backing, doubt);
            } else if let Some(damage) = doubt {
                self.sequence.records.lose_up_to(end, &damage);
            }
        }

        let (sequence, renumbering) = (&mut self.sequence, self.renumbering);
        let index = |number| renumbering.index(number);
        if sequence.keys.is_empty() {
            sequence.in_use_map = sequence.in_use_map.or(volume.in_use_map.map(index));
            sequence.dumped_map = sequence.dumped_map.or(volume.dumped_map.map(index));
        }
        sequence
            .keys
            .extend(volume.keys.iter().map(|entry| KeyAt { key: entry.key, at: index(entry.at) }));
        sequence.records.resync_points.extend(volume.resync_points.iter().copied().map(index));
        if let Some(DumpEnd { at, volume, first_inodes }) = volume.end.clone() {
            sequence.end = Some(DumpEnd { at: index(at), volume, first_inodes });
        }
        self.previous = Some((volume, self.end()));
        self.header_due = self.end() + volume.tail.run_len.unwrap_or(0);
        self.no_volume_missing = true;
    }

    fn finish(mut self) -> Sequence {
        let mut damage = DumpDamage::PastEnd.into();
        if self.sequence.end.is_none()
            && let Some((last, _)) = self.previous
        {
            let (name, next_volume) = (last.name().into(), last.volume.saturating_add(1));
            damage = DumpDamage::CutShort { name, next_volume }.into();
            self.add_tail(None, &damage);
            self.doubt_unconfirmed(&damage);
            self.sequence.cut_short = Some(damage.clone());
        }
        self.sequence.records.lose_up_to(LogicalOffset::MAX, &damage);
        self.sequence
    }

    fn doubt_unconfirmed(&mut self, damage: &Damage) {
        for at in self.unconfirmed.drain(..) {
            self.sequence.records.extents[at].doubt = Some(damage.clone());
        }
    }

    /// Forgets everything from `offset` on, which the next volume holds again.
    fn truncate(&mut self, offset: LogicalOffset) {
        let (Sequence { records, keys, .. }, record_len) = (&mut self.sequence, self.record_len);
        records.truncate(offset);
        keys.truncate(keys.partition_point(|entry| entry.at < offset.record(record_len)));
    }

    fn offset_of(&self, number: RecordNumber) -> LogicalOffset {
        self.renumbering.index(number).offset(self.record_len)
    }

    fn end(&self) -> LogicalOffset {
        self.sequence.records.end()
    }

    fn backing(&self, volume: &VolumeRef, offset: StreamOffset) -> Backing {
        Backing { volume: volume.clone(), offset, renumbering: self.renumbering }
    }
}

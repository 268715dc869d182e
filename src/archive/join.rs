//! Joining a dump's volumes by their record numbers, and judging the data at each seam.

use std::ops::{Range, RangeInclusive};

use super::piece::{End, Object};
use super::records::{Cause, Place, Records, Span};
use super::sets::Located;
use crate::format::{HEADER_LEN, Header, Signature};
use crate::medium::at_most;

/// Fewer zeros than this at the end of a volume may be a file's own padding, pushed along.
const SHORTEST_PADDING: usize = 4096;
const COMPARED_LEN: usize = 1 << 20;

/// A dump's volumes as one, with all numbers turned into positions.
pub struct Joined {
    pub records: Records,
    pub objects: Vec<Object>,
    pub in_use_map: Option<u64>,
    pub dumped_map: Option<u64>,
    pub end: Option<End>,
    /// Harm to the volumes given.
    pub damage: Vec<String>,
    /// Volumes not given, though a later one is.
    pub missing: Vec<RangeInclusive<u32>>,
    /// Why there is no TS_END.
    pub cut_short: Option<Cause>,
}

/// `volumes` are in order, and there is at least one.
pub fn join(volumes: &[Located]) -> Joined {
    let records = Records::new(volumes[0].identity);
    let joined = Joined {
        records,
        objects: Vec::new(),
        in_use_map: None,
        dumped_map: None,
        end: None,
        damage: Vec::new(),
        missing: Vec::new(),
        cut_short: None,
    };
    let mut joiner = Joiner {
        joined,
        len: volumes[0].record_len(),
        shift: 0,
        counts: true,
        before: None,
        promised: 0,
        awaiting: Vec::new(),
        is_unbroken: false,
    };
    for (at, piece) in volumes.iter().enumerate() {
        if joiner.joined.end.is_none() {
            joiner.add(piece, volumes.get(at + 1));
        }
    }
    joiner.finish()
}

struct Joiner<'a> {
    joined: Joined,
    len: u64,
    /// A record's number less its position, in the last volume added.
    shift: i64,
    /// Whether this writer's TS_TAPE is seen to use up a number.
    counts: bool,
    /// The last volume added, and the address of its tail.
    before: Option<(&'a Located, u64)>,
    /// The address at which the last header says that the next one stands.
    promised: u64,
    /// The spans of volumes without a header, which are sound only if the promise is kept.
    awaiting: Vec<usize>,
    /// No volume is missing since the last header.
    is_unbroken: bool,
}

impl<'a> Joiner<'a> {
    fn add(&mut self, piece: &'a Located, next: Option<&Located>) {
        let volume_before = self.before.map_or(0, |(before, _)| before.volume);
        let skipped = volume_before.saturating_add(1)..=piece.volume.saturating_sub(1);
        let is_end_only = piece.end.as_ref().is_some_and(|end| end.number == piece.numbers().start);
        let has_start = piece.opening.is_some() || is_end_only && piece.volume > 1;
        let follows = has_start
            && self.before.is_some()
            && piece.volume.checked_sub(1) == Some(volume_before);
        let cause = self.note_absence(piece, skipped, has_start);

        self.unwrap_numbers(piece);
        if follows {
            self.pass_end_marks(piece);
        }
        let start = self.address(piece.numbers().start);
        // With no TS_TAPE to go by, a dump's first record may bear the number 0.
        let is_new = piece.volume != volume_before && (has_start || self.before.is_some());
        if is_new && !is_end_only && self.counts_opening(piece, next) {
            self.shift += 1;
        }
        self.settle_tail(follows.then_some((piece, start)), &cause);
        self.is_unbroken &= follows;

        let Some(first) = piece.stretches.first().map(|it| self.address(it.address / self.len))
        else {
            self.pad_to(start, &cause);
            self.before = Some((piece, start));
            return;
        };
        let is_in_step = piece.counts_opening.is_some() || is_end_only;
        let agrees = self.is_unbroken
            && is_in_step
            && (first == self.promised || self.is_replayed(piece, first));
        let doubt = (!agrees).then(|| self.note_disagreement(piece, follows, &cause));
        if agrees {
            self.awaiting.clear();
            self.cut(start);
        } else if first < self.promised.max(self.cursor()) {
            // Nothing of this volume may be taken for the data that the last header promised.
            self.shift -=
                (self.promised.max(self.cursor()) - first).div_ceil(self.len).cast_signed();
        }
        self.add_head(piece, doubt, &cause);
        self.add_body(piece);
    }

    /// Notes what is absent before `piece`, and gives the cause for whatever is lost there.
    fn note_absence(
        &mut self,
        piece: &Located,
        skipped: RangeInclusive<u32>,
        has_start: bool,
    ) -> Cause {
        let lost_start =
            format!("{}: the start of volume {} is missing", piece.name(), piece.volume);
        if !has_start {
            self.joined.damage.push(lost_start.clone());
        }
        if !skipped.is_empty() {
            self.shift += i64::from(skipped.end() - skipped.start() + 1)
                * i64::from(self.counts && self.before.is_some());
            self.joined.missing.push(skipped.clone());
            return super::volumes::not_given(&skipped).into();
        }
        match self.before {
            _ if !has_start => lost_start.into(),
            Some((before, _)) => format!(
                "{}: volume {} does not end where the next begins",
                before.name(),
                before.volume
            )
            .into(),
            None => piece
                .breaks
                .first()
                .map(|it| format!("{}: {}", piece.name(), it.description))
                .unwrap_or_default()
                .into(),
        }
    }

    /// Numbers wrap at 32 bits, two tebibytes or more into a dump.
    fn unwrap_numbers(&mut self, piece: &Located) {
        let behind = (self.cursor() / self.len).cast_signed()
            - (piece.numbers().start.cast_signed() - self.shift);
        self.shift -= (behind.max(0) + (1 << 31)) >> 32 << 32;
    }

    /// A diskette's TS_EOM records are no part of the dump, but may have been counted.
    fn pass_end_marks(&mut self, next: &Located) {
        let Some((before, address)) = self.before else { return };
        let marks = before.tail.end_marks;
        if self.address(next.numbers().start) == address + before.tail.len + marks * self.len {
            self.shift += marks.cast_signed();
        }
    }

    fn counts_opening(&mut self, piece: &Located, next: Option<&Located>) -> bool {
        let advance = next.and_then(|next| next.opening?.checked_sub(piece.opening?));
        let is_exact = |extra| {
            piece.stretches.is_empty() && advance == Some(piece.tail.len / self.len + extra)
        };
        let by_length = [(1, true), (0, false)].into_iter().find(|&(extra, _)| is_exact(extra));
        let is_overlapped =
            piece.stretches.is_empty() && advance.is_some_and(|it| it < piece.tail.len / self.len);
        let by_writer = if is_overlapped {
            piece.identity.dialect.numbers_replayed_opening()
        } else {
            self.counts
        };
        self.counts = piece.counts_opening.or(by_length.map(|it| it.1)).unwrap_or(by_writer);
        self.counts
    }

    /// Adds the tail of the volume before, given the next and its first address if it is at hand.
    fn settle_tail(&mut self, next: Option<(&Located, u64)>, cause: &Cause) {
        let Some((before, address)) = self.before else { return };
        let tail = &before.tail;
        let run = tail.promised.unwrap_or(u64::MAX);
        let if_alone = if tail.is_whole { run } else { 0 };
        let (sure, len) = match next.map(|(next, start)| (next, start.checked_sub(address))) {
            Some((next, Some(needed))) => {
                let is_in_step =
                    tail.len == needed || tail.len > needed && is_surplus(before, needed, next);
                if !is_in_step || needed > run {
                    self.joined.damage.push(cause.to_string());
                }
                let sure = match is_in_step {
                    true if needed <= run => needed,
                    true => tail.sure_if_in_step,
                    false => {
                        if needed >= run {
                            if_alone
                        } else {
                            0
                        }
                    }
                };
                (sure, tail.len.min(needed))
            }
            _ => (if_alone, tail.len.min(run)),
        };
        let spans = self.joined.records.spans.len();
        self.push(before, address..address + sure, tail.offset, None);
        if tail.promised.is_none() {
            self.awaiting.extend(spans..self.joined.records.spans.len());
        }
        self.push(before, address + sure..address + len, tail.offset + sure, Some(cause.clone()));
    }

    /// Whether the volume's first header is one that the volume before holds at the same address.
    fn is_replayed(&self, piece: &Located, first: u64) -> bool {
        let records = &self.joined.records;
        let mut earlier = [0; HEADER_LEN];
        let later = piece.bytes(piece.head.end, HEADER_LEN);
        let gist = |header: Header| (header.kind(), header.key(), header.data_records());
        first < self.cursor().min(self.promised) && {
            records.peek(first, &mut earlier);
            records.identity.header(&earlier).map(gist) == records.identity.header(&later).map(gist)
        }
    }

    fn note_disagreement(&mut self, piece: &Located, follows: bool, cause: &Cause) -> Cause {
        // Linux dump before 0.4b56 drops the rest of a map at the end of a volume. No file suffers.
        let drops_map =
            self.before.is_some_and(|(before, _)| before.tail.is_map) && piece.head.is_empty();
        let is_explained = self.joined.damage.last().is_some_and(|last| **last == **cause);
        let mut cause = cause.clone();
        if follows && self.is_unbroken && !drops_map && !is_explained {
            cause = format!(
                "{}: the first header of volume {} is not where it is due",
                piece.name(),
                piece.volume
            )
            .into();
            self.joined.damage.extend(piece.counts_opening.map(|_| cause.to_string()));
        }
        self.doubt_awaiting(&cause);
        cause
    }

    fn add_head(&mut self, piece: &Located, doubt: Option<Cause>, cause: &Cause) {
        let first = self.address(piece.stretches[0].address / self.len);
        let len = (piece.head.end - piece.head.start).min(first);
        self.pad_to(first - len, cause);
        self.push(piece, first - len..first, piece.head.end - len, doubt);
    }

    fn add_body(&mut self, piece: &'a Located) {
        let causes: Vec<Cause> = match piece.is_table_of_contents {
            true => vec!["a table of contents holds only names".into(); piece.breaks.len()],
            false => piece
                .breaks
                .iter()
                .map(|it| format!("{}: {}", piece.name(), it.description).into())
                .collect(),
        };
        for stretch in &piece.stretches {
            let start = self.address(stretch.address / self.len) + stretch.address % self.len;
            let doubt = stretch.doubt.and_then(|at| causes.get(at).cloned());
            match stretch.offset {
                Some(offset) => self.push(piece, start..start + stretch.len, offset, doubt),
                None => self.pad_to(start + stretch.len, &doubt.unwrap_or_default()),
            }
        }
        let shift = self.shift;
        let position = |number: u64| number.saturating_add_signed(-shift);
        let joined = &mut self.joined;
        if !piece.is_table_of_contents {
            joined.damage.extend(causes.iter().map(|cause| cause.to_string()));
        }
        if joined.objects.is_empty() {
            joined.in_use_map = joined.in_use_map.or(piece.in_use_map.map(position));
            joined.dumped_map = joined.dumped_map.or(piece.dumped_map.map(position));
        }
        joined
            .objects
            .extend(piece.objects.iter().map(|&it| Object { number: position(it.number), ..it }));
        joined.records.landings.extend(piece.landings.iter().copied().map(position));
        joined.end = piece.end.clone().map(|end| End { number: position(end.number), ..end });
        self.before = Some((piece, self.cursor()));
        self.promised = self.cursor() + piece.tail.promised.unwrap_or(0);
        self.is_unbroken = true;
    }

    fn finish(mut self) -> Joined {
        let mut cause = Cause::from("the dump ends before it");
        if let Some((last, _)) = self.before.filter(|_| self.joined.end.is_none()) {
            let (name, next) = (last.name(), last.volume.saturating_add(1));
            cause = format!(
                "{name} ends before the dump does: it is cut short, or volume {next} was not given"
            )
            .into();
            self.settle_tail(None, &cause);
            self.doubt_awaiting(&cause);
            self.joined.cut_short = Some(cause.clone());
        }
        self.pad_to(u64::MAX, &cause);
        self.joined
    }

    fn doubt_awaiting(&mut self, cause: &Cause) {
        for at in self.awaiting.drain(..) {
            self.joined.records.spans[at].doubt = Some(cause.clone());
        }
    }

    fn address(&self, number: u64) -> u64 {
        number.saturating_add_signed(-self.shift) * self.len
    }

    fn cursor(&self) -> u64 {
        self.joined.records.spans.last().map_or(0, |span| span.addresses.end)
    }

    /// Forgets all from `address` on, which the next volume holds again.
    fn cut(&mut self, address: u64) {
        let Joined { records, objects, .. } = &mut self.joined;
        records
            .spans
            .truncate(records.spans.partition_point(|span| span.addresses.start < address));
        if let Some(last) = records.spans.last_mut() {
            last.addresses.end = last.addresses.end.min(address);
        }
        records.landings.truncate(records.landings.partition_point(|&it| it < address / self.len));
        objects.truncate(objects.partition_point(|it| it.number < address / self.len));
    }

    fn pad_to(&mut self, address: u64, cause: &Cause) {
        let addresses = self.cursor()..address;
        if !addresses.is_empty() {
            self.joined.records.spans.push(Span {
                addresses,
                place: None,
                doubt: Some(cause.clone()),
            });
        }
    }

    /// Adds what lies beyond the spans so far. They must reach at least to its start.
    fn push(&mut self, piece: &Located, addresses: Range<u64>, offset: u64, doubt: Option<Cause>) {
        let start = self.cursor();
        if (addresses.start..addresses.end).contains(&start) {
            let place = Place {
                piece: piece.clone(),
                offset: offset + (start - addresses.start),
                shift: self.shift,
            };
            self.joined.records.spans.push(Span {
                addresses: start..addresses.end,
                place: Some(place),
                doubt,
            });
        }
    }
}

/// Whether what `before` holds beyond the `needed` bytes of its tail is no sign of harm: blocks
/// that the next volume holds again, padding, or another volume.
fn is_surplus(before: &Located, needed: u64, next: &Located) -> bool {
    let len = at_most(before.tail.len - needed, COMPARED_LEN);
    let surplus = before.bytes(before.tail.offset + needed, len);
    let again = next.bytes(next.offset + next.record_len(), len);
    let is_replayed = surplus == again;
    if surplus.iter().all(|&byte| byte == 0) {
        return len >= SHORTEST_PADDING || is_replayed && len.is_multiple_of(512);
    }
    let starts_volume = Signature::of(&surplus).is_some_and(|it| it.starts_volume);
    // A header that was written again bears a new volume and number.
    let record_len = next.record_len() as usize;
    let mut records = surplus.chunks(record_len).zip(again.chunks(record_len));
    let is_torn_header = records.find(|(old, new)| old != new).is_some_and(|(old, new)| {
        let [old, new] = [old, new].map(|bytes| Header::unchecked(bytes, next.identity.dialect));
        old.has_magic() && new.has_magic() && old.kind() == new.kind()
    });
    is_replayed || starts_volume || is_torn_header
}

//! Walking one volume from header to header, and noting where it is out of step.

use super::evidence::Evidence;
use super::piece::{Break, End, Identity, Object, Piece, Stretch, Tail};
use super::resync::{Resumption, Resync, Seen};
use super::search::{CLASSIC_RUN, probe};
use crate::format::{HEADER_LEN, Header, Key, Part, Phase, RecordKind};
use crate::medium::{Medium, bytes_at};
use crate::progress::Progress;
use crate::text::counted;

const STEPS_BETWEEN_LEAPS: u32 = 8;
/// In records. Anything nearer is as soon reached on foot.
const SHORTEST_LEAP: u64 = 16;
const MOST_UNKNOWN_TYPES: usize = 16;

/// A walk that leapt has met harm, so nothing that it leapt over can be presumed sound.
pub struct NeedsScan;

#[derive(Clone, Copy)]
pub enum Pace<'a> {
    /// Leap over whatever lies between two headers that are in step.
    Leap,
    Scan(&'a Progress),
}

pub struct Walk<'a> {
    medium: &'a dyn Medium,
    pace: Pace<'a>,
    piece: Piece,
    last: Seen,
    /// The address and offset since which all is in step; `None` until a header follows the TS_TAPE.
    in_step_since: Option<(u64, u64)>,
    key: Option<Key>,
    /// No leap aims past this.
    ceiling: u64,
    /// Each break so far is a header in its place with too high a number, as in a table of contents.
    only_skips: bool,
}

impl<'a> Walk<'a> {
    /// `floor` is where the stream's last piece ended.
    pub fn begin(
        medium: &'a dyn Medium,
        pace: Pace<'a>,
        identity: Identity,
        first: Seen,
        floor: u64,
    ) -> Self {
        let is_opening = first.header.kind() == RecordKind::Volume;
        let piece = Piece {
            identity,
            label: first.header.label(),
            volume: first.header.volume(),
            offset: first.offset,
            opening: is_opening.then_some(first.number),
            counts_opening: None,
            head: if is_opening { 0..0 } else { floor.min(first.offset)..first.offset },
            stretches: Vec::new(),
            tail: Tail::default(),
            objects: Vec::new(),
            in_use_map: None,
            dumped_map: None,
            landings: Vec::new(),
            breaks: Vec::new(),
            end: None,
            unknown_types: Vec::new(),
            is_table_of_contents: false,
        };
        let (last, ceiling) = (first.clone(), medium.len());
        let mut walk = Self {
            medium,
            pace,
            piece,
            last,
            in_step_since: None,
            key: None,
            ceiling,
            only_skips: true,
        };
        if !is_opening {
            walk.land(first);
        }
        walk
    }

    /// Gives the piece, and the offset from which to look for the next.
    pub fn run(mut self) -> Result<(Piece, Option<u64>), NeedsScan> {
        let mut steps = 0;
        while self.piece.end.is_none() {
            steps += 1;
            match self.pace {
                Pace::Leap if steps % STEPS_BETWEEN_LEAPS == 0 && self.key.is_some() => self.leap(),
                Pace::Scan(progress) if steps % 256 == 0 => progress.reach(self.last.offset),
                _ => {}
            }
            if self.piece.end.is_some() || self.step() {
                continue;
            }
            let Piece { identity, volume, .. } = self.piece;
            let is_opening = self.in_step_since.is_none();
            match (Resync {
                medium: self.medium,
                identity,
                volume,
                last: &self.last,
                key: self.key,
            })
            .run()
            {
                Resumption::Stop { limit, next } => return Ok((self.stop(limit), next)),
                Resumption::Landing(seen) if is_opening => self.open(seen),
                Resumption::Landing(seen) => self.bridge(seen),
                Resumption::Repeat(seen) => self.start_again(seen),
            }
            if matches!(self.pace, Pace::Leap) && !(is_opening && self.piece.breaks.is_empty()) {
                return Err(NeedsScan);
            }
        }
        self.close_stretch(self.last.data_offset());
        self.recognise_table_of_contents();
        Ok((self.piece, Some(self.last.data_offset())))
    }

    fn record_len(&self) -> u64 {
        self.piece.record_len()
    }

    fn header_at(&self, offset: u64) -> Option<Seen> {
        let mut bytes = [0; HEADER_LEN];
        let bytes = &mut bytes[..self.piece.identity.dialect.header_len()];
        // A header vouches for itself, whatever the medium thinks of it.
        let _ = match self.pace {
            Pace::Leap => self.medium.peek_at(offset, bytes),
            Pace::Scan(_) => self.medium.read_at(offset, bytes),
        };
        self.seen(offset, bytes)
    }

    /// The header in `bytes`, if it belongs to this volume.
    fn seen(&self, offset: u64, bytes: &[u8]) -> Option<Seen> {
        let header = self.piece.identity.header(bytes)?;
        let belongs = match header.kind() {
            RecordKind::Volume => header.volume() == self.piece.volume,
            kind => kind != RecordKind::EndOfMedium,
        };
        let number =
            header.number_near(self.last.number + (offset - self.last.offset) / self.record_len());
        (belongs && offset + bytes.len() as u64 <= self.medium.len()).then_some(Seen {
            offset,
            number,
            header,
        })
    }

    /// Moves on to the header that the last one promised, if it is there.
    fn step(&mut self) -> bool {
        if self.in_step_since.is_none() {
            let owed = self.last.header.long_run_owed().unwrap_or(0);
            let seen = self.header_at(self.last.data_offset() + owed * self.record_len());
            let seen = seen.filter(|seen| {
                self.counts_opening(seen).is_some() && seen.header.kind() != RecordKind::Volume
            });
            return seen.map(|seen| self.open(seen)).is_some();
        }
        let seen = self
            .header_at(self.last.next_offset())
            .filter(|seen| seen.drift() == self.last.drift());
        seen.map(|seen| self.admit(seen)).is_some()
    }

    /// Looks back from the end of the stream, by ever longer strides, for a header in step.
    fn leap(&mut self) {
        let (len, from) = (self.record_len(), self.last.next_offset());
        if self.ceiling <= from {
            self.ceiling = self.medium.len();
        }
        let mut stride = SHORTEST_LEAP;
        loop {
            let room = self.ceiling.saturating_sub(from) / len;
            if room < 2 * SHORTEST_LEAP {
                return;
            }
            stride = stride.min(room / 2);
            let start = from + (room - stride) * len;
            let read =
                |index, buffer: &mut [u8]| drop(self.medium.peek_at(start + index * len, buffer));
            let found = probe(len, stride.min(CLASSIC_RUN), read, |index, bytes| {
                let seen = self.seen(start + index * len, bytes)?;
                (seen.drift() == self.last.drift() && seen.header.volume() == self.piece.volume)
                    .then_some(seen)
            });
            if let Some(seen) = found {
                return self.admit(seen);
            }
            (self.ceiling, stride) = (start, stride * 8);
        }
    }

    fn admit(&mut self, seen: Seen) {
        let (piece, header) = (&mut self.piece, &seen.header);
        match header.kind() {
            RecordKind::InUseMap if self.key.is_none() => {
                _ = piece.in_use_map.get_or_insert(seen.number)
            }
            RecordKind::DumpedMap if self.key.is_none() => {
                _ = piece.dumped_map.get_or_insert(seen.number)
            }
            RecordKind::End => {
                let first_inodes = header.first_inodes_of_volumes();
                piece.end =
                    Some(End { number: seen.number, volume: header.volume(), first_inodes });
            }
            RecordKind::Unknown(code)
                if !piece.unknown_types.contains(&code)
                    && piece.unknown_types.len() < MOST_UNKNOWN_TYPES =>
            {
                piece.unknown_types.push(code);
            }
            _ => {}
        }
        if let Some(key) = header.key() {
            self.note_object(key, seen.number);
        }
        self.last = seen;
    }

    fn note_object(&mut self, key: Key, number: u64) {
        let continues = self.key.is_some_and(|last| {
            last.same_inode(key) && (key.part == Part::More || key.part == last.part)
        });
        if !continues {
            self.piece.objects.push(Object { key, number });
        }
        self.key = Some(key);
    }

    fn land(&mut self, seen: Seen) {
        self.in_step_since = Some((seen.number * self.record_len(), seen.offset));
        self.piece.landings.push(seen.number);
        self.admit(seen);
    }

    /// Writers differ on whether the TS_TAPE, which is `last`, uses up a number.
    fn counts_opening(&self, first: &Seen) -> Option<bool> {
        let slip = first.drift() - self.last.drift();
        (slip == 0 || slip == self.record_len().into()).then_some(slip == 0)
    }

    /// `first` is the first header after the TS_TAPE.
    fn open(&mut self, first: Seen) {
        self.piece.counts_opening = self.counts_opening(&first);
        self.piece.head = self.last.data_offset().min(first.offset)..first.offset;
        if self.piece.counts_opening.is_none() {
            self.note_break(self.describe_shift(&first));
        } else if self.piece.volume == 1 && !self.piece.head.is_empty() {
            self.note_break(self.describe_overwrite(&first, None));
        }
        self.only_skips &= self.piece.breaks.is_empty();
        self.land(first);
    }

    fn start_again(&mut self, copy: Seen) {
        let repeated = counted(copy.offset - self.last.offset, "byte");
        self.note_break(format!("{repeated} at offset {} are repeated", self.last.offset));
        self.close_stretch(self.last.offset);
        self.in_step_since =
            self.in_step_since.map(|_| (copy.number * self.record_len(), copy.offset));
        (self.last, self.only_skips) = (copy, false);
    }

    /// Accounts for all between the last header and `landing`.
    fn bridge(&mut self, landing: Seen) {
        let last = self.last.clone();
        let is_in_step = landing.drift() == last.drift();
        if is_in_step && matches!(last.header.kind(), RecordKind::Unknown(_)) {
            self.piece.landings.push(landing.number);
            return self.admit(landing);
        }
        let evidence = Evidence::gather(self.medium, self.piece.identity, &last, landing.offset);
        // A spoiled TS_TAPE may stand anywhere in the data.
        let is_one_volume =
            [last.header.volume(), self.piece.volume].contains(&landing.header.volume());
        let sure = match evidence.spoiled {
            Some(_) if is_one_volume => last.data_len(),
            _ if is_one_volume && is_in_step => evidence.sure_if_in_step,
            _ => 0,
        };
        let description = match is_in_step {
            true => self.describe_overwrite(&landing, evidence.flaw),
            false => self.describe_shift(&landing),
        };
        let doubt = Some(self.note_break(description));
        self.only_skips &= landing.offset == last.next_offset();

        let len = self.record_len();
        let offset = last.data_offset() + sure;
        self.close_stretch(offset);
        let address = (last.number + 1) * len + sure;
        let missing = (landing.number * len).saturating_sub(address);
        let guessed = missing.min(landing.offset.saturating_sub(offset));
        self.push(Stretch { address, len: guessed, offset: Some(offset), doubt });
        self.push(Stretch {
            address: address + guessed,
            len: missing - guessed,
            offset: None,
            doubt,
        });
        if is_in_step && let Some(header) = evidence.spoiled {
            self.note_spoiled_inode(&header, &landing);
        }
        self.land(landing);
    }

    /// A TS_INODE that fails only its checksum, and fits between its neighbours, is a fair guess.
    fn note_spoiled_inode(&mut self, header: &Header, landing: &Seen) {
        let number = self.last.next_number();
        if let Some(key) = header.key().filter(|key| key.part == Part::First)
            && number + 1 + header.data_records() == landing.number
            && self.key.is_none_or(|before| before < key)
            && landing.header.key().is_none_or(|after| key < after)
        {
            self.piece.objects.push(Object { key, number });
        }
    }

    fn stop(mut self, limit: u64) -> Piece {
        let offset = self.last.data_offset().min(limit);
        let mut tail = Tail { offset, len: limit - offset, ..Tail::default() };
        if self.in_step_since.is_some() {
            let evidence = Evidence::gather(self.medium, self.piece.identity, &self.last, limit);
            tail.promised = Some(self.last.data_len());
            (tail.is_whole, tail.sure_if_in_step) = (evidence.is_whole, evidence.sure_if_in_step);
            tail.is_map =
                matches!(self.last.header.kind(), RecordKind::InUseMap | RecordKind::DumpedMap);
            self.close_stretch(self.last.data_offset());
        }
        tail.end_marks = self.end_marks(limit);
        Piece { tail, ..self.piece }
    }

    fn end_marks(&self, from: u64) -> u64 {
        let is_mark = |offset: &u64| {
            let bytes = bytes_at(self.medium, *offset, HEADER_LEN);
            self.piece.identity.header(&bytes).is_some_and(|header| {
                let number = header.number_near(self.last.number);
                header.kind() == RecordKind::EndOfMedium
                    && Seen { offset: *offset, number, header }.drift() == self.last.drift()
            })
        };
        (from..self.medium.len()).step_by(self.record_len() as usize).take_while(is_mark).count()
            as u64
    }

    /// A table of contents keeps the numbers of the dump that it is drawn from.
    fn recognise_table_of_contents(&mut self) {
        let piece = &mut self.piece;
        let skips_to_end =
            piece.breaks.last().is_some() && piece.landings.last() == Some(&self.last.number);
        let has_only_directories =
            piece.objects.iter().all(|object| object.key.phase == Phase::Directories);
        if self.only_skips
            && skips_to_end
            && has_only_directories
            && piece.opening.is_some()
            && piece.volume == 1
        {
            piece.is_table_of_contents = true;
            piece
                .stretches
                .iter_mut()
                .filter(|it| it.offset.is_some())
                .for_each(|it| it.doubt = None);
        }
    }

    fn close_stretch(&mut self, end: u64) {
        if let Some((address, offset)) = self.in_step_since {
            self.push(Stretch { address, len: end - offset, offset: Some(offset), doubt: None });
        }
    }

    fn push(&mut self, stretch: Stretch) {
        if stretch.len > 0 {
            self.piece.stretches.push(stretch);
        }
    }

    fn note_break(&mut self, description: String) -> usize {
        self.piece.breaks.push(Break {
            after: self.last.offset,
            number: self.last.next_number(),
            description,
        });
        self.piece.breaks.len() - 1
    }

    fn describe_overwrite(&self, landing: &Seen, flaw: Option<String>) -> String {
        let why = flaw.map(|cause| format!(" ({cause})")).unwrap_or_default();
        let (due, next) = (self.last.next_offset(), landing.offset);
        format!("the header at offset {due} is spoiled{why}, and the next sound one is at {next}")
    }

    fn describe_shift(&self, landing: &Seen) -> String {
        let shift = landing.drift() - self.last.drift();
        let bytes = counted(u64::try_from(shift.unsigned_abs()).unwrap_or(u64::MAX), "byte");
        let what = if shift < 0 { "missing" } else { "too many" };
        format!("{bytes} {what} between offsets {} and {}", self.last.data_offset(), landing.offset)
    }
}

//! Walking one volume from header to header.
//!
//! Each header says where the next is due. While it is there, the walker only takes notes: where
//! the maps are, where each inode begins, where the dump ends. When it is not, the walker asks
//! [`Resync`] where the volume goes on, and `gap.rs` accounts for the bytes between.
//!
//! In a quick scan the walker also skips ahead (`skip.rs`), and gives up at the first break.

use std::ops::Range;

use super::NeedsFullScan;
use super::identity::{HeaderAt, Identity};
use super::reorder::{Route, find_route};
use super::resync::{NextStep, Resync, SearchOutcome};
use super::volume::{DumpEnd, KeyAt, ScanExtent, Tail, VolumeScan};
use crate::archive::bsd::units::{RecordNumber, StreamOffset, TapeOffset};
use crate::format::{HEADER_LEN, Key, Part, Phase, RecordKind};
use crate::medium::Medium;
use crate::progress::Progress;

const STEPS_BETWEEN_SKIPS: u32 = 8;
const STEPS_BETWEEN_PROGRESS: u32 = 256;
const MAX_UNKNOWN_TYPES: usize = 16;

#[derive(Clone, Copy)]
pub enum Mode<'a> {
    /// Skip whatever lies between two headers that are in step.
    Quick,
    Full(&'a Progress),
}

pub struct VolumeWalker<'a> {
    pub(super) medium: &'a dyn Medium,
    mode: Mode<'a>,
    pub(super) scan: VolumeScan,
    /// The last header accepted.
    pub(super) last: HeaderAt,
    /// Where the current sound extent began; `None` until a header follows the TS_TAPE.
    pub(super) sound_since: Option<(TapeOffset, StreamOffset)>,
    /// The key of the last header that had one.
    pub(super) key: Option<Key>,
    /// No skip aims past this.
    pub(super) skip_limit: StreamOffset,
    /// The one place to skip to, in a tape file of which only the start and the end are at hand.
    pub(super) end_at_hand: Option<StreamOffset>,
    /// Each break so far is a header in its place with too high a number.
    pub(super) may_be_table_of_contents: bool,
    /// Where headers of this dump were passed over.
    passed: Vec<Range<StreamOffset>>,
    /// In the second walk of a volume whose blocks are out of order, where they are.
    pub(super) route: Option<Route>,
}

impl<'a> VolumeWalker<'a> {
    /// `floor` is where the stream's previous volume ended.
    pub fn new(
        medium: &'a dyn Medium,
        mode: Mode<'a>,
        identity: Identity,
        first: HeaderAt,
        floor: StreamOffset,
    ) -> Self {
        let is_tape_header = first.header.kind() == RecordKind::Volume;
        let head_start = if is_tape_header { first.offset } else { floor.min(first.offset) };
        let scan = VolumeScan {
            identity,
            label: first.header.label(),
            volume: first.header.volume(),
            offset: first.offset,
            tape_header: is_tape_header.then_some(first.number),
            tape_header_is_numbered: None,
            head: head_start..first.offset,
            extents: Vec::new(),
            tail: Tail::default(),
            keys: Vec::new(),
            in_use_map: None,
            dumped_map: None,
            resync_points: Vec::new(),
            breaks: Vec::new(),
            end: None,
            unknown_types: Vec::new(),
            is_table_of_contents: false,
        };
        let mut walker = Self {
            medium,
            mode,
            scan,
            last: first.clone(),
            sound_since: None,
            key: None,
            skip_limit: StreamOffset(medium.len()),
            end_at_hand: None,
            may_be_table_of_contents: true,
            passed: Vec::new(),
            route: None,
        };
        if !is_tape_header {
            walker.resume_at(first);
        }
        walker
    }

    /// Returns the volume, and the offset from which to look for the next.
    pub fn run(mut self) -> Result<(VolumeScan, Option<StreamOffset>), NeedsFullScan> {
        let next = self.walk()?;
        let route = match self.mode {
            Mode::Full(_) => find_route(self.medium, &self.scan, &self.passed),
            Mode::Quick if self.ends_before_its_start() => {
                return Err(NeedsFullScan("its last block lies before the others"));
            }
            Mode::Quick if self.passed.is_empty() || self.scan.end.is_some() => None,
            Mode::Quick => return Err(NeedsFullScan("its last headers are out of order")),
        };
        let Some(mut route) = route else { return Ok((self.scan, next)) };
        let identity = route.settle_dialect(self.medium, self.scan.identity);
        let (first, end) = (route.starts[0].clone(), route.end);
        // Whatever precedes a misplaced block is not the data that came before it.
        let floor =
            if first.offset == self.scan.offset { self.scan.head.start } else { first.offset };
        let mut second = Self::new(self.medium, self.mode, identity, first, floor);
        (second.route, second.may_be_table_of_contents) = (Some(route), false);
        let next = second.walk()?;
        Ok((second.scan, next.map(|next| next.max(end))))
    }

    /// Whether the volume lacks its start, and earlier records lie beyond its TS_END.
    fn ends_before_its_start(&self) -> bool {
        self.scan.tape_header.is_none() && find_route(self.medium, &self.scan, &[]).is_some()
    }

    /// Returns the offset from which to look for the next volume.
    fn walk(&mut self) -> Result<Option<StreamOffset>, NeedsFullScan> {
        let mut steps = 0;
        while self.scan.end.is_none() {
            steps += 1;
            match self.mode {
                Mode::Quick if self.end_at_hand.is_some() && self.key.is_some() => {
                    self.skip_to_end_at_hand()?;
                }
                Mode::Quick if steps % STEPS_BETWEEN_SKIPS == 0 && self.key.is_some() => {
                    self.skip_ahead();
                }
                Mode::Full(progress) if steps % STEPS_BETWEEN_PROGRESS == 0 => {
                    progress.reach(self.last.offset.0);
                }
                _ => {}
            }
            if self.scan.end.is_some() || self.step() {
                continue;
            }
            let is_first = self.sound_since.is_none();
            match self.resync() {
                NextStep::Stop { limit, next } => {
                    self.stop(limit);
                    return Ok(next);
                }
                NextStep::Header(next) if is_first => self.accept_first(next),
                NextStep::Header(next) => self.cross_gap(next),
                NextStep::Repeat(copy) => self.start_again(copy),
            }
            // The first header of a later volume has to be searched for, and that is no break.
            let is_sound = is_first && self.scan.breaks.is_empty();
            if matches!(self.mode, Mode::Quick) && !is_sound {
                return Err(NeedsFullScan("a header is not where it is due"));
            }
        }
        self.close_extent(self.last.data_offset());
        self.recognise_table_of_contents();
        Ok(Some(self.last.data_offset()))
    }

    pub(super) fn record_len(&self) -> u64 {
        self.scan.record_len()
    }

    fn resync(&mut self) -> NextStep {
        let next_step = self.next_on_route().unwrap_or_else(|| self.search_onward());
        let volume = self.scan.volume;
        log::debug!(
            "volume {volume}: no header follows record {} at offset {}; {next_step}",
            self.last.number,
            self.last.next_offset(),
        );
        next_step
    }

    fn next_on_route(&self) -> Option<NextStep> {
        let is_tape_header = self.sound_since.is_none();
        let least = if is_tape_header { self.last.number } else { self.last.next_number() };
        let route = self.route.as_ref()?;
        if let Some(copy) = route.next(self.last.number)
            && copy.offset > self.last.offset
            && copy.header.same_bytes(&self.last.header)
        {
            return Some(NextStep::Repeat(copy.clone()));
        }
        Some(NextStep::Header(route.next(least)?.clone()))
    }

    fn search_onward(&mut self) -> NextStep {
        let VolumeScan { identity, volume, .. } = self.scan;
        let SearchOutcome { next_step, passed_own, .. } =
            Resync { medium: self.medium, identity, volume, last: &self.last, key: self.key }.run();
        let end = match &next_step {
            NextStep::Header(next) | NextStep::Repeat(next) => next.offset,
            NextStep::Stop { limit, .. } => *limit,
        };
        if passed_own {
            self.passed.push(self.last.offset + 1..end);
        }
        next_step
    }

    fn read_header(&self, offset: StreamOffset) -> Option<HeaderAt> {
        let mut bytes = [0; HEADER_LEN];
        let bytes = &mut bytes[..self.scan.identity.dialect.header_len()];
        // A header has its own checksum, so a flaw that the medium reports does not matter.
        let _ = match self.mode {
            Mode::Quick => self.medium.peek_at(offset.0, bytes),
            Mode::Full(_) => self.medium.read_at(offset.0, bytes),
        };
        self.parse_header(offset, bytes)
    }

    /// The header in `bytes`, if it belongs to this volume.
    pub(super) fn parse_header(&self, offset: StreamOffset, bytes: &[u8]) -> Option<HeaderAt> {
        let header = self.scan.identity.header(bytes)?;
        let belongs = match header.kind() {
            RecordKind::Volume => header.volume() == self.scan.volume,
            kind => kind != RecordKind::EndOfMedium,
        };
        if !belongs || offset.0 + bytes.len() as u64 > self.medium.len() {
            return None;
        }
        let expected = self.last.number + (offset - self.last.offset) / self.record_len();
        Some(HeaderAt::new(header, offset, expected))
    }

    /// Moves on to the header that is due, and tells whether it was there.
    pub(super) fn step(&mut self) -> bool {
        if self.sound_since.is_none() {
            return self.step_past_tape_header();
        }
        let Some(next) = self.read_header(self.last.next_offset()) else { return false };
        if !next.is_in_step_with(&self.last) {
            return false;
        }
        self.accept(next);
        true
    }

    fn step_past_tape_header(&mut self) -> bool {
        let owed = self.last.header.long_run_owed().unwrap_or(0);
        let due = self.last.data_offset() + owed * self.record_len();
        let Some(first) = self.read_header(due) else { return false };
        if self.tape_header_is_numbered(&first).is_none()
            || first.header.kind() == RecordKind::Volume
        {
            return false;
        }
        self.accept_first(first);
        true
    }

    /// Takes note of a header, and makes it the last.
    pub(super) fn accept(&mut self, next: HeaderAt) {
        let (scan, header) = (&mut self.scan, &next.header);
        match header.kind() {
            // A map after the first inode is a later volume's copy, or part of one.
            RecordKind::InUseMap if self.key.is_none() => {
                scan.in_use_map.get_or_insert(next.number);
            }
            RecordKind::DumpedMap if self.key.is_none() => {
                scan.dumped_map.get_or_insert(next.number);
            }
            RecordKind::End => {
                let first_inodes = header.first_inodes_of_volumes();
                scan.end = Some(DumpEnd { at: next.number, volume: header.volume(), first_inodes });
            }
            RecordKind::Unknown(code)
                if !scan.unknown_types.contains(&code)
                    && scan.unknown_types.len() < MAX_UNKNOWN_TYPES =>
            {
                scan.unknown_types.push(code);
            }
            _ => {}
        }
        if let Some(key) = header.key() {
            self.note_key(key, next.number);
        }
        self.last = next;
    }

    fn note_key(&mut self, key: Key, at: RecordNumber) {
        let continues = self.key.is_some_and(|last| {
            last.same_inode(key) && (key.part == Part::More || key.part == last.part)
        });
        if !continues {
            self.scan.keys.push(KeyAt { key, at });
        }
        self.key = Some(key);
    }

    /// Begins a sound extent with this header.
    pub(super) fn resume_at(&mut self, next: HeaderAt) {
        self.sound_since = Some((next.number.offset(self.record_len()), next.offset));
        self.scan.resync_points.push(next.number);
        self.accept(next);
    }

    /// Writers differ on whether the TS_TAPE, which is `last`, uses up a number. `None` if `first`
    /// is not in step with it either way.
    pub(super) fn tape_header_is_numbered(&self, first: &HeaderAt) -> Option<bool> {
        match first.skew().gain_since(self.last.skew()) {
            0 => Some(true),
            gain if gain == i128::from(self.record_len()) => Some(false),
            _ => None,
        }
    }

    /// A table of contents (`dump -a` or `-A`) is the maps, the directories and a TS_END, with the
    /// record numbers that they had in the dump. So what looks like lost records is no damage.
    fn recognise_table_of_contents(&mut self) {
        let scan = &mut self.scan;
        let skips_to_end =
            !scan.breaks.is_empty() && scan.resync_points.last() == Some(&self.last.number);
        let has_only_directories =
            scan.keys.iter().all(|entry| entry.key.phase == Phase::Directories);
        let is_first_volume = scan.tape_header.is_some() && scan.volume == 1;
        if self.may_be_table_of_contents && skips_to_end && has_only_directories && is_first_volume
        {
            log::debug!("it skips from the directories to the TS_END: a table of contents");
            scan.is_table_of_contents = true;
            for extent in scan.extents.iter_mut().filter(|extent| extent.offset.is_some()) {
                extent.doubt = None;
            }
        }
    }

    /// Ends the current sound extent.
    pub(super) fn close_extent(&mut self, end: StreamOffset) {
        if let Some((start, offset)) = self.sound_since {
            let len = end - offset;
            self.push_extent(ScanExtent { start, len, offset: Some(offset), doubt: None });
        }
    }

    pub(super) fn push_extent(&mut self, extent: ScanExtent) {
        if extent.len > 0 {
            self.scan.extents.push(extent);
        }
    }
}

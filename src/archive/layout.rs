//! Which of a dump's records hold which slots of one file. It is worked out as far as it is needed.

use std::ops::Range;
use std::sync::Arc;

use super::index::{Index, OutOfStep, Stored};
use super::records::{Cause, Step};
use super::search::CLASSIC_RUN;
use crate::format::{Header, IndirectPlacement, Key, Part, RecordKind};

/// The slots of one header, or those lost between two. Slots without a mark are holes.
#[derive(Clone)]
pub struct Mark {
    pub slots: Range<u64>,
    pub body: Body,
    /// Why these may not be the right slots. Lost ones always have a reason.
    pub doubt: Option<Cause>,
}

#[derive(Clone, Copy)]
pub enum Body {
    /// All are stored, after the header at this position.
    Dense(u64),
    /// The header at this position tells which are.
    Mixed(u64),
    Lost,
}

pub struct Layout {
    key: Key,
    needed_slots: u64,
    /// A header of the file has a BSD attribute area after the contents.
    has_area: bool,
    pub marks: Vec<Mark>,
    /// Where the next header is due; `None` when the inode's last has been read.
    next: Option<u64>,
    slot: u64,
    /// The marks before this slot are final, and the header after each has been seen.
    settled: u64,
    /// The last header that described data.
    last: Option<Arc<Header>>,
    /// The latest loss: the index of its mark.
    gap: Option<usize>,
    /// The mark after that one is from a spoiled header, and stays in doubt wherever it is placed.
    is_guessed: bool,
    indirect: Option<IndirectPlacement>,
    /// The positions of ACL and attribute headers.
    pub extras: Vec<u64>,
    /// A loss after the last data, where such headers may have been.
    pub loss_at_end: Option<Cause>,
}

impl Layout {
    pub fn new(index: &Index, stored: &Stored) -> Self {
        let records = index.records();
        let mut layout = Self {
            key: stored.key,
            needed_slots: stored.inode.metadata.size.div_ceil(records.record_len()),
            has_area: stored.inode.attribute_area > 0,
            marks: Vec::new(),
            next: Some(stored.position),
            slot: 0,
            settled: 0,
            last: None,
            gap: None,
            is_guessed: false,
            indirect: None,
            extras: Vec::new(),
            loss_at_end: None,
        };
        if let Some(cause) = &stored.doubt {
            match records.spoiled_header(stored.position) {
                Some(header) => layout.guess(stored.position, header, cause.clone()),
                None => layout.lose(0, cause.clone()),
            }
        } else if stored.key.part != Part::First {
            let cause = records.loss_in(stored.position.saturating_sub(1)..stored.position);
            layout.lose(0, cause.unwrap_or_else(|| "its first header is lost".into()));
        }
        layout
    }

    /// Makes the marks final for all slots before `slot`.
    pub fn settle(&mut self, index: &Index, slot: u64) -> Result<(), OutOfStep> {
        while let Some(position) = self.next {
            // What follows a loss is placed from the end, and the oldest formats by their count.
            if self.settled >= slot && self.gap.is_none() && self.indirect.is_none() {
                return Ok(());
            }
            match index.step(position)? {
                Step::Header(header) => self.take(index, position, header),
                Step::Lost(cause) => self.skip(index, position, cause),
                Step::Unexpected(cause) => {
                    if let Some(mark) = self.marks.last_mut() {
                        mark.doubt = Some(cause.clone());
                    }
                    self.lose(0, cause);
                    self.next = None;
                }
            }
            if self.next.is_none() {
                self.finish();
            }
        }
        Ok(())
    }

    pub fn settled(&self) -> u64 {
        self.settled
    }

    fn take(&mut self, index: &Index, position: u64, header: Arc<Header>) {
        let after = position + 1 + header.data_records();
        self.next = Some(after);
        let part = match header.key() {
            _ if header.is_shadow() && header.inode_number() == self.key.inode => Part::Attributes,
            Some(key) if key.same_inode(self.key) => key.part,
            None if matches!(header.kind(), RecordKind::Unknown(_)) => {
                // Only the survey knows how much data such a header has.
                if index.table().is_some()
                    && matches!(index.records().step(after), Step::Unexpected(_))
                {
                    self.next = index.records().landing_after(position);
                }
                return;
            }
            // Older writers repeat the map on each volume.
            None if header.kind() == RecordKind::DumpedMap => return,
            _ => return self.next = None,
        };
        match part {
            Part::Attributes => self.extras.push(position),
            Part::More => self.describe(position, header),
            // Solaris may begin a file again on a new volume.
            Part::First => {
                (self.slot, self.gap, self.indirect) = (0, None, header.indirect_placement());
                self.marks.clear();
                self.describe(position, header);
            }
        }
    }

    fn describe(&mut self, position: u64, header: Arc<Header>) {
        let (slots, stored) = (header.slots(), header.data_records());
        let doubt = self.gap.and_then(|gap| self.marks[gap].doubt.clone());
        if stored > 0 || doubt.is_some() || self.indirect.is_some() {
            let body = if stored == slots { Body::Dense(position) } else { Body::Mixed(position) };
            self.marks.push(Mark { slots: self.slot..self.slot + slots, body, doubt });
        }
        (self.settled, self.slot) = (self.slot, self.slot + slots);
        (self.next, self.last, self.loss_at_end) =
            (Some(position + 1 + stored), Some(header), None);
    }

    /// Steps over a loss, guessing that the file had no holes there.
    fn skip(&mut self, index: &Index, position: u64, cause: Cause) {
        let records = index.records();
        self.next = records.landing_after(position);
        let lost = self.next.map_or(0, |landing| landing - position);
        let is_ours = |header: &Header| {
            header.key() == Some(self.key.with_part(Part::More))
                && header.data_records() + 1 == lost
        };
        match records.spoiled_header(position).filter(is_ours) {
            Some(header) => self.guess(position, header, cause),
            None => self.lose(lost - lost.div_ceil(CLASSIC_RUN), cause),
        }
    }

    fn guess(&mut self, position: u64, spoiled: Header, cause: Cause) {
        self.lose(0, cause);
        self.describe(position, Arc::new(spoiled));
        self.is_guessed = true;
    }

    fn lose(&mut self, slots: u64, cause: Cause) {
        (self.loss_at_end, self.is_guessed) = (Some(cause.clone()), false);
        if self.extras.is_empty() {
            self.gap = Some(self.marks.len());
            self.marks.push(Mark {
                slots: self.slot..self.slot + slots,
                body: Body::Lost,
                doubt: Some(cause),
            });
            self.slot += slots;
        }
    }

    fn finish(&mut self) {
        self.settled = u64::MAX;
        if let Some(placement) = self.indirect {
            self.place_indirect_blocks(placement);
        } else if let Some(gap) = self.gap
            && !self.place_from_end(gap)
        {
            self.lose_the_rest(self.marks[gap].doubt.clone());
        }
        self.last = None;
    }

    /// A TS_ADDR has no offset, but those that run unbroken to the file's end are placed by it.
    fn place_from_end(&mut self, gap: usize) -> bool {
        let reaches_end = gap + 1 < self.marks.len() && !self.has_area;
        let Some(total) = self
            .last
            .as_ref()
            .filter(|_| reaches_end)
            .and_then(|last| last.total_slots(self.needed_slots))
        else {
            return false;
        };
        let lost = self.marks[gap].slots.clone();
        let Some(start) =
            total.checked_sub(self.slot - lost.end).filter(|&start| start >= lost.start)
        else {
            return false;
        };
        self.marks[gap].slots.end = start;
        for (at, mark) in self.marks[gap + 1..].iter_mut().enumerate() {
            mark.slots = mark.slots.start - lost.end + start..mark.slots.end - lost.end + start;
            mark.doubt = mark.doubt.take().filter(|_| at == 0 && self.is_guessed);
        }
        true
    }

    fn place_indirect_blocks(&mut self, placement: IndirectPlacement) {
        let sound = self.gap.unwrap_or(self.marks.len());
        let last_stored = self
            .last
            .as_ref()
            .filter(|_| self.gap.is_none())
            .and_then(|last| last.last_stored_slot());
        let mut starts = placement.starts(self.needed_slots, sound.saturating_sub(1), last_stored);
        if self.gap.is_some() {
            // With headers lost, too few of them is no proof of a hole.
            let contiguous = starts
                .iter()
                .zip(&self.marks[1..])
                .take_while(|(start, mark)| **start == mark.slots.start);
            starts.truncate(contiguous.count());
        }
        let doubt = match self.gap {
            Some(gap) => self.marks[gap].doubt.clone(),
            None if starts.len() + 1 < sound => {
                Some("dump left a hole unrecorded, so the later blocks can't be placed".into())
            }
            None => None,
        };
        for (at, mark) in self.marks.iter_mut().skip(1).enumerate() {
            match starts.get(at) {
                Some(&start) => mark.slots = start..start + (mark.slots.end - mark.slots.start),
                None => mark.doubt = doubt.clone(),
            }
        }
        if doubt.is_some() {
            self.lose_the_rest(doubt);
        }
    }

    fn lose_the_rest(&mut self, doubt: Option<Cause>) {
        let start = self.marks.last().map_or(0, |mark| mark.slots.end);
        self.marks.push(Mark { slots: start..u64::MAX, body: Body::Lost, doubt });
    }
}

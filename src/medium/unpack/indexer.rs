//! Building an index from the events of a pass.

use std::collections::VecDeque;
use std::sync::Arc;

use log::debug;

use super::codec::{CHECKPOINT_SPACING, Entry, MAX_UNIT_LEN};
use super::index::{Index, MAX_UNSPOOLED_LEN, Origin, Room, Span, Table};
use super::input::Input;
use super::ledger::{Arrival, Event};
use super::outline::{OutlineWriter, Sieve};
use super::pass::Pass;
use super::sealed::{Sealed, Seals};
use super::unit::Outlook;
use super::workers::Workers;
use super::{Compression, Spooling, Watch};
use crate::error::Result;
use crate::medium::store::Store;
use crate::medium::{Flaw, Severity, SharedMedium, Spool};
use crate::progress::Progress;

/// Units are merged into spans of at least this length.
const SHORTEST_SPAN: u64 = 256 << 10;

/// How much of the end of the output is held on to.
const TAIL_LEN: usize = 3 << 19;

pub struct Indexer<'a> {
    pub compression: Compression,
    pub room: &'a Room,
    pub spooling: Spooling,
    pub watch: &'a mut dyn Watch,
    pub sieve: &'a mut dyn Sieve,
    pub progress: &'a Progress,
}

impl Indexer<'_> {
    /// Decodes all of `packed`, or as much as the watch wants.
    pub fn run(mut self, packed: &SharedMedium) -> Result<Index> {
        let codec = self.compression.codec();
        let packed =
            Arc::new(Sealed::new(packed.clone(), Seals::default(), self.room.index.context()));
        let input = Input::new(packed.clone());
        let mut pass = Pass::new(codec, input.fork(0), Workers::new(codec, input));
        let mut draft = Draft::new(self.room);
        let mut is_stopped = false;
        while let Some(event) = pass.next(&|head| self.watch.recognises(head))? {
            if !self.take(event, &mut draft)? && !is_stopped {
                debug!("the pass is given up at byte {}", pass.position());
                is_stopped = true;
                pass.stop();
            }
            self.progress.reach(pass.position());
        }
        let Draft { mut table, windows, outline, mut spools, mut tail, .. } = draft;
        let tail = tail.make_contiguous().concat();
        table.spans.pop_if(|span| span.output.is_empty());
        (table.rest, table.decoder_memory) = (pass.rest(), pass.decoder_memory());
        spools.retain(|(span, _)| table.spans.get(*span).is_some_and(|it| table.needs_spool(it)));
        let outline = outline.finish();
        debug!(
            "the pass decoded {} bytes: {} spans, {} spooled, and an outline of {} bytes",
            table.len,
            table.spans.len(),
            spools.len(),
            outline.stored_len()
        );
        let is_provisional = is_stopped || packed.has_failed();
        let origin = if is_provisional { Origin::ProvisionalPass } else { Origin::Pass };
        Ok(Index {
            compression: self.compression,
            packed,
            table,
            windows,
            outline,
            spools,
            tail,
            origin,
        })
    }

    /// Tells whether to go on.
    fn take(&mut self, event: Event, draft: &mut Draft) -> Result<bool> {
        match event {
            Event::Unit(entry, outlook) => {
                let spool = self.should_spool(outlook, draft).then(|| Spool::new(&self.room.spool));
                draft.begin_unit(entry, spool);
            }
            Event::Checkpoint(output, entry) => draft.offer_entry(output, entry),
            Event::Arrival(Arrival::Data(zeros)) if draft.is_in_gap => {
                self.sieve.lose_track();
                draft.outline.skip(&zeros);
                draft.table.len += zeros.len() as u64;
                draft.extend_tail(zeros);
            }
            Event::Arrival(Arrival::Data(bytes)) => {
                self.sieve.sift(&bytes, &mut draft.outline);
                draft.extend_span(&bytes)?;
                let goes_on = self.watch.see(&bytes);
                draft.extend_tail(bytes);
                return goes_on;
            }
            Event::Arrival(Arrival::Flaw(flaw)) => draft.add_flaw(flaw),
            Event::Arrival(Arrival::Warning(warning)) => draft.table.warnings.push(warning),
            Event::Arrival(Arrival::Verified(_)) => {}
        }
        Ok(true)
    }

    /// Whether the unit that begins may turn out to be a span that needs a spool.
    fn should_spool(&self, outlook: Outlook, draft: &Draft) -> bool {
        let is_alone = draft.table.len == 0 && !outlook.has_successor;
        let longest = if is_alone { MAX_UNSPOOLED_LEN } else { MAX_UNIT_LEN };
        self.spooling == Spooling::AtOnce
            && !self.compression.codec().has_checkpoints()
            && outlook.len.is_none_or(|len| len > longest)
    }
}

/// An index in the making.
struct Draft {
    table: Table,
    windows: Store,
    outline: OutlineWriter,
    spools: Vec<(usize, Spool)>,
    /// The last steps' output, and its length.
    tail: VecDeque<Vec<u8>>,
    tail_len: usize,
    /// The last span has ended at a gap, and no unit has begun since.
    is_in_gap: bool,
}

impl Draft {
    fn new(room: &Room) -> Self {
        Self {
            table: Table::default(),
            windows: Store::new(&room.index),
            outline: OutlineWriter::new(Store::new(&room.index)),
            spools: Vec::new(),
            tail: VecDeque::new(),
            tail_len: 0,
            is_in_gap: false,
        }
    }

    fn begin_unit(&mut self, entry: Entry, spool: Option<Spool>) {
        // A spool that turned out short is given up at once, to free its room.
        let was_spooled = self.current_spool().is_some();
        if was_spooled {
            self.spools.pop_if(|(_, spool)| spool.len() <= MAX_UNSPOOLED_LEN);
        }
        let is_first = std::mem::take(&mut self.is_in_gap) || self.table.spans.is_empty();
        if is_first || was_spooled || spool.is_some() {
            self.add_span(self.table.len, entry);
        } else {
            self.offer_entry(self.table.len, entry);
        }
        self.spools.extend(spool.map(|spool| (self.table.spans.len() - 1, spool)));
    }

    /// Spans grow with the offset, so that their number grows only as its logarithm: 500 GB of gzip
    /// has about 9,000. Those that need a window are further apart, as each costs some 10 kB.
    fn offer_entry(&mut self, output: u64, entry: Entry) {
        let spacing = if entry.window.is_empty() {
            (output >> 15).max(SHORTEST_SPAN)
        } else {
            (output >> 10).max(CHECKPOINT_SPACING / 2)
        };
        let last = self.table.spans.last().map_or(0, |span| span.output.start);
        if output - last >= spacing.min(MAX_UNIT_LEN / 2) {
            self.add_span(output, entry);
        }
    }

    fn add_span(&mut self, output: u64, Entry { offset, kind, window }: Entry) {
        let window = if window.is_empty() { Ok(None) } else { self.windows.put(&window).map(Some) };
        let Ok(window) = window else { return };
        let spans = &mut self.table.spans;
        if let Some(last) = spans.last_mut() {
            last.output.end = last.output.end.min(output);
        }
        spans.pop_if(|last| last.output.is_empty());
        spans.push(Span { output: output..self.table.len, offset, kind, window });
    }

    fn current_spool(&mut self) -> Option<&mut Spool> {
        let (span, spool) = self.spools.last_mut()?;
        (*span + 1 == self.table.spans.len()).then_some(spool)
    }

    fn extend_span(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.table.len;
        self.table.len += bytes.len() as u64;
        // After a gap, the unit's own span is missing if there was no room for its window.
        if let Some(span) = self.table.spans.last_mut().filter(|span| span.output.end == start) {
            span.output.end = self.table.len;
        }
        self.current_spool().map_or(Ok(()), |spool| spool.write(bytes))
    }

    fn extend_tail(&mut self, bytes: Vec<u8>) {
        self.tail_len += bytes.len();
        self.tail.push_back(bytes);
        while let Some(first) = self.tail.front().filter(|it| self.tail_len - it.len() >= TAIL_LEN)
        {
            self.tail_len -= first.len();
            self.tail.pop_front();
        }
    }

    fn add_flaw(&mut self, flaw: Flaw) {
        self.is_in_gap |= flaw.severity == Severity::Lost;
        self.table.flaws.push(flaw);
    }
}

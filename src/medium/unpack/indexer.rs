//! Building an index from the events of a pass.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;

use log::debug;

use super::codec::{CHECKPOINT_SPACING, Entry, MAX_UNIT_LEN};
use super::index::{Findings, Index, Room, checked};
use super::input::Input;
use super::ledger::{Arrival, Event};
use super::packed::PackedMedium;
use super::pass::Pass;
use super::seek_table::{MAX_UNSPOOLED_LEN, SeekTable};
use super::sequential::Pipe;
use super::unit::{Estimate, Inline, Runner};
use super::workers::Workers;
use super::{Compression, Spooling, Watch};
use crate::damage::Damage;
use crate::error::Result;
use crate::medium::index::{
    Checkpoint, CheckpointWriter, ChecksumWriter, Checksums, Effort, ExcerptFilter, ExcerptWriter,
};
use crate::medium::{Flaws, Severity, SharedMedium, Spool};
use crate::progress::Progress;

/// Units are merged into spans of at least this length.
const MIN_SPAN_LEN: u64 = 256 << 10;
/// In an index that is kept for good, a span's input is this many times what a checkpoint takes.
const INPUT_PER_CHECKPOINT_BYTE: u64 = 80;
/// The checkpoints have memory of their own, so that a large excerpt can't crowd them out.
const CHECKPOINT_MEMORY: u64 = 8 << 20;
/// How much of the end of the output is held on to.
const TAIL_LEN: usize = 3 << 19;

pub struct Indexer<'a> {
    pub compression: Compression,
    pub effort: Effort,
    pub room: &'a Room,
    pub spooling: Spooling,
    pub watch: &'a mut dyn Watch,
    pub filter: &'a mut dyn ExcerptFilter,
    pub progress: &'a Progress,
}

impl Indexer<'_> {
    /// Decodes all of `packed`, or as much as the watch wants.
    pub fn run(self, packed: &SharedMedium) -> Result<Index> {
        let (codec, context) = (self.compression.codec(), self.room.index.context());
        let packed = checked(packed, Checksums::unknown(packed.len()), context);
        let segments = Arc::new(PackedMedium::new(packed.clone(), context));
        let input = Input::new(segments.clone());
        let mut findings =
            self.follow(Pass::new(codec, input.fork(0), Workers::new(codec, input)))?;
        findings.is_provisional |= segments.has_failed();
        Ok(Index { findings, packed })
    }

    /// The same for input that can't be read again. It may be left before its end.
    pub fn run_on_pipe(self, reader: impl Read + Send + 'static) -> Result<Findings> {
        let (codec, pipe) = (self.compression.codec(), Pipe::new(reader));
        let input = Input::new(pipe.clone());
        let findings = self.follow(Pass::new(codec, input.fork(0), Inline::new(codec, input)));
        pipe.take_error().map_or(findings, Err)
    }

    fn follow(mut self, mut pass: Pass<impl Runner>) -> Result<Findings> {
        let mut builder = Builder::new(self.room, self.effort);
        let mut is_stopped = false;
        while let Some(event) = pass.next(&|head| self.watch.recognises(head))? {
            if !self.take(event, &mut builder)? && !is_stopped {
                debug!("the pass is given up at byte {}", pass.position());
                is_stopped = true;
                pass.stop();
            }
            self.progress.reach(pass.position());
        }
        builder.store_span(builder.len, pass.position())?;
        // Without its end, an excerpt only saves less work.
        let (excerpt, outcome) = builder.excerpt.finish();
        if self.effort == Effort::Small {
            outcome?;
        }
        let (len, spooled, kept) = (builder.len, builder.spools.len(), excerpt.stored_len());
        debug!("the pass decoded {len} bytes: {spooled} spans spooled, and an excerpt of {kept}");
        let table = SeekTable {
            compression: self.compression,
            len,
            rest: pass.rest(),
            decoder_memory: pass.decoder_memory(),
            checkpoints: Arc::new(builder.checkpoints.finish()),
        };
        Ok(Findings {
            table,
            excerpt: Arc::new(excerpt),
            flaws: builder.flaws,
            warnings: builder.warnings,
            checksums: builder.checksums.map(ChecksumWriter::finish),
            longest_unit: builder.longest_unit,
            is_provisional: is_stopped,
            spools: builder.spools,
            tail: builder.tail.make_contiguous().concat(),
        })
    }

    /// Tells whether to go on.
    fn take(&mut self, event: Event, builder: &mut Builder) -> Result<bool> {
        match event {
            Event::Unit(entry, estimate) => {
                let is_spooled = self.should_spool(estimate, builder.len);
                builder.begin_unit(entry, is_spooled.then(|| Spool::new(&self.room.spool)))?;
            }
            Event::Checkpoint(output, entry) => builder.offer(entry.into_checkpoint(output)),
            Event::Arrival(Arrival::Data(zeros)) if builder.is_in_gap => {
                self.filter.lose_track();
                builder.excerpt.skip(&zeros);
                builder.add_output(zeros);
            }
            Event::Arrival(Arrival::Data(bytes)) => {
                self.filter.filter(&bytes, &mut builder.excerpt);
                builder.extend_span(&bytes)?;
                let goes_on = self.watch.see(&bytes);
                builder.add_output(bytes);
                return goes_on;
            }
            Event::Arrival(Arrival::Flaw(flaw)) => {
                builder.is_in_gap |= flaw.severity == Severity::Lost;
                builder.flaws.push(flaw);
            }
            Event::Arrival(Arrival::Warning(warning)) => builder.warnings.push(warning),
            Event::Arrival(Arrival::Verified(_)) => {}
        }
        Ok(true)
    }

    /// Whether the unit that begins at `output` may turn out to be a span that needs a spool.
    fn should_spool(&self, estimate: Estimate, output: u64) -> bool {
        let is_alone = output == 0 && !estimate.has_successor;
        let longest = if is_alone { MAX_UNSPOOLED_LEN } else { MAX_UNIT_LEN };
        self.spooling == Spooling::AtOnce
            && !self.compression.codec().has_checkpoints()
            && estimate.len.is_none_or(|len| len > longest)
    }
}

/// An index in the making.
struct Builder {
    effort: Effort,
    /// Of the output so far.
    len: u64,
    checkpoints: CheckpointWriter,
    /// The last checkpoint, which is stored once its span has ended.
    span: Checkpoint,
    excerpt: ExcerptWriter,
    checksums: Option<ChecksumWriter>,
    flaws: Flaws,
    warnings: Vec<Damage>,
    unit_start: u64,
    longest_unit: u64,
    spools: Vec<(u64, Spool)>,
    /// The last steps' output, and its length.
    tail: VecDeque<Vec<u8>>,
    tail_len: usize,
    /// The last span has ended at a gap, and no unit has begun since.
    is_in_gap: bool,
}

impl Builder {
    fn new(room: &Room, effort: Effort) -> Self {
        Self {
            effort,
            len: 0,
            checkpoints: CheckpointWriter::new(&room.index.with_memory(CHECKPOINT_MEMORY), effort),
            span: Checkpoint::default(),
            excerpt: ExcerptWriter::new(&room.index, Effort::Fast),
            checksums: (effort == Effort::Small).then(ChecksumWriter::default),
            flaws: Flaws::default(),
            warnings: Vec::new(),
            unit_start: 0,
            longest_unit: 0,
            spools: Vec::new(),
            tail: VecDeque::new(),
            tail_len: 0,
            is_in_gap: false,
        }
    }

    fn begin_unit(&mut self, entry: Entry, spool: Option<Spool>) -> Result<()> {
        // A spool that turned out short is given up at once, to free its room.
        let was_spooled = self.current_spool().is_some();
        if was_spooled {
            self.spools.pop_if(|(_, spool)| spool.len() <= MAX_UNSPOOLED_LEN);
        }
        let is_first = std::mem::take(&mut self.is_in_gap) || self.len == 0;
        let checkpoint = entry.into_checkpoint(self.len);
        if is_first || was_spooled || spool.is_some() {
            self.begin_span(checkpoint)?;
        } else {
            self.offer(checkpoint);
        }
        self.spools.extend(spool.map(|spool| (self.len, spool)));
        self.unit_start = self.len;
        Ok(())
    }

    /// Begins a span there if the last is long enough. With no room for that, the last goes on.
    fn offer(&mut self, checkpoint: Checkpoint) {
        let output = checkpoint.output.start - self.span.output.start;
        let input = checkpoint.input.start.saturating_sub(self.span.input.start);
        // The cache is bounded, so there spans grow with the offset: 500 GB of gzip has about 9,000.
        // Those that need a window are further apart, as each costs some 10 kB.
        let is_due = match self.effort {
            Effort::Fast if checkpoint.window.is_empty() => output >= checkpoint.output.start >> 15,
            Effort::Fast => output >= (checkpoint.output.start >> 10).max(CHECKPOINT_SPACING / 2),
            Effort::Small => {
                output >= MIN_SPAN_LEN
                    && input >= INPUT_PER_CHECKPOINT_BYTE * checkpoint.stored_len()
            }
        };
        if is_due && output >= MIN_SPAN_LEN || output >= MAX_UNIT_LEN / 2 {
            let _ = self.begin_span(checkpoint);
        }
    }

    fn begin_span(&mut self, mut checkpoint: Checkpoint) -> Result<()> {
        self.store_span(checkpoint.output.start, checkpoint.input.start)?;
        checkpoint.output.end = self.len;
        self.span = checkpoint;
        Ok(())
    }

    /// Stores the last checkpoint, whose span ends no later than these offsets.
    fn store_span(&mut self, output: u64, input: u64) -> Result<()> {
        let mut span = self.span.clone();
        (span.output.end, span.input.end) = (span.output.end.min(output), input);
        if span.output.is_empty() { Ok(()) } else { self.checkpoints.push(&span) }
    }

    fn current_spool(&mut self) -> Option<&mut Spool> {
        let (start, spool) = self.spools.last_mut()?;
        (*start == self.span.output.start).then_some(spool)
    }

    fn extend_span(&mut self, bytes: &[u8]) -> Result<()> {
        self.span.output.end = self.len + bytes.len() as u64;
        self.longest_unit = self.longest_unit.max(self.span.output.end - self.unit_start);
        self.current_spool().map_or(Ok(()), |spool| spool.write(bytes))
    }

    fn add_output(&mut self, bytes: Vec<u8>) {
        self.len += bytes.len() as u64;
        if let Some(checksums) = &mut self.checksums {
            checksums.add(&bytes);
        }
        self.tail_len += bytes.len();
        self.tail.push_back(bytes);
        while let Some(first) = self.tail.front()
            && self.tail_len - first.len() >= TAIL_LEN
        {
            self.tail_len -= first.len();
            self.tail.pop_front();
        }
    }
}

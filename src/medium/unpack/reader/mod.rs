//! A compressed stream, read at random by its index.
//!
//! A read is served by the first of these that has its bytes: the outline, the notes, the span's
//! spool if it has one, the chunks decoded lately, or a cursor that decodes on until it comes to them. Whoever
//! reads one span after another has the next few decoded ahead, on other cores.

mod notes;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::thread;

use log::debug;
use parking_lot::Mutex;

use super::Spooling;
use super::cursor::{Cursor, IdleCursors};
use super::index::{Index, Origin, Span};
use crate::damage::StreamFault;
use crate::medium::chunk_cache::{Chunk, ChunkCache};
use crate::medium::{
    Access, Flaw, Medium, Scratch, SharedMedium, Spool, at_most, copy_some, lose, read_in_steps,
};
use crate::outage;
use notes::Notes;
pub use notes::SavedNotes;

/// Chunks count from the start of their span.
const CHUNK_LEN: u64 = 256 << 10;
const MAX_LANES: u64 = 16;
/// For the decoders that run at once. One is always allowed.
const DECODING_MEMORY: u64 = 48 << 20;
/// The most output that is decoded ahead of a reader.
const READ_AHEAD_LEN: u64 = 25 << 20;

/// The copy of a span that is too long to decode for each read. It grows as the span is decoded.
struct SpanSpool {
    /// `None` once a write has failed.
    writer: Mutex<Option<Spool>>,
    reader: SharedMedium,
    /// The next decoding from the span's start is not spooled.
    skips_next_start: AtomicBool,
}

impl SpanSpool {
    fn new(spool: Spool, spooling: Spooling) -> Self {
        let skips_next_start = AtomicBool::new(spooling == Spooling::OnRestart);
        Self { reader: spool.reader(), writer: Mutex::new(Some(spool)), skips_next_start }
    }

    /// Adds `chunk`, which lies `skip` bytes into the span, if it is the next.
    fn offer(&self, skip: u64, chunk: &[u8]) {
        if skip == 0 && self.skips_next_start.swap(false, Ordering::Relaxed) {
            return;
        }
        let mut writer = self.writer.lock();
        if let Some(spool) = writer.as_mut().filter(|spool| spool.len() == skip)
            && let Err(error) = spool.write(chunk)
        {
            log::warn!("{error}; reads that go back in the stream will be slow");
            *writer = None;
        }
    }
}

pub struct Unpacked {
    this: Weak<Self>,
    index: Index,
    /// By the number of the span.
    spools: HashMap<usize, SpanSpool>,
    chunks: ChunkCache,
    idle: IdleCursors,
    /// `Some` while the stream is being opened.
    notes: Mutex<Option<Notes>>,
    /// Each span is decoded in one lane, so that readers of one span share the work, and readers of
    /// different ones seldom wait.
    lanes: Vec<Mutex<()>>,
    /// The span that a reader was in last, and the first after it that is not being read ahead.
    last_span: AtomicUsize,
    ahead_until: AtomicUsize,
    threads_ahead: AtomicUsize,
    is_unchanged: OnceLock<bool>,
}

impl Unpacked {
    pub fn open(mut index: Index, scratch: Scratch, spooling: Spooling) -> Arc<Self> {
        let mut from_pass: HashMap<_, _> = index.spools.drain(..).collect();
        let long =
            index.table.spans.iter().enumerate().filter(|(_, it)| index.table.needs_spool(it));
        let spools = long.map(|(number, _)| {
            let spool = from_pass.remove(&number).unwrap_or_else(|| Spool::new(&scratch));
            (number, SpanSpool::new(spool, spooling))
        });
        let spools = spools.collect();
        let lanes = (DECODING_MEMORY / index.table.decoder_memory.max(1)).clamp(1, MAX_LANES);
        let chunks = ChunkCache::new(scratch.context());
        cache_tail(&std::mem::take(&mut index.tail), &index, &chunks);
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            index,
            spools,
            chunks,
            idle: IdleCursors::new(scratch.context()),
            notes: Mutex::default(),
            lanes: (0..lanes).map(|_| Mutex::default()).collect(),
            last_span: AtomicUsize::new(usize::MAX),
            ahead_until: AtomicUsize::new(0),
            threads_ahead: AtomicUsize::new(0),
            is_unchanged: OnceLock::new(),
        })
    }

    /// From now until [`Unpacked::end_opening`], what has to be decoded is noted.
    pub fn begin_opening(&self, saved: SavedNotes, scratch: &Scratch) {
        *self.notes.lock() = Some(Notes::new(saved, scratch));
    }

    /// Gives the notes to cache, unless there is nothing new.
    pub fn end_opening(&self) -> Option<SavedNotes> {
        self.notes.lock().take()?.into_saved()
    }

    fn spans(&self) -> &[Span] {
        &self.index.table.spans
    }

    /// Fills the start of `rest`, for [`read_in_steps`].
    fn read_some(&self, at: u64, rest: &mut [u8]) -> (usize, Result<(), Flaw>) {
        if let Some(count) = self.index.outline.read(at, rest) {
            return (count, Ok(()));
        }
        let is_opening = match &mut *self.notes.lock() {
            Some(notes) => match notes.read(at, rest) {
                Some(count) => return (count, Ok(())),
                None => true,
            },
            None => false,
        };
        let unreadable = || StreamFault::ChangedSinceIndexed.of(self.index.compression.name());
        let number = self.spans().partition_point(|span| span.output.end <= at);
        let Some(span) = self.spans().get(number).filter(|span| span.output.contains(&at)) else {
            let end = self.spans().get(number).map_or(self.len(), |next| next.output.start);
            return lose(at..end, rest, unreadable());
        };
        let skip = at - span.output.start;
        if !is_opening && let Some(count) = self.read_spool(number, skip, rest) {
            return (count, Ok(()));
        }
        self.note_reader_in(number);
        let range = chunk_around(span, at);
        let Some(chunk) = self.chunk(number, range.start) else {
            return lose(at..range.end, rest, unreadable());
        };
        let skip = (at - range.start) as usize;
        let count = copy_some(&chunk[skip..], rest);
        if is_opening && let Some(notes) = &mut *self.notes.lock() {
            notes.add(range.start, &chunk, skip, count);
        }
        (count, Ok(()))
    }

    /// Fills the start of `buffer` from `skip` bytes into span `number`, if that is spooled.
    fn read_spool(&self, number: usize, skip: u64, buffer: &mut [u8]) -> Option<usize> {
        let reader = &self.spools.get(&number)?.reader;
        let count = at_most(reader.len().saturating_sub(skip), buffer.len());
        (count > 0 && reader.read_at(skip, &mut buffer[..count]).is_ok()).then_some(count)
    }

    /// The chunk of span `number` that begins at `start`.
    fn chunk(&self, number: usize, start: u64) -> Option<Chunk> {
        if let Some(chunk) = self.chunks.get(start) {
            return Some(chunk);
        }
        let _lane = self.lanes[number % self.lanes.len()].lock();
        if let Some(chunk) = self.chunks.get(start) {
            return Some(chunk);
        }
        let span = &self.spans()[number];
        let mut spooled = vec![0; (chunk_around(span, start).end - start) as usize];
        if self.read_spool(number, start - span.output.start, &mut spooled) == Some(spooled.len()) {
            return Some(Arc::new(spooled));
        }
        let mut cursor = match self.idle.resume(number, start) {
            Some(cursor) => cursor,
            None => self.cursor_at(number)?,
        };
        loop {
            let range = chunk_around(span, cursor.output());
            let chunk = Arc::new(cursor.read((range.end - range.start) as usize)?);
            if let Some(spool) = self.spools.get(&number) {
                spool.offer(range.start - span.output.start, &chunk);
            }
            self.chunks.put(range.start, chunk.clone());
            if range.start == start {
                if range.end < span.output.end {
                    self.idle.park(cursor);
                }
                return Some(chunk);
            }
        }
    }

    fn cursor_at(&self, number: usize) -> Option<Cursor> {
        let (Index { compression, packed, table, .. }, span) = (&self.index, &self.spans()[number]);
        debug!("decoding {} again, from byte {}", compression.name(), span.offset);
        let (place, entry) = ((number, span.output.start), self.index.entry(span).ok()?);
        self.idle.make_room(table.decoder_memory);
        Some(Cursor::new(compression.codec(), packed, place, entry))
    }

    /// Reads ahead of a reader who has come from the span before.
    fn note_reader_in(&self, number: usize) {
        let last = self.last_span.swap(number, Ordering::Relaxed);
        if last.wrapping_add(1) != number || last == usize::MAX {
            return;
        }
        let cores = thread::available_parallelism().map_or(1, usize::from).min(self.lanes.len());
        let reach = self.spans()[number].output.end + READ_AHEAD_LEN;
        let near = number + 1..self.spans().len().min(number + 2 * cores);
        let started = self.ahead_until.load(Ordering::Relaxed);
        let first = if (near.start..=near.end).contains(&started) { started } else { near.start };
        for next in (first..near.end).take_while(|&next| self.spans()[next].output.end <= reach) {
            if self.threads_ahead.load(Ordering::Relaxed) >= 2 * cores || cores == 1 {
                return;
            }
            self.ahead_until.store(next + 1, Ordering::Relaxed);
            self.decode_ahead(next);
        }
    }

    fn decode_ahead(&self, number: usize) {
        let Some(this) = self.this.upgrade() else { return };
        self.threads_ahead.fetch_add(1, Ordering::Relaxed);
        let spawned = thread::Builder::new().name("decoder".into()).spawn(move || {
            let mut starts = this.spans()[number].output.clone().step_by(CHUNK_LEN as usize);
            // Whatever fails here is met again by the reader.
            let _ = outage::catch(|| starts.all(|start| this.chunk(number, start).is_some()));
            this.threads_ahead.fetch_sub(1, Ordering::Relaxed);
        });
        if spawned.is_err() {
            self.threads_ahead.fetch_sub(1, Ordering::Relaxed);
        }
    }

    /// Whether the input is what the pass verified. For a cached index, that takes reading it all.
    fn is_unchanged(&self) -> bool {
        *self
            .is_unchanged
            .get_or_init(|| self.index.origin != Origin::Cache || self.index.packed.is_unchanged())
    }
}

/// Caches the whole chunks in `tail`, the end of the output.
fn cache_tail(tail: &[u8], index: &Index, chunks: &ChunkCache) {
    let tail_start = index.table.len - tail.len() as u64;
    for span in index.table.spans.iter().rev().take_while(|span| span.output.end > tail_start) {
        let first = chunk_around(span, tail_start.max(span.output.start)).start;
        let starts = (first..span.output.end).step_by(CHUNK_LEN as usize);
        for Range { start, end } in
            starts.filter(|&it| it >= tail_start).map(|it| chunk_around(span, it))
        {
            let bytes = &tail[(start - tail_start) as usize..(end - tail_start) as usize];
            chunks.put(start, Arc::new(bytes.to_vec()));
        }
    }
}

fn chunk_around(span: &Span, offset: u64) -> Range<u64> {
    let start = offset - (offset - span.output.start) % CHUNK_LEN;
    start..span.output.end.min(start + CHUNK_LEN)
}

impl Medium for Unpacked {
    fn len(&self) -> u64 {
        self.index.table.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let may_skim = access == Access::Skim && self.is_unchanged();
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            if may_skim && let Some(count) = self.index.outline.skim(at, rest) {
                return (count, Ok(()));
            }
            self.read_some(at, rest)
        })
    }
}

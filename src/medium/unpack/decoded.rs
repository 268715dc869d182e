//! A compressed stream's output, read at random by its checkpoints.
//!
//! Every byte comes from [`Decoded::chunk`], which decodes from the nearest checkpoint and caches
//! what it passes. A span that is too long for that is also copied to a spool as it is decoded.
//! Whoever reads one span after another has the next few decoded ahead, on other cores.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::thread;

use log::debug;
use parking_lot::{Condvar, Mutex};

use super::Spooling;
use super::codec::Entry;
use super::cursor::{Cursor, IdleCursors};
use super::packed::PackedMedium;
use super::seek_table::SeekTable;
use crate::damage::StreamFault;
use crate::medium::chunk_cache::{Chunk, ChunkCache};
use crate::medium::index::Checkpoint;
use crate::medium::{
    Access, Flaw, Medium, Scratch, SharedMedium, Spool, copy_some, lose, read_in_steps,
};
use crate::outage;

/// Chunks count from the start of their span.
const CHUNK_LEN: u64 = 256 << 10;
const MAX_DECODERS: u64 = 16;
/// For the decoders that run at once. One is always allowed.
const DECODING_MEMORY: u64 = 48 << 20;
/// A reader who has gone through this much output in order is taken to go on.
const SEQUENTIAL_LEN: u64 = 8 << 20;
/// The most output that is decoded ahead of a reader.
const MAX_AHEAD_LEN: u64 = 25 << 20;
/// The most input that is asked for at once, for a reader who is not going through the stream.
const MAX_PRELOAD_LEN: u64 = 4 << 20;

/// The copy of a long span. It grows as the span is decoded.
struct SpanSpool {
    /// `None` once a write has failed.
    writer: Mutex<Option<Spool>>,
    reader: SharedMedium,
    /// The next decoding from the span's start is not spooled.
    skips_next_start: AtomicBool,
}

impl SpanSpool {
    fn new(spool: Spool, spooling: Spooling) -> Arc<Self> {
        let skips_next_start = AtomicBool::new(spooling == Spooling::OnRestart);
        Arc::new(Self { reader: spool.reader(), writer: Mutex::new(Some(spool)), skips_next_start })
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

    fn read(&self, skip: u64, len: u64) -> Option<Vec<u8>> {
        if skip + len > self.reader.len() {
            return None;
        }
        let mut bytes = vec![0; len as usize];
        self.reader.read_at(skip, &mut bytes).is_ok().then_some(bytes)
    }
}

/// The spans that are being decoded. Readers of one span take turns, and so share the work.
struct Turns {
    spans: Mutex<Vec<u64>>,
    limit: usize,
    ended: Condvar,
}

struct Turn<'a>(&'a Turns, u64);

impl Turns {
    fn wait_for(&self, span: u64) -> Turn<'_> {
        let mut spans = self.spans.lock();
        self.ended
            .wait_while(&mut spans, |spans| spans.len() >= self.limit || spans.contains(&span));
        spans.push(span);
        Turn(self, span)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.spans.lock().retain(|&span| span != self.1);
        self.0.ended.notify_all();
    }
}

/// How readers have moved from span to span.
#[derive(Default)]
struct AccessPattern {
    last_span: Range<u64>,
    /// Where the reader entered the first of the consecutive spans that end with that one.
    run_start: u64,
    /// The end of the last span that was given to a thread to decode ahead.
    ahead_until: u64,
}

pub struct Decoded {
    this: Weak<Self>,
    table: SeekTable,
    packed: Arc<PackedMedium>,
    chunks: ChunkCache,
    idle: IdleCursors,
    /// By the start of the span.
    spools: Mutex<HashMap<u64, Arc<SpanSpool>>>,
    scratch: Scratch,
    spooling: Spooling,
    turns: Turns,
    pattern: Mutex<AccessPattern>,
    threads_ahead: AtomicUsize,
}

impl Decoded {
    pub fn new(
        table: SeekTable,
        packed: SharedMedium,
        scratch: &Scratch,
        spooling: Spooling,
    ) -> Arc<Self> {
        let context = scratch.context();
        let limit = (DECODING_MEMORY / table.decoder_memory.max(1)).clamp(1, MAX_DECODERS) as usize;
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            table,
            packed: Arc::new(PackedMedium::new(packed, context)),
            chunks: ChunkCache::new(context),
            idle: IdleCursors::new(context),
            spools: Mutex::default(),
            scratch: scratch.clone(),
            spooling,
            turns: Turns { spans: Mutex::default(), limit, ended: Condvar::new() },
            pattern: Mutex::default(),
            threads_ahead: AtomicUsize::new(0),
        })
    }

    /// Takes over what a pass has left: its spools, by their spans' starts, and the output's end.
    pub fn adopt(&self, spools: Vec<(u64, Spool)>, tail: &[u8]) {
        let needed = spools.into_iter().filter(|(_, spool)| self.table.needs_spool(spool.len()));
        let adopted = needed.map(|(start, spool)| (start, SpanSpool::new(spool, self.spooling)));
        self.spools.lock().extend(adopted);
        let (tail_start, mut end) = (self.len() - tail.len() as u64, self.len());
        while let Some(last) = end.checked_sub(1)
            && let Some(span) = self.span_at(last)
            && let Some(skip) = chunk_around(&span, last).start.checked_sub(tail_start)
        {
            let bytes = &tail[skip as usize..(end - tail_start) as usize];
            end = tail_start + skip;
            self.chunks.put(end, Arc::new(bytes.to_vec()));
        }
    }

    fn span_at(&self, offset: u64) -> Option<Arc<Checkpoint>> {
        self.table.checkpoints.before(offset).ok()?
    }

    /// Fills the start of `rest`, for [`read_in_steps`].
    fn read_some(&self, at: u64, rest: &mut [u8]) -> (usize, Result<(), Flaw>) {
        let unreadable = || StreamFault::ChangedSinceIndexed.of(self.table.compression.name());
        let Some(span) = self.span_at(at) else {
            return lose(at..at + rest.len() as u64, rest, unreadable());
        };
        let range = chunk_around(&span, at);
        if !self.follow_reader(&span, at) && self.chunks.get(range.start).is_none() {
            self.preload(&span, range.end.max(at + rest.len() as u64));
        }
        // A chunk of another length is that of a span which overlaps this one, in a false index.
        match self.chunk(&span, range.start) {
            Some(chunk) if chunk.len() as u64 == range.end - range.start => {
                (copy_some(&chunk[(at - range.start) as usize..], rest), Ok(()))
            }
            _ => lose(at..range.end, rest, unreadable()),
        }
    }

    /// Fetches about as much of a short span's input as the output up to `end` takes. Read bit by
    /// bit, it would cost many requests, and start a read-ahead several times as long.
    fn preload(&self, Checkpoint { output, input, .. }: &Checkpoint, end: u64) {
        let input_len = input.end - input.start;
        if input_len <= MAX_PRELOAD_LEN {
            let share = (end - output.start) as f64 / (output.end - output.start) as f64;
            let wanted = (input_len as f64 * (share + 0.25).min(1.0)) as u64;
            self.packed.preload(input.start..input.start + wanted);
        }
    }

    /// The chunk of `span` that begins at `start`.
    fn chunk(&self, span: &Checkpoint, start: u64) -> Option<Chunk> {
        if let Some(chunk) = self.chunks.get(start) {
            return Some(chunk);
        }
        let spool = self.spool_of(span);
        let len = chunk_around(span, start).end - start;
        let spooled = || {
            let chunk = Arc::new(spool.as_ref()?.read(start - span.output.start, len)?);
            self.chunks.put(start, chunk.clone());
            Some(chunk)
        };
        spooled().or_else(|| {
            let _turn = self.turns.wait_for(span.output.start);
            // The reader whose turn it was may have come past it.
            let decoded_meanwhile = self.chunks.get(start).or_else(spooled);
            decoded_meanwhile.or_else(|| self.decode(span, start, spool.as_deref()))
        })
    }

    fn spool_of(&self, Checkpoint { output, .. }: &Checkpoint) -> Option<Arc<SpanSpool>> {
        let new = || SpanSpool::new(Spool::new(&self.scratch), self.spooling);
        let is_long = self.table.needs_spool(output.end - output.start);
        is_long.then(|| self.spools.lock().entry(output.start).or_insert_with(new).clone())
    }

    fn decode(&self, span: &Checkpoint, start: u64, spool: Option<&SpanSpool>) -> Option<Chunk> {
        let mut cursor = self.idle.resume(span.output.start, start).unwrap_or_else(|| {
            let compression = self.table.compression;
            debug!("decoding {} again, from byte {}", compression.name(), span.input.start);
            self.idle.make_room(self.table.decoder_memory);
            Cursor::new(compression.codec(), &self.packed, span.output.start, Entry::of(span))
        });
        while cursor.output() <= start {
            let range = chunk_around(span, cursor.output());
            let chunk = Arc::new(cursor.read((range.end - range.start) as usize)?);
            if let Some(spool) = spool {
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
        None
    }

    /// Notes a read at `at`. If the reader is going through the stream, decodes ahead and says so.
    fn follow_reader(&self, span: &Checkpoint, at: u64) -> bool {
        let mut pattern = self.pattern.lock();
        let last = std::mem::replace(&mut pattern.last_span, span.output.clone());
        if last != span.output && (last.end != span.output.start || last.is_empty()) {
            pattern.run_start = at;
        }
        let is_sequential = span.output.start >= pattern.run_start + SEQUENTIAL_LEN;
        if !is_sequential || last == span.output {
            return is_sequential;
        }
        let cores = thread::available_parallelism().map_or(1, usize::from).min(self.turns.limit);
        let reach = span.output.end + MAX_AHEAD_LEN;
        if pattern.ahead_until > reach {
            pattern.ahead_until = 0;
        }
        let mut offset = span.output.end;
        for _ in 0..if cores == 1 { 0 } else { 2 * cores - 1 } {
            let Some(next) = self.span_at(offset).filter(|next| next.output.end <= reach) else {
                break;
            };
            offset = next.output.end;
            if offset > pattern.ahead_until
                && self.threads_ahead.load(Ordering::Relaxed) < 2 * cores
            {
                pattern.ahead_until = offset;
                self.decode_ahead(next);
            }
        }
        true
    }

    fn decode_ahead(&self, span: Arc<Checkpoint>) {
        let Some(this) = self.this.upgrade() else { return };
        self.threads_ahead.fetch_add(1, Ordering::Relaxed);
        let spawned = thread::Builder::new().name("decoder".into()).spawn(move || {
            let mut starts = span.output.clone().step_by(CHUNK_LEN as usize);
            // Whatever fails here is met again by the reader.
            let _ = outage::catch(|| starts.all(|start| this.chunk(&span, start).is_some()));
            this.threads_ahead.fetch_sub(1, Ordering::Relaxed);
        });
        if spawned.is_err() {
            self.threads_ahead.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

fn chunk_around(span: &Checkpoint, offset: u64) -> Range<u64> {
    let start = offset - (offset - span.output.start) % CHUNK_LEN;
    start..span.output.end.min(start + CHUNK_LEN)
}

impl Medium for Decoded {
    fn len(&self) -> u64 {
        self.table.len
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| self.read_some(at, rest))
    }
}

//! A decoder part of the way through a span, kept for the read that goes on from there.

use std::sync::Arc;

use parking_lot::Mutex;

use super::codec::{Codec, Entry, Step};
use super::input::Input;
use super::packed::PackedMedium;
use super::unit::Unit;
use crate::context::{Context, Pool, Pooled};

const MAX_IDLE: usize = 16;
/// The newest is kept whatever it takes.
const MAX_IDLE_MEMORY: u64 = 48 << 20;

pub struct Cursor {
    codec: &'static dyn Codec,
    /// The start of its span.
    span: u64,
    /// The offset of the next byte that it gives.
    output: u64,
    input: Input,
    /// `None` once decoding has failed.
    unit: Option<Unit>,
    /// The last step's output, and how much of it has been given.
    held: Vec<u8>,
    given: usize,
}

impl Cursor {
    /// At the start of the span that begins at byte `span` of the output.
    pub fn new(
        codec: &'static dyn Codec,
        packed: &Arc<PackedMedium>,
        span: u64,
        entry: Entry,
    ) -> Self {
        let (input, unit) = (Input::new(packed.clone()), Some(Unit::new(codec, entry)));
        Self { codec, span, output: span, input, unit, held: Vec::new(), given: 0 }
    }

    pub fn output(&self) -> u64 {
        self.output
    }

    fn memory(&self) -> u64 {
        self.unit.as_ref().map_or(0, Unit::memory) + self.held.capacity() as u64
    }

    /// The next `len` bytes, unless decoding fails before them.
    pub fn read(&mut self, len: usize) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len);
        while bytes.len() < len {
            if self.given == self.held.len() {
                self.step()?;
            }
            let count = (self.held.len() - self.given).min(len - bytes.len());
            bytes.extend_from_slice(&self.held[self.given..self.given + count]);
            self.given += count;
        }
        self.output += len as u64;
        Some(bytes)
    }

    /// The pass has judged this output already, so checksums are of no interest here.
    fn step(&mut self) -> Option<()> {
        let report = self.unit.as_mut()?.step(&mut self.input);
        (self.held, self.given) = (report.bytes, 0);
        match report.outcome {
            Ok(Step { end: None, .. }) => {}
            Ok(Step { end: Some((_, next)), .. }) => {
                self.unit = Some(Unit::new(self.codec, next.follow(&mut self.input)));
            }
            Err(_) => self.unit = None,
        }
        Some(())
    }
}

/// One stream's idle cursors, oldest first. They are one value in the context's cache.
pub struct IdleCursors {
    cache: Pooled<Mutex<Vec<Cursor>>>,
}

impl IdleCursors {
    const KEY: u64 = 0;

    pub fn new(context: &Context) -> Self {
        Self { cache: context.cache(Pool::Decoders) }
    }

    /// The one in that span that is nearest to `wanted`, and not past it.
    pub fn resume(&self, span: u64, wanted: u64) -> Option<Cursor> {
        let list = self.cache.get(Self::KEY)?;
        let mut idle = list.lock();
        let fitting =
            (0..idle.len()).filter(|&at| idle[at].span == span && idle[at].output <= wanted);
        let nearest = fitting.max_by_key(|&at| idle[at].output)?;
        Some(idle.remove(nearest))
    }

    pub fn park(&self, cursor: Cursor) {
        self.make_room(cursor.memory()).lock().push(cursor);
    }

    /// Makes way for a decoder that takes about `memory`.
    pub fn make_room(&self, memory: u64) -> Arc<Mutex<Vec<Cursor>>> {
        let list = self.cache.get(Self::KEY).unwrap_or_default();
        let mut idle = list.lock();
        let total = |idle: &[Cursor]| memory + idle.iter().map(Cursor::memory).sum::<u64>();
        while !idle.is_empty() && (idle.len() >= MAX_IDLE || total(&idle) > MAX_IDLE_MEMORY) {
            idle.remove(0);
        }
        let len = total(&idle) as usize;
        drop(idle);
        self.cache.put(Self::KEY, list.clone(), len);
        list
    }
}

impl Drop for IdleCursors {
    /// A cursor keeps its stream's file open.
    fn drop(&mut self) {
        self.cache.remove(Self::KEY);
    }
}

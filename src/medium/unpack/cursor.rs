//! A decoder part of the way through a span, kept for the read that goes on from there.

use std::sync::Arc;

use parking_lot::Mutex;

use super::codec::{Codec, Entry, Step};
use super::input::Input;
use super::sealed::Sealed;
use super::unit::Unit;

const MAX_IDLE: usize = 16;
/// For all idle cursors. The newest is kept whatever it takes.
const IDLE_MEMORY: u64 = 48 << 20;

/// Oldest first. All streams share them, to bound memory.
static IDLE: Mutex<Vec<Cursor>> = Mutex::new(Vec::new());

pub struct Cursor {
    codec: &'static dyn Codec,
    packed: Arc<Sealed>,
    span: usize,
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
    /// At the start of span number `span`, which is byte `output` of the stream. Its decoder will
    /// take about `memory`, so idle ones make way.
    pub fn new(
        codec: &'static dyn Codec,
        packed: &Arc<Sealed>,
        (span, output): (usize, u64),
        entry: Entry,
        memory: u64,
    ) -> Self {
        make_room(&mut IDLE.lock(), memory);
        let (input, unit) = (Input::new(packed.clone()), Some(Unit::new(codec, entry)));
        Self {
            codec,
            packed: packed.clone(),
            span,
            output,
            input,
            unit,
            held: Vec::new(),
            given: 0,
        }
    }

    /// The idle cursor in that span that is nearest to `wanted`, and not past it.
    pub fn resume(packed: &Arc<Sealed>, span: usize, wanted: u64) -> Option<Self> {
        let mut idle = IDLE.lock();
        let fits =
            |it: &Self| Arc::ptr_eq(&it.packed, packed) && it.span == span && it.output <= wanted;
        let index =
            (0..idle.len()).filter(|&it| fits(&idle[it])).max_by_key(|&it| idle[it].output)?;
        Some(idle.remove(index))
    }

    pub fn park(self) {
        let mut idle = IDLE.lock();
        make_room(&mut idle, self.memory());
        idle.push(self);
    }

    /// Frees the idle cursors of a stream that is being closed.
    pub fn forget(packed: &Arc<Sealed>) {
        IDLE.lock().retain(|cursor| !Arc::ptr_eq(&cursor.packed, packed));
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

fn make_room(idle: &mut Vec<Cursor>, memory: u64) {
    let total = |idle: &[Cursor]| idle.iter().map(Cursor::memory).sum::<u64>();
    while !idle.is_empty() && (idle.len() >= MAX_IDLE || total(idle) + memory > IDLE_MEMORY) {
        idle.remove(0);
    }
}

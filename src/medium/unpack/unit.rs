//! Running the decoder of one unit, and reporting each step in a form that can cross threads.

use std::ops::Range;

use super::codec::{Check, Codec, Decoder, Entry, EntryKind, Failure, HEAD_LEN, STEP_LEN, Step};
use super::input::Input;
use crate::medium::Flaw;

/// One step of a decoder.
pub struct StepResult {
    pub bytes: Vec<u8>,
    pub outcome: Result<Step, Failure>,
    /// How far the input has been read.
    pub position: u64,
    /// The first flaw in the input that this step read.
    pub doubt: Option<Flaw>,
    /// See [`Decoder::memory`].
    pub memory: u64,
    /// See [`Decoder::context`].
    pub context: Option<u32>,
    /// After a failure or a wrong checksum: see [`Decoder::unproven`].
    pub unproven: Vec<Range<u64>>,
    /// After starving: the lost range that was in the way, unless it was the end of the input.
    pub obstacle: Option<Flaw>,
}

impl StepResult {
    pub fn is_last(&self) -> bool {
        !matches!(self.outcome, Ok(Step { end: None, .. }))
    }
}

pub struct Unit {
    codec: &'static dyn Codec,
    entry: Entry,
    /// Made by the first step.
    decoder: Option<Box<dyn Decoder>>,
}

impl Unit {
    pub fn new(codec: &'static dyn Codec, entry: Entry) -> Self {
        Self { codec, entry, decoder: None }
    }

    pub fn memory(&self) -> u64 {
        self.decoder.as_ref().map_or(0, |decoder| decoder.memory())
    }

    /// `input` must stand where the last step left it.
    pub fn step(&mut self, input: &mut Input) -> StepResult {
        let mut bytes = Vec::with_capacity(STEP_LEN);
        let outcome = self.decoder(input).and_then(|decoder| decoder.step(input, &mut bytes));
        let unproven = match (&outcome, &self.decoder) {
            (Err(_) | Ok(Step { end: Some((Check::Wrong, _)), .. }), Some(decoder)) => {
                decoder.unproven()
            }
            _ => Vec::new(),
        };
        let obstacle = match outcome {
            Err(Failure::Starved) => obstacle_ahead(input),
            _ => None,
        };
        StepResult {
            bytes,
            outcome,
            position: input.position(),
            doubt: input.doubt.take(),
            memory: self.memory(),
            context: self.decoder.as_ref().and_then(|decoder| decoder.context()),
            unproven,
            obstacle,
        }
    }

    fn decoder(&mut self, input: &mut Input) -> Result<&mut Box<dyn Decoder>, Failure> {
        let decoder = match self.decoder.take() {
            Some(decoder) => decoder,
            None => {
                input.seek(self.entry.offset);
                input.doubt = None;
                self.codec.open(&self.entry, input)?
            }
        };
        Ok(self.decoder.insert(decoder))
    }
}

/// A starved decoder may have only looked at the bytes that it lacked, so `input` is moved to them.
fn obstacle_ahead(input: &mut Input) -> Option<Flaw> {
    input.skip_while(|_| true);
    input.obstacle().cloned()
}

/// Whether `entry`, which was only predicted, is worth decoding.
pub fn is_plausible(codec: &dyn Codec, entry: &Entry, input: &Input) -> bool {
    entry.kind != EntryKind::Member || codec.starts(&input.fork(entry.offset).look(HEAD_LEN))
}

/// Decodes the units that a pass asks for, one after another.
pub trait Runner {
    /// Makes the unit at `entry` the current one.
    fn begin(&mut self, entry: &Entry) -> Estimate;

    /// The next step of the current unit, which must not have had its last.
    fn step(&mut self) -> StepResult;
}

/// What is known of a unit before it is decoded.
#[derive(Clone, Copy, Default)]
pub struct Estimate {
    /// About how much output it has. `None` if its end is out of sight.
    pub len: Option<u64>,
    /// Whether another unit is seen to follow.
    pub has_successor: bool,
}

/// Decodes on the calling thread, and reads nothing ahead.
pub struct Inline {
    input: Input,
    unit: Unit,
}

impl Inline {
    pub fn new(codec: &'static dyn Codec, input: Input) -> Self {
        Self { input, unit: Unit::new(codec, Entry::member(0)) }
    }
}

impl Runner for Inline {
    fn begin(&mut self, entry: &Entry) -> Estimate {
        self.unit = Unit::new(self.unit.codec, entry.clone());
        Estimate::default()
    }

    fn step(&mut self) -> StepResult {
        self.unit.step(&mut self.input)
    }
}

//! The pass over a compressed stream: from unit to unit, and on after each mishap.
//!
//! It is a state machine that the caller pulls events from:
//!
//! ```text
//! Start -> Unit -> Decoding -+-> Unit                          the member has more units
//!                            +-> BetweenMembers -> Unit | End  padding, another member, or other data
//!                            +-> Lost -> Found -> Unit | End   a gap, and a search for the next entry
//! ```

use std::ops::Range;

use log::debug;

use super::codec::{Check, Codec, Entry, EntryKind, Failure, HEAD_LEN, Next, Step};
use super::input::Input;
use super::ledger::{Event, Ledger};
use super::unit::{Runner, StepResult};
use crate::damage::{Damage, StreamFault, Unsupported};
use crate::error::{Error, Result};
use crate::medium::Flaw;

/// After this many gaps the rest is given up.
const MAX_GAPS: usize = 1000;

enum PassState {
    Start,
    Unit(Entry),
    Decoding,
    /// A member has ended at this offset.
    BetweenMembers(u64),
    /// The next entry is to be looked for. The loss `is_explained` if the medium knew of it.
    Lost {
        from: u64,
        is_explained: bool,
    },
    Found {
        entry: Entry,
        is_explained: bool,
    },
    End,
}

pub struct Pass<R> {
    codec: &'static dyn Codec,
    input: Input,
    runner: R,
    ledger: Ledger,
    state: PassState,
    /// Where the current unit begins, in the input and in the output.
    unit_offset: u64,
    unit_output: u64,
    /// The current unit was found by a search, so it may be none.
    is_guess: bool,
    /// See [`Decoder::context`](super::codec::Decoder::context).
    context: Option<u32>,
    gaps: usize,
    position: u64,
    decoder_memory: u64,
    rest: Option<u64>,
}

impl<R: Runner> Pass<R> {
    pub fn new(codec: &'static dyn Codec, input: Input, runner: R) -> Self {
        Self {
            codec,
            input,
            runner,
            ledger: Ledger::default(),
            state: PassState::Start,
            unit_offset: 0,
            unit_output: 0,
            is_guess: false,
            context: None,
            gaps: 0,
            position: 0,
            decoder_memory: 0,
            rest: None,
        }
    }

    /// How far the input has been read.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The most that one decoder has taken.
    pub fn decoder_memory(&self) -> u64 {
        self.decoder_memory
    }

    /// Once it has ended: where bytes follow that are no part of the stream.
    pub fn rest(&self) -> Option<u64> {
        self.rest
    }

    /// Decodes no more. The events that account for the output so far are still to come.
    pub fn stop(&mut self) {
        self.ledger.settle_unchecked();
        self.state = PassState::End;
    }

    /// `recognises` tells whether bytes after a member begin something in their own right.
    pub fn next(&mut self, recognises: &dyn Fn(&[u8]) -> bool) -> Result<Option<Event>> {
        loop {
            if let Some(event) = self.ledger.events.pop_front() {
                return Ok(Some(event));
            }
            self.state = match std::mem::replace(&mut self.state, PassState::End) {
                PassState::Start => self.start(),
                PassState::Unit(entry) => self.begin_unit(entry),
                PassState::Decoding => self.decode()?,
                PassState::BetweenMembers(end) => self.after_member(end, recognises),
                PassState::Lost { from, is_explained } => match self.find_restart(from) {
                    Some(entry) => PassState::Found { entry, is_explained },
                    None => PassState::End,
                },
                PassState::Found { entry, is_explained } => self.resume_at(entry, is_explained),
                PassState::End => return Ok(None),
            };
        }
    }

    fn fault(&self, fault: StreamFault) -> Damage {
        fault.of(self.codec.name())
    }

    fn start(&mut self) -> PassState {
        // A pipe that stalls early is waited for only as long as it must be.
        let starts_at_once = self.codec.starts(self.input.fill());
        if starts_at_once || self.codec.starts(&self.input.look(HEAD_LEN)) {
            return PassState::Unit(Entry::member(0));
        }
        let is_explained = self.input.obstacle().is_some();
        self.gap(StreamFault::StartLost, PassState::Lost { from: 0, is_explained })
    }

    fn begin_unit(&mut self, entry: Entry) -> PassState {
        (self.unit_offset, self.unit_output) = (entry.offset, self.ledger.len());
        let estimate = self.runner.begin(&entry);
        self.ledger.events.push_back(Event::Unit(entry, estimate));
        PassState::Decoding
    }

    fn decode(&mut self) -> Result<PassState> {
        let StepResult { bytes, outcome, position, doubt, memory, context, unproven, obstacle } =
            self.runner.step();
        (self.position, self.context) = (position, context.or(self.context));
        self.decoder_memory = self.decoder_memory.max(memory);
        if let Some(doubt) = doubt {
            self.ledger.taint(doubt);
        }
        self.ledger.add(bytes);
        match outcome {
            Ok(step) => Ok(self.take_step(step, unproven)),
            Err(Failure::Starved) => Ok(self.starve(obstacle)),
            Err(Failure::Broken { resume_from }) => Ok(self.break_off(resume_from, unproven)),
            Err(Failure::Unsupported(_)) if self.is_guess => Ok(self.break_off(0, unproven)),
            Err(Failure::Unsupported(feature)) => self.refuse(feature),
        }
    }

    fn take_step(&mut self, step: Step, unproven: Vec<Range<u64>>) -> PassState {
        if step.is_verified {
            self.ledger.settle();
        }
        if let Some((output, entry)) = step.checkpoint {
            self.ledger.events.push_back(Event::Checkpoint(self.unit_output + output, entry));
        }
        let Some((check, next)) = step.end else { return PassState::Decoding };
        self.is_guess = false;
        if let Some(fault) = step.trailer_fault {
            self.ledger.warn(self.fault(fault));
        }
        match check {
            Check::Right => self.ledger.settle(),
            Check::Absent => self.ledger.settle_unchecked(),
            Check::Wrong => {
                debug!("the unit at byte {} fails its checksum", self.unit_offset);
                self.ledger.warn(self.fault(StreamFault::FailsChecksum));
                self.settle_failed(
                    unproven,
                    StreamFault::UnderWrongChecksum { at: self.unit_offset },
                );
            }
        }
        match next {
            Next::Unit(entry) => PassState::Unit(entry),
            Next::MemberEnd(end) => PassState::BetweenMembers(end),
        }
    }

    fn settle_failed(&mut self, unproven: Vec<Range<u64>>, fault: StreamFault) {
        let (start, cause) = (self.unit_output, self.fault(fault));
        let placed = |range: Range<u64>| start + range.start..start.saturating_add(range.end);
        self.ledger.settle_failed(unproven.into_iter().map(placed), &cause);
    }

    fn starve(&mut self, obstacle: Option<Flaw>) -> PassState {
        let Some(Flaw { range, cause, .. }) = obstacle else {
            debug!("the input ends inside the unit at byte {}", self.unit_offset);
            // The warning comes first, since a reader may stop once its data is settled.
            let unchecked = self.ledger.pending_len();
            self.ledger.warn(self.fault(StreamFault::CutShort { unchecked }));
            self.ledger.settle_unchecked();
            return PassState::End;
        };
        self.ledger.settle_unchecked();
        let from = range.end.max(self.unit_offset + 1);
        let fault = StreamFault::InputLost { at: range.start, cause };
        self.gap(fault, PassState::Lost { from, is_explained: true })
    }

    fn break_off(&mut self, resume_from: u64, unproven: Vec<Range<u64>>) -> PassState {
        let fault = StreamFault::Broken { at: self.position };
        self.settle_failed(unproven, fault.clone());
        let from = resume_from.max(self.unit_offset + 1);
        self.gap(fault, PassState::Lost { from, is_explained: false })
    }

    /// A later member that can't be decoded is named, and costs only itself.
    fn refuse(&mut self, feature: Unsupported) -> Result<PassState> {
        let fault = StreamFault::Unsupported { at: self.unit_offset, feature };
        if self.ledger.len() > 0 {
            self.ledger.warn(self.fault(fault.clone()));
            let from = self.position.max(self.unit_offset + 1);
            return Ok(self.gap(fault, PassState::Lost { from, is_explained: true }));
        }
        let name = self.codec.name();
        let error = Error::invalid(format!("the {name} stream {feature}"));
        Err(error.with_hint(feature.advice(name)))
    }

    /// Finds what follows a whole member: padding, another, something else, or damage.
    fn after_member(&mut self, end: u64, recognises: &dyn Fn(&[u8]) -> bool) -> PassState {
        self.input.seek(end);
        // A big-endian dump header begins with zeros, which must not be taken for padding.
        if self.input.look(1) == [0] && recognises(&self.input.look(HEAD_LEN)) {
            return self.leave_rest(end);
        }
        let entry = Next::MemberEnd(end).follow(&mut self.input);
        let head = self.input.look(HEAD_LEN);
        if self.codec.starts(&head) {
            return PassState::Unit(entry);
        }
        if recognises(&head) {
            return self.leave_rest(entry.offset);
        }
        if head.is_empty() && self.input.obstacle().is_none() {
            return PassState::End;
        }
        let is_explained = self.input.obstacle().is_some();
        let Some(found) = self.find_restart(entry.offset) else { return self.leave_rest(end) };
        self.gap(
            StreamFault::Broken { at: entry.offset },
            PassState::Found { entry: found, is_explained },
        )
    }

    fn leave_rest(&mut self, offset: u64) -> PassState {
        debug!("the {} stream ends at byte {offset}, and other data follows", self.codec.name());
        self.rest = Some(offset);
        PassState::End
    }

    fn find_restart(&self, from: u64) -> Option<Entry> {
        let found = self.codec.find_restart(&self.input, from, self.context);
        debug!(
            "the first entry from byte {from} on: {:?}",
            found.as_ref().map(|entry| entry.offset)
        );
        found
    }

    fn resume_at(&mut self, entry: Entry, is_explained: bool) -> PassState {
        // Whatever damaged the member unnoticed may have done so again.
        if entry.kind != EntryKind::Member && !is_explained {
            self.ledger.taint(Flaw::doubtful(0..u64::MAX, self.fault(StreamFault::FollowsBreak)));
        }
        self.is_guess = true;
        PassState::Unit(entry)
    }

    /// Adds a gap, and gives `then` unless that was one too many.
    fn gap(&mut self, fault: StreamFault, then: PassState) -> PassState {
        let cause = self.fault(fault);
        debug!("a gap at byte {} of the output: {cause}", self.ledger.len());
        self.ledger.add_gap(cause.clone());
        self.gaps += 1;
        if self.gaps == 1 {
            self.ledger.warn(cause);
        } else if self.gaps == MAX_GAPS {
            self.ledger.warn(self.fault(StreamFault::TooManyBreaks { limit: MAX_GAPS }));
            return PassState::End;
        }
        then
    }
}

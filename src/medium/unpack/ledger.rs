//! Which of a pass's output can be trusted.
//!
//! Output is *pending* from when it is decoded until something settles it:
//!
//! | what happens | the pending output is |
//! | --- | --- |
//! | its checksum holds | sound |
//! | the format has none, or the input ends first | as good as the input that it came from |
//! | its checksum fails, or the decoder does | doubtful where the decoder calls it unproven. The rest is `Unlocated`: the dump's own headers may show where the fault begins, and clear what is before |
//!
//! For example, a gzip member has given 10 MB when its decoder fails. The last two blocks, and a
//! stretch of stored blocks at 3 MB, are doubtful. The rest is unlocated, and a gap follows it.

use std::collections::VecDeque;
use std::ops::Range;

use super::codec::Entry;
use super::unit::Estimate;
use crate::damage::Damage;
use crate::medium::{Flaw, Severity, UNKNOWN_GAP};

/// What a pass gives, in order.
#[derive(Debug)]
pub enum Arrival {
    Data(Vec<u8>),
    /// All output before this offset is settled: it is sound, unless a flaw has been announced in it.
    Verified(u64),
    /// It may cover data that has been given. A lost range comes first, and then zeros as its data.
    Flaw(Flaw),
    /// Said of the stream as a whole.
    Warning(Damage),
}

pub enum Event {
    Arrival(Arrival),
    /// A unit's output begins with the next byte.
    Unit(Entry, Estimate),
    /// Decoding can start here, for the output from this offset on.
    Checkpoint(u64, Entry),
}

#[derive(Default)]
pub struct Ledger {
    pub events: VecDeque<Event>,
    /// The length of the output so far.
    len: u64,
    pending_from: u64,
    /// Where doubtful input first shows in the pending output, and why it is doubtful.
    taint: Option<(u64, Flaw)>,
    warnings: Vec<Damage>,
}

impl Ledger {
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn pending_len(&self) -> u64 {
        self.len - self.pending_from
    }

    fn announce(&mut self, arrival: Arrival) {
        self.events.push_back(Event::Arrival(arrival));
    }

    fn flaw(&mut self, flaw: Flaw) {
        if !flaw.range.is_empty() {
            self.announce(Arrival::Flaw(flaw));
        }
    }

    pub fn warn(&mut self, warning: Damage) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning.clone());
            self.announce(Arrival::Warning(warning));
        }
    }

    /// The output from here on is no better than `doubt` says, unless a checksum clears it.
    pub fn taint(&mut self, doubt: Flaw) {
        self.taint.get_or_insert((self.len, doubt));
    }

    pub fn add(&mut self, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.len += bytes.len() as u64;
            self.announce(Arrival::Data(bytes));
        }
    }

    /// Stands in for output of unknown length that is lost. Nothing may be pending.
    pub fn add_gap(&mut self, cause: Damage) {
        self.flaw(Flaw::lost(self.len..self.len + UNKNOWN_GAP, cause));
        self.add(vec![0; UNKNOWN_GAP as usize]);
        self.settle();
    }

    /// Nothing more is to be said of the pending output.
    pub fn settle(&mut self) {
        self.taint = None;
        if self.pending_from < self.len {
            self.pending_from = self.len;
            self.announce(Arrival::Verified(self.len));
        }
    }

    /// The pending output will see no checksum.
    pub fn settle_unchecked(&mut self) {
        if let Some((start, flaw)) = self.taint.take() {
            self.flaw(flaw.at(start..self.len));
        }
        self.settle();
    }

    /// Something is wrong in the pending output. The `unproven` ranges are in order.
    pub fn settle_failed(&mut self, unproven: impl Iterator<Item = Range<u64>>, cause: &Damage) {
        // Input known to be doubtful explains the fault, and so clears what came before it.
        if let Some((start, Flaw { severity: Severity::Doubtful, .. })) = self.taint {
            self.flaw(Flaw::doubtful(start..self.len, cause.clone()));
            return self.settle();
        }
        let mut done = self.pending_from;
        for range in unproven.chain(std::iter::once(self.len..self.len)) {
            let (start, end) = (range.start.clamp(done, self.len), range.end.clamp(done, self.len));
            self.flaw(Flaw {
                range: done..start,
                severity: Severity::Unlocated,
                cause: cause.clone(),
            });
            self.flaw(Flaw::doubtful(start..end, cause.clone()));
            done = end;
        }
        self.settle();
    }
}

//! Finding where a volume goes on, when a header is not where it is due.
//!
//! # Design
//!
//! The search starts just after the last sound header, since bytes may be missing, and tries every
//! byte offset. It takes the first header that has this dump's dates and whose record number and
//! key go on from the last. Three things can mislead it:
//!
//! - Another dump may be stored in a file. Its headers have other dates, and are passed over.
//! - Another dump may follow on the same tape. If ours does not go on soon after that one starts,
//!   ours has ended ([`OtherDumps`]).
//! - A dump written onto the disk that it reads holds a copy of its own start, with our dates. That
//!   copy is recognised by a record number that is too low, and then every header in step with
//!   that one is passed over as well.
//!
//! # Example
//!
//! Header 500 announces a file that holds such a copy, and 3 KiB of the file are lost. The search
//! meets headers numbered 0, 1, 2 and so on to 600, all with one skew. Number 0 is too low, so that
//! skew is ruled out, and numbers 501 to 600 with it. The next header with another skew is ours.

use std::collections::HashSet;
use std::fmt;

use super::identity::{HeaderAt, Identity};
use super::search::{CLASSIC_RUN, Candidate, HeaderSearch};
use crate::archive::bsd::units::{Skew, StreamOffset};
use crate::format::{Key, RecordKind};
use crate::medium::Medium;

/// After this many TS_TAPE headers of other dumps, ours is taken to have ended.
const MAX_OTHER_VOLUMES: usize = 64;

pub enum NextStep {
    /// The same volume goes on here.
    Header(HeaderAt),
    /// The last header again: records were written twice.
    Repeat(HeaderAt),
    /// The volume's bytes reach no further than `limit`, and the next volume begins at `next`.
    Stop { limit: StreamOffset, next: Option<StreamOffset> },
}

/// For the log.
impl fmt::Display for NextStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(next) => {
                write!(f, "resynchronised at record {}, offset {}", next.number, next.offset)
            }
            Self::Repeat(copy) => write!(f, "that record is repeated at offset {}", copy.offset),
            Self::Stop { limit, .. } => write!(f, "the volume ends by offset {limit}"),
        }
    }
}

pub struct Resync<'a> {
    pub medium: &'a dyn Medium,
    pub identity: Identity,
    pub volume: u32,
    pub last: &'a HeaderAt,
    /// The highest key so far.
    pub key: Option<Key>,
}

/// What to do with headers that are in step with one whose number is too low.
#[derive(Clone, Copy, PartialEq)]
enum Copies {
    Skip,
    Accept,
}

pub struct SearchOutcome {
    pub next_step: NextStep,
    /// Headers with this dump's dates were passed over. They may be out of order.
    pub passed_own: bool,
    skipped_a_copy: bool,
}

impl Resync<'_> {
    pub fn run(&self) -> SearchOutcome {
        let outcome = self.search(Copies::Skip);
        match outcome.next_step {
            // If the dump goes on nowhere else, what looked like a copy was the dump itself.
            NextStep::Stop { limit, next: None }
                if outcome.skipped_a_copy && limit.0 == self.medium.len() =>
            {
                self.search(Copies::Accept)
            }
            _ => outcome,
        }
    }

    fn search(&self, copies: Copies) -> SearchOutcome {
        let last = self.last;
        let from = last.offset + self.identity.dialect.header_len() as u64;
        let mut search = HeaderSearch::new(self.medium, from..StreamOffset::MAX);
        let mut others = OtherDumps::default();
        let mut skews_of_copies = HashSet::new();
        let (mut passed_own, mut skipped_a_copy) = (false, false);
        let next_step = loop {
            let Some(candidate) = search.next() else {
                let limit = StreamOffset(self.medium.len());
                break NextStep::Stop { limit, next: others.start };
            };
            let is_other_dump = match self.own_header(&candidate) {
                Some(found) if found.header.same_bytes(&last.header) => {
                    break NextStep::Repeat(found);
                }
                Some(found) if self.ends_volume(&found) => {
                    let next = others.start.or(Some(found.offset));
                    let next_step = NextStep::Stop { limit: found.offset, next };
                    return SearchOutcome { next_step, passed_own, skipped_a_copy: false };
                }
                Some(found) if self.is_too_early(&found) => {
                    passed_own = true;
                    if copies == Copies::Skip && !found.is_in_step_with(last) {
                        skews_of_copies.insert(found.skew());
                    }
                    found.header.kind() == RecordKind::Volume
                }
                Some(found) if skews_of_copies.contains(&found.skew()) => {
                    skipped_a_copy = true;
                    false
                }
                Some(found) => {
                    let next = self.outermost(found);
                    passed_own |= next.offset != candidate.offset;
                    break NextStep::Header(next);
                }
                None => true,
            };
            if is_other_dump && let Some(limit) = others.note(&candidate, last) {
                search.stop_at(limit);
            }
        };
        SearchOutcome { next_step, passed_own, skipped_a_copy }
    }

    /// With its start lost, a copy stored in a file can pass for our dump. It is recognised if
    /// ours goes on soon after: in step as before, or beyond the copy's TS_END.
    fn outermost(&self, mut best: HeaderAt) -> HeaderAt {
        let reach = best.offset + 2 * CLASSIC_RUN * best.header.record_len();
        let mut search = HeaderSearch::new(self.medium, best.offset..reach);
        let mut has_ended = false;
        while !best.is_in_step_with(self.last)
            && let Some(candidate) = search.next()
        {
            let Some(found) = self.own_header(&candidate) else { continue };
            let is_end = found.header.kind() == RecordKind::End;
            if found.is_in_step_with(&best) {
                has_ended |= is_end;
                continue;
            }
            // A copy lies later than its original, so it has the greater skew.
            let may_be_outer = found.skew() < best.skew() && !self.is_too_early(&found);
            let goes_on = found.is_in_step_with(self.last) || has_ended && !is_end;
            if !(may_be_outer && goes_on) {
                break;
            }
            (best, has_ended) = (found, is_end);
        }
        best
    }

    fn own_header(&self, candidate: &Candidate) -> Option<HeaderAt> {
        let header = self.identity.header(&candidate.bytes)?;
        Some(HeaderAt::new(header, candidate.offset, self.last.number))
    }

    fn ends_volume(&self, found: &HeaderAt) -> bool {
        match found.header.kind() {
            RecordKind::EndOfMedium => true,
            RecordKind::Volume => found.header.volume() > self.volume,
            _ => false,
        }
    }

    /// Whether it belongs to a part of the dump that the walk has passed.
    fn is_too_early(&self, found: &HeaderAt) -> bool {
        let least = match self.last.header.kind() {
            RecordKind::Volume => self.last.number,
            _ => self.last.next_number(),
        };
        let key_falls = found.header.key().zip(self.key).is_some_and(|(key, last)| key < last);
        let starts_over = found.header.kind() == RecordKind::Volume;
        found.number < least || (starts_over || key_falls) && !found.is_in_step_with(self.last)
    }
}

/// Headers of other dumps. They are a file's contents if ours goes on after them, and else they
/// are what comes next in the stream.
#[derive(Default)]
struct OtherDumps {
    /// Where the next dump begins, if ours does not go on.
    start: Option<StreamOffset>,
    /// A dump that begins just where a file does.
    in_file: Option<StreamOffset>,
    volumes: usize,
}

impl OtherDumps {
    /// Returns the offset past which our own dump need not be looked for.
    fn note(&mut self, candidate: &Candidate, last: &HeaderAt) -> Option<StreamOffset> {
        let header = candidate.header()?;
        let is_volume = header.kind() == RecordKind::Volume;
        // Two dumps that were written to the same file agree, near enough, on where record 0 is.
        let tape_offset = i128::from(header.number()) * i128::from(last.header.record_len());
        let gain = Skew(i128::from(candidate.offset.0) - tape_offset).gain_since(last.skew());
        let is_overlaid = gain.unsigned_abs() <= last.header.record_len().into();
        let is_in_run =
            candidate.offset < last.next_offset() || last.header.kind() == RecordKind::Volume;
        self.volumes += usize::from(is_volume);
        if is_volume && is_in_run && candidate.offset == last.data_offset() {
            self.in_file = Some(candidate.offset);
        } else if is_volume || is_overlaid {
            self.start = self.start.or(Some(candidate.offset));
        } else if !is_in_run {
            self.start = self.start.or(self.in_file).or(Some(candidate.offset));
        }
        // A newer dump is never given up for the older one that it was written over. Nor
        // is what remains of one, outside the run and without its start, taken for a file's data.
        let is_remnant = !is_in_run && self.volumes == 0;
        if (is_overlaid || is_remnant) && header.dates().0 > last.header.dates().0 {
            return Some(candidate.offset);
        }
        let reach = self.start?.max(last.next_offset()) + 2 * last.header.longest_run();
        Some(if self.volumes > MAX_OTHER_VOLUMES { candidate.offset } else { reach })
    }
}

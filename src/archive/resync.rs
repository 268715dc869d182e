//! Finding the step again when a header is not where the last one promised.

use std::collections::HashSet;

use super::piece::Identity;
use super::search::{CLASSIC_RUN, Sighting, Sightings};
use crate::format::{Header, Key, RecordKind};
use crate::medium::Medium;

/// After this many starts of other dumps, ours is taken to have ended.
const MOST_STRANGERS: usize = 64;

/// A header of the dump being walked.
#[derive(Clone)]
pub struct Seen {
    pub offset: u64,
    pub number: u64,
    pub header: Header,
}

impl Seen {
    /// Equal for all headers that are in step with each other.
    pub fn drift(&self) -> i128 {
        i128::from(self.offset) - i128::from(self.number) * i128::from(self.header.record_len())
    }

    pub fn data_offset(&self) -> u64 {
        self.offset + self.header.record_len()
    }

    pub fn data_len(&self) -> u64 {
        self.header.data_records() * self.header.record_len()
    }

    pub fn next_offset(&self) -> u64 {
        self.data_offset() + self.data_len()
    }

    pub fn next_number(&self) -> u64 {
        self.number + 1 + self.header.data_records()
    }
}

pub enum Resumption {
    /// The same volume goes on here.
    Landing(Seen),
    /// The last header again: records were written twice.
    Repeat(Seen),
    /// The volume's bytes reach no further than `limit`, and the next piece begins at `next`.
    Stop { limit: u64, next: Option<u64> },
}

pub struct Resync<'a> {
    pub medium: &'a dyn Medium,
    pub identity: Identity,
    pub volume: u32,
    pub last: &'a Seen,
    /// The highest key so far.
    pub key: Option<Key>,
}

impl Resync<'_> {
    pub fn run(&self) -> Resumption {
        let (wary, passed_any) = self.search(true);
        // If the dump goes on nowhere else, what looked like a copy within it was the dump itself.
        match wary {
            Resumption::Stop { limit, next: None } if passed_any && limit == self.medium.len() => {
                self.search(false).0
            }
            found => found,
        }
    }

    /// A dump within a file may bear our dates. A wary search knows it by a header that is too
    /// early, and passes all that are in step with that one; it also tells whether it did.
    fn search(&self, wary: bool) -> (Resumption, bool) {
        let last = self.last;
        let from = last.offset + self.identity.dialect.header_len() as u64;
        let mut sightings = Sightings::new(self.medium, from..u64::MAX);
        let mut strangers = Strangers::default();
        let mut tainted = HashSet::new();
        let mut passed_any = false;
        while let Some(sighting) = sightings.next() {
            let is_stranger = match self.own(&sighting) {
                Some(seen) if seen.header.same_bytes(&last.header) => {
                    return (Resumption::Repeat(seen), false);
                }
                Some(seen) if self.ends_volume(&seen) => {
                    let next = strangers.start.or(Some(seen.offset));
                    return (Resumption::Stop { limit: seen.offset, next }, false);
                }
                Some(seen) if self.is_too_early(&seen) => {
                    if wary && seen.drift() != last.drift() {
                        tainted.insert(seen.drift());
                    }
                    seen.header.kind() == RecordKind::Volume
                }
                Some(seen) if tainted.contains(&seen.drift()) => {
                    passed_any = true;
                    false
                }
                Some(seen) => return (Resumption::Landing(self.outermost(seen)), false),
                None => true,
            };
            if is_stranger && let Some(limit) = strangers.meet(&sighting, last) {
                sightings.stop_at(limit);
            }
        }
        (Resumption::Stop { limit: self.medium.len(), next: strangers.start }, passed_any)
    }

    /// With its start lost, a dump within a file can pass for ours. It gives itself away if ours
    /// goes on soon after: in step as before, or beyond that one's TS_END.
    fn outermost(&self, mut landing: Seen) -> Seen {
        let reach = |seen: &Seen| seen.offset + 2 * CLASSIC_RUN * seen.header.record_len();
        let mut sightings = Sightings::new(self.medium, landing.offset..reach(&landing));
        let mut has_ended = false;
        while landing.drift() != self.last.drift()
            && let Some(sighting) = sightings.next()
        {
            let Some(seen) = self.own(&sighting) else { continue };
            let is_end = seen.header.kind() == RecordKind::End;
            if seen.drift() == landing.drift() {
                has_ended |= is_end;
                continue;
            }
            let is_as_before = seen.drift() == self.last.drift() && seen.drift() < landing.drift();
            let goes_on = has_ended && seen.drift() < landing.drift() && !is_end;
            if self.is_too_early(&seen) || !(is_as_before || goes_on) {
                break;
            }
            (landing, has_ended) = (seen, is_end);
        }
        landing
    }

    fn own(&self, sighting: &Sighting) -> Option<Seen> {
        let header = self.identity.header(&sighting.bytes)?;
        Some(Seen { offset: sighting.offset, number: header.number_near(self.last.number), header })
    }

    fn ends_volume(&self, seen: &Seen) -> bool {
        match seen.header.kind() {
            RecordKind::EndOfMedium => true,
            RecordKind::Volume => seen.header.volume() > self.volume,
            _ => false,
        }
    }

    fn is_too_early(&self, seen: &Seen) -> bool {
        let least = match self.last.header.kind() {
            RecordKind::Volume => self.last.number,
            _ => self.last.next_number(),
        };
        let falls = seen.header.key().zip(self.key).is_some_and(|(key, highest)| key < highest);
        let starts_over =
            seen.header.kind() == RecordKind::Volume && seen.drift() != self.last.drift();
        seen.number < least || starts_over || falls && seen.drift() != self.last.drift()
    }
}

/// Headers of other dumps. They are contents if ours goes on after them, and else what comes next.
#[derive(Default)]
struct Strangers {
    start: Option<u64>,
    /// A dump that begins just where a file does.
    in_file: Option<u64>,
    volumes: usize,
}

impl Strangers {
    /// Gives the offset past which looking for our own dump is futile.
    fn meet(&mut self, sighting: &Sighting, last: &Seen) -> Option<u64> {
        let is_volume = sighting.header()?.kind() == RecordKind::Volume;
        let is_promised =
            sighting.offset < last.next_offset() || last.header.kind() == RecordKind::Volume;
        self.volumes += usize::from(is_volume);
        if is_volume && is_promised && sighting.offset == last.data_offset() {
            self.in_file = Some(sighting.offset);
        } else if is_volume {
            self.start = self.start.or(Some(sighting.offset));
        } else if !is_promised {
            self.start = self.start.or(self.in_file).or(Some(sighting.offset));
        }
        let reach = self.start?.max(last.next_offset()) + 2 * last.header.longest_run();
        Some(if self.volumes > MOST_STRANGERS { sighting.offset } else { reach })
    }
}

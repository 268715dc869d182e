//! Finding a header by bisection, remembering every header seen on the way.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use super::index::{Finding, OutOfStep};
use super::piece::Object;
use super::records::{Records, Step};
use super::search::{CLASSIC_RUN, probe};
use crate::format::{Header, InodeMap, Key, Part, Phase, RecordKind};

/// Some 60 MiB of them. Past this, every other one is forgotten.
const MOST_ANCHORS: usize = 1_500_000;
/// So few headers are sooner read one by one. The figure grows with use, for a walk of the whole
/// tree needs every header anyway, and a probe reads file data as well.
const NEAR: Range<u64> = 8..2048;

/// What is known of the headers with one key.
#[derive(Clone, Copy)]
struct Anchor {
    first: u64,
    /// A header is due here, and none before it has a higher key.
    onward: u64,
}

pub struct Bisector {
    anchors: RwLock<BTreeMap<Key, Anchor>>,
    /// From the first header to the last.
    positions: Range<u64>,
    searches: AtomicU64,
}

/// The part of the dump in which a key must lie.
struct Bracket {
    below: Option<Key>,
    /// The position of a header below the key.
    floor: u64,
    /// Where the next header after those below is due.
    onward: u64,
    above: Option<Key>,
    ceiling: u64,
}

impl Bisector {
    pub fn new(objects: &[Object], positions: Range<u64>) -> Self {
        let anchors =
            objects.iter().rev().map(|it| (it.key, Anchor { first: it.number, onward: it.number }));
        Self { anchors: RwLock::new(anchors.collect()), positions, searches: AtomicU64::new(0) }
    }

    /// Finds the first header whose key is `key` or above.
    pub fn find(
        &self,
        records: &Records,
        key: Key,
        dumped: &InodeMap,
    ) -> Result<Finding, OutOfStep> {
        let mut search = None;
        loop {
            let bracket = self.bracket(key);
            if bracket.onward >= bracket.ceiling
                || bracket.above == Some(key) && key.part == Part::First
            {
                let found = bracket.above.map(|key| Object { key, number: bracket.ceiling });
                return Ok(Finding { found, after: bracket.floor });
            }
            let search = search.get_or_insert_with(|| {
                let near =
                    (NEAR.start + 2 * self.searches.fetch_add(1, Ordering::Relaxed)).min(NEAR.end);
                Search { key, near, limit: u64::MAX, hops: 2 * near, misses: 0, was_at: None }
            });
            // Headers out of order would have us go round for ever.
            let state = Some((bracket.onward, bracket.ceiling, search.limit, search.misses));
            if std::mem::replace(&mut search.was_at, state) == state {
                return Err(OutOfStep);
            }
            let seen = search.advance(records, &bracket, dumped)?;
            self.remember(seen);
        }
    }

    fn bracket(&self, key: Key) -> Bracket {
        let anchors = self.anchors.read();
        let below = anchors.range(..key).next_back();
        let above = anchors.range(key..).next();
        let start = self.positions.start;
        // Nothing precedes the first object that the survey saw, but maps.
        let ceiling = above.map_or(self.positions.end, |(_, anchor)| anchor.first);
        let (floor, onward) =
            below.map_or((start, ceiling), |(_, anchor)| (anchor.first, anchor.onward));
        Bracket {
            below: below.map(|it| *it.0),
            floor,
            onward,
            above: above.map(|it| *it.0),
            ceiling,
        }
    }

    fn remember(&self, seen: Vec<(Key, Anchor)>) {
        let mut anchors = self.anchors.write();
        if anchors.len() > MOST_ANCHORS {
            let mut keep = false;
            anchors.retain(|_, _| {
                keep = !keep;
                keep
            });
        }
        for (key, new) in seen {
            let known = anchors.entry(key).or_insert(new);
            *known =
                Anchor { first: known.first.min(new.first), onward: known.onward.max(new.onward) };
        }
    }
}

struct Search {
    key: Key,
    near: u64,
    /// No header below the key lies from here on.
    limit: u64,
    /// How many headers may still be read one by one before the next probe.
    hops: u64,
    /// Probes that met only data, under run lengths, and so told nothing.
    misses: u32,
    was_at: Option<(u64, u64, u64, u32)>,
}

impl Search {
    fn advance(
        &mut self,
        records: &Records,
        bracket: &Bracket,
        dumped: &InodeMap,
    ) -> Result<Vec<(Key, Anchor)>, OutOfStep> {
        let room = self.limit.min(bracket.ceiling).saturating_sub(bracket.onward);
        let is_near = bracket.below.is_some_and(|below| {
            below.phase == Phase::Files
                && dumped.count(below.inode..self.key.inode).is_some_and(|count| count <= self.near)
        });
        if room <= 4 * self.near {
            return self.hop(records, bracket, room.max(1));
        }
        if is_near && self.hops > 0 {
            let hops = std::mem::take(&mut self.hops);
            return self.hop(records, bracket, hops);
        }
        // After a miss, aim elsewhere: multiples of the golden ratio spread evenly.
        let share = (0.5 + f64::from(self.misses) * 0.618_033_988_75).fract();
        let start = bracket.onward + (room as f64 * share) as u64;
        let count = (bracket.onward + room - start).min(CLASSIC_RUN + 1);
        let read =
            |index, buffer: &mut [u8]| drop(records.peek(records.address(start + index), buffer));
        let found = probe(records.record_len(), count, read, |index, bytes| {
            let header = records.header_in(bytes, start + index)?;
            Some((header.key()?, anchor(start + index, &header)))
        });
        match found {
            Some((key, _)) if key < self.key => {}
            None if count > CLASSIC_RUN => {
                self.misses += 1;
                return self.hop(records, bracket, self.near << self.misses.min(16));
            }
            _ => self.limit = start,
        }
        Ok(Vec::from_iter(found))
    }

    /// Goes from header to header until the key is reached, or for `most` of them.
    fn hop(
        &self,
        records: &Records,
        bracket: &Bracket,
        most: u64,
    ) -> Result<Vec<(Key, Anchor)>, OutOfStep> {
        let mut seen = Vec::from_iter(
            bracket.below.map(|key| (key, Anchor { first: bracket.floor, onward: bracket.onward })),
        );
        let mut at = bracket.onward;
        for _ in 0..most {
            let (key, onward) = match records.step(at) {
                Step::Header(header) if header.kind() == RecordKind::End => (None, u64::MAX),
                Step::Header(header) => (header.key(), anchor(at, &header).onward),
                Step::Lost(_) => (None, records.landing_after(at).unwrap_or(u64::MAX)),
                Step::Unexpected(_) => return Err(OutOfStep),
            };
            match (key, seen.last_mut()) {
                (Some(key), Some((last, _))) if key < *last => return Err(OutOfStep),
                (Some(key), Some((last, _))) if key > *last => {
                    seen.push((key, Anchor { first: at, onward }))
                }
                (_, Some((_, anchor))) => anchor.onward = onward,
                (_, None) => return Err(OutOfStep),
            }
            at = onward;
            if at >= bracket.ceiling || key.is_some_and(|key| key >= self.key) {
                break;
            }
        }
        Ok(seen)
    }
}

fn anchor(position: u64, header: &Header) -> Anchor {
    Anchor { first: position, onward: position + 1 + header.data_records() }
}

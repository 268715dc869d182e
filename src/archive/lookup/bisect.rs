//! Finding a header by bisection, remembering every header seen on the way.
//!
//! # Design
//!
//! After a quick scan every record is presumed to lie where its number says, so any record can be
//! read at once. A search has two moves:
//!
//! - A *probe* reads records from the middle of the remaining range until it meets a header. Only
//!   a header with this dump's dates and the number of its own place counts, so a dump stored in a
//!   file can't mislead it.
//! - A *hop* goes from one header to the next, and reads no data. It is used once few inodes are
//!   left between a known header and the one wanted, which TS_BITS tells.
//!
//! An inode is absent only if hops have joined the headers on both sides of it. If a hop does not
//! find its header, or keys are out of order, the presumption was wrong and a full scan is needed.
//!
//! # Example
//!
//! Inode 700 is wanted. Inode 10 is known at record 100, and inode 900 at record 9,000. A probe at
//! record 4,550 meets inode 480, and one at 6,800 meets inode 695. TS_BITS has three inodes between
//! 695 and 700, so four hops reach it. Every header met becomes an *anchor* for later searches.
//!
//! On slow storage the same two moves are chosen differently: see [`super::slow`].

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use super::index::Neighbours;
use super::slow::{Habits, Sizes, SlowSearch};
use crate::archive::scan::{CLASSIC_RUN, KeyAt, NeedsFullScan, probe};
use crate::archive::sequence::{HeaderRead, Records};
use crate::archive::units::RecordIndex;
use crate::format::{Header, InodeMap, Key, Part, Phase, RecordKind};
use crate::medium::Latency;

/// About 60 MiB of them. Past this, every other one is forgotten.
const MAX_ANCHORS: usize = 1_500_000;
/// Below this many headers, hop instead of probing. The limit grows with each search, since a
/// walk of the whole tree needs every header anyway, and a probe reads file data as well.
const NEAR: Range<u64> = 8..2048;
/// Multiples of this, modulo 1, spread evenly.
const GOLDEN_RATIO: f64 = 0.618_033_988_75;
const OUT_OF_ORDER: NeedsFullScan = NeedsFullScan("the inodes are out of order");

/// What is known of the headers with one key.
#[derive(Clone, Copy)]
pub(super) struct Anchor {
    first: RecordIndex,
    /// A header is due here, and none before it has a higher key.
    next: RecordIndex,
}

impl Anchor {
    pub fn of(header: &Header, at: RecordIndex) -> Self {
        Self { first: at, next: at + 1 + header.data_records() }
    }
}

/// The headers that a move has met.
pub(super) type Seen = Vec<(Key, Anchor)>;

pub struct Bisector {
    anchors: RwLock<BTreeMap<Key, Anchor>>,
    /// No header with a key lies from here on.
    end: RecordIndex,
    searches: AtomicU64,
}

/// The part of the dump in which a key must lie.
pub(super) struct Bracket {
    pub below: Option<Key>,
    /// A header with the key `below`.
    floor: RecordIndex,
    /// Where the next header after those is due.
    pub next: RecordIndex,
    above: Option<Key>,
    /// The first header known with the key `above`.
    ceiling: RecordIndex,
}

impl Bracket {
    /// The answer for `key`, if the bracket has closed on it.
    fn neighbours(&self, key: Key) -> Option<Neighbours> {
        let is_found = self.above == Some(key) && key.part == Part::First;
        if !is_found && self.next < self.ceiling {
            return None;
        }
        let found = self.above.map(|key| KeyAt { key, at: self.ceiling });
        Some(Neighbours { below: self.floor, found })
    }
}

impl Bisector {
    pub fn new(known: &[KeyAt<RecordIndex>], end: RecordIndex) -> Self {
        // In reverse, so that the first header with a key is the one kept.
        let anchors = known.iter().rev().map(|it| (it.key, Anchor { first: it.at, next: it.at }));
        Self { anchors: RwLock::new(anchors.collect()), end, searches: AtomicU64::new(0) }
    }

    /// Finds the first header whose key is `key` or above.
    pub fn find(
        &self,
        records: &Records,
        key: Key,
        dumped: &InodeMap,
        habits: &Habits,
    ) -> Result<Neighbours, NeedsFullScan> {
        let mut search: Option<KeySearch> = None;
        let mut previous_state = None;
        loop {
            let bracket = self.bracket(key);
            if let Some(neighbours) = bracket.neighbours(key) {
                if let Some(search) = search {
                    habits.learn(&search.slow);
                }
                return Ok(neighbours);
            }
            let search = search.get_or_insert_with(|| self.begin_search(key));
            // Headers out of order would have us go round for ever.
            let state =
                Some((bracket.next, bracket.ceiling, search.limit, search.misses, search.slow));
            if state == previous_state {
                return Err(OUT_OF_ORDER);
            }
            previous_state = state;
            self.remember(if records.latency() == Latency::None {
                search.advance(records, &bracket, dumped)?
            } else {
                let sizes = Sizes::of(records, dumped, habits, self.end);
                search.advance_slowly(records, &bracket, habits, &sizes)?
            });
        }
    }

    /// As [`Bisector::find`], if the anchors alone tell.
    pub fn recall(&self, key: Key) -> Option<Neighbours> {
        self.bracket(key).neighbours(key)
    }

    /// Hops from `first` for as long as `go_on` says, and remembers the headers met.
    pub fn hop_from(
        &self,
        records: &Records,
        first: KeyAt<RecordIndex>,
        go_on: impl FnMut(RecordIndex, Option<&Header>) -> bool,
    ) -> Result<(), NeedsFullScan> {
        let (below, floor) = (Some(first.key), first.at);
        let bracket = Bracket { below, floor, next: floor, above: None, ceiling: self.end };
        self.remember(hop(records, &bracket, Key::first(Phase::Files, u32::MAX), go_on)?);
        Ok(())
    }

    fn begin_search(&self, key: Key) -> KeySearch {
        let earlier = self.searches.fetch_add(1, Ordering::Relaxed);
        let near = (NEAR.start + 2 * earlier).min(NEAR.end);
        KeySearch {
            key,
            near,
            limit: RecordIndex::MAX,
            hops: 2 * near,
            misses: 0,
            slow: SlowSearch::default(),
        }
    }

    fn bracket(&self, key: Key) -> Bracket {
        let anchors = self.anchors.read();
        let below = anchors.range(..key).next_back();
        let above = anchors.range(key..).next();
        let ceiling = above.map_or(self.end, |(_, anchor)| anchor.first);
        // Only maps precede the first key that the scan saw.
        let (floor, next) =
            below.map_or((RecordIndex(0), ceiling), |(_, anchor)| (anchor.first, anchor.next));
        let (below, above) = (below.map(|it| *it.0), above.map(|it| *it.0));
        Bracket { below, floor, next, above, ceiling }
    }

    fn remember(&self, seen: Seen) {
        let mut anchors = self.anchors.write();
        if anchors.len() > MAX_ANCHORS {
            let mut keep = false;
            anchors.retain(|_, _| {
                keep = !keep;
                keep
            });
        }
        for (key, new) in seen {
            let known = anchors.entry(key).or_insert(new);
            *known = Anchor { first: known.first.min(new.first), next: known.next.max(new.next) };
        }
    }
}

pub(super) struct KeySearch {
    pub key: Key,
    /// See [`NEAR`].
    near: u64,
    /// No header below the key lies from here on.
    pub limit: RecordIndex,
    /// How many hops may still be made on the word of TS_BITS, which does not show file sizes.
    hops: u64,
    /// Probes that met only data, in one of Linux's long runs, and so told nothing.
    pub misses: u32,
    pub slow: SlowSearch,
}

impl KeySearch {
    /// Makes one move, and returns the headers seen.
    fn advance(
        &mut self,
        records: &Records,
        bracket: &Bracket,
        dumped: &InodeMap,
    ) -> Result<Seen, NeedsFullScan> {
        let room = self.room(bracket);
        if room <= 4 * self.near {
            return self.hop(records, bracket, room.max(1));
        }
        let is_near = bracket.below.is_some_and(|below| {
            below.phase == Phase::Files
                && dumped.count(below.inode..self.key.inode).is_some_and(|count| count <= self.near)
        });
        if is_near && self.hops > 0 {
            let hops = std::mem::take(&mut self.hops);
            return self.hop(records, bracket, hops);
        }
        self.probe(records, bracket, room)
    }

    /// The number of records among which the last header below the key must lie.
    pub fn room(&self, bracket: &Bracket) -> u64 {
        self.limit.min(bracket.ceiling).saturating_since(bracket.next)
    }

    pub fn probe(
        &mut self,
        records: &Records,
        bracket: &Bracket,
        room: u64,
    ) -> Result<Seen, NeedsFullScan> {
        // Aim at the middle, and elsewhere after each miss.
        let share = (0.5 + f64::from(self.misses) * GOLDEN_RATIO).fract();
        let start = bracket.next + (room as f64 * share) as u64;
        let count = (bracket.next + room - start).min(CLASSIC_RUN + 1);
        let found = first_header(records, start, count);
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

    /// Hops `most` times, unless the key is reached sooner.
    fn hop(&self, records: &Records, bracket: &Bracket, most: u64) -> Result<Seen, NeedsFullScan> {
        let mut left = most;
        hop(records, bracket, self.key, |_, _| {
            left = left.saturating_sub(1);
            left > 0
        })
    }
}

/// Goes from header to header until `wanted` is reached. After each, `go_on` may stop it.
pub(super) fn hop(
    records: &Records,
    bracket: &Bracket,
    wanted: Key,
    mut go_on: impl FnMut(RecordIndex, Option<&Header>) -> bool,
) -> Result<Seen, NeedsFullScan> {
    let start = Anchor { first: bracket.floor, next: bracket.next };
    let mut seen = Vec::from_iter(bracket.below.map(|key| (key, start)));
    let mut at = bracket.next;
    loop {
        let read = records.read_header(at);
        let (key, next) = match &read {
            HeaderRead::Found(header) if header.kind() == RecordKind::End => {
                (None, RecordIndex::MAX)
            }
            HeaderRead::Found(header) => (header.key(), Anchor::of(header, at).next),
            HeaderRead::Lost(_) => {
                (None, records.resync_point_after(at).unwrap_or(RecordIndex::MAX))
            }
            HeaderRead::Unexpected(damage) => {
                log::debug!("{damage}");
                return Err(NeedsFullScan("a header is not where it is due"));
            }
        };
        match (key, seen.last_mut()) {
            (Some(key), Some((last, _))) if key < *last => return Err(OUT_OF_ORDER),
            (Some(key), Some((last, _))) if key > *last => {
                seen.push((key, Anchor { first: at, next }));
            }
            (_, Some((_, anchor))) => anchor.next = next,
            (_, None) => return Err(OUT_OF_ORDER),
        }
        let header = if let HeaderRead::Found(header) = &read { Some(&**header) } else { None };
        if !go_on(at, header) || next >= bracket.ceiling || key.is_some_and(|key| key >= wanted) {
            return Ok(seen);
        }
        at = next;
    }
}

/// The first header with a key among `count` records.
fn first_header(records: &Records, start: RecordIndex, count: u64) -> Option<(Key, Anchor)> {
    let read = |record, buffer: &mut [u8]| {
        // A header has its own checksum, so damage to what is read does not matter.
        records.peek(records.offset(start + record), buffer);
    };
    probe(records.record_len(), count, read, |record, bytes| {
        let header = records.parse_header(bytes, start + record)?;
        Some((header.key()?, Anchor::of(&header, start + record)))
    })
}

//! Reaching a distant header without walking there.
//!
//! Keys rise, so bisection finds a header near the one wanted. But what a probe finds may lie in an
//! older dump of the same file system, stored in a file: its inodes, generations and checksums are
//! all right. So a probe is only a hint. The header that the hints lead to is believed once a walk
//! from it has gone on for longer than any data extent, or has met a known header. That costs far
//! less than searching the 16 MiB before it for an extent that claims it.
//!
//! In tape records the marks in the record headers serve as probes, and need no such proof.

use std::ops::Range;

use super::key::{Key, Place};
use super::scan::Run;
use super::walk::{MAX_EXTENT_LEN, Walker};
use crate::format::xfs::{FILE_HEADER_LEN, Map};
use crate::medium::at_most;

/// What a probe reads first. Each further read is twice as long.
const FIRST_READ: u64 = 16 << 10;
const MAX_READ: u64 = 1 << 20;
/// About how many probes a jump takes.
const USUAL_PROBES: u64 = 10;
const MAX_PROBES: u32 = 64;
/// How many false or unproven runs one jump passes over.
const MAX_ATTEMPTS: usize = 4;
const ALIGNMENT: u64 = 8;

/// Two headers with unknown ones between them.
#[derive(Clone, Copy)]
pub struct Bracket {
    pub low: Place,
    pub high: Place,
}

impl Bracket {
    /// The dumped files from `low` to `key`, and about how many bytes they take.
    fn distance_to(self, key: Key, map: &Map) -> (u64, u64) {
        let rank =
            |key: Key| if key == Key::CLOSING { map.files } else { map.files_below(key.inode()) };
        let (files, all) =
            (rank(key) - rank(self.low.key), rank(self.high.key) - rank(self.low.key));
        let len = self.high.at.saturating_sub(self.low.at);
        let by_files = (u128::from(len) * u128::from(files) / u128::from(all.max(1))) as u64;
        let within = match key.is_for_attributes() {
            false if key.is_same_inode(self.low.key) => key.offset - self.low.key.offset,
            false => key.offset,
            true => 0,
        };
        (files, by_files.saturating_add(within).min(len))
    }
}

impl Walker {
    /// What going to a new place costs, as a number of bytes read.
    pub fn hop_cost(&self) -> u64 {
        let latency = self.bytes.latency();
        if latency.is_long() { latency.bytes_per_wait() } else { latency.block_len() }
    }

    pub fn jump_cost(&self) -> u64 {
        let proof = if self.bytes.records.is_some() { 0 } else { MAX_EXTENT_LEN };
        proof + USUAL_PROBES * self.hop_cost()
    }

    pub fn walk_cost(&self, bracket: Bracket, key: Key, map: &Map) -> u64 {
        let (files, bytes) = bracket.distance_to(key, map);
        bytes.min((files + bytes / MAX_EXTENT_LEN).saturating_mul(self.hop_cost()))
    }

    /// True headers within the bracket, from a little before `key` if all goes well. The bisection
    /// stops where a walk costs no more than `near`.
    pub fn jump(&self, bracket: Bracket, key: Key, map: &Map, near: u64) -> Option<Run> {
        let mut first = self.bisect(bracket, key, map, near)?;
        if self.bytes.records.is_some() {
            return Some(Run::of(first));
        }
        for _ in 0..MAX_ATTEMPTS {
            match self.prove(first, bracket.high) {
                Ok(run) => return Some(run),
                Err(from) => first = self.probe(from..bracket.high.at, bracket)?,
            }
        }
        None
    }

    fn bisect(&self, known: Bracket, key: Key, map: &Map, near: u64) -> Option<Place> {
        let mut hints = known;
        for probes in 0..MAX_PROBES {
            let len = hints.high.at - hints.low.at;
            if len <= FILE_HEADER_LEN as u64 || self.walk_cost(hints, key, map) <= near {
                break;
            }
            // Guesses aim a little short, and take turns with halving, which uneven sizes can't slow.
            let guess = hints.distance_to(key, map).1;
            let ahead = if probes % 2 == 0 {
                guess - (guess / 64).max(near / 4).min(guess / 2)
            } else {
                len / 2
            };
            let from = hints.low.at + ahead.clamp(1, len - 1);
            match self.probe(from..hints.high.at, hints) {
                Some(found) if found.key <= key => hints.low = found,
                Some(found) => hints.high = Place { at: from, ..found },
                None => hints.high.at = from,
            }
        }
        (hints.low != known.low).then_some(hints.low)
    }

    /// The first header in `range` whose key lies within the bracket.
    fn probe(&self, range: Range<u64>, Bracket { low, high }: Bracket) -> Option<Place> {
        let end = range.end.min(range.start + MAX_EXTENT_LEN);
        let fits = |place: &Place| low.key < place.key && place.key < high.key;
        if let Some(records) = &self.bytes.records {
            let at = records.first_mark(range.start..end)?;
            return Some(Place { key: Key::of(&self.header_at(at)?), at }).filter(fits);
        }
        let (mut from, mut len) = (range.start.next_multiple_of(ALIGNMENT), FIRST_READ);
        while from < end {
            let count = at_most(end - from, len as usize);
            let mut bytes = vec![0; count + FILE_HEADER_LEN];
            // The proof does not rest on these bytes.
            let _ = self.medium().peek_at(from, &mut bytes);
            let found = (0..count).step_by(ALIGNMENT as usize).find_map(|index| {
                Some(Place { key: self.candidate(&bytes[index..])?, at: from + index as u64 })
                    .filter(fits)
            });
            if found.is_some() {
                return found;
            }
            (from, len) = (from + count as u64, (2 * len).min(MAX_READ));
        }
        None
    }

    /// Walks on from `first` until it is proved. If it is not, tells where to look next.
    ///
    /// The proof also fails at a header that could be a later dump's, appended to the archive: one
    /// after a skipped inode, or one that changed after our dump began.
    fn prove(&self, first: Place, high: Place) -> Result<Run, u64> {
        let mut run = Run::of(first);
        while !run.is_longer_than_any_extent() {
            let last = run.last();
            let next = self.step(last).map_err(|broken| broken.unchecked_from)?;
            let changed = self
                .file_header(last)
                .and_then(|header| header.inode)
                .map(|inode| inode.metadata.changed);
            let is_newer = changed.is_none_or(|time| time.seconds > self.header.label.date);
            let ends_stream = next == high && high.key == Key::CLOSING;
            if is_newer || !ends_stream && self.skips_inode(last.key, next.key) {
                return Err(next.at);
            }
            if next == high {
                break;
            } else if next.key >= high.key || next.at >= high.at {
                return Err(next.at + 1);
            }
            run.places.push(next);
        }
        Ok(run)
    }
}

//! How a search moves on slow storage, where it is the waits that count and not the bytes.
//!
//! Hops read in order, so read-ahead makes them nearly free, and a search hops whenever the key
//! seems to lie within *reach*. The reach grows while searches end close to known headers, as in a
//! walk or a copy, and shrinks when they don't. A hop stops at a long file, which probes cross
//! sooner. Where reads can wait together, seven probes go out at once and cut the range in eight:
//! 2 GB come down to 256 KiB in five round trips, where bisection takes thirteen.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::bisect::{Anchor, Bracket, KeySearch, Seen, hop};
use crate::archive::scan::{CLASSIC_RUN, NeedsFullScan};
use crate::archive::sequence::Records;
use crate::archive::units::RecordIndex;
use crate::file::FileKind;
use crate::format::{Header, InodeMap, Key, Part, Phase};
use crate::medium::Latency;
use crate::medium::ahead::{BLOCK_LEN, MAX_STEP, in_parallel};

/// A range this short is fetched whole.
pub const SHORTEST_REACH: u64 = 256 << 10;
const MAX_REACH: u64 = 16 << 20;
const REACH_GROWTH: u64 = 64 << 10;
/// A hop may go this far even at the shortest reach, since distances are only estimates.
const SHORTEST_HOP_LIMIT: u64 = 2 << 20;
const PROBES_AT_ONCE: u64 = 7;
/// About what the directories take for each inode of a dump, files included.
const DIRECTORY_BYTES_PER_INODE: u64 = 512;

/// What the searches of one dump have learnt together.
#[derive(Default)]
pub struct Habits {
    /// In bytes, beyond the shortest.
    extra_reach: AtomicU64,
    inode_count: OnceLock<u64>,
}

impl Habits {
    fn reach(&self) -> u64 {
        SHORTEST_REACH + self.extra_reach.load(Ordering::Relaxed)
    }

    /// Notes how a search ended.
    pub fn learn(&self, search: &SlowSearch) {
        let extra = self.extra_reach.load(Ordering::Relaxed);
        let extra = if search.has_probed { extra / 2 } else { extra + REACH_GROWTH };
        self.extra_reach.store(extra.min(MAX_REACH - SHORTEST_REACH), Ordering::Relaxed);
    }
}

/// What distances are estimated from.
pub struct Sizes<'a> {
    dumped: &'a InodeMap,
    pub inode_count: u64,
    bytes_per_file: u64,
}

impl<'a> Sizes<'a> {
    pub fn of(records: &Records, dumped: &'a InodeMap, habits: &Habits, end: RecordIndex) -> Self {
        let inode_count =
            *habits.inode_count.get_or_init(|| dumped.count(0..u32::MAX).unwrap_or(0));
        Self { dumped, inode_count, bytes_per_file: records.offset(end).0 / inode_count.max(1) }
    }

    /// About how many bytes lie from one inode to a later one; `None` if TS_BITS is damaged.
    pub fn distance(&self, phase: Phase, from: u32, to: u32) -> Option<u64> {
        let per_inode = match phase {
            Phase::Directories => DIRECTORY_BYTES_PER_INODE,
            Phase::Files => self.bytes_per_file,
        };
        // The map is counted by whole bytes, so it overstates short distances.
        let between = self.dumped.count(from..to)?.min(to.saturating_sub(from).into());
        Some(between.max(1).saturating_mul(per_inode))
    }
}

/// What a [`KeySearch`] on slow storage has tried so far.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SlowSearch {
    has_hopped: bool,
    has_probed: bool,
    /// How often the probes have been made longer, for meeting no header.
    lengthenings: u32,
}

impl KeySearch {
    /// Makes one move, and returns the headers seen.
    pub(super) fn advance_slowly(
        &mut self,
        records: &Records,
        bracket: &Bracket,
        habits: &Habits,
        sizes: &Sizes<'_>,
    ) -> Result<Seen, NeedsFullScan> {
        let room = self.room(bracket);
        let (room_len, reach) = (room.saturating_mul(records.record_len()), habits.reach());
        if room_len <= SHORTEST_REACH {
            if self.slow.has_probed {
                // One request, where the hops would make several in a row.
                records.peek(records.offset(bracket.next), &mut vec![0; room_len as usize]);
            }
            return self.hop_within(records, bracket, u64::MAX);
        }
        let distance = match bracket.below {
            Some(below) if below.phase == self.key.phase => {
                sizes.distance(below.phase, below.inode, self.key.inode)
            }
            _ => None,
        };
        let is_next = bracket.below.is_some_and(|below| self.key.inode.abs_diff(below.inode) <= 1);
        let is_near = distance.is_some_and(|distance| distance <= reach || is_next);
        if is_near && !std::mem::replace(&mut self.slow.has_hopped, true) {
            return self.hop_within(records, bracket, reach.max(SHORTEST_HOP_LIMIT));
        }
        self.slow.has_probed = true;
        if records.latency() == Latency::RoundTrip && self.misses == 0 {
            Ok(self.probe_together(records, bracket.next, room))
        } else {
            self.probe(records, bracket, room)
        }
    }

    /// Hops for up to `limit` bytes, and not through a file that is longer than that.
    fn hop_within(
        &self,
        records: &Records,
        bracket: &Bracket,
        limit: u64,
    ) -> Result<Seen, NeedsFullScan> {
        hop(records, bracket, self.key, |at, header| {
            let Some(header) = header else { return true };
            read_small_data(records, at, header);
            let size = header.inode().map_or(0, |inode| inode.metadata.size);
            let gone = at.saturating_since(bracket.next) * records.record_len();
            size <= limit && gone <= limit
        })
    }

    fn probe_together(&mut self, records: &Records, first: RecordIndex, room: u64) -> Seen {
        let wanted = (BLOCK_LEN / records.record_len()) << (2 * self.slow.lengthenings);
        let count = wanted.min(CLASSIC_RUN + 1);
        let end = first + room;
        let starts: Vec<_> =
            (1..=PROBES_AT_ONCE).map(|nth| first + room / (PROBES_AT_ONCE + 1) * nth).collect();
        let found = in_parallel(&starts, starts.len(), |&start| {
            first_header_at_once(records, start, count.min(end.saturating_since(start)))
        });
        for (&start, found) in starts.iter().zip(&found) {
            let is_beyond = match found {
                Some((key, _)) => *key >= self.key,
                None => start + count >= end,
            };
            if is_beyond {
                self.limit = self.limit.min(start);
            }
        }
        let seen: Seen = found.into_iter().flatten().collect();
        if count < wanted && seen.is_empty() {
            self.misses += 1;
        } else if count == wanted && seen.len() < 2 {
            self.slow.lengthenings += 1;
        }
        seen
    }
}

/// The first header with a key among `count` records, which are read in one request.
fn first_header_at_once(
    records: &Records,
    start: RecordIndex,
    count: u64,
) -> Option<(Key, Anchor)> {
    let mut bytes = vec![0; (count * records.record_len()) as usize];
    // A header has its own checksum, so damage to what is read does not matter.
    records.peek(records.offset(start), &mut bytes);
    bytes.chunks(records.record_len() as usize).zip(0..).find_map(|(record, nth)| {
        let header = records.parse_header(record, start + nth)?;
        Some((header.key()?, Anchor::of(&header, start + nth)))
    })
}

/// Reads what `ls -l` needs beyond a header: a directory, a link's target, or attributes. A remote
/// source keeps such small reads long after the blocks around them have gone.
pub fn read_small_data(records: &Records, at: RecordIndex, header: &Header) {
    let len = header.data_records() * records.record_len();
    let Some(key) = header.key() else { return };
    let is_link = || header.inode().is_some_and(|it| it.metadata.kind == FileKind::Symlink);
    if (1..=MAX_STEP as u64).contains(&len)
        && (key.phase == Phase::Directories || key.part == Part::Attributes || is_link())
    {
        records.peek(records.offset(at + 1), &mut [0; MAX_STEP][..len as usize]);
    }
}

impl Records {
    /// That of the first volume, which has been read already.
    pub fn latency(&self) -> Latency {
        let mut backings = self.extents.iter().filter_map(|extent| extent.backing.as_ref());
        backings.next().map_or(Latency::None, |backing| backing.volume.medium().latency())
    }
}

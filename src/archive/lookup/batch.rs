//! Finding many inodes together on slow storage, so that asking for each is then quick.
//!
//! The inodes are grouped into *clusters* that lie close in the dump. Clusters are found side by
//! side, and each is then read in order, which read-ahead makes one long request. For a directory
//! of 10,000 files made one after another, that is one search and one sweep; for 50 files from all
//! over the dump, 50 searches, sixteen at a time.
//!
//! A walk of a whole tree asks for few inodes at a time, in an order of its own, and would pay a
//! search for each directory. So a walk earns an allowance with each name that it lists, and spends
//! it on sweeping past the inodes asked for. It soon covers the dump in a few long reads.
//!
//! All of this only fills caches. What it finds wrong is left for the lookup that follows.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::index::Index;
use super::slow::{SHORTEST_REACH, Sizes, read_small_data};
use crate::archive::scan::{KeyAt, NeedsFullScan};
use crate::archive::sequence::HeaderRead;
use crate::archive::units::RecordIndex;
use crate::format::{Key, Phase};
use crate::medium::Latency;
use crate::medium::ahead::in_parallel;

const SEARCHES_AT_ONCE: usize = 16;
/// The more inodes are wanted, the wider the gaps that are read through: by this much for each.
const GAP_PER_INODE: u64 = 32 << 10;
const WIDEST_GAP: u64 = 8 << 20;
/// Longer clusters are read one at a time, since each takes all of the read-ahead.
const LONGEST_SIDE_BY_SIDE: u64 = 2 << 20;

/// So many listings with no pause between them are a walk.
const WALK_LISTINGS: u64 = 16;
const WALK_PAUSE: Duration = Duration::from_secs(1);
/// A walk of less than one in so many of a dump's inodes is unlikely to need what it sweeps.
const WALK_SHARE: u64 = 500;
const ALLOWANCE_PER_NAME: u64 = 2 << 20;
const LONGEST_SWEEP: u64 = 64 << 20;
/// About as many headers as a remote source keeps.
const MOST_SWEPT: usize = 114_000;

/// Why inodes are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Only those that are directories, and their entries.
    Directories,
    /// Every header, for a listing.
    Listing,
    /// The files' data next. Long clusters are only found, since reading them is their sweep.
    Contents,
}

/// The listings since the last pause.
#[derive(Default)]
struct Walk {
    listings: u64,
    names: u64,
    /// In bytes.
    allowance: u64,
    last_listing: Option<Instant>,
}

#[derive(Default)]
pub struct Batches {
    walk: Mutex<Walk>,
    /// The inodes whose headers have been read lately.
    swept: Mutex<HashSet<Key>>,
}

impl Index {
    /// `inodes` are in rising order.
    pub fn prefetch(&self, inodes: &[u32], need: Need) -> Result<(), NeedsFullScan> {
        if self.records().latency() == Latency::None {
            return Ok(());
        }
        let sizes =
            Sizes::of(self.records(), self.dumped()?, &self.habits, self.sequence.last_record());
        self.fetch_clusters(Phase::Directories, inodes, Need::Directories, &sizes)?;
        if need == Need::Directories {
            return Ok(());
        }
        let mut files = Vec::new();
        for &inode in inodes {
            let as_directory = Key::first(Phase::Directories, inode);
            if !self.find(as_directory)?.found.is_some_and(|it| it.key.same_inode(as_directory)) {
                files.push(inode);
            }
        }
        if need == Need::Listing {
            return self.fetch_for_listing(inodes.len() as u64, &files, &sizes);
        }
        self.fetch_clusters(Phase::Files, &files, need, &sizes)
    }

    fn fetch_for_listing(
        &self,
        names: u64,
        files: &[u32],
        sizes: &Sizes<'_>,
    ) -> Result<(), NeedsFullScan> {
        // Held throughout, since two sweeps at once would have a disk seek between them.
        let mut walk = self.batches.walk.lock();
        if walk.last_listing.is_none_or(|last| last.elapsed() > WALK_PAUSE) {
            *walk = Walk::default();
        }
        walk.listings += 1;
        walk.names += names;
        walk.allowance = walk.allowance.saturating_add(names * ALLOWANCE_PER_NAME);
        if let Some(&last) = files.iter().rfind(|&&inode| self.needs_reading(Phase::Files, inode)) {
            self.fetch_clusters(Phase::Files, files, Need::Listing, sizes)?;
            if walk.listings >= WALK_LISTINGS && walk.names * WALK_SHARE >= sizes.inode_count {
                let limit = walk.allowance.min(LONGEST_SWEEP);
                walk.allowance -= limit;
                self.sweep_past(last, limit)?;
            }
        }
        walk.last_listing = Some(Instant::now());
        Ok(())
    }

    fn fetch_clusters(
        &self,
        phase: Phase,
        inodes: &[u32],
        need: Need,
        sizes: &Sizes<'_>,
    ) -> Result<(), NeedsFullScan> {
        let inodes: Vec<u32> =
            inodes.iter().copied().filter(|&inode| self.needs_reading(phase, inode)).collect();
        let distance = |from, to| sizes.distance(phase, from, to).unwrap_or(u64::MAX);
        let widest_gap = (inodes.len() as u64 * GAP_PER_INODE).clamp(SHORTEST_REACH, WIDEST_GAP);
        let (mut side_by_side, mut in_turn) = (Vec::new(), Vec::new());
        for cluster in inodes.chunk_by(|&from, &to| distance(from, to) <= widest_gap) {
            let (first, last) = (cluster[0], cluster[cluster.len() - 1]);
            if distance(first, last) <= LONGEST_SIDE_BY_SIDE {
                side_by_side.push(first..=last);
            } else {
                side_by_side.push(first..=first);
                in_turn.push(first..=last);
            }
        }
        let is_parallel = self.records().latency() == Latency::RoundTrip;
        let threads = if is_parallel { SEARCHES_AT_ONCE } else { 1 };
        let sweep = |cluster: &RangeInclusive<u32>| {
            self.sweep(Key::first(phase, *cluster.start()), |at| cluster.contains(&at.key.inode))
        };
        in_parallel(&side_by_side, threads, sweep).into_iter().collect::<Result<(), _>>()?;
        if need == Need::Contents { Ok(()) } else { in_turn.iter().try_for_each(sweep) }
    }

    /// Reads on from a file for `limit` bytes, or until it meets what has been read.
    fn sweep_past(&self, inode: u32, limit: u64) -> Result<(), NeedsFullScan> {
        let mut end = None;
        self.sweep(Key::first(Phase::Files, inode.saturating_add(1)), |next| {
            let end = *end.get_or_insert(next.at + limit / self.records().record_len());
            next.at < end && !self.batches.swept.lock().contains(&next.key)
        })
    }

    /// Reads the first header of each inode from `start` on, in one phase, while it is `wanted`.
    fn sweep(
        &self,
        start: Key,
        mut wanted: impl FnMut(&KeyAt<RecordIndex>) -> bool,
    ) -> Result<(), NeedsFullScan> {
        let mut next = Some(start.inode);
        while let Some(inode) = next
            && let Some(found) = self.find(Key::first(start.phase, inode))?.found
            && found.key.phase == start.phase
            && wanted(&found)
        {
            if let HeaderRead::Found(header) = self.records().read_header(found.at) {
                read_small_data(self.records(), found.at, &header);
            }
            let mut swept = self.batches.swept.lock();
            if swept.len() >= MOST_SWEPT {
                swept.clear();
            }
            swept.insert(found.key);
            next = found.key.inode.checked_add(1);
        }
        Ok(())
    }

    fn needs_reading(&self, phase: Phase, inode: u32) -> bool {
        let key = Key::first(phase, inode);
        match self.find_without_reading(key).map(|neighbours| neighbours.found) {
            Some(Some(found)) if found.key == key => !self.batches.swept.lock().contains(&key),
            Some(_) => false,
            None => true,
        }
    }
}

//! Finding many inodes together on slow storage, so that asking for each is then quick.
//!
//! The inodes are grouped into *clusters* that lie close in the dump. Clusters are found side by
//! side, and each is then read in order, which read-ahead makes one long request. For a directory
//! of 10,000 files made one after another, that is one search and one sweep; for 50 files from all
//! over the dump, 50 searches, sixteen at a time.
//!
//! A walk of a whole tree asks for few inodes at a time, in an order of its own, and would pay a
//! search for each directory. So a walk earns an allowance with each name that it lists, and spends
//! it on sweeping past the inodes asked for. It soon covers the dump in a few long reads. Flash
//! delivers headers as fast as they are parsed, so there a walk that enters the latest sweep has the
//! next one made on another thread.
//!
//! All of this only fills caches. What it finds wrong is left for the lookup that follows.

use std::collections::HashSet;
use std::ops::{Range, RangeInclusive};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::index::Index;
use super::slow::{SHORTEST_REACH, Sizes};
use crate::archive::scan::NeedsFullScan;
use crate::format::{Key, Phase};
use crate::medium::Latency;
use crate::medium::ahead::in_parallel;

const SEARCHES_AT_ONCE: usize = 16;
/// The more inodes are wanted, the wider the gaps that are read through: by this much for each.
const GAP_PER_INODE: u64 = 32 << 10;
const WIDEST_GAP: u64 = 8 << 20;
/// Longer clusters are read one at a time, since each takes all of the read-ahead.
const MAX_PARALLEL_LEN: u64 = 2 << 20;

/// So many listings with no pause between them are a walk.
const WALK_LISTINGS: u64 = 16;
const WALK_PAUSE: Duration = Duration::from_secs(1);
/// A walk of less than one in so many of a dump's inodes is unlikely to need what it sweeps.
const WALK_SHARE: u64 = 500;
const ALLOWANCE_PER_NAME: u64 = 2 << 20;
const MAX_SWEEP: u64 = 64 << 20;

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
    pub(super) swept: Mutex<HashSet<Key>>,
    /// The files that a walk's latest sweep covered. Locked during the next.
    latest_sweep: Mutex<Range<u32>>,
}

/// A sweep that can be made while the walk goes on.
pub struct NextSweep {
    first_inode: u32,
}

impl Index {
    /// `inodes` are in rising order.
    pub fn prefetch(&self, inodes: &[u32], need: Need) -> Result<Option<NextSweep>, NeedsFullScan> {
        if self.records().latency() == Latency::None {
            return Ok(None);
        }
        let sizes =
            Sizes::of(self.records(), self.dumped()?, &self.habits, self.sequence.last_record());
        let is_loaded = |inode| need == Need::Listing && self.is_loaded(inode);
        let unknown: Vec<u32> = inodes.iter().copied().filter(|&inode| !is_loaded(inode)).collect();
        self.fetch_clusters(Phase::Directories, &unknown, Need::Directories, &sizes)?;
        if need == Need::Directories {
            return Ok(None);
        }
        let mut files = Vec::new();
        for inode in unknown {
            let as_directory = Key::first(Phase::Directories, inode);
            if !self.find(as_directory)?.found.is_some_and(|it| it.key.same_inode(as_directory)) {
                files.push(inode);
            }
        }
        if need == Need::Listing {
            return self.fetch_for_listing(inodes, &files, &sizes);
        }
        self.fetch_clusters(Phase::Files, &files, need, &sizes)?;
        Ok(None)
    }

    /// `files` are those of the `listed` inodes that may have to be read.
    fn fetch_for_listing(
        &self,
        listed: &[u32],
        files: &[u32],
        sizes: &Sizes<'_>,
    ) -> Result<Option<NextSweep>, NeedsFullScan> {
        // Held throughout, since two sweeps at once would have a disk seek between them.
        let mut walk = self.batches.walk.lock();
        if walk.last_listing.is_none_or(|last| last.elapsed() > WALK_PAUSE) {
            *walk = Walk::default();
        }
        let names = listed.len() as u64;
        walk.listings += 1;
        walk.names += names;
        walk.allowance = walk.allowance.saturating_add(names * ALLOWANCE_PER_NAME);
        let is_walk =
            walk.listings >= WALK_LISTINGS && walk.names * WALK_SHARE >= sizes.inode_count;
        let last_unread = || files.iter().rfind(|&&inode| self.needs_reading(Phase::Files, inode));
        if last_unread().is_some() {
            // A sweep in progress may bring them.
            let mut latest_sweep = self.batches.latest_sweep.lock();
            if let Some(&last) = last_unread() {
                self.fetch_clusters(Phase::Files, files, Need::Listing, sizes)?;
                if is_walk {
                    let limit = walk.allowance.min(MAX_SWEEP);
                    walk.allowance -= limit;
                    *latest_sweep = self.sweep_from(last.saturating_add(1), limit)?;
                }
            }
        }
        walk.last_listing = Some(Instant::now());
        Ok(if is_walk { self.next_sweep(listed) } else { None })
    }

    fn next_sweep(&self, listed: &[u32]) -> Option<NextSweep> {
        let mut latest = self.batches.latest_sweep.try_lock()?;
        if !self.is_bisected_on_flash() || !listed.iter().any(|inode| latest.contains(inode)) {
            return None;
        }
        Some(NextSweep { first_inode: std::mem::take(&mut *latest).end })
    }

    pub fn make_sweep(&self, NextSweep { first_inode }: NextSweep) {
        let mut latest_sweep = self.batches.latest_sweep.lock();
        *latest_sweep = self.sweep_from(first_inode, MAX_SWEEP).unwrap_or_default();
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
            if distance(first, last) <= MAX_PARALLEL_LEN {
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
}

//! Finding many inodes together on slow storage, so that asking for each is then quick.
//!
//! The inodes are grouped into *clusters* that lie close in the dump. Clusters are found side by
//! side, and each is then *swept*: its headers are read in order, which read-ahead makes one long
//! request. For a directory of 10,000 files made one after another, that is one search and one
//! sweep; for 50 files from all over the dump, 50 searches, sixteen at a time.
//!
//! A walk of a whole tree asks for few inodes at a time, in an order of its own, and would pay a
//! search for each directory. So a walk earns an allowance with each name that it lists, and spends
//! it on sweeping past the inodes asked for. It soon covers the dump in a few long reads.
//!
//! All of this only fills caches. What it finds wrong is left for the lookup that follows.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::bisect::Headers;
use super::index::Index;
use crate::archive::bsd::scan::{KeyAt, NeedsFullScan};
use crate::archive::bsd::sequence::HeaderRead;
use crate::archive::bsd::units::RecordIndex;
use crate::format::{Key, Phase};
use crate::medium::ahead::{BLOCK_LEN, MAX_REQUEST_BLOCKS, in_parallel};
use crate::walk_detector::WalkDetector;

const MAX_SEARCHES_AT_ONCE: usize = 16;
/// The more inodes are wanted, the wider the gaps that are read through: by this much for each.
const GAP_PER_INODE: u64 = 32 << 10;
const MAX_GAP: u64 = 8 << 20;
/// Longer clusters are read one at a time, since each takes all of the read-ahead.
const MAX_PARALLEL_LEN: u64 = 2 << 20;

/// A walk of less than one in so many of a dump's inodes is unlikely to need what it sweeps.
const WALK_SHARE: u64 = 500;
const ALLOWANCE_PER_NAME: u64 = 2 << 20;
const MAX_SWEEP_LEN: u64 = 64 << 20;
/// A sweep ends after so many inodes in a row that another has read.
const MAX_SWEPT_AGAIN: usize = 64;
/// About as many headers as the read-ahead keeps.
const MAX_SWEPT: usize = 114_000;
/// Well within what a remote source keeps. Any more are left to the read-ahead.
const MAX_DIRECTORY_LEN: u64 = 48 << 20;
const MIN_DIRECTORY_STEP: u64 = 256 << 10;

/// Why inodes are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Every directory of the dump, whichever inodes are named.
    AllDirectories,
    /// Only those that are directories, and their entries.
    Directories,
    /// Every header, for a listing.
    Listing,
    /// The files' data next. Long clusters are only found, since reading them is their sweep.
    Contents,
}

#[derive(Default)]
pub struct Batches {
    walk: Mutex<Walk>,
    /// The inodes whose headers have been read lately, the latest half first.
    swept: Mutex<[HashSet<u32>; 2]>,
    has_directories: AtomicBool,
}

#[derive(Default)]
struct Walk {
    detector: WalkDetector,
    /// Listed since the last pause.
    names: u64,
    /// Of those, the ones whose allowance is spent.
    spent_names: u64,
}

impl Batches {
    fn is_swept(&self, inode: u32) -> bool {
        self.swept.lock().iter().any(|half| half.contains(&inode))
    }

    fn note_swept(&self, inode: u32) {
        let [latest, earlier] = &mut *self.swept.lock();
        if latest.len() >= MAX_SWEPT / 2 {
            std::mem::swap(latest, earlier);
            latest.clear();
        }
        latest.insert(inode);
    }
}

impl Index {
    /// `inodes` are in rising order.
    pub fn prefetch(&self, inodes: &[u32], need: Need) -> Result<(), NeedsFullScan> {
        let latency = self.records().latency();
        // With one read at a time, finding files early only takes the storage there twice.
        if !latency.has_wait() || (need == Need::Contents && latency.reads_at_once == 1) {
            return Ok(());
        }
        if need == Need::AllDirectories {
            return self.fetch_directories();
        }
        let is_loaded = |inode| need == Need::Listing && self.is_loaded(inode);
        let unknown: Vec<u32> = inodes.iter().copied().filter(|&inode| !is_loaded(inode)).collect();
        self.fetch_clusters(Phase::Directories, &unknown, Need::Directories)?;
        if need == Need::Directories {
            return Ok(());
        }
        let mut files = Vec::new();
        for inode in unknown {
            let as_directory = Key::first(Phase::Directories, inode);
            let found = self.find(as_directory)?.found;
            if !found.is_some_and(|found| found.key.same_inode(as_directory)) {
                files.push(inode);
            }
        }
        match need {
            Need::Listing => self.fetch_for_listing(inodes.len() as u64, &files),
            _ => self.fetch_clusters(Phase::Files, &files, need),
        }
    }

    /// The read-ahead would go several times as far as the directories do. This goes a quarter
    /// further at each step, until it meets a file.
    fn fetch_directories(&self) -> Result<(), NeedsFullScan> {
        if self.batches.has_directories.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        let headers = self.headers()?;
        let piece_len = MAX_REQUEST_BLOCKS * BLOCK_LEN;
        let mut done = 0;
        while done < MAX_DIRECTORY_LEN {
            let end = done + (done / 4).max(MIN_DIRECTORY_STEP).next_multiple_of(BLOCK_LEN);
            let starts: Vec<u64> = (done..end).step_by(piece_len as usize).collect();
            let found = in_parallel(&starts, headers.latency().reads_at_once, |&start| {
                headers.first_in(start..end.min(start + piece_len))
            });
            if found.iter().flatten().any(|header| header.key.phase == Phase::Files) {
                break;
            }
            done = end;
        }
        Ok(())
    }

    /// `files` are those of a listing's `names` that may have to be read.
    fn fetch_for_listing(&self, names: u64, files: &[u32]) -> Result<(), NeedsFullScan> {
        // Held throughout, since two sweeps at once would have a disk seek between them.
        let mut walk = self.batches.walk.lock();
        if walk.detector.begin_listing() == 1 {
            (walk.names, walk.spent_names) = (0, 0);
        }
        walk.names += names;
        if let Some(&last) = files.iter().rfind(|&&inode| self.needs_reading(Phase::Files, inode)) {
            self.fetch_clusters(Phase::Files, files, Need::Listing)?;
            if walk.detector.is_walking() && walk.names * WALK_SHARE >= self.dumped_count()? {
                let spent = (walk.names - walk.spent_names).min(MAX_SWEEP_LEN / ALLOWANCE_PER_NAME);
                walk.spent_names += spent;
                self.sweep_after(last, spent * ALLOWANCE_PER_NAME)?;
            }
        }
        walk.detector.end_listing();
        Ok(())
    }

    fn fetch_clusters(
        &self,
        phase: Phase,
        inodes: &[u32],
        need: Need,
    ) -> Result<(), NeedsFullScan> {
        let inodes: Vec<u32> =
            inodes.iter().copied().filter(|&inode| self.needs_reading(phase, inode)).collect();
        let (headers, latency) = (self.headers()?, self.records().latency());
        let len_of = |inodes| headers.len_of(phase, inodes).unwrap_or(u64::MAX);
        let max_gap = (inodes.len() as u64 * GAP_PER_INODE).min(MAX_GAP).max(latency.reach());
        // A file's own data is no gap to someone who is going to read it.
        let own = u32::from(need == Need::Contents);
        let (mut side_by_side, mut in_turn) = (Vec::new(), Vec::new());
        for cluster in inodes.chunk_by(|&from, &to| len_of(from + own..to) <= max_gap) {
            let (first, last) = (cluster[0], cluster[cluster.len() - 1]);
            if len_of(first..last) <= MAX_PARALLEL_LEN {
                side_by_side.push(first..=last);
            } else {
                side_by_side.push(first..=first);
                in_turn.push(first..=last);
            }
        }
        let sweep = |cluster: &RangeInclusive<u32>| {
            self.sweep(Key::first(phase, *cluster.start()), *cluster.end(), |_| true)
        };
        let threads = latency.reads_at_once.min(MAX_SEARCHES_AT_ONCE);
        in_parallel(&side_by_side, threads, sweep).into_iter().collect::<Result<(), _>>()?;
        if need == Need::Contents { Ok(()) } else { in_turn.iter().try_for_each(sweep) }
    }

    /// Sweeps the files after `inode` for `len` bytes, or until it meets what has been read.
    fn sweep_after(&self, inode: u32, len: u64) -> Result<(), NeedsFullScan> {
        let (mut end, mut swept_again) = (None, 0);
        self.sweep(Key::first(Phase::Files, inode.saturating_add(1)), u32::MAX, |next| {
            let end = *end.get_or_insert(next.at + len / self.records().record_len());
            swept_again = if self.batches.is_swept(next.key.inode) { swept_again + 1 } else { 0 };
            next.at < end && swept_again < MAX_SWEPT_AGAIN
        })
    }

    /// Reads the first header of each inode from `key` to `last_inode`, while it is `wanted`.
    fn sweep(
        &self,
        mut key: Key,
        last_inode: u32,
        mut wanted: impl FnMut(&KeyAt<RecordIndex>) -> bool,
    ) -> Result<(), NeedsFullScan> {
        while let Some(found) = self.find(key)?.found
            && found.key.phase == key.phase
            && found.key.inode <= last_inode
            && wanted(&found)
        {
            if let HeaderRead::Found(header) = self.records().read_header(found.at) {
                self.records().keep_small_data(found.at, &header);
            }
            self.batches.note_swept(found.key.inode);
            // Loading the inode now spares a second reading of its header. It may need a search
            // among the directories, which is not worth a long wait.
            let as_directory = Key::first(Phase::Directories, found.key.inode);
            if !self.records().latency().is_long()
                || self.find_without_reading(as_directory).is_some()
            {
                self.presence(found.key.inode)?;
            }
            if found.key.inode == last_inode {
                break;
            }
            key.inode = found.key.inode + 1;
        }
        Ok(())
    }

    fn needs_reading(&self, phase: Phase, inode: u32) -> bool {
        let key = Key::first(phase, inode);
        let Some(neighbours) = self.find_without_reading(key) else { return true };
        neighbours.found.is_some_and(|found| found.key == key) && !self.batches.is_swept(inode)
    }
}

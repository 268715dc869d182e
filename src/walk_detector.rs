//! Telling a program that walks a tree from a person who browses it.
//!
//! Work done ahead of a walk pays. For someone who is only browsing, it would compete for a slow
//! disk or link. The answer may only decide what is cached.

use std::time::{Duration, Instant};

/// So many listings with no pause between them are a walk.
const LISTINGS_IN_A_WALK: u64 = 16;
const MIN_PAUSE: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct WalkDetector {
    /// Since the last pause.
    listings: u64,
    last_busy: Option<Instant>,
}

impl WalkDetector {
    /// Returns how many listings there have been since the last pause, this one included.
    pub fn begin_listing(&mut self) -> u64 {
        let has_paused = self.last_busy.is_none_or(|time| time.elapsed() >= MIN_PAUSE);
        self.listings = if has_paused { 1 } else { self.listings + 1 };
        self.last_busy = Some(Instant::now());
        self.listings
    }

    /// Says that the time since the listing began was no pause.
    pub fn end_listing(&mut self) {
        self.last_busy = Some(Instant::now());
    }

    pub fn is_walking(&self) -> bool {
        self.listings >= LISTINGS_IN_A_WALK
    }
}

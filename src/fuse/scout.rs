//! Listing directories just ahead of a program that walks the tree.
//!
//! Such a program waits for each answer, and the daemon then waits for its next question. A scout
//! uses that time to find the inodes that will be wanted next, and leaves them in the caches.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::file::FileKind;
use crate::tree::{Listing, NodeId, SharedTree};

/// So many listings with no pause between them are a walk. Someone browsing must not wait for a
/// slow disk to serve the scout.
const WALK: u32 = 8;
const PAUSE: Duration = Duration::from_millis(100);
/// Children and grandchildren, whichever order the walker takes them in.
const DEPTH: u8 = 2;
/// What was found further ahead would leave the caches before its turn.
const MOST_WAITING: usize = 64;

pub struct Scout(Arc<Shared>);

struct Shared {
    trail: Mutex<Trail>,
    news: Condvar,
}

struct Trail {
    /// Directories and how deep to go in each, the most urgent last.
    waiting: VecDeque<(NodeId, u8)>,
    streak: u32,
    last_listing: Instant,
    is_over: bool,
}

impl Scout {
    /// `None` where it would not help: a live tree is not cached, and one processor is never idle.
    pub fn start(tree: &SharedTree) -> Option<Self> {
        if tree.is_live() || thread::available_parallelism().ok()?.get() == 1 {
            return None;
        }
        let shared = Arc::new(Shared { trail: Mutex::new(Trail::new()), news: Condvar::new() });
        let (theirs, tree) = (shared.clone(), tree.clone());
        thread::Builder::new().name("scout".into()).spawn(move || theirs.explore(&tree)).ok()?;
        Some(Self(shared))
    }

    /// Tells the scout that the kernel has begun to read this listing.
    pub fn follow(&self, listing: &Listing) {
        let mut trail = self.0.trail.lock();
        let is_prompt = trail.last_listing.elapsed() < PAUSE;
        trail.streak = if is_prompt { trail.streak.saturating_add(1) } else { 0 };
        trail.last_listing = Instant::now();
        if trail.streak >= WALK && trail.add(listing, DEPTH) {
            self.0.news.notify_one();
        }
    }
}

impl Drop for Scout {
    fn drop(&mut self) {
        self.0.trail.lock().is_over = true;
        self.0.news.notify_one();
    }
}

impl Trail {
    fn new() -> Self {
        Self { waiting: VecDeque::new(), streak: 0, last_listing: Instant::now(), is_over: false }
    }

    /// Tells whether the listing has any directory.
    fn add(&mut self, listing: &Listing, depth: u8) -> bool {
        let children = listing.entries.iter().filter(|it| it.kind == Some(FileKind::Directory));
        let children: Vec<_> = children.take(MOST_WAITING).map(|it| (it.node, depth)).collect();
        self.waiting.extend(children.iter().rev());
        self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING));
        !children.is_empty()
    }
}

impl Shared {
    fn explore(&self, tree: &SharedTree) {
        while let Some((directory, depth)) = self.next() {
            // Whatever goes wrong here is met again, and reported, by the call that needs it.
            if let Ok(Ok(listing)) = catch_unwind(AssertUnwindSafe(|| tree.list(directory)))
                && depth > 1
            {
                self.trail.lock().add(&listing, depth - 1);
            }
        }
    }

    fn next(&self) -> Option<(NodeId, u8)> {
        let mut trail = self.trail.lock();
        self.news.wait_while(&mut trail, |trail| trail.waiting.is_empty() && !trail.is_over);
        trail.waiting.pop_back().filter(|_| !trail.is_over)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::Entry;

    fn listing(nodes: impl IntoIterator<Item = u64>, kind: FileKind) -> Listing {
        let entry = |node| Entry { name: Box::from(*b"x"), node: NodeId(node), kind: Some(kind) };
        Listing { entries: nodes.into_iter().map(entry).collect(), incomplete: None }
    }

    #[test]
    fn the_newest_directories_come_first_and_the_furthest_are_dropped() {
        let mut trail = Trail::new();
        assert!(!trail.add(&listing(0..5, FileKind::File), DEPTH));
        trail.add(&listing(100..1000, FileKind::Directory), DEPTH);
        trail.add(&listing([7, 8], FileKind::Directory), DEPTH);
        let order: Vec<u64> = trail.waiting.iter().rev().map(|(node, _)| node.0).collect();
        assert_eq!(order, [7, 8].into_iter().chain(100..162).collect::<Vec<_>>());
    }
}

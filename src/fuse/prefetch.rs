//! Listing directories just ahead of a program that walks the tree.
//!
//! Such a program waits for each answer, and the daemon then waits for its next request. A thread
//! uses that time to find the inodes that will be wanted next, and leaves them in the caches.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::thread;

use parking_lot::{Condvar, Mutex};

use crate::file::FileKind;
use crate::tree::{Listing, NodeId, SharedTree, Tree};
use crate::walk_detector::WalkDetector;

/// Children and grandchildren, whichever order the walker takes them in.
const DEPTH: u8 = 2;
/// Anything fetched further ahead would be evicted before it was used.
const MAX_QUEUED: usize = 64;

pub struct Prefetcher(Arc<PrefetchShared>);

struct PrefetchShared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    /// Directories and how deep to go in each, the most urgent last.
    waiting: VecDeque<(NodeId, u8)>,
    detector: WalkDetector,
    is_stopped: bool,
}

impl Prefetcher {
    /// `None` where it would not help: a live tree is not cached, and one processor is never idle.
    pub fn start(tree: &SharedTree) -> Option<Self> {
        if tree.is_live() || thread::available_parallelism().ok()?.get() == 1 {
            return None;
        }
        let shared = Arc::new(PrefetchShared { queue: Mutex::default(), changed: Condvar::new() });
        let (for_thread, tree) = (shared.clone(), Arc::downgrade(tree));
        thread::Builder::new().name("prefetch".into()).spawn(move || for_thread.run(&tree)).ok()?;
        Some(Self(shared))
    }

    /// Tells the prefetcher that the kernel has begun to read this listing.
    pub fn follow(&self, listing: &Listing) {
        let mut queue = self.0.queue.lock();
        queue.detector.begin_listing();
        if queue.detector.is_walking() && queue.add(listing, DEPTH) {
            self.0.changed.notify_one();
        }
    }
}

impl Drop for Prefetcher {
    fn drop(&mut self) {
        self.0.queue.lock().is_stopped = true;
        self.0.changed.notify_one();
    }
}

impl Queue {
    /// Queues the listing's directories. False if it has none.
    fn add(&mut self, listing: &Listing, depth: u8) -> bool {
        let children =
            listing.entries.iter().filter(|entry| entry.kind == Some(FileKind::Directory));
        let children: Vec<_> = children.take(MAX_QUEUED).map(|entry| (entry.node, depth)).collect();
        self.waiting.extend(children.iter().rev());
        self.waiting.drain(..self.waiting.len().saturating_sub(MAX_QUEUED));
        !children.is_empty()
    }
}

impl PrefetchShared {
    /// It must not keep the tree from being dropped, which is what frees a tape drive.
    fn run(&self, tree: &Weak<dyn Tree>) {
        while let Some((directory, depth)) = self.next()
            && let Some(tree) = tree.upgrade()
        {
            let list = || (!tree.is_sequential(directory)).then(|| tree.list(directory));
            // Whatever goes wrong here is met again, and reported, by the call that needs it.
            if let Ok(Some(Ok(listing))) = catch_unwind(AssertUnwindSafe(list))
                && depth > 1
            {
                self.queue.lock().add(&listing, depth - 1);
            }
        }
    }

    fn next(&self) -> Option<(NodeId, u8)> {
        let mut queue = self.queue.lock();
        self.changed.wait_while(&mut queue, |queue| queue.waiting.is_empty() && !queue.is_stopped);
        if queue.is_stopped {
            return None;
        }
        queue.waiting.pop_back()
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
        let mut queue = Queue::default();
        assert!(!queue.add(&listing(0..5, FileKind::File), DEPTH));
        queue.add(&listing(100..1000, FileKind::Directory), DEPTH);
        queue.add(&listing([7, 8], FileKind::Directory), DEPTH);
        let order: Vec<u64> = queue.waiting.iter().rev().map(|(node, _)| node.0).collect();
        assert_eq!(order, [7, 8].into_iter().chain(100..162).collect::<Vec<_>>());
    }
}

//! Waiting for several reads at once. rayon's pool is sized for the processors, not for waiting.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// Maps `items` on up to `threads` threads, this one among them, and keeps their order. An outage
/// in any of them stops the rest from starting, and passes on to the caller.
pub fn in_parallel<I: Sync, T: Send>(
    items: &[I],
    threads: usize,
    work: impl Fn(&I) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let _stop_others = Finish { next: &next, end: items.len() };
        let mut results = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return results };
            results.push((index, work(item)));
        }
    };
    let mut results = thread::scope(|scope| {
        // If a thread can't be started, the others do its share.
        let helpers: Vec<_> = (1..threads.min(items.len()))
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, take_turns).ok())
            .collect();
        let mut results = take_turns();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|payload| resume_unwind(payload)));
        }
        results
    });
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Leaves no item to be taken, when dropped.
struct Finish<'a> {
    next: &'a AtomicUsize,
    end: usize,
}

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.next.store(self.end, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::error::Error;
    use crate::outage;

    #[test]
    fn items_wait_together_and_an_outage_in_any_reaches_the_caller() {
        let all_there = Barrier::new(3);
        let doubled = in_parallel(&[1, 2, 3], 3, |number| (all_there.wait(), number * 2).1);
        assert_eq!(doubled, [2, 4, 6]);
        for failing in 0..3 {
            let work = |&item: &i32| {
                all_there.wait();
                if item == failing {
                    outage::raise(Error::invalid("away"));
                }
            };
            let outcome = outage::catch(|| in_parallel(&[0, 1, 2], 3, work));
            assert_eq!(outcome.unwrap_err().to_string(), "away");
        }
    }
}

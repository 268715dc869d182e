//! `kept/ENGINE/` and `dropped/ENGINE/`: the paths of one fate, and the directories on the way.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::filtered::NameFilter;
use super::state_cache::{Generation, StateCache};
use crate::error::Result;
use crate::policy::Verdicts;
use crate::tree::{Entry, NodeId};

pub struct FateFilter {
    kept: bool,
    /// The subdirectory in which the last search of a directory succeeded. A live directory is
    /// searched in every generation, and trying there first makes that quick.
    last_hits: Mutex<HashMap<NodeId, NodeId>>,
}

/// What a look at one directory shows.
enum SearchResult {
    Settled(bool),
    /// It depends on these subdirectories. The likeliest is last.
    Deeper(Vec<NodeId>),
}

impl FateFilter {
    pub fn new(kept: bool) -> Self {
        Self { kept, last_hits: Mutex::default() }
    }

    fn wants(&self, verdicts: &Verdicts<'_>) -> bool {
        verdicts.iter().all(|verdict| verdict.kept == self.kept)
    }

    fn search_directory(
        &self,
        cache: &StateCache,
        generation: &Generation,
        directory: NodeId,
    ) -> Result<SearchResult> {
        if let Some(&known) = generation.searched.lock().get(&directory) {
            return Ok(SearchResult::Settled(known));
        }
        let entered = cache.enter(generation, directory)?;
        let is_wanted = self.wants(&entered.states.verdicts());
        if is_wanted || (self.kept && entered.states.keep_nothing_below()) {
            return Ok(SearchResult::Settled(is_wanted));
        }
        // What can't be listed may hold anything. It is shown, so that its reader meets the error.
        let listing =
            cache.source().list(directory).ok().filter(|listing| listing.incomplete.is_none());
        let Some(listing) = listing else { return Ok(SearchResult::Settled(true)) };
        let mut deeper = Vec::new();
        for mut entry in listing.entries.iter().rev().cloned() {
            if cache.register(directory, &mut entry) {
                deeper.push(entry.node);
            } else if self.wants(&cache.judge(&entered, &entry)) {
                return Ok(SearchResult::Settled(true));
            }
        }
        if let Some(last_hit) = self.last_hits.lock().get(&directory) {
            deeper.sort_by_key(|node| node == last_hit);
        }
        Ok(SearchResult::Deeper(deeper))
    }
}

impl NameFilter for FateFilter {
    fn tag(&self, _: &StateCache, _: &Entry, verdicts: &Verdicts<'_>) -> Option<u64> {
        self.wants(verdicts).then_some(0)
    }

    /// Searches depth first, with no recursion, until one wanted path is found.
    fn shows_directory(
        &self,
        cache: &StateCache,
        generation: &Generation,
        directory: NodeId,
    ) -> Result<bool> {
        let mut open: Vec<(NodeId, Vec<NodeId>)> = Vec::new();
        let mut at = directory;
        loop {
            match self.search_directory(cache, generation, at)? {
                SearchResult::Settled(true) => break,
                SearchResult::Settled(false) => {}
                SearchResult::Deeper(subdirectories) => open.push((at, subdirectories)),
            }
            at = loop {
                let Some((searching, unsearched)) = open.last_mut() else { return Ok(false) };
                if let Some(next) = unsearched.pop() {
                    break next;
                }
                generation.searched.lock().insert(*searching, false);
                open.pop();
            };
        }
        generation.searched.lock().insert(at, true);
        for (above, _) in open.into_iter().rev() {
            generation.searched.lock().insert(above, true);
            self.last_hits.lock().insert(above, std::mem::replace(&mut at, above));
        }
        Ok(true)
    }
}

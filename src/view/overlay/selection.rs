//! `kept/ENGINE/` and `dropped/ENGINE/`: the paths of one fate, and the directories on the way.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::judge::{Judge, Round};
use super::sifted::Sieve;
use crate::error::Result;
use crate::policy::Verdicts;
use crate::tree::{Entry, NodeId};

pub struct Selection {
    kept: bool,
    /// The subdirectory in which the last search of a directory succeeded. A live directory is
    /// searched in every round, and trying there first makes that quick.
    leads: Mutex<HashMap<NodeId, NodeId>>,
}

/// What a look at one directory shows.
enum Look {
    Settled(bool),
    /// It depends on these subdirectories. The likeliest is last.
    Deeper(Vec<NodeId>),
}

impl Selection {
    pub fn new(kept: bool) -> Self {
        Self { kept, leads: Mutex::default() }
    }

    fn wants(&self, verdicts: Verdicts<'_>) -> bool {
        verdicts.iter().all(|verdict| verdict.kept == self.kept)
    }

    fn look(&self, judge: &Judge, round: &Round, directory: NodeId) -> Result<Look> {
        if let Some(&known) = round.searched.lock().get(&directory) {
            return Ok(Look::Settled(known));
        }
        let entered = judge.enter(round, directory)?;
        let is_wanted = self.wants(entered.states.verdicts());
        if is_wanted || (self.kept && entered.states.keep_nothing_below()) {
            return Ok(Look::Settled(is_wanted));
        }
        // What can't be listed may hold anything. It is shown, so that its reader meets the error.
        let listing = judge.source().list(directory).ok().filter(|it| it.incomplete.is_none());
        let Some(listing) = listing else { return Ok(Look::Settled(true)) };
        let mut deeper = Vec::new();
        for mut entry in listing.entries.iter().rev().cloned() {
            if judge.meet(directory, &mut entry) {
                deeper.push(entry.node);
            } else if self.wants(entered.judge(&entry)) {
                return Ok(Look::Settled(true));
            }
        }
        if let Some(lead) = self.leads.lock().get(&directory) {
            deeper.sort_by_key(|node| node == lead);
        }
        Ok(Look::Deeper(deeper))
    }
}

impl Sieve for Selection {
    fn tag(&self, _: &Judge, _: &Entry, verdicts: Verdicts<'_>) -> Option<u64> {
        self.wants(verdicts).then_some(0)
    }

    /// Searches depth first, with no recursion, until one wanted path is found.
    fn shows_directory(&self, judge: &Judge, round: &Round, directory: NodeId) -> Result<bool> {
        let mut open: Vec<(NodeId, Vec<NodeId>)> = Vec::new();
        let mut at = directory;
        loop {
            match self.look(judge, round, at)? {
                Look::Settled(true) => break,
                Look::Settled(false) => {}
                Look::Deeper(subdirectories) => open.push((at, subdirectories)),
            }
            at = loop {
                let Some((searching, unsearched)) = open.last_mut() else { return Ok(false) };
                if let Some(next) = unsearched.pop() {
                    break next;
                }
                round.searched.lock().insert(*searching, false);
                open.pop();
            };
        }
        round.searched.lock().insert(at, true);
        for (above, _) in open.into_iter().rev() {
            round.searched.lock().insert(above, true);
            self.leads.lock().insert(above, std::mem::replace(&mut at, above));
        }
        Ok(true)
    }
}

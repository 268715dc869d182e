//! The order of a file system's dumps, and which builds on which.
//!
//! Only dates decide the chain: an incremental builds on the dump whose `c_date` is its `c_ddate`.
//! For example, of dumps at levels 0, 3 and 2, both incrementals build on the first. Nothing here
//! reads more of a dump than its label, but see [`Scope`](super::scope::Scope).

mod kinship;

use std::collections::HashMap;
use std::sync::Arc;

use super::Damaged;
use super::chain::{Chain, Link};
use crate::archive::Dump;
use crate::format::Label;

/// How a dump stands to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    /// It is a full dump.
    Unneeded,
    /// The dump with this index, which is its base or overlaps it.
    Given(usize),
    /// Its base is missing, and the dump with this index is older still.
    BeyondGap(usize),
    Missing,
}

/// The dumps of one file system, oldest first.
#[derive(Default)]
pub struct Lineage {
    pub dumps: Vec<Arc<Dump>>,
    pub bases: Vec<Base>,
    /// For each dump, whether its chain reaches a full dump with no gap.
    is_complete: Vec<bool>,
    /// The dumps that can be a base, as pairs of date and index, in order.
    by_date: Vec<(i64, usize)>,
    /// The last of those.
    latest: Option<usize>,
}

impl Lineage {
    /// In the order in which their first dumps were found.
    pub fn sort(dumps: Vec<impl Into<Arc<Dump>>>) -> Vec<Self> {
        let dumps: Vec<Arc<Dump>> = dumps.into_iter().map(Into::into).collect();
        let order = order_of_making(&Vec::from_iter(dumps.iter().map(|dump| &dump.label)));
        let groups = kinship::group(&Vec::from_iter(order.iter().map(|&found| &*dumps[found])));
        let mut lineages: Vec<(usize, Self)> = Vec::new();
        for (found, group) in order.into_iter().zip(groups) {
            if group == lineages.len() {
                lineages.push((found, Self::default()));
            }
            let (first_found, lineage) = &mut lineages[group];
            *first_found = found.min(*first_found);
            lineage.push(dumps[found].clone());
        }
        lineages.sort_by_key(|&(first_found, _)| first_found);
        lineages.into_iter().map(|(_, lineage)| lineage).collect()
    }

    fn push(&mut self, dump: Arc<Dump>) {
        let (base, index) = (self.base_for(&dump.label), self.dumps.len());
        self.is_complete.push(match base {
            Base::Unneeded => true,
            Base::Given(base) => self.is_complete[base],
            Base::BeyondGap(_) | Base::Missing => false,
        });
        if dump.is_deferred || !dump.inventory().has_only_names {
            let place = self.by_date.partition_point(|&(date, _)| date <= dump.label.date);
            self.by_date.insert(place, (dump.label.date, index));
            self.latest = Some(index);
        }
        self.bases.push(base);
        self.dumps.push(dump);
    }

    /// A later dump can stand in for a missing base, since the two then overlap.
    fn base_for(&self, label: &Label) -> Base {
        if label.base_date == 0 {
            return Base::Unneeded;
        }
        let merit = |&at: &usize| {
            let theirs = &self.dumps[at].label;
            (self.is_complete[at], label.builds_on(theirs), theirs.level < label.level, at)
        };
        let first = self.by_date.partition_point(|&(date, _)| date < label.base_date);
        let covering = &self.by_date[first..];
        let best_of = |dumps: &[(i64, usize)]| dumps.iter().map(|&(_, at)| at).max_by_key(merit);
        let same_date = &covering[..covering.partition_point(|&(date, _)| date == label.base_date)];
        let exact = best_of(same_date).filter(|at| matches!(merit(at), (true, true, ..)));
        match (exact.or_else(|| best_of(covering)), self.latest) {
            (Some(best), _) => Base::Given(best),
            (None, Some(latest)) => Base::BeyondGap(latest),
            (None, None) => Base::Missing,
        }
    }

    /// The indexes of the dumps that make up the state at `newest`, newest first.
    pub fn descent(&self, newest: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(newest), |&at| match self.bases[at] {
            Base::Given(base) | Base::BeyondGap(base) => Some(base),
            Base::Unneeded | Base::Missing => None,
        })
    }

    pub fn chain(&self, newest: usize, damaged: Damaged) -> Chain {
        let link = |at: usize| Link {
            dump: self.dumps[at].clone(),
            follows_gap: matches!(self.bases[at], Base::BeyondGap(_)),
        };
        Chain { links: self.descent(newest).map(link).collect(), damaged }
    }
}

/// No chain has more levels, so this also ends a cycle of dates.
const MAX_CHAIN_LEN: usize = 1000;

/// The labels' indexes, oldest first. That is by date, unless a clock was set back: a dump was
/// made after its base whatever its date says, and so comes right after that.
fn order_of_making(labels: &[&Label]) -> Vec<usize> {
    let mut by_date = HashMap::<i64, Vec<&Label>>::new();
    for label in labels {
        by_date.entry(label.date).or_default().push(label);
    }
    let base_of = |label: &Label| {
        let is_base = |other: &&&Label| {
            !std::ptr::eq(**other, label)
                && label.builds_on(other)
                && !label.names_other_file_system(other)
        };
        let bases = by_date.get(&label.base_date)?.iter().filter(is_base);
        bases.min_by_key(|other| (label.contradicts(other), other.level)).copied()
    };
    // The latest date that it is known to follow or to have, and how many levels it is above that.
    let earliest = |label: &Label| {
        let descent = std::iter::successors(Some(label), |label| base_of(label));
        let bounds = descent.take(MAX_CHAIN_LEN).enumerate();
        let bounds =
            bounds.map(|(depth, base)| (base.date, depth).max((base.base_date, depth + 1)));
        bounds.max()
    };
    let mut order = Vec::from_iter(0..labels.len());
    order.sort_by_cached_key(|&at| {
        let label = labels[at];
        (earliest(label), label.date, label.base_date, label.level)
    });
    order
}

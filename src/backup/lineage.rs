//! Which dumps are of one file system, and which builds on which.

use std::sync::Arc;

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
pub struct Lineage {
    pub dumps: Vec<Arc<Dump>>,
    pub bases: Vec<Base>,
}

impl Lineage {
    /// In the order in which their first dumps were found.
    pub fn sort(dumps: Vec<Dump>) -> Vec<Self> {
        let mut dated: Vec<(usize, Dump)> = dumps.into_iter().enumerate().collect();
        dated.sort_by_key(|(_, dump)| (dump.label.date, dump.label.base_date, dump.label.level));
        let mut lineages: Vec<(usize, Self)> = Vec::new();
        for (found, dump) in dated {
            let kinships = lineages
                .iter()
                .enumerate()
                .rev()
                .map(|(at, (_, lineage))| (lineage.kinship(&dump), at));
            let at = kinships
                .filter(|&(kinship, _)| kinship > 0)
                .max_by_key(|it| it.0)
                .map(|it| it.1)
                .unwrap_or_else(|| {
                    lineages.push((found, Self { dumps: Vec::new(), bases: Vec::new() }));
                    lineages.len() - 1
                });
            let (first_found, lineage) = &mut lineages[at];
            *first_found = found.min(*first_found);
            lineage.bases.push(lineage.base_for(&dump.label));
            lineage.dumps.push(Arc::new(dump));
        }
        lineages.sort_by_key(|it| it.0);
        lineages.into_iter().map(|it| it.1).collect()
    }

    /// How sure it is that `dump` belongs here; zero if it does not.
    fn kinship(&self, dump: &Dump) -> u8 {
        let ours = &dump.label;
        // One file system is not dumped twice at one level in one second.
        let is_twin = |theirs: &Label| {
            (theirs.date, theirs.base_date, theirs.level) == (ours.date, ours.base_date, ours.level)
        };
        if self
            .dumps
            .iter()
            .any(|other| is_twin(&other.label) || !other.dialect.may_share_disk(dump.dialect))
        {
            return 0;
        }
        let kinship = |theirs: &Label| {
            let chains = ours.base_date != 0
                && ours.base_date == theirs.date
                && !ours.names_other_file_system(theirs);
            2 * u8::from(chains) + u8::from(ours.names_same_file_system(theirs))
        };
        self.dumps.iter().map(|other| kinship(&other.label)).max().unwrap_or(0)
    }

    /// Levels prove nothing: after 0, 3 and 2, the last builds on the first.
    fn base_for(&self, label: &Label) -> Base {
        if label.base_date == 0 {
            return Base::Unneeded;
        }
        let earlier = || (0..self.dumps.len()).filter(|&at| !self.dumps[at].has_only_names());
        let date = |at: usize| self.dumps[at].label.date;
        let covering = earlier().filter(|&at| date(at) >= label.base_date);
        let is_lower = |at: usize| self.dumps[at].label.level < label.level;
        let best = covering
            .max_by_key(|&at| (self.is_complete(at), date(at) == label.base_date, is_lower(at)));
        best.map(Base::Given)
            .or(earlier().next_back().map(Base::BeyondGap))
            .unwrap_or(Base::Missing)
    }

    /// The indexes of the dumps that make up the state at `newest`, newest first.
    pub fn descent(&self, newest: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(newest), |&at| match self.bases[at] {
            Base::Given(base) | Base::BeyondGap(base) => Some(base),
            Base::Unneeded | Base::Missing => None,
        })
    }

    fn is_complete(&self, newest: usize) -> bool {
        self.descent(newest).all(|at| matches!(self.bases[at], Base::Unneeded | Base::Given(_)))
    }

    pub fn chain(&self, newest: usize, guesses: bool) -> Chain {
        let link = |at: usize| Link {
            dump: self.dumps[at].clone(),
            follows_gap: matches!(self.bases[at], Base::BeyondGap(_)),
        };
        Chain { links: self.descent(newest).map(link).collect(), guesses }
    }
}

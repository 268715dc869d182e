//! Which dumps are of one file system, and which builds on which.
//!
//! No field identifies a file system. Dumps are taken in order of date, and each joins the group
//! that it has the best [`Kinship`] with, or starts a new one. Within a group only dates decide the
//! chain: an incremental builds on the dump whose `c_date` is its `c_ddate`. For example, of dumps
//! at levels 0, 3 and 2, both incrementals build on the first.

use std::sync::Arc;

use super::Damaged;
use super::chain::{Chain, Link};
use super::scope::Scope;
use crate::archive::Dump;
use crate::date;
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
    scopes: Vec<Scope>,
    /// The lowest position that any of them had among the sources.
    first_found: usize,
}

/// The evidence that two dumps are of one file system, from the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kinship {
    None,
    /// They name the same host, and the same device or mount point, and cover the same part.
    Names,
    /// One builds on the other's date.
    Dates,
    NamesAndDates,
}

impl Kinship {
    fn between(newer: &Label, older: &Label, is_same_scope: bool) -> Self {
        let builds_on = newer.builds_on(older) && !newer.names_other_file_system(older);
        match (is_same_scope && newer.names_same_file_system(older), builds_on) {
            (false, false) => Self::None,
            (true, false) => Self::Names,
            (false, true) => Self::Dates,
            (true, true) => Self::NamesAndDates,
        }
    }
}

impl Lineage {
    /// In the order in which their first dumps were found.
    pub fn sort(dumps: Vec<Dump>) -> Vec<Self> {
        let mut dated: Vec<(usize, Dump)> = dumps.into_iter().enumerate().collect();
        dated.sort_by_key(|(_, dump)| (dump.label.date, dump.label.base_date, dump.label.level));
        let mut lineages: Vec<Self> = Vec::new();
        let is_alone = dated.len() == 1;
        for (found, dump) in dated {
            let scope = if is_alone { Scope::Whole } else { Scope::of(&dump) };
            let (mut index, mut kinship) = (lineages.len(), Kinship::None);
            for (candidate, lineage) in lineages.iter().enumerate() {
                let theirs = lineage.kinship(&dump, &scope);
                if theirs > kinship {
                    (index, kinship) = (candidate, theirs);
                }
            }
            if index == lineages.len() {
                lineages.push(Self {
                    dumps: Vec::new(),
                    bases: Vec::new(),
                    scopes: Vec::new(),
                    first_found: found,
                });
            }
            let lineage = &mut lineages[index];
            let base = lineage.base_for(&dump.label);
            log::debug!(
                "the dump of {} joins group {index} (kinship: {kinship:?}; base: {base:?})",
                date::iso(dump.label.date)
            );
            lineage.first_found = lineage.first_found.min(found);
            lineage.bases.push(base);
            lineage.scopes.push(scope);
            lineage.dumps.push(Arc::new(dump));
        }
        lineages.sort_by_key(|lineage| lineage.first_found);
        lineages
    }

    fn kinship(&self, dump: &Dump, scope: &Scope) -> Kinship {
        let ours = &dump.label;
        let mut best = Kinship::None;
        for (other, other_scope) in self.dumps.iter().zip(&self.scopes) {
            let theirs = &other.label;
            // One file system is not dumped twice at one level in one second.
            let is_twin = (theirs.date, theirs.base_date, theirs.level)
                == (ours.date, ours.base_date, ours.level);
            if is_twin || !other.format.may_share_disk(&dump.format) {
                return Kinship::None;
            }
            best = best.max(Kinship::between(ours, theirs, scope == other_scope));
        }
        best
    }

    /// A dump later than the base also serves, since the two then overlap.
    fn base_for(&self, label: &Label) -> Base {
        if label.base_date == 0 {
            return Base::Unneeded;
        }
        let earlier =
            || (0..self.dumps.len()).filter(|&at| !self.dumps[at].inventory().has_only_names);
        let merit = |&at: &usize| {
            let theirs = &self.dumps[at].label;
            (self.is_complete(at), label.builds_on(theirs), theirs.level < label.level)
        };
        let covering = earlier().filter(|&at| self.dumps[at].label.date >= label.base_date);
        match (covering.max_by_key(merit), earlier().next_back()) {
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

    fn is_complete(&self, newest: usize) -> bool {
        self.descent(newest).all(|at| matches!(self.bases[at], Base::Unneeded | Base::Given(_)))
    }

    pub fn chain(&self, newest: usize, damaged: Damaged) -> Chain {
        let link = |at: usize| Link {
            dump: self.dumps[at].clone(),
            follows_gap: matches!(self.bases[at], Base::BeyondGap(_)),
        };
        Chain { links: self.descent(newest).map(link).collect(), damaged }
    }
}

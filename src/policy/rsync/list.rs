//! The rules of one file or of the command line, indexed for finding the first that matches.

use std::sync::Arc;

use super::filter::{Candidate, Filter, PathPart};
use super::syntax::{FileSyntax, Sides};
use crate::policy::SharedRule;
use crate::policy::pattern::PatternSet;

/// A `dir-merge` rule.
#[derive(Debug)]
pub struct DirMerge {
    pub rule: SharedRule,
    pub name: Vec<u8>,
    pub file_syntax: FileSyntax,
    pub inherited: bool,
    /// The sides that look for the file.
    pub readers: Sides,
    /// The directory in front of the name. If it is a parent, the search begins there. It may be
    /// relative to the first directory in which the file is looked for.
    pub scan_from: Option<Vec<u8>>,
}

#[derive(Debug)]
pub enum ListItem {
    Filter(Filter),
    DirMerge(Arc<DirMerge>),
}

#[derive(Debug)]
pub struct RuleList {
    pub filters: Vec<Filter>,
    /// Each `dir-merge` rule, and how many filters stand before it.
    pub merges: Vec<(usize, Arc<DirMerge>)>,
    indexes: Vec<PatternIndex>,
    /// These match nearly everything, so an index would not help.
    negated: Vec<usize>,
}

/// The patterns that are tested against one part of a path.
#[derive(Debug)]
struct PatternIndex {
    part: PathPart,
    patterns: PatternSet,
    owners: Vec<Owner>,
}

#[derive(Debug)]
struct Owner {
    filter: usize,
    directories_only: bool,
}

impl Owner {
    fn admits(&self, candidate: &Candidate<'_>) -> bool {
        candidate.is_directory || !self.directories_only
    }
}

impl PatternIndex {
    fn new(part: PathPart, filters: &[Filter]) -> Option<Self> {
        let forms = filters
            .iter()
            .enumerate()
            .filter(|(_, filter)| filter.part == part && !filter.negated)
            .flat_map(|(at, filter)| filter.forms.iter().map(move |form| (at, form)));
        let owners: Vec<_> = forms
            .clone()
            .map(|(filter, form)| Owner { filter, directories_only: form.directories_only })
            .collect();
        let patterns = forms.map(|(_, form)| form.pattern.clone()).collect();
        (!owners.is_empty()).then_some(Self { part, patterns, owners })
    }
}

impl RuleList {
    pub fn new(items: Vec<ListItem>) -> Self {
        let (mut filters, mut merges) = (Vec::new(), Vec::new());
        for item in items {
            match item {
                ListItem::Filter(filter) => filters.push(filter),
                ListItem::DirMerge(merge) => merges.push((filters.len(), merge)),
            }
        }
        let indexes = PathPart::ALL
            .into_iter()
            .filter_map(|part| PatternIndex::new(part, &filters))
            .collect();
        let negated = (0..filters.len()).filter(|&at| filters[at].negated).collect();
        Self { filters, merges, indexes, negated }
    }

    /// The position of the first `wanted` filter that matches.
    pub fn first(
        &self,
        candidate: &Candidate<'_>,
        wanted: &impl Fn(&Filter) -> bool,
    ) -> Option<usize> {
        let indexed = self.indexes.iter().filter_map(|index| {
            let found = index.patterns.first_where(candidate.part(index.part), |at| {
                let owner = &index.owners[at];
                owner.admits(candidate) && wanted(&self.filters[owner.filter])
            });
            found.map(|at| index.owners[at].filter)
        });
        let mut negated = self.negated.iter().copied();
        let negated =
            negated.find(|&at| wanted(&self.filters[at]) && self.filters[at].matches(candidate));
        indexed.chain(negated).min()
    }

    /// The positions of all the filters that match, rising.
    pub fn all(&self, candidate: &Candidate<'_>) -> Vec<usize> {
        let indexed = self.indexes.iter().flat_map(|index| {
            let found = index.patterns.all(candidate.part(index.part));
            let owners = found.into_iter().map(|at| &index.owners[at]);
            owners.filter(|owner| owner.admits(candidate)).map(|owner| owner.filter)
        });
        let negated =
            self.negated.iter().copied().filter(|&at| self.filters[at].matches(candidate));
        let mut all: Vec<_> = indexed.chain(negated).collect();
        all.sort_unstable();
        all.dedup();
        all
    }
}

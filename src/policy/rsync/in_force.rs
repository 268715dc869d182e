//! The rules in force in one directory: the command line's, with those of per-directory files
//! merged in.
//!
//! Each `dir-merge` rule owns a slot, which holds the files found for it on the way down, nearest
//! last. A search goes through the command line's list, and at each `dir-merge` rule through that
//! slot's files, nearest first. Under `-f '- a' -F -f '- b'`, the order in `/x/y` is `- a`, then
//! `/x/y/.rsync-filter`, then `/x/.rsync-filter`, then `- b`. A per-directory file may hold
//! `dir-merge` rules of its own, which add slots for that subtree.

use std::sync::Arc;

use super::branch::excludes;
use super::filter::{Candidate, Filter};
use super::list::{DirMerge, RuleList};
use super::load::{ListSettings, Loaded, Loader};
use super::lookup::look_up;
use super::origin::RuleOrigin;
use super::{advice, twins};
use crate::policy::{Diagnostic, Directory, FileName, Severity, SharedRule, Trace, path};
use crate::text::Escaped;

const MAX_ALTERNATIVES: usize = 16;

#[derive(Clone, Debug)]
pub struct InForce {
    arguments: MergedList,
    settings: ListSettings,
    /// One for each `dir-merge` rule met on the way here, in the order met.
    slots: Arc<Vec<MergeSlot>>,
    /// What rsync may have in force instead, if it has mixed up the rules of several sources.
    alternatives: Vec<InForce>,
}

#[derive(Clone, Debug)]
struct MergeSlot {
    merge: Arc<DirMerge>,
    /// The files found for it, the nearest last.
    layers: Vec<MergedList>,
}

#[derive(Clone, Debug)]
struct MergedList {
    /// Empty for the command line.
    file: FileName,
    list: Arc<RuleList>,
    /// The slot of the list's first `dir-merge` rule. The others follow it.
    first_slot: usize,
}

/// The circumstances in which a directory's rule files are read.
#[derive(Clone, Copy)]
pub struct Opening<'a> {
    /// Whether the sender gets this far.
    pub is_sent: bool,
    /// Whether this is the first directory that rsync opens.
    pub scans_parents: bool,
    pub working_directory: &'a [u8],
}

/// The progress of reading one directory's rule files.
struct Entering<'a> {
    trace: &'a mut Trace,
    opening: Opening<'a>,
    /// The first thing that stops the sender.
    failure: Option<SharedRule>,
}

impl InForce {
    /// The user's rules, before any directory is entered.
    pub fn new(loaded: Loaded) -> Self {
        let list = Arc::new(RuleList::new(loaded.items));
        let slots = Arc::new(empty_slots(&list).collect());
        let arguments = MergedList { file: FileName::default(), list, first_slot: 0 };
        Self { arguments, settings: loaded.settings, slots, alternatives: Vec::new() }
    }

    pub fn has_dir_merge(&self) -> bool {
        !self.slots.is_empty()
    }

    /// Whether any per-directory file is in force.
    pub fn has_files(&self) -> bool {
        self.files().next().is_some()
    }

    fn files(&self) -> impl Iterator<Item = &FileName> {
        self.slots.iter().flat_map(|slot| &slot.layers).map(|layer| &layer.file)
    }

    /// These rules, where rsync may have the `other` ones in force instead.
    pub fn or(mut self, mut other: Self) -> Result<Self, SharedRule> {
        let more = std::mem::take(&mut other.alternatives);
        for rules in more.into_iter().chain([other]) {
            let is_same = |known: &Self| known.files().eq(rules.files());
            if !is_same(&self) && !self.alternatives.iter().any(is_same) {
                self.alternatives.push(rules);
            }
        }
        if self.alternatives.len() > MAX_ALTERNATIVES {
            Err(twins::MIXED_RULES.clone())
        } else {
            Ok(self)
        }
    }

    /// Whether the sender's verdict depends on which of the alternatives are in force.
    pub fn is_in_doubt(&self, candidate: &Candidate<'_>) -> bool {
        let drops = |rules: &Self| excludes(rules.first(candidate, |filter| filter.sides.sender));
        self.alternatives.iter().any(|other| drops(other) != drops(self))
    }

    /// Reads the rule files of `directory`. Fails with the cause if they would stop the sender.
    pub fn enter(
        &self,
        directory: &Directory<'_>,
        opening: Opening<'_>,
        trace: &mut Trace,
    ) -> Result<Self, SharedRule> {
        let first_new = if opening.scans_parents { 0 } else { self.slots.len() };
        let (mut rules, mut entering) = (self.clone(), Entering { trace, opening, failure: None });
        // A file may add slots, whose own files are looked for in this same directory.
        let mut slot = 0;
        while let Some(MergeSlot { merge, layers }) = rules.slots.get(slot) {
            let merge = merge.clone();
            if !merge.inherited && !layers.is_empty() {
                Arc::make_mut(&mut rules.slots)[slot].layers.clear();
            }
            if slot >= first_new
                && let Some(from) = &merge.scan_from
            {
                rules.scan_parents(
                    slot,
                    &path::resolve(directory.path, from),
                    directory,
                    &mut entering,
                );
            }
            rules.read(slot, directory, false, &mut entering);
            slot += 1;
        }
        for other in &mut rules.alternatives {
            *other = other.enter(directory, opening, &mut Trace::default())?;
        }
        entering.failure.map_or(Ok(rules), Err)
    }

    /// Reads the file in each directory from `from` down to the parent of `directory`.
    fn scan_parents(
        &mut self,
        slot: usize,
        from: &[u8],
        directory: &Directory<'_>,
        entering: &mut Entering<'_>,
    ) {
        let (space, mut path) = (directory.space, from.to_vec());
        for name in path::names(path::below(from, directory.path).unwrap_or_default()) {
            let slots_before = self.slots.clone();
            self.read(
                slot,
                &look_up(space, &path, true).as_directory(space, &path),
                true,
                entering,
            );
            if !self.slots[slot].merge.inherited {
                self.slots = slots_before;
            }
            path::push(&mut path, name);
        }
    }

    fn read(
        &mut self,
        slot: usize,
        directory: &Directory<'_>,
        scanned: bool,
        entering: &mut Entering<'_>,
    ) {
        let merge = &self.slots[slot].merge;
        if matches!(&merge.name[..], b"" | b"." | b"..") {
            return;
        }
        let Some(contents) = directory.rule_file(&merge.name, entering.trace).transpose() else {
            return;
        };
        let file: FileName = directory.path_of(&merge.name).into();
        if let Some(diagnostic) = advice::distrusted_link(directory, &merge.name) {
            return entering.report(diagnostic, merge);
        }
        let contents = match contents {
            Ok(contents) => contents,
            Err(error) => return entering.report(Diagnostic::unreadable(&file, &error), merge),
        };
        let working_directory = entering.opening.working_directory;
        let origin =
            RuleOrigin::Directory { path: directory.path, scanned, merge, working_directory };
        let in_force = self.slots.iter().map(|slot| slot.merge.clone()).collect();
        let mut loader = Loader::new(directory.space, origin, in_force, self.settings);
        loader.file(&file, &contents, merge.file_syntax);
        let loaded = loader.finish();
        entering.record_file(&file, &loaded, merge);
        self.settings = loaded.settings;

        let slots = Arc::make_mut(&mut self.slots);
        let layer = MergedList {
            file,
            list: Arc::new(RuleList::new(loaded.items)),
            first_slot: slots.len(),
        };
        slots.extend(empty_slots(&layer.list));
        if loaded.cleared_by.is_some() {
            slots[slot].layers.clear();
        }
        slots[slot].layers.push(layer);
    }

    /// The first `wanted` filter that matches.
    pub fn first(
        &self,
        candidate: &Candidate<'_>,
        wanted: impl Fn(&Filter) -> bool,
    ) -> Option<&Filter> {
        self.first_in(&self.arguments, candidate, &wanted)
    }

    fn first_in<'a>(
        &'a self,
        layer: &'a MergedList,
        candidate: &Candidate<'_>,
        wanted: &impl Fn(&Filter) -> bool,
    ) -> Option<&'a Filter> {
        let own = layer.list.first(candidate, wanted);
        self.merged_into(layer)
            .take_while(|&(filters_before, _)| own.is_none_or(|own| filters_before <= own))
            .find_map(|(_, merged)| self.first_in(merged, candidate, wanted))
            .or_else(|| own.map(|own| &layer.list.filters[own]))
    }

    /// Gives each filter that matches, and the others if `misses_too`, in rsync's order.
    pub fn consult(
        &self,
        candidate: &Candidate<'_>,
        misses_too: bool,
        each: &mut impl FnMut(&Filter),
    ) {
        let positions = |list: &RuleList| {
            if misses_too { (0..list.filters.len()).collect() } else { list.all(candidate) }
        };
        self.consult_in(&self.arguments, &positions, each);
    }

    fn consult_in(
        &self,
        layer: &MergedList,
        positions: &impl Fn(&RuleList) -> Vec<usize>,
        each: &mut impl FnMut(&Filter),
    ) {
        let mut own = positions(&layer.list).into_iter().peekable();
        for (filters_before, merged) in self.merged_into(layer) {
            while let Some(at) = own.next_if(|&at| at < filters_before) {
                each(&layer.list.filters[at]);
            }
            self.consult_in(merged, positions, each);
        }
        own.for_each(|at| each(&layer.list.filters[at]));
    }

    /// The files that a list's `dir-merge` rules bring in, each after so many of its filters.
    fn merged_into<'a>(
        &'a self,
        layer: &'a MergedList,
    ) -> impl Iterator<Item = (usize, &'a MergedList)> {
        let merges = layer.list.merges.iter().zip(&self.slots[layer.first_slot..]);
        merges.flat_map(|(&(filters_before, _), slot)| {
            slot.layers.iter().rev().map(move |merged| (filters_before, merged))
        })
    }
}

fn empty_slots(list: &RuleList) -> impl Iterator<Item = MergeSlot> {
    list.merges.iter().map(|(_, merge)| MergeSlot { merge: merge.clone(), layers: Vec::new() })
}

impl Entering<'_> {
    fn record_file(&mut self, file: &FileName, loaded: &Loaded, merge: &DirMerge) {
        loaded.written.iter().for_each(|rule| self.trace.declare(rule));
        loaded.diagnostics.iter().for_each(|diagnostic| self.report(diagnostic.clone(), merge));
        let (file, reason) = (Escaped(file), &merge.rule);
        if !self.opening.is_sent {
            return self.trace.note(|| format!("the sender never reads {file}"));
        }
        self.trace.note(|| format!("{file} is read, and its rules take the place of {reason}"));
        if let Some(clear) = &loaded.cleared_by {
            self.trace.note(|| format!("{clear} drops the rules that this file would inherit"));
        }
    }

    fn report(&mut self, mut diagnostic: Diagnostic, merge: &DirMerge) {
        if !self.opening.is_sent || !merge.readers.sender {
            if diagnostic.severity == Severity::Error {
                diagnostic.message += " (the sender never reads this file)";
            }
            diagnostic.severity = Severity::Lint;
        } else if diagnostic.severity == Severity::Error {
            self.failure.get_or_insert_with(|| diagnostic.to_cause());
        }
        self.trace.report(diagnostic);
    }
}

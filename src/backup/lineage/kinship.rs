//! Which dumps are of one file system, judged from their labels.
//!
//! No field of a BSD dump identifies a file system. So dumps are taken oldest first, and each joins
//! the group that it has the best [`Kinship`] with, or starts a new one.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use crate::archive::Dump;
use crate::backup::scope::Scope;
use crate::format::Label;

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

struct Member<'a> {
    dump: &'a Dump,
    scope: Scope,
}

impl Member<'_> {
    fn shares_names_with(&self, other: &Self) -> bool {
        self.scope == other.scope && self.dump.label.names_same_file_system(&other.dump.label)
    }

    /// Whether either can stand for the other in every comparison of names.
    fn has_identity_of(&self, other: &Self) -> bool {
        fn identity(label: &Label) -> impl Eq {
            let uuid = label.ids.map(|ids| ids.file_system);
            (&label.host, &label.device, &label.file_system, uuid)
        }
        identity(&self.dump.label) == identity(&other.dump.label)
            && self.scope == other.scope
            && self.dump.format == other.dump.format
    }
}

struct Groups<'a> {
    members: Vec<Member<'a>>,
    /// For each group, one member with each set of names that it has gone by.
    identities: Vec<Vec<usize>>,
    /// The members so far, and their groups.
    by_date: HashMap<i64, Vec<(usize, usize)>>,
    /// From each host's first dump to its last.
    host_dates: HashMap<&'a [u8], RangeInclusive<i64>>,
}

/// The number of each dump's group, from 0. A dump must come after the one that it builds on.
pub fn group(dumps: &[&Dump]) -> Vec<usize> {
    let mut host_dates = HashMap::<&[u8], RangeInclusive<i64>>::new();
    for Label { host, date, .. } in dumps.iter().map(|dump| &dump.label) {
        let dates = host_dates.entry(host).or_insert(*date..=*date);
        *dates = *dates.start().min(date)..=*dates.end().max(date);
    }
    let members = dumps.iter().zip(Scope::of_each(dumps));
    let members = members.map(|(&dump, scope)| Member { dump, scope }).collect();
    let mut groups =
        Groups { members, identities: Vec::new(), by_date: HashMap::new(), host_dates };
    (0..dumps.len()).map(|member| groups.place(member)).collect()
}

impl Groups<'_> {
    fn place(&mut self, index: usize) -> usize {
        let member = &self.members[index];
        let (mut best, mut best_kinship) = (self.identities.len(), Kinship::None);
        for (group, kinship) in self.kinships(member).into_iter().enumerate() {
            if kinship > best_kinship {
                (best, best_kinship) = (group, kinship);
            }
        }
        let date = member.dump.label.date;
        log::debug!("the dump of {} joins group {best}: {best_kinship:?}", crate::date::iso(date));
        if best == self.identities.len() {
            self.identities.push(Vec::new());
        }
        let known = &mut self.identities[best];
        if !known.iter().any(|&other| member.has_identity_of(&self.members[other])) {
            known.push(index);
        }
        self.by_date.entry(date).or_default().push((index, best));
        best
    }

    /// With each group.
    fn kinships(&self, member: &Member<'_>) -> Vec<Kinship> {
        let ours = &member.dump.label;
        let dated = |date| self.by_date.get(&date).into_iter().flatten();
        let mut kinships = vec![Kinship::None; self.identities.len()];
        for (group, identities) in self.identities.iter().enumerate() {
            if identities.iter().any(|&other| member.shares_names_with(&self.members[other])) {
                kinships[group] = Kinship::Names;
            }
        }
        for &(other, group) in dated(ours.base_date) {
            let (other, theirs) = (&self.members[other], &self.members[other].dump.label);
            if !ours.builds_on(theirs) || ours.names_other_file_system(theirs) {
                continue;
            }
            if member.shares_names_with(other) {
                kinships[group] = Kinship::NamesAndDates;
            } else if !self.are_two_hosts(ours, theirs) {
                kinships[group] = kinships[group].max(Kinship::Dates);
            }
        }
        // One file system is not dumped twice at one level in one second.
        for &(other, group) in dated(ours.date) {
            let theirs = &self.members[other].dump.label;
            if (theirs.base_date, theirs.level) == (ours.base_date, ours.level) {
                kinships[group] = Kinship::None;
            }
        }
        for (kinship, identities) in kinships.iter_mut().zip(&self.identities) {
            let fits = |&other: &usize| {
                self.members[other].dump.format.may_share_disk(&member.dump.format)
            };
            if *kinship != Kinship::None && !identities.iter().all(fits) {
                *kinship = Kinship::None;
            }
        }
        kinships
    }

    /// cron starts the dumps of many hosts in the same second, often of disks with the same names.
    /// A host that was renamed makes no more dumps under its old name.
    fn are_two_hosts(&self, ours: &Label, theirs: &Label) -> bool {
        let are_named = !ours.host.is_empty() && !theirs.host.is_empty();
        if !are_named || ours.host == theirs.host || ours.ids.is_some() {
            return false;
        }
        self.host_dates[&*theirs.host].end() >= self.host_dates[&*ours.host].start()
    }
}

//! Counting files and bytes for each verdict and rule.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use serde::Serialize;

use super::{Judged, Language, Policy, Rule};
use crate::file::FileKind;

#[derive(Clone, Copy, Default, Serialize)]
pub struct PathCounts {
    /// Names of anything but a directory.
    pub files: u64,
    pub directories: u64,
    pub bytes: u128,
}

impl PathCounts {
    pub fn one(kind: FileKind, bytes: u64) -> Self {
        let directories = u64::from(kind == FileKind::Directory);
        Self { files: 1 - directories, directories, bytes: bytes.into() }
    }
}

impl AddAssign for PathCounts {
    fn add_assign(&mut self, more: Self) {
        self.files += more.files;
        self.directories += more.directories;
        self.bytes += more.bytes;
    }
}

/// The paths that have one verdict.
#[derive(Default)]
pub struct VerdictCounts {
    pub kept: bool,
    by_default: Option<PathCounts>,
    by_rule: BTreeMap<Rule, PathCounts>,
}

impl VerdictCounts {
    pub fn by_rule(&self) -> impl Iterator<Item = (Option<&Rule>, PathCounts)> {
        let by_rule = self.by_rule.iter().map(|(rule, counts)| (Some(rule), *counts));
        self.by_default.map(|counts| (None, counts)).into_iter().chain(by_rule)
    }

    pub fn total(&self) -> PathCounts {
        let mut total = PathCounts::default();
        self.by_rule().for_each(|(_, counts)| total += counts);
        total
    }
}

/// Each name counts with its full size, so a file with two hard links counts twice.
#[derive(Default)]
pub struct Summary(BTreeMap<Language, BTreeMap<String, VerdictCounts>>);

impl Summary {
    pub fn add(&mut self, policy: &Policy, judged: &Judged<'_>, size: u64) {
        let one = PathCounts::one(judged.kind, size);
        for (language, verdict) in policy.languages().zip(&judged.verdicts) {
            let group = self.0.entry(language).or_default().entry(verdict.word.into()).or_default();
            group.kept = verdict.kept;
            match verdict.rule {
                Some(rule) => *group.by_rule.entry(rule.clone()).or_default() += one,
                None => *group.by_default.get_or_insert_default() += one,
            }
        }
    }

    /// For each engine, the verdicts that keep come first.
    pub fn verdicts(&self) -> Vec<(Language, &str, &VerdictCounts)> {
        let mut all = Vec::new();
        for (&language, groups) in &self.0 {
            all.extend(groups.iter().map(|(word, group)| (language, word.as_str(), group)));
        }
        all.sort_by_key(|&(language, _, group)| (language, !group.kept));
        all
    }
}

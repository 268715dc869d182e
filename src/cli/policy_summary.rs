//! `dumpfs policy --summary`: files and bytes for each verdict and rule.

use std::collections::BTreeMap;
use std::io::Write;

use serde::Serialize;

use super::output;
use super::policy::RuleJson;
use crate::error::Result;
use crate::file::FileKind;
use crate::policy::{Judged, Language, Policy, Rule};

/// Each name counts, so a file with two hard links counts twice.
#[derive(Clone, Copy, Default, Serialize)]
struct Tally {
    /// All but directories.
    files: u64,
    directories: u64,
    bytes: u128,
}

impl Tally {
    fn add(&mut self, more: Self) {
        self.files += more.files;
        self.directories += more.directories;
        self.bytes += more.bytes;
    }

    fn row(self, label: &str) -> String {
        format!("{:>9} {:>7} {:>15}  {label}", self.files, self.directories, self.bytes)
    }
}

/// The paths that have one verdict.
#[derive(Default)]
struct Group {
    kept: bool,
    by_default: Option<Tally>,
    by_rule: BTreeMap<Rule, Tally>,
}

impl Group {
    fn tallies(&self) -> impl Iterator<Item = (Option<&Rule>, Tally)> {
        let by_rule = self.by_rule.iter().map(|(rule, tally)| (Some(rule), *tally));
        self.by_default.map(|tally| (None, tally)).into_iter().chain(by_rule)
    }
}

#[derive(Default)]
pub struct Summary(BTreeMap<Language, BTreeMap<String, Group>>);

#[derive(Serialize)]
struct RowJson<'a> {
    engine: &'a str,
    verdict: &'a str,
    kept: bool,
    rule: Option<RuleJson<'a>>,
    #[serde(flatten)]
    tally: Tally,
}

impl Summary {
    pub fn add(&mut self, policy: &Policy, judged: &Judged<'_>, size: u64) {
        let directories = u64::from(judged.kind == FileKind::Directory);
        let one = Tally { files: 1 - directories, directories, bytes: size.into() };
        for (language, verdict) in policy.languages().zip(judged.verdicts.iter()) {
            let group = self.0.entry(language).or_default().entry(verdict.word.into()).or_default();
            group.kept = verdict.kept;
            match verdict.rule {
                Some(rule) => group.by_rule.entry(rule.clone()).or_default().add(one),
                None => group.by_default.get_or_insert_default().add(one),
            }
        }
    }

    /// What is kept comes first.
    fn groups(&self) -> Vec<(Language, &str, &Group)> {
        let mut all = Vec::new();
        for (&language, groups) in &self.0 {
            all.extend(groups.iter().map(|(word, group)| (language, word.as_str(), group)));
        }
        all.sort_by_key(|&(language, _, group)| (language, !group.kept));
        all
    }

    pub fn write_text(&self, out: &mut dyn Write) -> Result<()> {
        writeln!(out, "{:>9} {:>7} {:>15}  VERDICT AND RULE", "FILES", "DIRS", "BYTES")?;
        for (language, word, group) in self.groups() {
            let mut total = Tally::default();
            group.tallies().for_each(|(_, tally)| total.add(tally));
            let fate = if group.kept { "kept" } else { "dropped" };
            writeln!(out, "{}", total.row(&format!("{} {word} ({fate})", language.name())))?;
            for (rule, tally) in group.tallies() {
                let rule = rule.map_or("default".into(), Rule::to_string);
                writeln!(out, "{}", tally.row(&format!("  {rule}")))?;
            }
        }
        Ok(())
    }

    /// A line for each verdict and rule, and no totals, so that lines can be added up.
    pub fn write_json(&self, out: &mut dyn Write) -> Result<()> {
        for (language, verdict, group) in self.groups() {
            for (rule, tally) in group.tallies() {
                let (engine, kept, rule) = (language.name(), group.kept, rule.map(RuleJson::from));
                output::write_json(out, &RowJson { engine, verdict, kept, rule, tally })?;
            }
        }
        Ok(())
    }
}

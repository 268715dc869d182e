//! What an engine says beside its verdicts: findings, warnings, and the rules it consulted.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Diagnostic, FileName, Language, Severity, SharedRule};

/// Past this many errors and warnings in one file, only its first error is still reported.
const MAX_FINDINGS: usize = 100;

/// How much an engine records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Diagnostics and warnings only.
    #[default]
    Verdicts,
    /// For `lint`: also each rule read, and every rule that matches a path, even after the winner
    /// and even below a directory that the real program would never open.
    Matches,
    /// For `explain`: also the rules that missed, and notes.
    Everything,
}

/// The result of testing a rule against a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleOutcome {
    Missed,
    /// It took effect. Several may, such as one for each side of a transfer.
    Decided,
    /// It matches, but lost to the verdict's rule.
    Shadowed,
}

#[derive(Clone, Debug)]
pub enum TraceStep {
    Consulted(SharedRule, RuleOutcome),
    /// A sentence for `explain`: why the winner won, or which file was not read.
    Note(String),
    /// For `explain`: why the rule just consulted nearly matched.
    NearMiss(String),
    /// For `explain`: what happens since no rule matched.
    Fallback(String),
    /// For `lint`: part of a rule matched, such as one of a line's patterns.
    PartMatched(SharedRule, RuleOutcome),
}

#[derive(Debug, Default)]
pub struct Trace {
    detail: Detail,
    steps: Vec<TraceStep>,
    declared: Vec<SharedRule>,
    /// Each line that has several patterns, with one of them.
    declared_patterns: Vec<(SharedRule, SharedRule)>,
    /// The first rule file of each language that was seen in the tree.
    rule_files_seen: BTreeMap<Language, FileName>,
    diagnostics: Vec<Diagnostic>,
    reported: HashSet<Diagnostic>,
    counts: HashMap<FileName, FindingCount>,
    /// The rules that [`Trace::report_example`] has been given.
    have_example: HashSet<SharedRule>,
    warnings: Vec<String>,
}

/// What has been reported of one file, leaving aside what is for `lint` alone.
#[derive(Debug, Default)]
struct FindingCount {
    findings: usize,
    has_error: bool,
}

impl Trace {
    pub fn new(detail: Detail) -> Self {
        Self { detail, ..Self::default() }
    }

    pub fn detail(&self) -> Detail {
        self.detail
    }

    /// Announces a rule that ought to decide something. `lint` reports those that never do.
    pub fn declare(&mut self, rule: &SharedRule) {
        if self.detail >= Detail::Matches {
            self.declared.push(rule.clone());
        }
    }

    /// Announces a pattern of `line` that `lint` should judge by itself.
    pub fn declare_pattern(&mut self, line: &SharedRule, pattern: &SharedRule) {
        if self.detail == Detail::Matches {
            self.declared_patterns.push((line.clone(), pattern.clone()));
        }
    }

    pub fn part_matched(&mut self, part: &SharedRule, outcome: RuleOutcome) {
        if self.detail == Detail::Matches {
            self.steps.push(TraceStep::PartMatched(part.clone(), outcome));
        }
    }

    pub fn saw_rule_file(&mut self, language: Language, file: &[u8]) {
        self.rule_files_seen.entry(language).or_insert_with(|| file.into());
    }

    pub fn rule_file_seen(&self, language: Language) -> Option<&FileName> {
        self.rule_files_seen.get(&language)
    }

    /// Call it in the order in which the real program consults its rules.
    pub fn consulted(&mut self, rule: &SharedRule, outcome: RuleOutcome) {
        let needs =
            if outcome == RuleOutcome::Missed { Detail::Everything } else { Detail::Matches };
        if self.detail >= needs {
            self.steps.push(TraceStep::Consulted(rule.clone(), outcome));
        }
    }

    pub fn note(&mut self, sentence: impl FnOnce() -> String) {
        self.explain(|| TraceStep::Note(sentence()));
    }

    pub fn near_miss(&mut self, sentence: impl FnOnce() -> String) {
        self.explain(|| TraceStep::NearMiss(sentence()));
    }

    pub fn fallback(&mut self, sentence: impl FnOnce() -> String) {
        self.explain(|| TraceStep::Fallback(sentence()));
    }

    fn explain(&mut self, step: impl FnOnce() -> TraceStep) {
        if self.detail == Detail::Everything {
            self.steps.push(step());
        }
    }

    /// Repeats are dropped.
    pub fn report(&mut self, mut diagnostic: Diagnostic) {
        if self.reported.contains(&diagnostic) {
            return;
        }
        if diagnostic.severity != Severity::Lint {
            let count = self.counts.entry(diagnostic.file.clone()).or_default();
            let is_first_error = diagnostic.severity == Severity::Error && !count.has_error;
            count.has_error |= is_first_error;
            count.findings += 1;
            if count.findings == MAX_FINDINGS {
                self.reported.insert(diagnostic.clone());
                diagnostic.message += " (later findings in this file are not shown)";
            } else if count.findings > MAX_FINDINGS && !is_first_error {
                return;
            }
        }
        self.reported.insert(diagnostic.clone());
        self.diagnostics.push(diagnostic);
    }

    /// For `lint`: something that many paths may show of a rule. The first stands for them all.
    pub fn report_example(
        &mut self,
        rule: &SharedRule,
        topic: &str,
        message: impl FnOnce() -> String,
    ) {
        if self.have_example.insert(rule.clone()) {
            self.report(Diagnostic::at(Severity::Lint, rule, message()).with_topic(topic));
        }
    }

    /// A warning about the whole run, shown once however often it is given.
    pub fn warn(&mut self, warning: &str) {
        if !self.warnings.iter().any(|given| given == warning) {
            self.warnings.push(warning.to_owned());
        }
    }

    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub fn first_error(&self) -> Option<&Diagnostic> {
        self.diagnostics.iter().find(|found| found.severity == Severity::Error)
    }

    /// In the order read, and perhaps more than once each.
    pub fn declared(&self) -> &[SharedRule] {
        &self.declared
    }

    pub fn declared_patterns(&self) -> &[(SharedRule, SharedRule)] {
        &self.declared_patterns
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The steps since the last call.
    pub fn take_steps(&mut self) -> std::vec::Drain<'_, TraceStep> {
        self.steps.drain(..)
    }
}

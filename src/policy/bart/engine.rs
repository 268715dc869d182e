//! bart's verdicts, in either reading.

use std::sync::Arc;

use super::contrast::ReportedDifferences;
use super::creation::Creation;
use super::expand::Expansion;
use super::index::IndexCursor;
use super::keywords::Keywords;
use super::line::{Lookup, Target};
use super::rules::{Decision, Rules};
use super::{Reading, name};
use crate::policy::{
    Detail, Directory, Engine, EngineState, Extra, Language, Severity, SharedState, Subject, Trace,
    Verdict,
};

pub struct BartEngine(pub Arc<Rules>);

/// What all the directories of one walk share.
pub(super) struct WalkContext {
    pub creation: Creation,
    pub reported: ReportedDifferences,
}

/// What one reading makes of a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Judgement {
    /// `None` if it is not catalogued.
    pub keywords: Option<Keywords>,
    /// The line that decides.
    pub line: Option<usize>,
    /// The line that has it listed, which in the program may be another.
    pub lister: Option<usize>,
}

impl Judgement {
    pub fn word(self) -> &'static str {
        self.keywords.map_or("-", Keywords::word)
    }
}

/// The line behind a verdict, and the length of the ancestor that it names.
#[derive(Clone, Copy, Default)]
struct Cause {
    line: Option<usize>,
    via: Option<usize>,
}

pub(super) struct BartState {
    pub context: Arc<WalkContext>,
    pub cursor: IndexCursor,
    /// For the path as a manifest writes it, which is all that compare sees.
    pub encoded_cursor: IndexCursor,
    own: Judgement,
    own_cause: Cause,
    /// The words of the two readings for this directory, where they differ.
    pub difference: Option<[&'static str; 2]>,
}

impl Engine for BartEngine {
    fn language(&self) -> Language {
        Language::Bart
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let rules = &self.0;
        let creation = Creation::new(rules.clone(), root.space.clone(), true);
        let subtrees = rules.lines.iter().map(|line| (&*line.rule, &*line.subtree_text));
        root.space.check_placing(subtrees, trace);
        // Only `lint` may search the tree for the subtrees.
        if !rules.is_implied && (trace.detail() == Detail::Matches || rules.lines.is_empty()) {
            creation.report_missing(Severity::Lint, trace);
            for (number, line) in rules.lines.iter().enumerate() {
                if matches!(creation.expansion(number), Expansion::First(_)) {
                    trace.declare(&line.rule);
                    for negation in line.modifiers.iter().filter(|modifier| modifier.negated) {
                        trace.declare_pattern(&line.rule, &negation.written);
                    }
                }
            }
        }
        let context = WalkContext { creation, reported: ReportedDifferences::default() };
        let state = BartState {
            context: Arc::new(context),
            cursor: rules.index.root(),
            encoded_cursor: rules.index.root(),
            own: Judgement::default(),
            own_cause: Cause::default(),
            difference: None,
        };
        state.judge_own_directory(root, trace)
    }
}

impl EngineState for BartState {
    fn verdict(&self) -> Verdict<'_> {
        self.to_verdict(self.own, self.own_cause)
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        let target = Target { path: file.path, is_directory: false };
        let judgement = self.decide(target, trace);
        self.contrast_readings(target, judgement, trace);
        self.to_verdict(judgement, self.cause(judgement, target))
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let index = &self.rules().index;
        let mut cursor = index.enter(&self.cursor, directory.name());
        // With no rules file, the walk starts at the source's top.
        let is_before_walk =
            self.rules().is_implied && directory.path.len() <= directory.space.root().len();
        if !is_before_walk
            && directory.changes_file_system_type()
            && let Some(warning) = self.context.creation.cross_into(&mut cursor, directory.path)
        {
            trace.warn(&warning);
        }
        let encoded_cursor = index.enter(&self.encoded_cursor, &name::encode(directory.name()));
        Self { context: self.context.clone(), cursor, encoded_cursor, ..*self }
            .judge_own_directory(directory, trace)
    }

    fn keeps_nothing_below(&self) -> bool {
        let index = &self.rules().index;
        !index.goes_deeper(&self.cursor) && index.walking_into(&self.cursor).next().is_none()
    }
}

impl BartState {
    pub fn rules(&self) -> &Rules {
        &self.context.creation.rules
    }

    /// Judges the directory itself.
    fn judge_own_directory(mut self, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let target = Target { path: directory.path, is_directory: true };
        self.own = self.decide(target, trace);
        self.own_cause = self.cause(self.own, target);
        if directory.path.len() >= directory.space.root().len() {
            self.difference = self.contrast_readings(target, self.own, trace);
        }
        Arc::new(self)
    }

    fn decide(&self, target: Target<'_>, trace: &mut Trace) -> Judgement {
        let judgement = self.read_as(self.rules().reading, target);
        if trace.detail() >= Detail::Matches {
            self.trace(target, judgement, trace);
        }
        judgement
    }

    fn by_compare(&self, target: Target<'_>) -> Decision {
        let target = Target { path: &name::encode(target.path), ..target };
        let found = self.rules().by_compare(&self.encoded_cursor, target, Keywords::USUAL);
        found.unwrap_or(Decision { line: None, keywords: Keywords::USUAL })
    }

    pub fn read_as(&self, reading: Reading, target: Target<'_>) -> Judgement {
        let rules = self.rules();
        if reading == Reading::Page {
            let Some(Decision { line, keywords }) = rules.by_page(&self.cursor, target) else {
                return Judgement::default();
            };
            let keywords = match keywords {
                Keywords::NONE => None,
                _ if self.is_lost_in_encoding(line, target) => {
                    Some(self.by_compare(target).keywords)
                }
                _ => Some(keywords),
            };
            return Judgement { keywords, line, lister: line };
        }
        let Some(Decision { line: lister, .. }) =
            self.context.creation.by_create(&self.cursor, target)
        else {
            // A plain line that covers it and is not walked is the cause.
            let line = rules.by_page(&self.cursor, target).and_then(|found| found.line);
            let line = line.filter(|&line| rules.lines[line].modifiers.is_empty());
            return Judgement { line, ..Judgement::default() };
        };
        let Decision { line, keywords } = self.by_compare(target);
        Judgement { keywords: Some(keywords), line, lister }
    }

    /// The page has no way to quote a wildcard, so there the program is followed: its
    /// compare meets the character as `\ooo`, and misses the line.
    pub fn is_lost_in_encoding(&self, line: Option<usize>, target: Target<'_>) -> bool {
        let Some(line) = line.map(|line| &self.rules().lines[line]) else { return false };
        target.path.iter().any(|byte| b"*?[\\".contains(byte))
            && line.quotes_a_wildcard()
            && !line.admits(Lookup::Page, Target { path: &name::encode(target.path), ..target })
    }

    fn cause(&self, judgement: Judgement, target: Target<'_>) -> Cause {
        let rules = self.rules();
        match judgement.line {
            _ if rules.is_implied => Cause::default(),
            Some(line) => {
                let subtree = rules.lines[line].covers(target.path).map(|length| length.max(1));
                Cause {
                    line: Some(line),
                    via: subtree.filter(|&length| length < target.path.len()),
                }
            }
            None if judgement.keywords.is_some() => Cause::default(),
            None => Cause { line: self.negating_line(target), via: None },
        }
    }

    /// The last line that leaves the path out by a pattern such as `!*.o`.
    fn negating_line(&self, target: Target<'_>) -> Option<usize> {
        let rules = self.rules();
        let lookup = if rules.reading == Reading::Page { Lookup::Page } else { Lookup::Create };
        rules.index.last(&self.cursor, target, |line| {
            rules.lines[line].negations_of(lookup, target).next().is_some()
        })
    }

    fn to_verdict(&self, judgement: Judgement, cause: Cause) -> Verdict<'_> {
        Verdict {
            word: judgement.word(),
            kept: judgement.keywords.is_some(),
            rule: cause.line.map(|line| &*self.rules().lines[line].rule),
            via: cause.via,
            extra: Extra::None,
        }
    }
}

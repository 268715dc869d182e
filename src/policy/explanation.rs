//! The rules consulted on the way to one path, shortened to fit on a screen.
//!
//! A long run of rules that did not match becomes one line with a count, and so does a run of
//! directories in which nothing matched. Whatever matched first, and the first near misses, stay.

use super::{RuleOutcome, SharedRule, TraceStep};

/// A run of up to this many rules is listed.
const SHORT_RUN: usize = 3;
/// How many rules that nearly matched are listed for one path.
const NEAR_MISSES_SHOWN: usize = 3;

pub enum ExplanationLine {
    Rule(SharedRule, RuleOutcome),
    /// Consecutive rules with the same outcome.
    Run {
        first: SharedRule,
        last: SharedRule,
        count: usize,
        outcome: RuleOutcome,
    },
    Note(String),
}

/// What happened at one path, or in several directories in a row where nothing matched.
pub struct Stage {
    pub path: Vec<u8>,
    /// The last of those directories.
    pub last_path: Option<Vec<u8>>,
    pub lines: Vec<ExplanationLine>,
    is_uneventful: bool,
}

pub struct Explanation {
    pub stages: Vec<Stage>,
    is_complete: bool,
}

impl Explanation {
    /// Nothing is shortened if `is_complete`.
    pub fn new(is_complete: bool) -> Self {
        Self { stages: Vec::new(), is_complete }
    }

    /// Adds a directory on the way.
    pub fn add_ancestor(&mut self, path: &[u8], steps: Vec<TraceStep>) {
        let is_dull = |step: &TraceStep| {
            matches!(step, TraceStep::Consulted(_, RuleOutcome::Missed) | TraceStep::Fallback(_))
        };
        let is_uneventful = !self.is_complete && !steps.is_empty() && steps.iter().all(is_dull);
        if is_uneventful
            && let Some(previous) = self.stages.last_mut()
            && previous.is_uneventful
        {
            previous.last_path = Some(path.to_vec());
            previous.lines =
                vec![ExplanationLine::Note("no rule matches these directories".into())];
            return;
        }
        self.add(path, steps, is_uneventful);
    }

    /// Adds the path that was asked about.
    pub fn add_target(&mut self, path: &[u8], steps: Vec<TraceStep>) {
        self.add(path, steps, false);
    }

    fn add(&mut self, path: &[u8], steps: Vec<TraceStep>, is_uneventful: bool) {
        let lines = self.lines(steps);
        if !lines.is_empty() {
            self.stages.push(Stage { path: path.to_vec(), last_path: None, lines, is_uneventful });
        }
    }

    fn lines(&self, steps: Vec<TraceStep>) -> Vec<ExplanationLine> {
        let mut lines = Vec::new();
        let mut run: Vec<(SharedRule, RuleOutcome)> = Vec::new();
        let mut near_misses = 0;
        for step in steps {
            match step {
                TraceStep::Consulted(rule, outcome) => {
                    if run.last().is_some_and(|(_, previous)| *previous != outcome) {
                        self.end_run(&mut run, &mut lines);
                    }
                    run.push((rule, outcome));
                }
                TraceStep::NearMiss(why) if self.is_complete || near_misses < NEAR_MISSES_SHOWN => {
                    near_misses += 1;
                    let nearly = run.pop();
                    self.end_run(&mut run, &mut lines);
                    lines
                        .extend(nearly.map(|(rule, outcome)| ExplanationLine::Rule(rule, outcome)));
                    lines.push(ExplanationLine::Note(why));
                }
                TraceStep::Note(sentence) | TraceStep::Fallback(sentence) => {
                    self.end_run(&mut run, &mut lines);
                    lines.push(ExplanationLine::Note(sentence));
                }
                TraceStep::NearMiss(_) | TraceStep::PartMatched(..) => {}
            }
        }
        self.end_run(&mut run, &mut lines);
        lines
    }

    fn end_run(&self, run: &mut Vec<(SharedRule, RuleOutcome)>, lines: &mut Vec<ExplanationLine>) {
        let rules = std::mem::take(run);
        let is_long = !self.is_complete && rules.len() > SHORT_RUN;
        if is_long
            && let [(first, outcome), .., (last, _)] = &rules[..]
            && *outcome != RuleOutcome::Decided
        {
            let (first, last) = (first.clone(), last.clone());
            lines.push(ExplanationLine::Run { first, last, count: rules.len(), outcome: *outcome });
        } else {
            lines.extend(
                rules.into_iter().map(|(rule, outcome)| ExplanationLine::Rule(rule, outcome)),
            );
        }
    }
}

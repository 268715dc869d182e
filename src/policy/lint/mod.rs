//! Finding the rules that decide nothing in a tree.
//!
//! Engines declare each rule that they read, and record every rule that matches a path as having
//! decided or as shadowed. After a walk of the whole tree, a declared rule that never decided is
//! reported, with the first path on which it lost. If a line did decide, each of its patterns is
//! judged in the same way: in `skip: core *.dfb`, the misspelt `*.dfb` is reported.

mod grouping;

use std::collections::{HashMap, HashSet};

use super::{
    Below, Diagnostic, Judged, Policy, Rule, RuleOutcome, Severity, SharedRule, Trace, TraceStep,
    Verdict, path,
};
use crate::error::Result;
use crate::text::Escaped;

pub use grouping::group_repeats;

/// What the rules have done so far.
#[derive(Default)]
pub struct Linter {
    decided: HashSet<SharedRule>,
    /// The first time that each rule lost.
    shadowed: HashMap<SharedRule, Loss>,
}

struct Loss {
    why: String,
    /// The same for all rules that lose to one winner.
    topic: String,
}

impl Linter {
    /// Walks one file system with each engine, and calls `visit` for each path.
    pub fn walk(
        &mut self,
        policy: &Policy,
        trace: &mut Trace,
        mut visit: impl FnMut(&Judged<'_>),
    ) -> Result<()> {
        let top = policy.space().walk_top();
        for (_, policy) in policy.each() {
            policy.cursor().descend(path::split(top).0, trace, |path, states, trace| {
                self.record(&policy, path, &states.verdicts()[0], trace);
            })?;
            policy.walk(trace, |judged, trace| {
                visit(judged);
                self.record(&policy, judged.path, &judged.verdicts[0], trace);
                Ok(Below::Walk)
            })?;
        }
        Ok(())
    }

    fn record(&mut self, policy: &Policy, path: &[u8], verdict: &Verdict<'_>, trace: &mut Trace) {
        let mut winner = None;
        for step in trace.take_steps() {
            match step {
                TraceStep::Consulted(rule, RuleOutcome::Decided) => {
                    self.decided.insert(rule.clone());
                    winner = Some(rule);
                }
                TraceStep::PartMatched(part, RuleOutcome::Decided) => {
                    self.decided.insert(part);
                }
                TraceStep::Consulted(rule, RuleOutcome::Shadowed)
                | TraceStep::PartMatched(rule, RuleOutcome::Shadowed) => {
                    let why = || why_it_lost(policy, path, verdict, winner.as_deref());
                    self.shadowed.entry(rule).or_insert_with(why);
                }
                _ => {}
            }
        }
    }

    /// The engines' own findings and the unused rules, in the order of their files and lines.
    pub fn findings(&self, trace: &Trace) -> Vec<Diagnostic> {
        let mut findings = trace.diagnostics().to_vec();
        for rule in trace.declared() {
            findings.extend(self.if_unused(rule, "", "rules that match nothing in this tree"));
        }
        for (line, pattern) in trace.declared_patterns() {
            if self.decided.contains(line) {
                let topic = "patterns that match nothing in this tree";
                findings.extend(self.if_unused(pattern, "the pattern ", topic));
            }
        }
        findings.sort();
        findings.dedup();
        findings
    }

    fn if_unused(&self, rule: &SharedRule, prefix: &str, topic: &str) -> Option<Diagnostic> {
        if self.decided.contains(rule) {
            return None;
        }
        let (why, topic) = match self.shadowed.get(rule) {
            Some(loss) => (loss.why.as_str(), loss.topic.as_str()),
            None => ("it matches nothing", topic),
        };
        let text = Escaped(&rule.text);
        let message = format!("{prefix}`{text}` never decides anything in this tree: {why}");
        Some(Diagnostic::at(Severity::Lint, rule, message).with_topic(topic))
    }
}

/// `winner` is the last rule that took effect at `path` before the one that lost.
fn why_it_lost(policy: &Policy, path: &[u8], verdict: &Verdict<'_>, winner: Option<&Rule>) -> Loss {
    let shown = |path| Escaped(&policy.space().shown(path)).to_string();
    let winner = match winner.or(verdict.rule) {
        Some(rule) if winner.is_some() || !verdict.is_outside() => rule,
        _ => {
            let why = format!("it is not reached on {}", shown(path));
            return Loss { why, topic: "rules that are not reached".into() };
        }
    };
    let why = match verdict.via {
        Some(via) if verdict.rule == Some(winner) => {
            let (path, via) = (shown(path), shown(&path[..via]));
            format!("on {path} it is shadowed, by way of {via}, by {winner}")
        }
        _ => format!("on {} it is shadowed by {winner}", shown(path)),
    };
    let topic = format!("rules that are shadowed by {}:{}", Escaped(&winner.file), winner.line);
    Loss { why, topic }
}

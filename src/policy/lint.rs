//! Finding the rules that decide nothing in a tree.
//!
//! Engines declare each rule that they read, and record every rule that matches a path as having
//! decided or as shadowed. After a walk of the whole tree, a declared rule that never decided is
//! reported, with the first path on which it lost.

use std::collections::{HashMap, HashSet};

use super::{
    Diagnostic, Judged, Policy, Rule, RuleOutcome, Severity, SharedRule, Trace, TraceStep, Verdict,
    path,
};
use crate::error::Result;
use crate::text::Escaped;
use crate::tree::Flow;

/// What the rules have done so far.
#[derive(Default)]
pub struct Linter {
    decided: HashSet<SharedRule>,
    /// The first time that each rule lost, in words.
    shadowed: HashMap<SharedRule, String>,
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
            policy.descend(path::split(top).0, trace, |path, states, trace| {
                self.record(&policy, path, &states.verdicts()[0], trace);
            })?;
            policy.walk(top, trace, |judged, trace| {
                visit(judged);
                self.record(&policy, judged.path, &judged.verdicts[0], trace);
                Ok(Flow::Continue)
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
                TraceStep::Consulted(rule, RuleOutcome::Shadowed) => {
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
        for rule in trace.declared().iter().filter(|&rule| !self.decided.contains(rule)) {
            let why = self.shadowed.get(rule).map_or("it matches nothing", String::as_str);
            let text = Escaped(&rule.text);
            let message = format!("`{text}` never decides anything in this tree: {why}");
            findings.push(Diagnostic::at(Severity::Lint, rule, message));
        }
        findings.sort();
        findings.dedup();
        findings
    }
}

/// `winner` is the last rule that took effect at `path` before the one that lost.
fn why_it_lost(
    policy: &Policy,
    path: &[u8],
    verdict: &Verdict<'_>,
    winner: Option<&Rule>,
) -> String {
    let shown = |path| Escaped(&policy.space().shown(path)).to_string();
    match (verdict.via, verdict.rule, winner.or(verdict.rule)) {
        (Some(via), Some(rule), Some(winner)) if winner == rule => {
            let (path, via) = (shown(path), shown(&path[..via]));
            format!("on {path} it is shadowed, by way of {via}, by {rule}")
        }
        (.., Some(rule)) => format!("on {} it is shadowed by {rule}", shown(path)),
        _ => format!("it is not reached on {}", shown(path)),
    }
}

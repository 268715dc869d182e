//! `dumpfs lint`.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use super::Outcome;
use super::output::{self, JsonLine};
use super::policy_inputs::{Inputs, Part, Teller};
use crate::error::Result;
use crate::policy::{self, Detail, Diagnostic, Severity, SharedRule, Step, Trace, Verdicts};
use crate::text::Escaped;

const EXAMPLES: &str = "\
Examples:
  dumpfs lint /home                                 the .nsr files there
  dumpfs lint tape.img --bart site.rules            bart rules, and where the two readings differ
  dumpfs lint ~/src --exclude-from excludes.txt     patterns that never exclude anything";

/// Find mistakes in the rules, and rules that decide nothing in this tree
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut teller) = (Trace::new(Detail::Matches), Teller::default());
    let mut usage = Usage::default();
    for part in args.inputs.open(&mut trace, &mut teller)? {
        for (_, policy) in part.policy.each() {
            let above = policy::path::split(part.top()).0;
            policy.descend(above, &mut trace, |path, states, trace| {
                usage.note(&part, path, states.verdicts(), trace);
            })?;
            policy.walk(part.top(), &mut trace, |judged, trace| {
                teller.heed(&part, judged);
                usage.note(&part, judged.path, judged.verdicts, trace);
                Ok(())
            })?;
        }
    }
    teller.tell_warnings(&trace);
    let mut findings = usage.idle_rules(trace.declared());
    findings.extend_from_slice(trace.diagnostics());
    findings.sort();
    findings.dedup();
    let mut out = output::results();
    for finding in &findings {
        if args.json { json(finding).write(&mut out)? } else { writeln!(out, "{finding}")? }
    }
    out.flush()?;
    Ok(if findings.is_empty() { teller.outcome() } else { Outcome::Findings })
}

fn json(finding: &Diagnostic) -> JsonLine {
    JsonLine::default()
        .with_bytes("file", &finding.file)
        .with("line", finding.line)
        .with("column", finding.column)
        .with("severity", finding.severity.word())
        .with("message", finding.message.as_str())
}

/// What the rules have done so far.
#[derive(Default)]
struct Usage {
    decided: HashSet<SharedRule>,
    /// The first time that each rule lost, in words.
    shadowed: HashMap<SharedRule, String>,
}

impl Usage {
    /// `verdicts` are one engine's.
    fn note(&mut self, part: &Part, path: &[u8], verdicts: Verdicts<'_>, trace: &mut Trace) {
        let mut winner = None;
        for step in trace.take_steps() {
            match step {
                Step::Consulted(rule, policy::Outcome::Decided) => {
                    self.decided.insert(rule.clone());
                    winner = Some(rule);
                }
                Step::Consulted(rule, policy::Outcome::Shadowed) => {
                    let winner = winner.as_deref();
                    self.shadowed.entry(rule).or_insert_with(|| loss(part, path, verdicts, winner));
                }
                _ => {}
            }
        }
    }

    fn idle_rules(&self, declared: &[SharedRule]) -> Vec<Diagnostic> {
        let idle = declared.iter().filter(|&rule| !self.decided.contains(rule));
        let finding = |rule: &SharedRule| {
            let why = self.shadowed.get(rule).map_or("it matches nothing", String::as_str);
            let text = Escaped(&rule.text);
            let message = format!("`{text}` never decides anything in this tree: {why}");
            Diagnostic::at(Severity::Lint, rule, message)
        };
        idle.map(finding).collect()
    }
}

/// Why a rule lost at `path`, where `winner` is the last rule that took effect there before it.
fn loss(part: &Part, path: &[u8], verdicts: Verdicts<'_>, winner: Option<&policy::Rule>) -> String {
    let shown = |path| Escaped(&part.shown(path)).to_string();
    let (rule, via) = verdicts.iter().next().map_or((None, None), |it| (it.rule, it.via));
    match (via, rule, winner.or(rule)) {
        (Some(via), Some(rule), _) if winner.is_none_or(|winner| winner == rule) => {
            let (path, via) = (shown(path), shown(&path[..via]));
            format!("on {path} it is shadowed, by way of {via}, by {rule}")
        }
        (.., Some(rule)) => format!("on {} it is shadowed by {rule}", shown(path)),
        _ => format!("it is not reached on {}", shown(path)),
    }
}

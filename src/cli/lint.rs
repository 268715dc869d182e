//! `dumpfs lint`.

use std::io::Write;

use super::Outcome;
use super::output::{self, JsonLine};
use super::policy_inputs::{Inputs, Reporter};
use crate::error::Result;
use crate::policy::lint::{Linter, group_repeats};
use crate::policy::{Detail, Diagnostic, Trace};

const EXAMPLES: &str = "\
Examples:
  dumpfs lint /home                                 the .nsr files there
  dumpfs lint tape.img --bart site.rules            bart rules, and where the two readings differ
  dumpfs lint ~/src --exclude-from excludes.txt     patterns that never exclude anything";

/// Find mistakes in the rules, and rules that decide nothing in this tree
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// List every finding, and not just the first few of each kind
    #[arg(long)]
    all: bool,
    /// Print JSON Lines, with a row for every finding
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub inputs: Inputs,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::new(Detail::Matches), Reporter::default());
    let mut linter = Linter::default();
    let policies = args.inputs.open(&mut trace, &mut reporter)?;
    for policy in &policies {
        linter.walk(policy, &mut trace, |judged| reporter.check_path(policy.space(), judged))?;
    }
    reporter.report_warnings(&trace);
    args.inputs.settings().other_policy_hint(&trace).iter().for_each(output::warn);
    args.inputs.warn_if_no_rules(&policies, &trace);
    let mut findings = linter.findings(&trace);
    if !args.all && !args.json {
        findings = group_repeats(findings);
    }
    let mut out = output::results();
    for finding in &findings {
        if args.json { json(finding).write(&mut out)? } else { writeln!(out, "{finding}")? }
    }
    out.flush()?;
    Ok(if findings.is_empty() { reporter.outcome() } else { Outcome::Findings })
}

fn json(finding: &Diagnostic) -> JsonLine {
    JsonLine::default()
        .with_bytes("file", &finding.file)
        .with("line", finding.line)
        .with("column", finding.column)
        .with("severity", finding.severity.word())
        .with("message", finding.message.as_str())
}

//! `dumpfs explain`.

use std::ffi::OsString;
use std::io::Write;

use super::policy_inputs::{Inputs, Reporter, locate};
use super::{Outcome, output};
use crate::error::Result;
use crate::policy::{Detail, Judged, Language, Policy, RuleOutcome, States, Trace, TraceStep};
use crate::text::Escaped;
use crate::tree::Flow;

const EXAMPLES: &str = "\
Examples:
  dumpfs explain tape.img --path /usr/src/a.o       why NetWorker saved or skipped it
  dumpfs explain ~/src -F --path build/out.log      the same for rsync's .rsync-filter files";

/// Show every rule consulted for one path, in order, and why the winner won
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The path to explain: absolute, or from the source's top
    #[arg(long, value_name = "PATH")]
    path: OsString,
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::new(Detail::Everything), Reporter::default());
    let policies = args.inputs.open(&mut trace, &mut reporter)?;
    reporter.report_or_stop(&trace)?;
    let (policy, path) = locate(&policies, &args.path)?;
    let mut stories = Vec::new();
    for (language, alone) in policy.each() {
        let (mut above, mut own) = (String::new(), String::new());
        let entered = |directory: &[u8], _: &States, trace: &mut Trace| {
            let steps = steps(&policy.space().shown(directory), trace);
            // A bart verdict owes nothing to those of the directories above.
            if language != Language::Bart {
                above += &steps;
            }
        };
        alone.judge(&path, &mut trace, entered, |judged, trace| {
            reporter.check_path(policy.space(), judged);
            own =
                steps(&policy.space().shown(&path), trace) + &conclusion(language, policy, judged);
            Ok(Flow::Prune)
        })?;
        stories.push(format!("{}:\n{above}{own}", language.name()));
    }
    reporter.report(&trace);
    let mut out = output::results();
    if let Some(assumption) = policy.space().assumption() {
        writeln!(out, "({assumption})")?;
    }
    out.write_all(stories.join("\n").as_bytes())?;
    out.flush()?;
    Ok(reporter.outcome())
}

/// What happened at one path, if anything did.
fn steps(path: &[u8], trace: &mut Trace) -> String {
    let lines = trace.take_steps().map(|step| match step {
        TraceStep::Consulted(rule, RuleOutcome::Missed) => format!("    no match  {rule}\n"),
        TraceStep::Consulted(rule, RuleOutcome::Decided) => format!("    applies   {rule}\n"),
        TraceStep::Consulted(rule, RuleOutcome::Shadowed) => format!("    shadowed  {rule}\n"),
        TraceStep::Note(sentence) => format!("              ({sentence})\n"),
    });
    let lines: String = lines.collect();
    if lines.is_empty() { lines } else { format!("  {}\n{lines}", Escaped(path)) }
}

fn conclusion(language: Language, policy: &Policy, judged: &Judged<'_>) -> String {
    let sentences = judged.verdicts.iter().map(|verdict| {
        let (path, engine) = (policy.space().shown(judged.path), language.name());
        let via = verdict.via.map(|len| policy.space().shown(&judged.path[..len]));
        let via = via.map(|via| format!("via {}, ", Escaped(&via))).unwrap_or_default();
        let (word, fate, reason) = (verdict.word, verdict.fate(), verdict.reason());
        format!("  {engine} verdict for {}: {word} ({fate}), {via}by {reason}\n", Escaped(&path))
    });
    sentences.collect()
}

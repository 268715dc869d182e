//! `dumpfs explain`.

use std::ffi::OsString;
use std::io::Write;

use super::policy_inputs::{Inputs, Part, Teller, locate};
use super::{Outcome, output};
use crate::error::Result;
use crate::policy::{self, Detail, Judged, Language, States, Step, Trace};
use crate::text::Escaped;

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
    let (mut trace, mut teller) = (Trace::new(Detail::Everything), Teller::default());
    let parts = args.inputs.open(&mut trace, &mut teller)?;
    teller.tell_or_stop(&trace)?;
    let (part, path) = locate(&parts, &args.path)?;
    let mut stories = Vec::new();
    for (language, policy) in part.policy.each() {
        let (mut above, mut own) = (String::new(), String::new());
        let entered = |directory: &[u8], _: &States, trace: &mut Trace| {
            let steps = steps(&part.shown(directory), trace);
            // A bart verdict owes nothing to those of the directories above.
            if language != Language::Bart {
                above += &steps;
            }
        };
        policy.judge(&path, &mut trace, entered, |judged, trace| {
            teller.heed(part, judged);
            own = steps(&part.shown(&path), trace) + &conclusion(language, part, judged);
            Ok(())
        })?;
        stories.push(format!("{}:\n{above}{own}", language.name()));
    }
    teller.tell(&trace);
    let mut out = output::results();
    if let Some(assumption) = part.policy.space().assumption() {
        writeln!(out, "({assumption})")?;
    }
    out.write_all(stories.join("\n").as_bytes())?;
    out.flush()?;
    Ok(teller.outcome())
}

/// What happened at one path, if anything did.
fn steps(path: &[u8], trace: &mut Trace) -> String {
    let lines = trace.take_steps().map(|step| match step {
        Step::Consulted(rule, policy::Outcome::Missed) => format!("    no match  {rule}\n"),
        Step::Consulted(rule, policy::Outcome::Decided) => format!("    applies   {rule}\n"),
        Step::Consulted(rule, policy::Outcome::Shadowed) => format!("    shadowed  {rule}\n"),
        Step::Note(sentence) => format!("              ({sentence})\n"),
    });
    let lines: String = lines.collect();
    if lines.is_empty() { lines } else { format!("  {}\n{lines}", Escaped(path)) }
}

fn conclusion(language: Language, part: &Part, judged: &Judged<'_>) -> String {
    let sentences = judged.verdicts.iter().map(|verdict| {
        let (path, engine) = (part.shown(judged.path), language.name());
        let via = verdict.via.map(|len| part.shown(&judged.path[..len]));
        let via = via.map(|via| format!("via {}, ", Escaped(&via))).unwrap_or_default();
        let (word, fate, reason) = (verdict.word, verdict.fate(), verdict.reason());
        format!("  {engine} verdict for {}: {word} ({fate}), {via}by {reason}\n", Escaped(&path))
    });
    sentences.collect()
}

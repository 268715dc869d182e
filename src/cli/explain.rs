//! `dumpfs explain`.

use std::io::Write;

use super::policy_inputs::{Inputs, PathFlags, Reporter};
use super::{Outcome, output};
use crate::error::Result;
use crate::policy::explanation::{Explanation, ExplanationLine};
use crate::policy::lint::group_repeats;
use crate::policy::{
    Below, Detail, Judged, Language, Located, NameSpace, Policy, RuleOutcome, Severity, States,
    Trace,
};
use crate::text::Escaped;

const EXAMPLES: &str = "\
Examples:
  dumpfs explain tape.img --path /usr/src/a.o       why NetWorker saved or skipped it
  dumpfs explain ~/src -F --path build/out.log      the same for rsync's .rsync-filter files";

/// Show the rules consulted for a path, in order, and why the winner won
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("asked").args(["path", "paths_from"]).multiple(true).required(true))]
pub struct Args {
    #[command(flatten)]
    paths: PathFlags,
    /// List each rule that did not match, and not just how many
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    pub inputs: Inputs,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::new(Detail::Everything), Reporter::default());
    let policies = args.inputs.open_for(&args.paths, &mut trace, &mut reporter)?;
    reporter.report_or_stop(&trace)?;
    let query = args.paths.query(&args.inputs, &policies, &mut trace)?;
    let (mut sections, mut any_dropped) = (Vec::new(), false);
    for (index, located) in &query.paths {
        for (_, policy) in policies[*index].each() {
            let (text, is_kept) = explain(&policy, located, args.all, &mut trace, &mut reporter)?;
            any_dropped |= !is_kept;
            sections.push(text);
        }
    }
    let mut lints = trace.diagnostics().to_vec();
    lints.retain(|finding| finding.severity == Severity::Lint);
    lints.sort();
    (if args.all { lints } else { group_repeats(lints) }).iter().for_each(output::diagnose);
    let outcome = args.inputs.finish(&trace, &mut reporter);
    args.inputs.warn_if_no_rules(&policies, &trace);
    let mut out = output::results();
    let mut spaces = query.paths.iter().map(|(index, _)| policies[*index].space());
    if let Some(assumption) = spaces.find_map(NameSpace::assumption) {
        writeln!(out, "({assumption})")?;
    }
    out.write_all(sections.join("\n").as_bytes())?;
    out.flush()?;
    args.paths.outcome(query, any_dropped, outcome)
}

/// The text for a policy of one engine, and whether it keeps the path.
fn explain(
    policy: &Policy,
    located: &Located,
    is_complete: bool,
    trace: &mut Trace,
    reporter: &mut Reporter,
) -> Result<(String, bool)> {
    let (space, language) = (policy.space(), policy.engines()[0].language());
    let mut explanation = Explanation::new(is_complete);
    let entered = |directory: &[u8], _: &States, trace: &mut Trace| {
        let steps = trace.take_steps().collect();
        // A bart verdict owes nothing to those of the directories above.
        if language != Language::Bart {
            explanation.add_ancestor(&space.shown(directory), steps);
        }
    };
    let (mut last_line, mut is_kept) = (String::new(), false);
    policy.cursor().judge(located, trace, entered, |judged, _| {
        reporter.check_path(space, judged);
        (last_line, is_kept) = (conclusion(language, space, judged), judged.verdicts[0].kept);
        Ok(Below::Skip)
    })?;
    explanation.add_target(&space.shown(&located.path), trace.take_steps().collect());
    let mut text = format!("{}:\n", language.name());
    for stage in &explanation.stages {
        let last = stage.last_path.as_ref().map(|last| format!(" to {}", Escaped(last)));
        text += &format!("  {}{}\n", Escaped(&stage.path), last.unwrap_or_default());
        text.extend(stage.lines.iter().map(line));
    }
    Ok((text + &last_line, is_kept))
}

fn line(line: &ExplanationLine) -> String {
    let label = |outcome: &RuleOutcome| match outcome {
        RuleOutcome::Missed => "no match",
        RuleOutcome::Decided => "applies ",
        RuleOutcome::Shadowed => "shadowed",
    };
    match line {
        ExplanationLine::Rule(rule, outcome) => format!("    {}  {rule}\n", label(outcome)),
        ExplanationLine::Run { first, last, count, outcome } => {
            let [first, last] =
                [first, last].map(|rule| format!("{}:{}", Escaped(&rule.file), rule.line));
            format!(
                "    {}  {count} rules, from {first} to {last} (--all lists them)\n",
                label(outcome)
            )
        }
        ExplanationLine::Note(sentence) => format!("              ({sentence})\n"),
    }
}

fn conclusion(language: Language, space: &NameSpace, judged: &Judged<'_>) -> String {
    let verdict = &judged.verdicts[0];
    let (engine, path) = (language.name(), space.shown(judged.path));
    let assumed = if judged.node.is_none() { " (assumed)" } else { "" };
    let via =
        verdict.via.map(|len| format!("via {}, ", Escaped(&space.shown(&judged.path[..len]))));
    let (word, fate, reason) = (verdict.word, verdict.fate(), verdict.reason());
    format!(
        "  {engine} verdict for {}{assumed}: {word} ({fate}), {}by {reason}\n",
        Escaped(&path),
        via.unwrap_or_default()
    )
}

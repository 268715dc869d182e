//! `dumpfs policy`.

use std::io::Write;

use super::policy_inputs::{Inputs, PathFlags, Reporter};
use super::policy_json::PathJson;
use super::{Outcome, output, policy_summary};
use crate::error::Result;
use crate::file::FileKind;
use crate::policy::summary::Summary;
use crate::policy::{Below, Judged, Policy, Trace};
use crate::text::Escaped;

const EXAMPLES: &str = "\
Each line has a path, an engine, its verdict, `kept` or `dropped`, and the rule that decided.
A directory given to --path brings all that is below it.

Examples:
  dumpfs policy tape.img --only dropped                 what NetWorker would not have saved
  dumpfs policy / --res /nsr/res --client venus         a client's directive and save sets
  dumpfs policy ~/src -F --exclude '*.o' --summary      files and bytes for each rsync rule
  dumpfs policy / --rsync-args='-ax /home host:/b'      what this rsync command sends
  dumpfs policy . -F --path notes.txt --exit-code       is this file backed up?";

/// Show what a NetWorker, bart, rsync or dump policy does with each file, and which rule says so
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    paths: PathFlags,
    /// Show only the paths that some policy keeps, or that some policy drops
    #[arg(long, value_name = "WHICH")]
    only: Option<Only>,
    /// Count files and bytes for each verdict and rule
    #[arg(long)]
    summary: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub inputs: Inputs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Only {
    Kept,
    Dropped,
}

impl Args {
    fn shows(&self, policy: &Policy, judged: &Judged<'_>) -> bool {
        let picks =
            |only| judged.verdicts.iter().any(|verdict| verdict.kept == (only == Only::Kept));
        let is_below_start = self.paths.are_given() || judged.path != policy.space().start();
        is_below_start && self.only.is_none_or(picks)
    }
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let policies = args.inputs.open_for(&args.paths, &mut trace, &mut reporter)?;
    reporter.report_or_stop(&trace)?;
    let query = if args.paths.are_given() {
        Some(args.paths.query(&args.inputs, &policies, &mut trace)?)
    } else {
        None
    };
    let (mut out, mut summary, mut any_dropped) = (output::results(), Summary::default(), false);
    let mut visit = |policy: &Policy, judged: &Judged<'_>, is_named: bool, trace: &mut Trace| {
        reporter.report(trace);
        reporter.check_path(policy.space(), judged);
        any_dropped |= is_named && judged.verdicts.iter().any(|verdict| !verdict.kept);
        if !args.shows(policy, judged) {
            Ok(())
        } else if args.summary {
            summary.add(policy, judged, size(policy, judged, &mut reporter));
            Ok(())
        } else if args.json {
            let row = PathJson { policy, path: judged.path, verdicts: &judged.verdicts };
            output::write_json(&mut out, &row)
        } else {
            write_text(policy, judged, &mut out)
        }
    };
    match &query {
        Some(query) => query.walk(&policies, &mut trace, visit)?,
        None => {
            for policy in &policies {
                policy.walk(&mut trace, |judged, trace| {
                    visit(policy, judged, false, trace)?;
                    Ok(Below::Walk)
                })?;
            }
        }
    }
    match (args.summary, args.json) {
        (true, true) => policy_summary::write_json(&summary, &mut out)?,
        (true, false) => policy_summary::write_text(&summary, &mut out)?,
        (false, _) => {}
    }
    out.flush()?;
    let outcome = args.inputs.finish(&trace, &mut reporter);
    if query.is_some() || args.only.is_some() || args.summary {
        args.inputs.warn_if_no_rules(&policies, &trace);
    }
    query.map_or(Ok(outcome), |query| args.paths.outcome(query, any_dropped, outcome))
}

/// Only a regular file's counts.
fn size(policy: &Policy, judged: &Judged<'_>, reporter: &mut Reporter) -> u64 {
    let (FileKind::File, Some(node), None) = (judged.kind, judged.node, judged.problem) else {
        return 0;
    };
    match policy.space().tree().metadata(node) {
        Ok(metadata) => metadata.size,
        Err(error) => {
            reporter.report_problem(&policy.space().shown(judged.path), &error);
            0
        }
    }
}

fn write_text(policy: &Policy, judged: &Judged<'_>, out: &mut impl Write) -> Result<()> {
    let path = policy.space().shown(judged.path);
    for (language, verdict) in policy.languages().zip(judged.verdicts.iter()) {
        let (engine, word, fate) = (language.name(), verdict.word, verdict.fate());
        writeln!(out, "{}\t{engine}\t{word}\t{fate}\t{}", Escaped(&path), verdict.reason())?;
    }
    Ok(())
}

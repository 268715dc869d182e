//! `dumpfs coverage`.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::flags::policy::PolicyFlags;
use super::flags::sources::SourceFlags;
use super::output::{self, PathFields};
use super::policy_inputs::Reporter;
use super::policy_json::RuleJson;
use super::{Outcome, diff};
use crate::backup::{Backup, Moment};
use crate::diff::Side;
use crate::diff::coverage::{self, Gap, Reason};
use crate::error::{Error, ErrorKind, Result};
use crate::file::Timestamp;
use crate::policy::{PolicySettings, Trace};
use crate::text::{Escaped, counted};
use crate::tree::{LiveTree, SharedTree};

const EXAMPLES: &str = "\
The reason is the first that fits of other_file_system, nodump, excluded, new, changed and missing.
The exit status is 1 if anything is missing, and else 2 if anything can't be read.

Examples:
  dumpfs coverage home.0.dump home.1.dump --live /home
  dumpfs coverage /backup --host alpha --live /             a whole machine, from cron
  dumpfs coverage /copy/home --copy --live /home -F         rsync's copy, against its rules";

/// List the live files that a backup lacks, and why
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The volumes and levels of a backup in any order, or a folder of them
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The directory that stands for the top of the backup's tree
    #[arg(long, value_name = "DIR")]
    live: PathBuf,
    /// The backup is a plain directory, such as rsync's copy; --asof says when it was made
    #[arg(long, conflicts_with_all = ["dump", "host"])]
    copy: bool,
    /// Print only the totals
    #[arg(long)]
    summary: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let live = Arc::new(LiveTree::open(&args.live)?);
    let tree: SharedTree = live.clone();
    let space = args.policy.space(&tree, Some(live.real_path()))?;
    let policy =
        PolicySettings { nodump: true, ..args.policy.settings() }.load(&space, &mut trace)?;
    reporter.report_or_stop(&trace)?;
    let (backup, side, began) = open(args)?;
    let gaps = coverage::find(&side, &live, began, &policy, &mut trace);
    diff::warn_about(backup.as_slice());
    reporter.report(&trace);
    let mut out = output::results();
    for gap in &gaps {
        if let Some(problem) = &gap.cause.problem {
            output::warn(format!("{}: {problem}", Escaped(&gap.path)));
        }
        if !args.summary {
            write_gap(gap, args.json, &mut out)?;
        }
    }
    if args.summary || !args.json {
        write_totals(&gaps, args.json, &mut out)?;
    }
    out.flush()?;
    let count = |reason| gaps.iter().filter(|gap| gap.cause.reason == reason).count() as u64;
    match (count(Reason::Missing), count(Reason::Unreadable)) {
        (0, 0) => Ok(Outcome::Clean),
        (0, unreadable) => {
            let paths = counted(unreadable, "path");
            let error =
                Error::invalid(format!("{paths} could not be read, and may not be covered"));
            Err(error.with_hint("run it as the user who makes the backup"))
        }
        _ => Ok(Outcome::Findings),
    }
}

/// The backup, and when its newest part was begun.
fn open(args: &Args) -> Result<(Option<Backup>, Side, Timestamp)> {
    let whole = |seconds| Timestamp { seconds, nanoseconds: 0 };
    if args.copy {
        let copy = LiveTree::open(diff::only_directory(&args.sources)?)?;
        let side = Side::of_directory(Arc::new(copy));
        let began = match args.reading.moment()? {
            Moment::AsOf(date) => whole(date),
            Moment::Newest | Moment::Dump(_) => coverage::time_of_copy(&side),
        };
        return Ok((None, side, began));
    }
    let with_hint = |error: Error| match error.kind() {
        ErrorKind::IsADirectory => error.with_hint("if it is a copy of the files, give --copy"),
        _ => error,
    };
    let backup =
        diff::open_backup(&args.reading.for_listing(), &args.sources).map_err(with_hint)?;
    if backup.file_systems().iter().all(|file_system| !file_system.top.is_empty())
        && args.reading.host.is_none()
    {
        output::note("DIR stands for the top of the tree, above all hosts; --host NAME picks one");
    }
    let dates = backup.file_systems().iter().map(|file_system| file_system.shown.dump.label.date);
    let (side, began) = (diff::checked_side(&backup), whole(dates.max().unwrap_or_default()));
    Ok((Some(backup), side, began))
}

#[derive(Serialize)]
struct GapJson<'a> {
    #[serde(flatten)]
    path: Option<PathFields<'a>>,
    reason: &'a str,
    files: u64,
    bytes: u128,
    /// Null for an excluded path that no rule names.
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<Option<RuleJson<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

fn write_gap(gap: &Gap, as_json: bool, out: &mut dyn Write) -> Result<()> {
    let Gap { path, cause, files, bytes } = gap;
    let reason = cause.reason.word();
    let rule = (cause.reason == Reason::Excluded).then_some(cause.rule.as_ref());
    if as_json {
        let row = GapJson {
            path: Some(PathFields(path)),
            reason,
            files: *files,
            bytes: *bytes,
            rule: rule.map(|rule| rule.map(RuleJson::from)),
            problem: cause.problem.as_ref().map(Error::to_string),
        };
        return output::write_json(out, &row);
    }
    write!(out, "{reason}\t{}\t{files}\t{bytes}", Escaped(path))?;
    match rule {
        Some(Some(rule)) => Ok(writeln!(out, "\t{rule}")?),
        Some(None) => Ok(writeln!(out, "\tdefault")?),
        None => Ok(writeln!(out)?),
    }
}

/// A line for each reason that occurs, and always one for `missing`.
fn write_totals(gaps: &[Gap], as_json: bool, out: &mut dyn Write) -> Result<()> {
    if !as_json {
        writeln!(out, "{:>9} {:>15}  REASON", "FILES", "BYTES")?;
    }
    for reason in Reason::ALL {
        let own = Vec::from_iter(gaps.iter().filter(|gap| gap.cause.reason == reason));
        if own.is_empty() && reason != Reason::Missing {
            continue;
        }
        let files = own.iter().map(|gap| gap.files).sum();
        let (bytes, reason) = (own.iter().map(|gap| gap.bytes).sum(), reason.word());
        if as_json {
            let total = GapJson { path: None, reason, files, bytes, rule: None, problem: None };
            output::write_json(out, &total)?;
        } else {
            writeln!(out, "{files:>9} {bytes:>15}  {reason}")?;
        }
    }
    Ok(())
}

//! `dumpfs what-if`.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use bstr::ByteSlice;
use serde::Serialize;

use super::policy_inputs::{Inputs, Reporter};
use super::policy_json::{ChangeJson, PathJson};
use super::{Outcome, output, policy_summary};
use crate::error::{Error, Result};
use crate::policy::summary::PathCounts;
use crate::policy::what_if::{self, Observation, Totals};
use crate::policy::{Edits, Judged, Language, NameSpace, Policy, Trace};
use crate::text::Escaped;

const EXAMPLES: &str = "\
Each line has a path, an engine, and then the verdict, `kept` or `dropped`, and the rule: first as
they are, then as they would be. Nothing is written. The exit status is 1 if anything changes.

Examples:
  dumpfs what-if tape.img --without /usr/src/.nsr:1                  what does this line do?
  dumpfs what-if /home --exclude-from list --edit list=list.new      try a new exclude list
  dumpfs what-if . -F --edit build/.rsync-filter=draft --summary     try a new rule file";

/// Show which verdicts an edit to the rules would change, and how many bytes
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("edits").args(["edit", "without"]).multiple(true).required(true))]
pub struct Args {
    /// Read NEWFILE in place of RULEFILE, which need not exist yet; may be repeated
    #[arg(long, value_name = "RULEFILE=NEWFILE")]
    edit: Vec<OsString>,
    /// Leave out one rule, named as verdicts name it; may be repeated
    #[arg(long, value_name = "RULEFILE:LINE", allow_hyphen_values = true)]
    without: Vec<OsString>,
    /// Print only the files and bytes newly kept and newly dropped
    #[arg(long)]
    summary: bool,
    /// Print JSON Lines: a row for each path, or with --summary for each total
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub inputs: Inputs,
}

impl Args {
    fn edits(&self, spaces: &[NameSpace]) -> Result<Edits> {
        let mut edits = Edits::on(self.inputs.host());
        for edit in &self.edit {
            let (rule_file, new_file) = split_edit(edit.as_bytes())?;
            edits.replace(rule_file, new_file, spaces)?;
        }
        for rule in &self.without {
            let (rule_file, line) = split_rule(rule.as_bytes())?;
            edits.remove_line(rule_file, line, spaces)?;
        }
        Ok(edits)
    }
}

/// Either name may hold a `=`, so the first split that leaves an existing file is preferred.
fn split_edit(text: &[u8]) -> Result<(&[u8], &Path)> {
    let splits = text.find_iter("=").filter(|&at| at > 0 && at + 1 < text.len());
    let splits = Vec::from_iter(
        splits.map(|at| (&text[..at], Path::new(OsStr::from_bytes(&text[at + 1..])))),
    );
    let chosen = splits.iter().find(|(_, new_file)| new_file.exists()).or(splits.first());
    chosen.copied().ok_or_else(|| misshapen("--edit", text, "RULEFILE=NEWFILE"))
}

fn split_rule(text: &[u8]) -> Result<(&[u8], u32)> {
    if let Some((file @ [_, ..], line)) = text.rsplit_once_str(":")
        && let Ok(line @ 1..) = line.to_str_lossy().parse()
    {
        return Ok((file, line));
    }
    Err(misshapen("--without", text, "RULEFILE:LINE, with lines counted from 1"))
}

fn misshapen(flag: &str, value: &[u8], shape: &str) -> Error {
    Error::invalid(format!("write it as {shape}")).about(format_args!("{flag} {}", Escaped(value)))
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let before = args.inputs.open(&mut trace, &mut reporter)?;
    reporter.report_or_stop(&trace)?;
    let spaces: Vec<_> = before.iter().map(|policy| policy.space().clone()).collect();
    let (settings, edits) = (args.inputs.settings(), Arc::new(args.edits(&spaces)?));
    let after = spaces.iter().map(|space| settings.load(&space.with_edits(&edits), &mut trace));
    let after = after.collect::<Result<Vec<_>>>().map_err(|error| error.about("after the edit"))?;
    reporter.report_or_stop(&trace).map_err(|error| error.about("after the edit"))?;

    let languages = settings.languages();
    let mut totals = vec![Totals::default(); languages.len()];
    let (mut out, mut any_change) = (output::results(), false);
    for (before, after) in before.iter().zip(&after) {
        what_if::compare(before, after, &mut totals, &mut trace, |observation, trace| {
            reporter.report(trace);
            match observation {
                Observation::Path(judged) => {
                    reporter.check_path(before.space(), judged);
                    any_change |= write_if_changed(args, before, judged, &mut out)?;
                }
                Observation::Unmeasured(path, error) => {
                    let error = error.clone().about("its bytes are not counted");
                    reporter.report_problem(&before.space().shown(path), &error);
                }
            }
            Ok(())
        })?;
    }
    out.flush()?;
    edits.check_all_applied(&spaces, &languages, &mut trace)?;
    if args.summary || !args.json {
        write_totals(&languages, &totals, args.json, &mut out)?;
    }
    out.flush()?;
    let outcome = args.inputs.finish(&trace, &mut reporter);
    Ok(if any_change { Outcome::Findings } else { outcome })
}

/// Returns whether any verdict changes.
fn write_if_changed(
    args: &Args,
    policy: &Policy,
    judged: &Judged<'_>,
    out: &mut impl Write,
) -> Result<bool> {
    let ((before, after), path) = (what_if::halves(judged), judged.path);
    // `policy` does not list the start either.
    if path == policy.space().start()
        || !before.iter().zip(after).any(|(a, b)| what_if::is_change(a, b))
    {
        return Ok(false);
    }
    if args.summary {
        return Ok(true);
    }
    if args.json {
        let [before, after] = [before, after].map(|verdicts| PathJson { policy, path, verdicts });
        output::write_json(out, &ChangeJson { before, after })?;
        return Ok(true);
    }
    for (language, (old, new)) in policy.languages().zip(before.iter().zip(after)) {
        if what_if::is_change(old, new) {
            write!(out, "{}\t{}", Escaped(&policy.space().shown(path)), language.name())?;
            for verdict in [old, new] {
                write!(out, "\t{}\t{}\t{}", verdict.word, verdict.fate(), verdict.reason())?;
            }
            writeln!(out)?;
        }
    }
    Ok(true)
}

#[derive(Serialize)]
struct TotalJson<'a> {
    engine: &'a str,
    change: &'a str,
    #[serde(flatten)]
    counts: PathCounts,
}

fn write_totals(
    languages: &[Language],
    totals: &[Totals],
    as_json: bool,
    out: &mut dyn Write,
) -> Result<()> {
    if !as_json {
        policy_summary::write_heading("CHANGE", out)?;
    }
    for (engine, totals) in languages.iter().map(|language| language.name()).zip(totals) {
        for (change, counts) in
            [("newly_kept", totals.newly_kept), ("newly_dropped", totals.newly_dropped)]
        {
            if as_json {
                output::write_json(out, &TotalJson { engine, change, counts })?;
            } else {
                policy_summary::write_row(
                    counts,
                    &format!("{engine} {}", change.replace('_', " ")),
                    out,
                )?;
            }
        }
    }
    Ok(())
}

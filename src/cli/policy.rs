//! `dumpfs policy`.

use std::borrow::Cow;
use std::ffi::OsString;
use std::io::Write;

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use super::policy_inputs::{Inputs, Reporter, locate};
use super::{Outcome, output, policy_summary};
use crate::error::Result;
use crate::file::FileKind;
use crate::policy::summary::Summary;
use crate::policy::{Extra, Judged, Policy, Rule, Trace, Verdict};
use crate::text::Escaped;
use crate::tree::Flow;

const EXAMPLES: &str = "\
Each line has a path, an engine, its verdict, `kept` or `dropped`, and the rule that decided.

Examples:
  dumpfs policy tape.img --only dropped                 what NetWorker would not have saved
  dumpfs policy / --res /nsr/res --client venus         a client's directive and save sets
  dumpfs policy ~/src -F --exclude '*.o' --summary      files and bytes for each rsync rule";

/// Show what a NetWorker, bart or rsync policy does with each file, and which rule says so
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Show only this path and what is below it
    #[arg(long, value_name = "PATH")]
    path: Option<OsString>,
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
    inputs: Inputs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Only {
    Kept,
    Dropped,
}

impl Args {
    fn shows(&self, policy: &Policy, judged: &Judged<'_>) -> bool {
        let picks = |only| judged.verdicts.iter().any(|it| it.kept == (only == Only::Kept));
        let is_below_start = self.path.is_some() || judged.path != policy.space().start();
        is_below_start && self.only.is_none_or(picks)
    }
}

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let policies = args.inputs.open(&mut trace, &mut reporter)?;
    reporter.report_or_stop(&trace)?;
    let tops = match &args.path {
        Some(typed) if policies.len() == 1 || typed != "/" => vec![locate(&policies, typed)?],
        _ => policies.iter().map(|policy| (policy, policy.space().walk_top().to_vec())).collect(),
    };
    let (mut out, mut summary) = (output::results(), Summary::default());
    for (policy, top) in tops {
        policy.walk(&top, &mut trace, |judged, trace| {
            reporter.report(trace);
            reporter.check_path(policy.space(), judged);
            if !args.shows(policy, judged) {
                return Ok(Flow::Continue);
            }
            if args.summary {
                summary.add(policy, judged, size(policy, judged, &mut reporter));
            } else if args.json {
                output::write_json(&mut out, &PathJson { policy, judged })?;
            } else {
                write_text(policy, judged, &mut out)?;
            }
            Ok(Flow::Continue)
        })?;
    }
    if args.summary {
        if args.json {
            policy_summary::write_json(&summary, &mut out)
        } else {
            policy_summary::write_text(&summary, &mut out)
        }?;
    }
    out.flush()?;
    Ok(reporter.outcome())
}

/// Only a regular file's counts.
fn size(policy: &Policy, judged: &Judged<'_>, reporter: &mut Reporter) -> u64 {
    if judged.kind != FileKind::File || judged.problem.is_some() {
        return 0;
    }
    let metadata = policy.space().tree().metadata(judged.node);
    let told = metadata
        .inspect_err(|error| reporter.report_problem(&policy.space().shown(judged.path), error));
    told.map_or(0, |metadata| metadata.size)
}

fn write_text(policy: &Policy, judged: &Judged<'_>, out: &mut impl Write) -> Result<()> {
    let path = policy.space().shown(judged.path);
    for (language, verdict) in policy.languages().zip(judged.verdicts.iter()) {
        let (engine, word, fate) = (language.name(), verdict.word, verdict.fate());
        writeln!(out, "{}\t{engine}\t{word}\t{fate}\t{}", Escaped(&path), verdict.reason())?;
    }
    Ok(())
}

struct PathJson<'a, 'v> {
    policy: &'a Policy,
    judged: &'a Judged<'v>,
}

impl Serialize for PathJson<'_, '_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { policy, judged } = self;
        let mut map = serializer.serialize_map(None)?;
        let path = policy.space().shown(judged.path);
        map.serialize_entry("path", &String::from_utf8_lossy(&path))?;
        if let Some(exact) = output::exact(&path) {
            map.serialize_entry("path_base64", &exact)?;
        }
        for (language, verdict) in policy.languages().zip(judged.verdicts.iter()) {
            let via = verdict.via.map(|len| policy.space().shown(&judged.path[..len]));
            map.serialize_entry(language.name(), &VerdictJson { verdict, via: via.as_deref() })?;
        }
        map.end()
    }
}

struct VerdictJson<'a> {
    verdict: &'a Verdict<'a>,
    via: Option<&'a [u8]>,
}

impl Serialize for VerdictJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Verdict { word, kept, rule, extra, .. } = self.verdict;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("verdict", word)?;
        map.serialize_entry("kept", kept)?;
        map.serialize_entry("via", &self.via.map(String::from_utf8_lossy))?;
        map.serialize_entry("rule", &rule.map(RuleJson::from))?;
        match extra {
            Extra::None => {}
            Extra::Nsr { args, outer, name_only } => {
                let args: Vec<_> = args.iter().map(|arg| String::from_utf8_lossy(arg)).collect();
                map.serialize_entry("args", &args)?;
                map.serialize_entry("outer", &Vec::from_iter(outer.iter().map(|asm| &**asm)))?;
                map.serialize_entry("name_only", name_only)?;
            }
            Extra::Rsync { protected } => map.serialize_entry("protected", protected)?,
        }
        map.end()
    }
}

#[derive(Serialize)]
pub struct RuleJson<'a> {
    file: Cow<'a, str>,
    line: u32,
    text: Cow<'a, str>,
}

impl<'a> From<&'a Rule> for RuleJson<'a> {
    fn from(Rule { file, line, text, .. }: &'a Rule) -> Self {
        Self {
            file: String::from_utf8_lossy(file),
            line: *line,
            text: String::from_utf8_lossy(text),
        }
    }
}

//! `dumpfs du`.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::flags::policy::PolicyFlags;
use super::flags::sources::{Source, SourceFlags};
use super::output::{self, PathFields};
use super::policy_inputs::Reporter;
use super::{Outcome, diff};
use crate::backup::Layout;
use crate::du::{self, DirectoryUsage, PlacedPolicy, Usage};
use crate::error::{ErrorKind, Result};
use crate::policy::Trace;
use crate::select;
use crate::text::Escaped;
use crate::tree::LiveTree;
use crate::view;

const EXAMPLES: &str = "\
Examples:
  dumpfs du level1.dump | head                      what made last night's dump so large?
  dumpfs du /backup --host alpha --depth 2          the largest directories of one host
  dumpfs du home.dump --exclude-from excludes.txt   how much these patterns would leave out";

/// Show the largest directories, and how much of each a policy keeps
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The volumes and levels of a backup in any order, or a folder of them
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// List only the directories at most N levels below the top
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    /// The source is a plain directory, and not a folder of archives
    #[arg(long)]
    copy: bool,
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
    let source = open(args)?;
    let policies =
        if args.policy.are_given() { load(&args.policy, &source, &mut trace)? } else { Vec::new() };
    reporter.report_or_stop(&trace)?;
    let max_depth = args.depth.unwrap_or(usize::MAX);
    let directories =
        du::measure(&*source.tree, &policies, max_depth, &mut trace, |path, error| {
            reporter.report_problem(path, error);
        });
    reporter.report(&trace);
    let (mut out, has_policy) = (output::results(), !policies.is_empty());
    if !args.json {
        let kept =
            if has_policy { format!(" {:>15} {:>15}", "KEPT", "DROPPED") } else { "".into() };
        writeln!(out, "{:>15}{kept} {:>9}  DIRECTORY", "BYTES", "FILES")?;
    }
    for DirectoryUsage { path, usage: Usage { files, bytes, kept_bytes } } in directories {
        let by_policy =
            has_policy.then_some(PolicyBytes { kept_bytes, dropped_bytes: bytes - kept_bytes });
        if args.json {
            let path = PathFields(&path);
            output::write_json(&mut out, &RowJson { path, files, bytes, by_policy })?;
            continue;
        }
        write!(out, "{bytes:>15}")?;
        if let Some(PolicyBytes { kept_bytes, dropped_bytes }) = by_policy {
            write!(out, " {kept_bytes:>15} {dropped_bytes:>15}")?;
        }
        writeln!(out, " {files:>9}  {}", Escaped(&path))?;
    }
    out.flush()?;
    Ok(reporter.outcome())
}

fn load(flags: &PolicyFlags, source: &Source, trace: &mut Trace) -> Result<Vec<PlacedPolicy>> {
    let numbered = source.backup.as_ref().filter(|backup| backup.layout == Layout::Numbered);
    let mut policies = Vec::new();
    for (at, space) in flags.spaces(source)?.iter().enumerate() {
        let top = numbered.map_or(space.prefix(), |backup| &backup.file_systems()[at].top);
        let policy = flags.settings().load(space, trace)?;
        policies.push(PlacedPolicy { top: select::normal(top), policy });
    }
    Ok(policies)
}

fn open(args: &Args) -> Result<Source> {
    if args.copy {
        return open_directory(args);
    }
    let flags = args.reading.for_listing();
    let picks_dumps = flags.asof.is_some() || flags.dump.is_some() || flags.host.is_some();
    let is_directory = matches!(&args.sources[..], [only] if only.is_dir());
    let backup = match diff::open_backup(&flags, &args.sources) {
        Err(error) if error.kind() == ErrorKind::IsADirectory && is_directory && !picks_dumps => {
            output::note(format!("{error}, so its own files are measured; --copy asks for that"));
            return open_directory(args);
        }
        opened => opened?,
    };
    backup.warnings().iter().for_each(output::warn);
    Ok(Source { tree: view::files(&backup), mount_point: None, backup: Some(backup.into()) })
}

fn open_directory(args: &Args) -> Result<Source> {
    let live = LiveTree::open(diff::only_directory(&args.sources)?)?;
    let mount_point = Some(live.real_path().to_vec());
    Ok(Source { tree: Arc::new(live), mount_point, backup: None })
}

#[derive(Serialize)]
struct RowJson<'a> {
    #[serde(flatten)]
    path: PathFields<'a>,
    files: u64,
    bytes: u128,
    #[serde(flatten)]
    by_policy: Option<PolicyBytes>,
}

#[derive(Serialize)]
struct PolicyBytes {
    kept_bytes: u128,
    dropped_bytes: u128,
}

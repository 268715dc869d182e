//! `dumpfs du`.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::flags::policy::PolicyFlags;
use super::flags::sources::SourceFlags;
use super::output::{self, PathFields};
use super::policy_inputs::Reporter;
use super::{Outcome, diff};
use crate::du::{self, DirectoryUsage, PlacedPolicy, Usage};
use crate::error::{ErrorKind, Result};
use crate::policy::Trace;
use crate::select;
use crate::text::Escaped;
use crate::tree::{LiveTree, SharedTree};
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
    reading: SourceFlags,
}

/// A file system's path in the tree, its own tree, and where it was mounted.
type Part = (Vec<u8>, SharedTree, Option<Vec<u8>>);

pub fn run(args: &Args) -> Result<Outcome> {
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let (tree, parts) = open(args)?;
    let mut policies = Vec::new();
    for (top, tree, mount_point) in parts.into_iter().filter(|_| args.policy.are_given()) {
        let space = args.policy.space(&tree, mount_point.as_deref())?;
        let policy = args.policy.settings().load(&space, &mut trace)?;
        policies.push(PlacedPolicy { top: select::normal(&top), policy });
    }
    reporter.report_or_stop(&trace)?;
    let max_depth = args.depth.unwrap_or(usize::MAX);
    let directories = du::measure(&*tree, &policies, max_depth, &mut trace, |path, error| {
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

fn open(args: &Args) -> Result<(SharedTree, Vec<Part>)> {
    if args.copy {
        return open_directory(args);
    }
    let flags = args.reading.for_listing();
    let picks_dumps = flags.asof.is_some() || flags.dump.is_some() || flags.host.is_some();
    let is_directory = matches!(&args.sources[..], [only] if only.is_dir());
    let backup = match diff::open_backup(&flags, &args.sources) {
        Err(error) if error.kind() == ErrorKind::NotFound && is_directory && !picks_dumps => {
            output::note(format!("{error}, so its own files are measured; --copy asks for that"));
            return open_directory(args);
        }
        opened => opened?,
    };
    backup.warnings().iter().for_each(output::warn);
    let parts = backup.file_systems().iter().map(|file_system| {
        let state = &file_system.shown;
        (file_system.top.clone(), state.tree(), state.mount_point().map(<[u8]>::to_vec))
    });
    Ok((view::files(&backup), parts.collect()))
}

fn open_directory(args: &Args) -> Result<(SharedTree, Vec<Part>)> {
    let live = LiveTree::open(diff::only_directory(&args.sources)?)?;
    let real_path = live.real_path().to_vec();
    let tree: SharedTree = Arc::new(live);
    Ok((tree.clone(), vec![(Vec::new(), tree, Some(real_path))]))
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

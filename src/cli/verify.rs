//! `dumpfs verify`.

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

use super::Outcome;
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use crate::backup::{Backup, State};
use crate::error::Result;
use crate::file::FileKind;
use crate::progress::Progress;
use crate::text::{Escaped, counted};
use crate::tree::{Harm, NodeId, Tree, Visit};

/// Read everything, and name each damaged path and byte range
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs verify tape.img\n  dumpfs verify tape.img --mapfile tape.map --json"
)]
pub struct Args {
    /// The volumes and levels, in any order; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Print a JSON object for each fault of a file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let backup = args.reading.open_backup(&args.sources)?;
    let mut out = output::results();
    let outcome =
        if args.json { write_json(&backup, &mut out)? } else { write_text(&backup, &mut out)? };
    out.flush()?;
    Ok(outcome)
}

/// What the command prints without flags, and `.dumpfs` shows.
pub fn write_text(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let report = Report::make(backup)?;
    report.faults.iter().chain(&report.remarks).try_for_each(|fault| writeln!(out, "{fault}"))?;
    for Finding { path, harm, .. } in &report.findings {
        writeln!(out, "{}: {harm}", Escaped(path))?;
    }
    let Totals { entries, harmed, lost, bytes, unreadable } = report.totals;
    if report.outcome() == Outcome::Clean {
        writeln!(
            out,
            "No damage found in {} and {}.",
            counted(entries, "entry"),
            counted(bytes, "byte")
        )?;
    } else {
        writeln!(
            out,
            "{}: {} whole, {harmed} harmed, {lost} lost.",
            counted(entries, "entry"),
            entries.saturating_sub(harmed + lost)
        )?;
        writeln!(
            out,
            "Of {} in the files that survive, {} can be vouched for.",
            counted(bytes, "byte"),
            bytes.saturating_sub(unreadable)
        )?;
        if let Some(older) = sound_older_state(backup) {
            let (title, number) = (older.title(), older.number);
            writeln!(out, "No fault is known up to {title}: `--dump {number}` shows that state.")?;
        }
    }
    Ok(report.outcome())
}

/// Harm to one incremental can hide whole directories that the dumps before it still have.
fn sound_older_state(backup: &Backup) -> Option<&State> {
    let [only] = backup.file_systems() else { return None };
    let is_sound = |&number: &usize| {
        let state = &backup.states[number - 1];
        !state.lacks_base && state.dump.problems().is_empty()
    };
    let newest_sound = only.shown_chain().find(|state| state.chain.iter().all(is_sound));
    newest_sound.filter(|state| state.number != only.shown.number)
}

fn write_json(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let report = Report::make(backup)?;
    report.faults.iter().chain(&report.remarks).for_each(output::warn);
    for Finding { path, inode, harm } in &report.findings {
        let ranges: Vec<Vec<u64>> = harm.ranges.iter().map(|it| vec![it.start, it.end]).collect();
        JsonLine::default()
            .with_bytes("path", path)
            .with("inode", *inode)
            .with("problem", &*harm.problem)
            .with("ranges", ranges)
            .write(out)?;
    }
    Ok(report.outcome())
}

struct Finding {
    path: Vec<u8>,
    inode: u64,
    harm: Harm,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    entries: u64,
    harmed: u64,
    lost: u64,
    bytes: u64,
    unreadable: u64,
}

#[derive(Default)]
struct Report {
    /// What is wrong with the archives, whichever files it touches.
    faults: Vec<String>,
    remarks: Vec<String>,
    findings: Vec<Finding>,
    totals: Totals,
}

/// By the state's number and the node.
type Harms = HashMap<(usize, NodeId), Vec<Harm>>;

impl Report {
    fn make(backup: &Backup) -> Result<Self> {
        let mut report = Self { faults: backup.source_faults.clone(), ..Self::default() };
        for file_system in backup.file_systems() {
            for state in &file_system.states {
                state.dump.scan();
                let missing_base = state
                    .missing_base()
                    .filter(|_| file_system.shown.chain.contains(&state.number));
                let faults = state.dump.problems().into_iter().chain(missing_base);
                report.faults.extend(faults.map(|fault| backup.about(state, &fault)));
                report
                    .remarks
                    .extend(backup.remarks(state).iter().map(|remark| backup.about(state, remark)));
            }
        }
        let harms = read_everything(backup)?;
        if let [only] = backup.file_systems() {
            let files = &only.shown.files;
            report.note(b"/", files.root(), files.harm(files.root())?);
        }
        backup.walk(b"/", |state, path, visit| {
            report.count(state, path, visit, &harms);
            Ok(())
        })?;
        Ok(report)
    }

    fn count(&mut self, state: &State, path: &[u8], visit: Visit<'_>, harms: &Harms) {
        let totals = &mut self.totals;
        let (node, harms) = match visit {
            Visit::Found(entry, metadata) => {
                let harms = harms.get(&(state.number, entry.node)).cloned().unwrap_or_default();
                totals.entries += 1;
                totals.harmed += u64::from(!harms.is_empty());
                if metadata.kind == FileKind::File {
                    let ranges = harms.iter().flat_map(|harm| &harm.ranges);
                    totals.bytes = totals.bytes.saturating_add(metadata.size);
                    totals.unreadable = ranges
                        .map(|Range { start, end }| end - start)
                        .fold(totals.unreadable, u64::saturating_add);
                }
                (entry.node, harms)
            }
            Visit::Lost(entry, error) => {
                (totals.entries, totals.lost) = (totals.entries + 1, totals.lost + 1);
                (entry.node, vec![Harm::without_range(format!("its inode is lost: {error}"))])
            }
            Visit::Unlisted(node, error) => {
                totals.harmed += u64::from(
                    !harms.contains_key(&(state.number, node)) && node != state.files.root(),
                );
                (node, vec![Harm::without_range(error.to_string())])
            }
        };
        self.note(path, node, harms);
    }

    fn note(&mut self, path: &[u8], node: NodeId, harms: Vec<Harm>) {
        self.findings.extend(harms.into_iter().map(|harm| Finding {
            path: path.to_vec(),
            inode: node.0,
            harm,
        }));
    }

    fn outcome(&self) -> Outcome {
        Outcome::findings_if(!self.faults.is_empty() || !self.findings.is_empty())
    }
}

/// Reads each inode once, in the order in which they are stored.
fn read_everything(backup: &Backup) -> Result<Harms> {
    let mut nodes = Vec::new();
    backup.walk(b"/", |state, _, visit| {
        if let Visit::Found(entry, metadata) = visit {
            nodes.push((
                state.number,
                state.files.storage_order(entry.node),
                entry.node,
                metadata.blocks.saturating_mul(512),
            ));
        }
        Ok(())
    })?;
    nodes.sort_unstable();
    nodes.dedup();
    let progress =
        Progress::start("Reading", Some(nodes.iter().map(|it| it.3).fold(0, u64::saturating_add)));
    let mut harms = Harms::new();
    for (number, _, node, bytes) in nodes {
        let found = backup.states[number - 1]
            .files
            .harm(node)
            .unwrap_or_else(|error| vec![Harm::without_range(error.to_string())]);
        if !found.is_empty() {
            harms.insert((number, node), found);
        }
        progress.advance(bytes);
    }
    Ok(harms)
}

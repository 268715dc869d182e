//! `dumpfs verify`.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::Outcome;
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use crate::backup::{Backup, FileSystem};
use crate::damage::Code;
use crate::date;
use crate::error::Result;
use crate::text::counted;
use crate::verify::{Totals, verify};

/// Read everything, and name each damaged path and byte range
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs verify tape.img\n  dumpfs verify tape.img --mapfile tape.map --json"
)]
pub struct Args {
    /// The volumes and levels, in any order; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Print a JSON object for each problem of a file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let reading = SourceFlags { check_all: true, ..args.reading.for_listing() };
    let backup = reading.open_backup(&args.sources)?;
    let mut out = output::results();
    let outcome =
        if args.json { write_json(&backup, &mut out)? } else { write_text(&backup, &mut out)? };
    out.flush()?;
    Ok(outcome)
}

/// What the command prints without flags, and `.dumpfs` shows.
pub fn write_text(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let report = verify(backup)?;
    for problem in report.problems() {
        // After one lost directory these can number thousands, so they are only counted.
        if problem.code() != Code::NameMissing {
            writeln!(out, "{problem}")?;
        }
    }
    report.remarks().iter().try_for_each(|remark| writeln!(out, "note: {remark}"))?;
    for FileSystem { shown, .. } in backup.file_systems() {
        let (name, date) = (shown.host_and_file_system(), date::iso(shown.dump.label.date));
        writeln!(
            out,
            "Checked {name} as of {date}, from {}.",
            counted(shown.chain.len() as u64, "dump")
        )?;
    }
    if report.is_clean() {
        let Totals { entries, bytes, .. } = report.totals;
        let (entries, bytes) = (counted(entries, "entry"), counted(bytes, "byte"));
        writeln!(out, "No damage found in {entries} and {bytes}.")?;
        return Ok(Outcome::Clean);
    }
    write_totals(report.totals, out)?;
    if let Some(older) = backup.sound_older_state() {
        let (title, number) = (older.title(), older.number);
        writeln!(out, "No damage is known up to {title}: `--dump {number}` shows that state.")?;
    }
    Ok(Outcome::Findings)
}

fn write_totals(totals: Totals, out: &mut dyn Write) -> Result<()> {
    let Totals { entries, damaged, nameless, lost, bytes, damaged_bytes } = totals;
    let mut counts = format!("{} intact", entries.saturating_sub(nameless + damaged + lost));
    if nameless > 0 {
        let files = counted(nameless, "intact file");
        writeln!(out, "lost+found has {files} that no name leads to; --json lists them.")?;
        counts += &format!(", {nameless} intact but nameless");
    }
    writeln!(out, "{}: {counts}, {damaged} damaged, {lost} lost.", counted(entries, "entry"))?;
    if damaged_bytes > 0 {
        writeln!(out, "Damaged bytes: {damaged_bytes} of {bytes}.")?;
    }
    Ok(())
}

fn write_json(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let report = verify(backup)?;
    for problem in report.problems() {
        let Some(path) = problem.path() else {
            output::warn(problem);
            continue;
        };
        let ranges: Vec<_> =
            problem.ranges().iter().map(|range| vec![range.start, range.end]).collect();
        JsonLine::default()
            .with_bytes("path", path.as_os_str().as_bytes())
            .with("inode", problem.inode())
            .with("problem", problem.damage().to_string())
            .with("ranges", ranges)
            .with("code", problem.code().as_str())
            .write(out)?;
    }
    report.remarks().iter().for_each(output::warn);
    Ok(Outcome::findings_if(!report.is_clean()))
}

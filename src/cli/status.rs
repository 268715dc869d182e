//! `dumpfs status`.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use indicatif::HumanBytes;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::Outcome;
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use crate::backup::{Backup, Moment, State};
use crate::date;
use crate::error::Result;
use crate::source;
use crate::source::name_of;
use crate::status::{self, Condition, Status};
use crate::text::{Escaped, counted};

/// Under the table, so many of a file system's problems are shown: the newest.
const MAX_PROBLEMS_SHOWN: usize = 6;

/// Say whether each file system can be restored, and to which days
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs status /backup\n  dumpfs status /backup --max-age 26h --json"
)]
pub struct Args {
    /// Folders of backups, or archives
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// A file system whose newest dump is older than this (26h, 2d) is stale
    #[arg(long, value_name = "DURATION", value_parser = date::parse_duration)]
    max_age: Option<i64>,
    /// Print a JSON object for each row
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let backup = args.reading.for_archives().open_backup(&args.sources)?;
    backup.left_out().iter().for_each(output::warn);
    backup.missing_newer_dumps().iter().for_each(output::warn);
    backup.future_dumps().iter().for_each(output::warn);
    // A dump from a host whose clock is ahead still counts.
    let (as_of, now) = match args.reading.moment()? {
        Moment::AsOf(time) => (time, time),
        Moment::Dump(number) => (backup.state(number).dump.label.date, date::now()),
        Moment::Newest => (i64::MAX, date::now()),
    };
    let fresh_from = args.max_age.map_or(i64::MIN, |age| now.saturating_sub(age));
    let zone = TimeZone::system();
    let rows = status::of_each(&backup, as_of, fresh_from, &zone)?;
    let states = rows.iter().flat_map(|row| row.file_system.states_up_to_shown());
    if let count @ 1.. = states.filter(|state| backup.is_kept_elsewhere(state)).count() {
        let dumps = counted(count as u64, "dump");
        output::warn(format_args!("of {dumps} only the index is here, and is taken at its word"));
    }
    let mut out = output::results();
    if args.json {
        write_json(&backup, &rows, &mut out)?;
    } else {
        write_table(&backup, &rows, &zone, &mut out)?;
    }
    out.flush()?;
    let is_ok = rows.iter().all(|row| row.condition == Condition::Ok);
    Ok(Outcome::findings_if(!is_ok || !backup.failed_dumps().is_empty()))
}

fn mount_point<'a>(row: &Status<'a>) -> &'a [u8] {
    let path = &row.file_system.position.path;
    if path.is_empty() { b"/" } else { path }
}

/// As it is stored, if it has files to itself.
fn size(backup: &Backup, state: &State) -> u64 {
    let set = backup.folder.as_ref().map(|folder| folder.set_of(&state.dump));
    let own_files = set.filter(|set| set.dump_count == 1);
    let stored = own_files.map_or(0, |set| match set.is_absent() {
        true => {
            let settings = source::Settings::default();
            set.files().filter_map(|index| source::indexed_len(&index.path, &settings)).sum()
        }
        false => set.files().map(|file| file.size).sum(),
    });
    if stored > 0 { stored } else { state.dump.bytes() }
}

fn write_json(backup: &Backup, rows: &[Status<'_>], out: &mut dyn Write) -> Result<()> {
    let names = |days: &[Date]| Vec::from_iter(days.iter().map(Date::to_string));
    for row in rows {
        let newest = &row.file_system.shown;
        JsonLine::default()
            .with_bytes("host", &row.file_system.position.host)
            .with_bytes("file_system", mount_point(row))
            .with("state", row.condition.word())
            .with("newest", newest.dump.label.date)
            .with("restorable", names(&row.restorable))
            .with("broken", names(&row.broken))
            .with("problems", row.problems.clone())
            .with("dump", newest.number)
            .with("level", newest.dump.label.level)
            .with("size", size(backup, newest))
            .write(out)?;
    }
    for failed in backup.failed_dumps() {
        JsonLine::default()
            .with_bytes("source", failed.path.as_os_str().as_bytes())
            .with("state", Condition::Broken.word())
            .with("problems", vec![failed.fault.clone()])
            .write(out)?;
    }
    Ok(())
}

fn write_table(
    backup: &Backup,
    rows: &[Status<'_>],
    zone: &TimeZone,
    out: &mut dyn Write,
) -> Result<()> {
    let heading = ["HOST", "FILE SYSTEM", "NEWEST DUMP", "LEVEL", "SIZE", "STATE", "RESTORABLE"];
    let mut table = vec![heading.map(String::from)];
    for row in rows {
        let newest = &row.file_system.shown;
        let label = &newest.dump.label;
        table.push([
            Escaped(&row.file_system.position.host).to_string(),
            Escaped(mount_point(row)).to_string(),
            date::format_in(label.date, zone, "%Y-%m-%d %H:%M"),
            label.level.map_or("-".into(), |level| level.to_string()),
            HumanBytes(size(backup, newest)).to_string(),
            row.condition.word().into(),
            runs_of(&row.restorable),
        ]);
    }
    let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max();
    let [host, name, date, level, size, state] =
        [0, 1, 2, 3, 4, 5].map(|at| width(at).unwrap_or(0));
    for [a, b, c, d, e, f, days] in &table {
        writeln!(
            out,
            "{a:host$}  {b:name$}  {c:date$}  {d:>level$}  {e:>size$}  {f:state$}  {days}"
        )?;
    }
    for failed in backup.failed_dumps() {
        writeln!(out, "{}  {}: {}", name_of(&failed.path), Condition::Broken.word(), failed.fault)?;
    }
    for row in rows.iter().filter(|row| !row.problems.is_empty()) {
        let (host, path) = (Escaped(&row.file_system.position.host), Escaped(mount_point(row)));
        writeln!(out, "\n{host}:{path} can't be restored to {}:", runs_of(&row.broken))?;
        let hidden = row.problems.len().saturating_sub(MAX_PROBLEMS_SHOWN);
        if hidden > 0 {
            writeln!(out, "  ({hidden} older problems are left out; --json has them)")?;
        }
        row.problems[hidden..].iter().try_for_each(|problem| writeln!(out, "  {problem}"))?;
    }
    Ok(())
}

/// `2026-12-11..2026-12-14, 2026-12-18`.
fn runs_of(days: &[Date]) -> String {
    let runs = days.chunk_by(|day, next| day.tomorrow().is_ok_and(|tomorrow| tomorrow == *next));
    let runs = Vec::from_iter(runs.map(|run| match run {
        [first, .., last] => format!("{first}..{last}"),
        _ => run[0].to_string(),
    }));
    if runs.is_empty() { "none".into() } else { runs.join(", ") }
}

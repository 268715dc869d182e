//! `dumpfs diff`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use super::{Outcome, policy_summary};
use crate::backup::{Backup, Damaged, FileSystem, Layout, Moment};
use crate::diff::Side;
use crate::diff::changes::{self, Change, Changes, Row};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::policy::summary::PathCounts;
use crate::select::{self, Selection};
use crate::text::{Escaped, counted};
use crate::tree::LiveTree;
use crate::{date, view};

const EXAMPLES: &str = "\
The exit status is 1 if anything differs, or can't be compared.

Examples:
  dumpfs diff /backup --host alpha                  what changed last night?
  dumpfs diff *.dump --from '3 days ago' --path /etc
  dumpfs diff home.dump --live /home --contents     as restore -C, with ACLs and attributes";

/// Show what changed between two states of a backup, or since the backup
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("old").args(["from", "from_dump"]))]
#[command(group = clap::ArgGroup::new("new").args(["to", "to_dump", "live"]))]
pub struct Args {
    /// The volumes and levels of a backup in any order, or a folder of them
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The old state [default: the one before the new; with --live, the newest]
    #[arg(long, value_name = "DATE")]
    from: Option<String>,
    /// The old state, as `info` numbers the dumps
    #[arg(long, value_name = "N")]
    from_dump: Option<usize>,
    /// The new state [default: the newest]
    #[arg(long, value_name = "DATE", conflicts_with_all = ["asof", "dump"])]
    to: Option<String>,
    /// The new state, as `info` numbers the dumps
    #[arg(long, value_name = "N", conflicts_with_all = ["asof", "dump"])]
    to_dump: Option<usize>,
    /// Compare with this directory, which stands for the top of the tree
    #[arg(long, value_name = "DIR")]
    live: Option<PathBuf>,
    /// Compare the bytes of live files too, and not only their sizes and times
    #[arg(long)]
    contents: bool,
    /// Only this file, or this directory and all below it; may be repeated
    #[arg(long, value_name = "P")]
    path: Vec<OsString>,
    /// Print only the totals
    #[arg(long)]
    summary: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let paths = Vec::from_iter(args.path.iter().map(|path| path.as_bytes().to_vec()));
    let selection =
        if paths.is_empty() { Selection::everything() } else { Selection::new(&paths, Vec::new()) };
    let (backups, sides) = match &args.live {
        Some(directory) => open_with_live(args, directory, &selection)?,
        None => open_two_states(args, &selection)?,
    };
    let sides = sides.each_ref();
    let (tops, absent) = selection.look_up_by(|path| changes::check_exists(sides, path));
    super::flags::selection::fail_if_absent(absent, backups.last())?;
    let Changes { rows, other_file_systems, unread } =
        changes::find(sides, &select::outermost(tops), args.contents);
    warn_about(&backups);
    if unread > 0 {
        let files = counted(unread, "file");
        output::warn(format!("an archive is absent, so size and mtime alone decide for {files}"));
    }
    for path in other_file_systems {
        output::note(format!("{}: another file system, which is not compared", Escaped(&path)));
    }
    let mut out = output::results();
    for row in &rows {
        if let Change::Unknown(error) = &row.change {
            output::warn(format!("{}: {error}", Escaped(&row.path)));
        }
        match (args.summary, args.json) {
            (true, _) => {}
            (false, true) => json(row).write(&mut out)?,
            (false, false) => write_text(row, &mut out)?,
        }
    }
    if args.summary || !args.json {
        write_totals(&rows, args.json, &mut out)?;
    }
    out.flush()?;
    Ok(Outcome::findings_if(!rows.is_empty() || backups.iter().any(Backup::is_wanting)))
}

/// Opens a backup for a command whose answers must not rest on a guess at lost bytes.
pub fn open_backup(flags: &SourceFlags, sources: &[PathBuf]) -> Result<Backup> {
    SourceFlags { damaged: Damaged::Error, ..flags.clone() }.open_backup(sources)
}

/// The source of `--copy`.
pub fn only_directory(sources: &[PathBuf]) -> Result<&Path> {
    match sources {
        [directory] => Ok(directory),
        _ => Err(Error::invalid("--copy takes one directory as the source")),
    }
}

/// The backup as the old side of a comparison with live files. Every header is read first, so that
/// damage to a file's data is known without reading that data.
pub fn checked_side(backup: &Backup) -> Side {
    let mut side = Side::of_backup(view::files(backup));
    for file_system in backup.file_systems() {
        let mut is_damaged = !backup.source_damage.is_empty();
        let is_needed =
            backup.needed_file_systems().any(|needed| std::ptr::eq(needed, file_system));
        for state in file_system.shown_chain().filter(|_| is_needed) {
            state.dump.scan();
            is_damaged |= state.has_problems();
        }
        side.add_file_system(&file_system.top, &file_system.shown, is_damaged);
    }
    side
}

/// Prints the warnings about the dumps that were compared, each once.
pub fn warn_about(backups: &[Backup]) {
    let mut warnings = Vec::new();
    for backup in backups {
        let states = backup.needed_file_systems().flat_map(FileSystem::shown_chain);
        for warning in [backup.warnings_about(states), backup.missing_newer_dumps()].concat() {
            if !warnings.contains(&warning) {
                output::warn(&warning);
                warnings.push(warning);
            }
        }
    }
}

fn open_with_live(
    args: &Args,
    directory: &Path,
    selection: &Selection,
) -> Result<(Vec<Backup>, [Side; 2])> {
    let live = Side::of_directory(Arc::new(LiveTree::open(directory)?));
    let mut flags = if args.contents {
        args.reading.for_copying(selection)
    } else {
        args.reading.for_listing().for_selection(selection)
    };
    if args.from.is_some() || args.from_dump.is_some() {
        (flags.asof, flags.dump) = (args.from.clone(), args.from_dump);
    }
    let backup = open_backup(&flags, &args.sources)?;
    let side = checked_side(&backup);
    Ok((vec![backup], [side, live]))
}

fn open_two_states(args: &Args, selection: &Selection) -> Result<(Vec<Backup>, [Side; 2])> {
    let moment = |date: &Option<String>, number: Option<usize>| -> Result<Option<Moment>> {
        match date {
            Some(text) => Ok(Some(Moment::AsOf(date::parse(text, &TimeZone::system())?))),
            None => Ok(number.map(Moment::Dump)),
        }
    };
    let from = moment(&args.from, args.from_dump)?;
    let to = moment(&args.to, args.to_dump)?.map_or_else(|| args.reading.moment(), Ok)?;
    let flags = args.reading.for_listing();
    let all = open_backup(&SourceFlags { asof: None, dump: None, ..flags }, &args.sources)?;
    let new = all.at(within(&all, to, from)?)?;
    let old = match from {
        Some(from) => all.at(within(&all, from, Some(to))?)?,
        None => new.previous().ok_or_else(|| {
            Error::invalid("there is no earlier dump to compare with")
                .with_hint("give another level, or --live DIR; `dumpfs info` lists the dumps")
        })?,
    };
    // Dumps that are picked by number may be of two file systems.
    let is_by_number =
        [from, Some(to)].iter().any(|moment| matches!(moment, Some(Moment::Dump(_))));
    let have_one_top = old.file_systems()[0].top == new.file_systems()[0].top;
    let is_bare = is_by_number && (all.layout == Layout::Numbered || !have_one_top);
    let mut backups = [old, new];
    let sides = backups.each_mut().map(|backup| {
        if is_bare {
            let state = &backup.file_systems()[0].shown;
            let mut side = Side::of_backup(state.tree());
            side.add_file_system(b"", state, false);
            return side;
        }
        backup.focus(|top, below| selection.reaches(top, below));
        let mut side = Side::of_backup(view::files(backup));
        for file_system in backup.file_systems() {
            side.add_file_system(&file_system.top, &file_system.shown, false);
        }
        side
    });
    Ok((backups.into(), sides))
}

/// If the `other` state is picked by number, a date picks only a dump of the same file system.
fn within(all: &Backup, moment: Moment, other: Option<Moment>) -> Result<Moment> {
    let (Moment::Newest | Moment::AsOf(_), Some(other @ Moment::Dump(_))) = (moment, other) else {
        return Ok(moment);
    };
    let chosen = all.at(other)?;
    let state = chosen.file_systems()[0].at(moment);
    let too_early = || Error::invalid("no dump of that file system is as early as the date given");
    Ok(Moment::Dump(state.ok_or_else(too_early)?.number))
}

fn write_text(Row { path, change, kind, .. }: &Row, out: &mut dyn Write) -> Result<()> {
    let slash = if *kind == FileKind::Directory && path != b"/" { "/" } else { "" };
    write!(out, "{}\t{}{slash}", change.word(), Escaped(path))?;
    match change {
        Change::Rename { from } => write!(out, "\tfrom {}{slash}", Escaped(from))?,
        Change::Modify(aspects) => write!(out, "\t{}", aspects.words().join(", "))?,
        Change::Add | Change::Delete | Change::Unknown(_) => {}
    }
    Ok(writeln!(out)?)
}

fn json(Row { path, change, .. }: &Row) -> JsonLine {
    let line = JsonLine::default().with_bytes("path", path).with("change", change.word());
    match change {
        Change::Add | Change::Delete => line,
        Change::Rename { from } => line.with_bytes("from", from),
        Change::Modify(aspects) => line.with("what", aspects.words()),
        Change::Unknown(error) => line.with("problem", error.to_string()),
    }
}

#[derive(serde::Serialize)]
struct TotalJson<'a> {
    change: &'a str,
    #[serde(flatten)]
    counts: PathCounts,
}

fn write_totals(rows: &[Row], as_json: bool, out: &mut dyn Write) -> Result<()> {
    if !as_json {
        policy_summary::write_heading("CHANGE", out)?;
    }
    for change in ["add", "delete", "modify", "rename", "unknown"] {
        let mut counts = PathCounts::default();
        for row in rows.iter().filter(|row| row.change.word() == change) {
            counts += PathCounts::one(row.kind, row.bytes);
        }
        match (change, counts.files + counts.directories) {
            ("unknown", 0) => {}
            _ if as_json => output::write_json(out, &TotalJson { change, counts })?,
            _ => policy_summary::write_row(counts, change, out)?,
        }
    }
    Ok(())
}

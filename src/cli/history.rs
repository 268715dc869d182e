//! `dumpfs history`.

use std::io::Write;
use std::path::PathBuf;

use super::flags::selection::{SelectionFlags, fail_if_absent};
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use super::{Outcome, corrections};
use crate::backup::{Backup, FileSystem};
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::history::{self, Event, Query, Search};
use crate::text::Escaped;

/// Say in which dump each path appeared, changed or disappeared
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs history *.dump --path /etc/motd
  dumpfs history *.dump --deleted --glob '*.tex'")]
pub struct Args {
    /// The volumes and levels, in any order; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Only what the newest dump no longer has, with the last dump that held it
    #[arg(long)]
    deleted: bool,
    /// Print a JSON object for each row
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: SelectionFlags,
    #[command(flatten)]
    reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let selection = args.files.read(&args.sources)?;
    let backup = args.reading.for_listing().open_backup(&args.sources);
    let backup = backup.map_err(|error| corrections::for_unopened_source(error, &args.sources))?;
    corrections::check_no_source_is_a_path(&args.sources, &backup)?;

    let (paths, absent) = selection.look_up_by(|path| match history::is_known(&backup, path) {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::NotFound, "no dump given has it")),
    });
    if !absent.is_empty() {
        warn_of_dumps(&backup);
    }
    fail_if_absent(absent, Some(&backup))?;

    let query = if args.deleted { Query::Deleted } else { Query::Changes };
    let search = Search::run(&backup, query, paths, selection.globs());
    // The search may have met damage, so the warnings come after it.
    let mut is_incomplete = warn_of_dumps(&backup) || !search.unsearched.is_empty();
    for (path, dump, damage) in &search.unsearched {
        let note = format!("{}: {damage}", Escaped(path));
        output::warn(backup.about(backup.state(*dump), &note));
    }
    for glob in search.unmatched() {
        let what = if args.deleted { "no deleted path" } else { "nothing" };
        output::warn(format_args!("--glob `{}` matches {what}", Escaped(glob.text())));
        is_incomplete = true;
    }
    if let count @ 2.. = backup.file_systems().len()
        && search.events.is_empty()
    {
        output::note(format_args!(
            "the dumps are taken for {count} file systems, each with its own history; \
             `dumpfs info` shows their hosts and devices"
        ));
    }

    let mut out = output::results();
    for event in &search.events {
        is_incomplete |= event.change.summary().is_err();
        if args.json { json(event).write(&mut out)? } else { writeln!(out, "{}", text(event))? }
    }
    out.flush()?;
    Ok(Outcome::findings_if(is_incomplete))
}

/// Returns whether any dump is damaged or missing.
fn warn_of_dumps(backup: &Backup) -> bool {
    let states = || backup.file_systems().iter().flat_map(FileSystem::states_up_to_shown);
    backup.warnings_about(states()).iter().for_each(output::warn);
    !backup.source_damage.is_empty() || states().any(|state| state.has_problems())
}

fn json(Event { path, dump, date, change }: &Event) -> JsonLine {
    let summary = change.summary().ok();
    let line = JsonLine::default()
        .with_bytes("path", path)
        .with("dump", *dump)
        .with("date", *date)
        .with("change", change.word())
        .with("type", summary.map(|it| output::type_word(it.kind)))
        .with("size", summary.map(|it| it.size))
        .with("mtime", summary.map(|it| it.modified));
    match change.summary() {
        Ok(_) => line,
        Err(damage) => {
            line.with("problem", damage.to_string()).with("code", damage.code().as_str())
        }
    }
}

fn text(Event { path, dump, date, change }: &Event) -> String {
    let start = format!("dump {dump:<3} {}  {:<7}", date::iso(*date), change.word());
    match change.summary() {
        Ok(it) => {
            let modified = date::format_utc(it.modified, "%Y-%m-%d %H:%M:%S");
            let kind = output::type_word(it.kind);
            format!("{start} {kind:<9} {:>10} {modified} {}", it.size, Escaped(path))
        }
        Err(damage) => {
            format!("{start} {0:<9} {0:>10} {0:>19} {1}  [{damage}]", "?", Escaped(path))
        }
    }
}

//! `dumpfs history`.

use std::io::Write;
use std::path::PathBuf;

use jiff::tz::TimeZone;

use super::flags::selection::{SelectionFlags, fail_if_absent};
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use super::{Outcome, corrections};
use crate::backup::{Backup, Layout};
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::history::{self, Event, Query, Search};
use crate::text::Escaped;

/// Say in which dump each path appeared, changed or disappeared
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs history *.dump --path /etc/motd
  dumpfs history *.dump --deleted --glob '*.tex'
  dumpfs history /backup --since '7 days ago' --iglob '*budget*'")]
pub struct Args {
    /// The volumes and levels, in any order, or a folder of backups; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Only what the newest dump no longer has, with the last dump that held it
    #[arg(long)]
    deleted: bool,
    /// Only what happened on DATE or later
    #[arg(long, value_name = "DATE")]
    since: Option<String>,
    /// Print a JSON object for each row
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: SelectionFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let selection = args.files.read(&args.sources)?;
    let since = match &args.since {
        Some(text) => *date::parse_span(text, &TimeZone::system())?.start(),
        None => i64::MIN,
    };
    let backup = args.reading.for_listing().for_selection(&selection).open_backup(&args.sources);
    let backup = backup.map_err(|error| corrections::for_unopened_source(error, &args.sources))?;
    corrections::check_no_source_is_a_path(&args.sources, &backup)?;

    let (paths, absent) = selection.look_up_by(|path| match history::is_known(&backup, path) {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::NotFound, "no dump given has it")),
    });
    if !absent.is_empty() {
        warn_of_dumps(&backup, since);
    }
    fail_if_absent(absent, Some(&backup))?;

    let query = if args.deleted { Query::Deleted } else { Query::Changes };
    let search = Search::run(&backup, query, since, paths, selection.globs());
    // The search may have met damage, so the warnings come after it.
    let mut is_incomplete = warn_of_dumps(&backup, since) || !search.unsearched.is_empty();
    for (path, dump, damage) in &search.unsearched {
        let note = format!("{}: {damage}", Escaped(path));
        output::warn(backup.about(backup.state(*dump), &note));
    }
    for glob in search.unmatched() {
        let what = if args.deleted { "no deleted path" } else { "nothing" };
        output::warn(format_args!("{glob} matches {what}"));
        is_incomplete = true;
    }
    if let count @ 2.. = backup.file_systems().len()
        && backup.layout == Layout::Numbered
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
        if args.json {
            json(&backup, event).write(&mut out)?
        } else {
            writeln!(out, "{}", text(event))?
        }
    }
    out.flush()?;
    Ok(Outcome::findings_if(is_incomplete))
}

/// Returns whether any dump is damaged or missing.
fn warn_of_dumps(backup: &Backup, since: i64) -> bool {
    let states = || backup.needed_file_systems().flat_map(|each| history::states_read(each, since));
    backup.warnings_about(states()).iter().for_each(output::warn);
    !backup.source_damage.is_empty() || states().any(|state| state.has_problems())
}

fn json(backup: &Backup, Event { path, dump, date, change, may_be_left_out }: &Event) -> JsonLine {
    let state = backup.state(*dump);
    let summary = change.summary().ok();
    let line = JsonLine::default()
        .with_bytes("path", path)
        .with("dump", *dump)
        .with("date", *date)
        .with("change", change.word())
        .with("type", summary.map(|version| output::type_word(version.kind)))
        .with("size", summary.map(|version| version.size))
        .with("mtime", summary.map(|version| version.modified))
        .with_bytes("host", &state.dump.label.host)
        .with("source", state.source_name());
    match change.summary() {
        Ok(_) if *may_be_left_out => line.with("left_out", true),
        Ok(_) => line,
        Err(damage) => {
            line.with("problem", damage.to_string()).with("code", damage.code().as_str())
        }
    }
}

fn text(Event { path, dump, date, change, may_be_left_out }: &Event) -> String {
    let start = format!("dump {dump:<3} {}  {:<7}", date::iso(*date), change.word());
    match change.summary() {
        Ok(version) => {
            let modified = date::format_utc(version.modified, "%Y-%m-%d %H:%M:%S");
            let kind = output::type_word(version.kind);
            let note = "  [or left out, as by nodump: its inode is still in use]";
            let note = if *may_be_left_out { note } else { "" };
            format!("{start} {kind:<9} {:>10} {modified} {}{note}", version.size, Escaped(path))
        }
        Err(damage) => {
            format!("{start} {0:<9} {0:>10} {0:>19} {1}  [{damage}]", "?", Escaped(path))
        }
    }
}

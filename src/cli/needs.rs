//! `dumpfs needs`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use jiff::tz::TimeZone;

use super::flags::sources::SourceFlags;
use super::{Outcome, corrections, output};
use crate::error::{Error, ErrorKind, Result};
use crate::needs::{self, Kept};
use crate::remote::Address;
use crate::select::Selection;
use crate::source::name_of;
use crate::text::Escaped;
use crate::{date, select};

/// Name the archives that a restore takes, or those that may be deleted
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs needs /backup --asof yesterday --path /alpha/home/ann
  dumpfs needs /backup --since '30 days ago' --spare -0 | xargs -0r rm")]
pub struct Args {
    /// Folders of backups, or archives
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// For every state from DATE on, in place of just one
    #[arg(long, value_name = "DATE", conflicts_with_all = ["asof", "dump"])]
    since: Option<String>,
    /// Only the archives with the data of this file, or of all below this directory; may be repeated
    #[arg(long, value_name = "P", conflicts_with = "spare")]
    path: Vec<OsString>,
    /// Name the other archives instead, which may be deleted
    #[arg(long)]
    spare: bool,
    /// End each name with a NUL, and escape nothing in it
    #[arg(short = '0', long)]
    null: bool,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let kept = match &args.since {
        Some(text) => Kept::Since(date::parse_span(text, &TimeZone::system())?),
        None => Kept::Shown,
    };
    let mut backup = args.reading.for_archives().open_backup(&args.sources)?;
    let paths = Vec::from_iter(args.path.iter().map(|path| select::normal(path.as_bytes())));
    if !paths.is_empty() {
        let selection = Selection::new(&paths, Vec::new());
        backup.focus(|top, below| selection.reaches(top, below));
    }
    let left_out = backup.left_out();
    left_out.iter().for_each(output::warn);
    backup.missing_newer_dumps().iter().for_each(output::warn);
    let answer = if args.spare {
        needs::spare(&backup, &kept)?
    } else if paths.is_empty() {
        needs::for_states(&backup, &kept)?
    } else {
        let with_hint = |error: Error| {
            let absent = paths.iter().find(|path| error.is_about(&Escaped(path).to_string()));
            match absent {
                Some(path) => error.with_hint(corrections::for_absent_path(path, Some(&backup))),
                None => error,
            }
        };
        needs::for_paths(&backup, &kept, &paths).map_err(with_hint)?
    };
    answer.problems.iter().chain(&answer.notes).for_each(output::warn);

    let mut out = output::results();
    for archive in answer.archives() {
        if args.null {
            let public = Address::of(archive).map(|address| address.public().to_owned());
            out.write_all(public.as_ref().unwrap_or(archive).as_os_str().as_bytes())?;
            out.write_all(b"\0")?;
        } else {
            writeln!(out, "{}", name_of(archive))?;
        }
    }
    out.flush()?;
    let has_unread = left_out.iter().any(|error| error.kind() == ErrorKind::PermissionDenied);
    Ok(Outcome::findings_if(!answer.problems.is_empty() || args.spare && has_unread))
}

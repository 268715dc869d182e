//! `dumpfs info`.

use std::io::Write;
use std::path::PathBuf;

use super::sources::SourceFlags;
use super::{Outcome, output};
use crate::backup::Backup;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    write_text(&args.reading.open_backup(&args.sources)?, &mut output::results())
}

/// What the command prints without flags, and `.dumpfs` shows.
pub fn write_text(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    backup.warnings().iter().try_for_each(|warning| writeln!(out, "{warning}"))?;
    Ok(Outcome::findings_if(!backup.warnings().is_empty()))
}

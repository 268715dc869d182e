//! `dumpfs cat`.

use std::io::{self, Write};
use std::path::PathBuf;

use super::flags::selection::{Chosen, SelectionFlags};
use super::flags::sources::SourceFlags;
use super::{Outcome, corrections, early, output};
use crate::backup::Damaged;
use crate::cat::Concatenation;
use crate::error::{Error, Result};
use crate::source::spool_folder;
use crate::text::{Escaped, counted};

/// Write files to standard output
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs cat level0.dump level1.dump --path /etc/motd
  dumpfs cat tape.img --glob '/var/log/messages*' | grep panic")]
pub struct Args {
    /// The volumes and levels, in any order; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    files: SelectionFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    if !args.files.is_given() {
        let hint = match &args.sources[..] {
            [_, .., last] => corrections::with_paths_as_flags(std::slice::from_ref(last)),
            _ => "give --path, --glob or --paths-from".into(),
        };
        return Err(Error::invalid("no file is chosen").with_hint(hint));
    }
    let selection = args.files.read(&args.sources)?;
    let source = args.reading.for_copying(&selection).open_to_choose(&args.sources)?;
    let chosen = Chosen::find(&selection, &*source.tree, source.backup.as_deref())?;
    let mut met_damage = false;
    let mut report = |path: &[u8], error: &Error| {
        met_damage = true;
        output::warn(format_args!("{}: {error}", Escaped(path)));
    };
    let files = Concatenation::plan(&*source.tree, &chosen.named, &chosen.matched, &mut report)?;
    let mut out = io::stdout().lock();
    let spool = spool_folder(args.reading.spool.as_deref());
    let left_out =
        files.write(&mut out, &spool, args.reading.damaged == Damaged::Zero, &mut report)?;
    out.flush()?;
    if left_out > 0 {
        let count = counted(left_out, "name");
        output::warn(format_args!("only regular files are written, which leaves out {count}"));
    }
    source.backup.iter().for_each(|backup| early::warn_if_unverified(backup));
    Ok(Outcome::findings_if(met_damage || chosen.is_incomplete))
}

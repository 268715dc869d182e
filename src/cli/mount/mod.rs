//! `dumpfs mount`, and what it shares with the mount(8) helper.

pub mod helper;
pub mod options;
mod overlay;
mod plan;
mod rescan;
#[cfg_attr(all(target_os = "macos", not(feature = "mount")), path = "disabled.rs")]
mod serve;

use std::ffi::OsString;
use std::path::PathBuf;

use self::options::Options;
use self::plan::Plan;
use super::Outcome;
use super::flags::policy::PolicyFlags;
use super::flags::sources::SourceFlags;
use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  dumpfs mount tape.img /mnt                         mount one archive; `umount /mnt` ends it
  dumpfs mount level*.dump /mnt --asof 1991-03-04    a chain of levels, as it stood on that day
  dumpfs mount /backup /mnt                          a folder: each host, and each day in .dumpfs/days
  dumpfs mount -o damaged=zero bad.tap /mnt          best guesses in place of I/O errors
  dumpfs mount -o overlay,rsync ~/src /mnt           what `rsync -F` would send, in /mnt/kept/rsync";

/// Mount archives read-only, or show what a policy does with them or with a directory
#[derive(clap::Args)]
#[command(args_override_self = true, after_help = format!("{}\n{EXAMPLES}", options::help()))]
#[command(override_usage = "dumpfs mount [OPTIONS] <SOURCE>... <DIR>")]
pub struct Args {
    /// The volumes and levels of a backup, in any order, or a folder of backups; `-` is standard input. Last comes the mount point
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Taken from the end of `sources`: as an argument of its own, it could not follow an option.
    #[arg(skip)]
    directory: PathBuf,
    /// Mount options, separated by commas
    #[arg(short = 'o', long, value_name = "OPTIONS")]
    options: Vec<OsString>,
    /// Stay attached to the terminal until unmounted
    #[arg(long)]
    foreground: bool,
    #[command(flatten)]
    reading: SourceFlags,
    #[command(flatten)]
    policy: PolicyFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let options = Options::parse(&args.options, false)?;
    // The flags are parsed again, with those that the options stand for.
    serve::start(&Plan::new(options, std::env::args_os().skip(2))?, super::COULD_NOT_RUN)?;
    Ok(Outcome::Clean)
}

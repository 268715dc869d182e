//! `dumpfs extract`.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::flags::selection::{Chosen, SelectionFlags};
use super::flags::sources::SourceFlags;
use super::{Outcome, early, output};
use crate::backup::{Backup, Damaged};
use crate::damage::Code;
use crate::error::{ErrorKind, Result};
use crate::extract::{Fate, Options, Problem, TarOutput, to_directory, to_tar};
use crate::select::Glob;
use crate::text::{Escaped, counted};
use crate::view::{self, Readers};

/// The endings by which tar itself chooses a compressor.
const COMPRESSED: [&str; 8] = ["gz", "tgz", "bz2", "xz", "txz", "zst", "lz", "Z"];

/// Copy files out, keeping their metadata, links and holes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs extract level0.dump level1.dump -C out
  dumpfs extract tape.img -C out --path /etc --damaged zero
  dumpfs extract tape.img --to-tar - | zstd >tape.tar.zst")]
#[command(group = clap::ArgGroup::new("target").required(true).args(["directory", "to_tar"]))]
pub struct Args {
    /// The archives: volumes and levels of a backup, in any order
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Where the top of the dump goes; made if need be
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Write a tar (pax) archive instead, which needs no root; - for standard output
    #[arg(long, value_name = "FILE")]
    to_tar: Option<PathBuf>,
    /// Replace files that are in the way, and give existing directories the dump's metadata
    #[arg(long)]
    overwrite: bool,
    /// Finish an interrupted extraction: keep the finished files, and write the rest
    #[arg(long, conflicts_with = "to_tar")]
    resume: bool,
    /// Take the first N names off each path, and leave out a path that has no more
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    /// Leave out what matches, and all below it; the pattern is as for --glob; may be repeated
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<OsString>,
    /// Save the ACLs and attributes that Linux can't carry as DIR/INODE/NAME
    #[arg(long, value_name = "DIR")]
    attributes: Option<PathBuf>,
    #[command(flatten)]
    files: SelectionFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

enum Destination<'a> {
    Directory(&'a Path),
    Tar(TarOutput),
}

impl Args {
    /// Called before the sources are read, so that a mistake here doesn't cost a pass over a tape.
    fn target(&self) -> Result<Destination<'_>> {
        match (&self.to_tar, &self.directory) {
            (Some(file), _) => {
                if file
                    .extension()
                    .is_some_and(|ending| COMPRESSED.iter().any(|known| ending == *known))
                {
                    output::warn(format_args!(
                        "{}: it will not be compressed; pipe `--to-tar -` into a compressor",
                        Escaped::path(file)
                    ));
                }
                TarOutput::open(file, self.overwrite, &self.sources).map(Destination::Tar)
            }
            (None, Some(directory)) => Ok(Destination::Directory(directory)),
            (None, None) => unreachable!("clap requires one of them"),
        }
    }
}

pub fn run(args: &Args) -> Result<Outcome> {
    let selection = args.files.read(&args.sources)?;
    let exclude =
        args.exclude.iter().map(|text| Glob::new(text.as_bytes())).collect::<Result<_>>()?;
    let target = args.target()?;
    let reading = SourceFlags {
        check_all: selection.is_everything(),
        ..args.reading.for_copying(&selection)
    };
    let source = reading.open_to_choose(&args.sources)?;
    let backup = source.backup.as_deref();
    let chosen = Chosen::find(&selection, &*source.tree, backup)?;
    let paths = chosen.outermost();
    if paths.is_empty() {
        if let Destination::Tar(empty) = target {
            empty.finish()?;
        }
        return Ok(Outcome::findings_if(chosen.is_incomplete));
    }
    let options = Options {
        paths,
        exclude,
        strip: args.strip_components,
        overwrite: args.overwrite,
        resume: args.resume,
        protected: args.sources.clone(),
        guessing: args.reading.damaged == Damaged::Zero,
        synthetic_top: backup.is_some_and(|backup| backup.file_systems().len() > 1),
        measure: io::stderr().is_terminal(),
        expected_bytes: match backup.map(|backup| &backup.states[..]) {
            Some([only]) if selection.is_everything() && args.exclude.is_empty() => {
                Some(only.dump.bytes())
            }
            _ => None,
        },
    };
    let tally = Mutex::new(Tally::default());
    let report = |problem: Problem| {
        if problem.fate != Fate::Foreign || args.attributes.is_none() {
            tally.lock().tell(problem);
        }
    };
    let extracted = match target {
        Destination::Directory(directory) => {
            to_directory(&*source.tree, directory, &options, &report)?
        }
        Destination::Tar(output) => match to_tar(&*source.tree, output, &options, &report) {
            // A reader may stop early, but what it has read may already lack a file.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                return Ok(Outcome::findings_if(!tally.lock().paths.is_empty()));
            }
            extracted => extracted?,
        },
    };
    if let (Some(backup), Some(directory)) = (backup, &args.attributes) {
        let options = Options {
            paths: vec![b"/".to_vec()],
            exclude: Vec::new(),
            strip: 0,
            synthetic_top: true,
            expected_bytes: None,
            ..options
        };
        let report = |problem: Problem| {
            let path = [directory.as_os_str().as_bytes(), &problem.path].concat();
            tally.lock().tell(Problem { path, ..problem });
        };
        to_directory(&*view::attribute_files(backup, Readers::Root), directory, &options, &report)?;
    }
    backup.into_iter().for_each(early::warn_if_unverified);
    let tally = tally.into_inner();
    tally.sum_up(extracted);
    let is_wanting = chosen.is_incomplete || backup.is_some_and(Backup::is_wanting);
    Ok(Outcome::findings_if(is_wanting || !tally.paths.is_empty()))
}

#[derive(Default)]
struct Tally {
    /// By what became of them.
    paths: BTreeMap<&'static str, HashSet<Vec<u8>>>,
    hints: Vec<&'static str>,
}

impl Tally {
    fn tell(&mut self, Problem { path, fate, cause }: Problem) {
        let result = match fate {
            Fate::Failed | Fate::Taken | Fate::Blocked | Fate::Clashed => "not extracted",
            Fate::Retracted => "extracted, but may be wrong",
            Fate::Guessed => "extracted with guesses",
            Fate::Incomplete | Fate::Foreign | Fate::Unfinished => "extracted in part",
            Fate::LeftOut => return output::warn(format_args!("{}: {cause}", Escaped(&path))),
            Fate::Noted => return output::note(cause),
        };
        output::warn(format_args!("{}: {result}: {cause}", Escaped(&path)));
        let is_utf8 = str::from_utf8(&path).is_ok();
        self.paths.entry(result).or_default().insert(path);
        let hint = match fate {
            Fate::Failed if cause.code() == Some(Code::ArchiveAbsent) => {
                "put the archive beside its index, or name it too; `dumpfs needs` lists those to fetch"
            }
            Fate::Failed if cause.kind() == ErrorKind::Damaged => {
                "`--damaged zero` extracts what is left of damaged files"
            }
            Fate::Failed if !is_utf8 => {
                "if the target takes only UTF-8 names, give the dump's encoding, as in `--charset latin1`"
            }
            Fate::Taken => "`--overwrite` replaces what is in the way",
            Fate::Blocked => {
                "what is only on the way to a chosen path is never replaced or followed; to write \
                 where a link leads, give that to -C, with `--strip-components`"
            }
            Fate::Unfinished => "`--resume` finishes an extraction that was interrupted",
            Fate::Clashed => "if the target ignores case, use another, or `--to-tar`",
            Fate::Foreign => "`--attributes DIR` saves such ACLs and attributes as files",
            _ => return,
        };
        if !self.hints.contains(&hint) {
            self.hints.push(hint);
        }
    }

    fn sum_up(&self, extracted: u64) {
        if self.paths.is_empty() {
            return;
        }
        let counts = self.paths.iter().map(|(result, paths)| format!("; {} {result}", paths.len()));
        let hints = self.hints.iter().map(|hint| format!("\n  {hint}"));
        let rest: String = counts.chain(hints).collect();
        output::warn(format_args!("{} written{rest}", counted(extracted, "entry")));
    }
}

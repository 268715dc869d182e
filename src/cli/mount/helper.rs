//! `mount.dumpfs ARCHIVE DIR`, which mount(8) runs, and `dumpfs ARCHIVE DIR`, which mount.fuse does.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

use super::options::{self, Options};
use super::plan::Plan;
use super::serve;
use crate::cli::output;
use crate::error::{Error, Result};
use crate::source;
use crate::text::Escaped;

// The exit statuses of mount(8).
const USAGE_ERROR: u8 = 1;
const MOUNT_FAILED: u8 = 32;

const EXAMPLES: &str = "\
`dumpfs mount --help` explains the flags that options stand for.

Examples:
  mount.dumpfs tape.img /mnt
  mount -t dumpfs -o with=level1.dump,allow_other level0.dump /mnt";

/// Mount a dump(8) or ufsdump archive read-only
#[derive(Parser)]
#[command(name = "mount.dumpfs", version, args_override_self = true)]
#[command(after_help = format!("{}\n{EXAMPLES}", options::help()))]
pub struct Helper {
    /// An archive in any dialect or wrapping; `-` is standard input
    #[arg(value_hint = clap::ValueHint::AnyPath)]
    archive: OsString,
    /// The mount point
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    directory: OsString,
    /// Accepted only so that the error can say how to give volumes and levels.
    #[arg(hide = true)]
    surplus: Vec<OsString>,
    /// Mount options, separated by commas
    #[arg(short, value_name = "OPTIONS")]
    options: Vec<OsString>,
    /// Ignore unknown options
    #[arg(short)]
    sloppy: bool,
    /// Do everything but the mount itself
    #[arg(short)]
    fake: bool,
    /// Ignored: /etc/mtab is never written
    #[arg(short)]
    no_mtab: bool,
    /// Say what was mounted
    #[arg(short)]
    verbose: bool,
    /// Mount in the mount namespace of this process id or file
    #[arg(short = 'N', value_name = "NAMESPACE")]
    namespace: Option<OsString>,
    /// Ignored: the type is always fuse.dumpfs
    #[arg(short = 't', value_name = "TYPE")]
    file_system_type: Option<OsString>,
}

/// Acts as the helper if the program's name or arguments call for that, and not for a subcommand.
pub fn run_if_called(program: &clap::Command) -> Option<ExitCode> {
    let words: Vec<_> = std::env::args_os().collect();
    let name = Path::new(words.first()?).file_name()?;
    let by_name = name.as_encoded_bytes().starts_with(b"mount.");
    if !by_name && !starts_with_archive(&words[1..], program) {
        return None;
    }
    let status = match Helper::try_parse_from(words) {
        Ok(helper) => helper.run(),
        Err(error) => {
            output::report_usage(&error);
            if error.use_stderr() { USAGE_ERROR } else { 0 }
        }
    };
    Some(status.into())
}

/// A mistyped subcommand should get clap's suggestion, and not "no such archive".
fn starts_with_archive(words: &[OsString], program: &clap::Command) -> bool {
    let [first, _, ..] = words else { return false };
    let word = first.to_string_lossy();
    let mut commands = program.get_subcommands().map(clap::Command::get_name).chain(["help"]);
    if word.starts_with('-') {
        return word == "-" || word.starts_with("-o");
    }
    if Path::new(first).exists() || word.contains(['/', '.', ':']) {
        return commands.all(|command| command != word);
    }
    commands.all(|command| strsim::jaro(command, &word) <= 0.7) && Path::new(&words[1]).is_dir()
}

impl Helper {
    fn run(&self) -> u8 {
        let fail = |status, error: Error| {
            output::report(&error);
            status
        };
        if !self.surplus.is_empty() {
            let hint = "add volumes and levels with `-o with=FILE`, or give them to `dumpfs mount`";
            let error = Error::invalid("mount.dumpfs takes one archive and one directory");
            return fail(USAGE_ERROR, error.with_hint(hint));
        }
        let paths = ["--".into(), self.archive.clone(), self.directory.clone()];
        match Options::parse(&self.options, self.sloppy)
            .and_then(|options| Plan::new(options, paths))
        {
            Ok(plan) => self.mount(plan).map_or_else(|error| fail(MOUNT_FAILED, error), |()| 0),
            Err(error) => fail(USAGE_ERROR, error),
        }
    }

    fn mount(&self, mut plan: Plan) -> Result<()> {
        if let Some(namespace) = &self.namespace {
            plan.enter_namespace(namespace)?;
        }
        let archive = source::name_of(self.archive.as_ref());
        let directory = Escaped::path(self.directory.as_ref());
        if plan.is_skipped_by_nofail() {
            output::warn(format!("{archive} does not exist, so nothing is mounted on {directory}"));
            return Ok(());
        }
        if self.fake {
            plan.prepare().map(drop)?
        } else {
            serve::start(&plan, MOUNT_FAILED)?
        }
        if self.verbose && !plan.in_foreground() {
            let done = if self.fake { "can be mounted" } else { "mounted" };
            // The mount stands whether or not anyone is listening.
            let _ = writeln!(io::stdout(), "dumpfs: {archive} {done} on {directory}");
        }
        Ok(())
    }
}

//! The command line: a file per command, with its wording and exit status.
//!
//! To add one, write a file here with its `Args` and a `run` that returns an [`Outcome`], give it
//! a variant of `Command` and an arm below, and put it in a group in `help`. `flags` has the flags
//! that commands share, and opens the sources.

mod bart_lines;
mod cat;
mod compare;
mod completions;
mod corrections;
mod coverage;
mod diff;
mod du;
mod early;
mod explain;
mod extract;
mod flags;
mod help;
mod history;
mod image;
mod index;
mod info;
mod lint;
mod logging;
mod ls;
mod manifest;
mod mount;
mod needs;
mod opened;
mod output;
mod policy;
mod policy_inputs;
mod policy_json;
mod policy_summary;
mod res;
mod status;
mod tapes;
mod verify;
mod what_if;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::flags::sources::SourceFlags;
use crate::error::{ErrorKind, Result};

const COULD_NOT_RUN: u8 = 2;

/// How a command that could run came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Outcome {
    Clean,
    /// Damage, a gap in the chain, differences or lint findings.
    Findings,
}

impl Outcome {
    fn findings_if(found: bool) -> Self {
        if found { Self::Findings } else { Self::Clean }
    }
}

/// Mount dump(8), ufsdump and xfsdump archives, and see what a backup policy does with each file
#[derive(Parser)]
#[command(name = "dumpfs", version, after_help = help::EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Mount(Box<mount::Args>),
    Info(info::Args),
    Ls(ls::Args),
    Cat(cat::Args),
    History(history::Args),
    Status(status::Args),
    Needs(needs::Args),
    Extract(extract::Args),
    Verify(verify::Args),
    Index(index::Args),
    Diff(diff::Args),
    Coverage(coverage::Args),
    Du(du::Args),
    Image(image::Args),
    Manifest(manifest::Args),
    Compare(compare::Args),
    Policy(policy::Args),
    Explain(explain::Args),
    WhatIf(what_if::Args),
    Lint(lint::Args),
    Res(res::Args),
    Completions(completions::Args),
}

impl Command {
    fn run_and_conclude(&self) -> Result<Outcome> {
        let outcome = self.run()?;
        Ok(self.reading().map_or(outcome, |reading| reading.opened.conclude(outcome)))
    }

    /// The flags by which it opens backups. A mount logs late damage itself.
    fn reading(&self) -> Option<&SourceFlags> {
        Some(match self {
            Self::Cat(args) => &args.reading,
            Self::Coverage(args) => &args.reading,
            Self::Diff(args) => &args.reading,
            Self::Du(args) => &args.reading,
            Self::Extract(args) => &args.reading,
            Self::History(args) => &args.reading,
            Self::Info(args) => &args.reading,
            Self::Ls(args) => &args.reading,
            Self::Needs(args) => &args.reading,
            Self::Status(args) => &args.reading,
            Self::Verify(args) => &args.reading,
            Self::Compare(args) => &args.audit.reading,
            Self::Manifest(args) => &args.audit.reading,
            Self::Explain(args) => &args.inputs.reading,
            Self::Lint(args) => &args.inputs.reading,
            Self::Policy(args) => &args.inputs.reading,
            Self::WhatIf(args) => &args.inputs.reading,
            Self::Completions(_)
            | Self::Image(_)
            | Self::Index(_)
            | Self::Mount(_)
            | Self::Res(_) => return None,
        })
    }

    fn run(&self) -> Result<Outcome> {
        match self {
            Self::Completions(args) => completions::run(args, CommandLine::command()),
            Self::Compare(args) => compare::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Coverage(args) => coverage::run(args),
            Self::Du(args) => du::run(args),
            Self::Manifest(args) => manifest::run(args),
            Self::Mount(args) => mount::run(args),
            Self::History(args) => history::run(args),
            Self::Image(args) => image::run(args),
            Self::Status(args) => status::run(args),
            Self::Needs(args) => needs::run(args),
            Self::Info(args) => info::run(args),
            Self::Ls(args) => ls::run(args),
            Self::Cat(args) => cat::run(args),
            Self::Extract(args) => extract::run(args),
            Self::Index(args) => index::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Policy(args) => policy::run(args),
            Self::Explain(args) => explain::run(args),
            Self::WhatIf(args) => what_if::run(args),
            Self::Lint(args) => lint::run(args),
            Self::Res(args) => res::run(args),
        }
    }
}

/// A command that is parsed once, to be run many times whatever comes of it.
#[cfg(feature = "fuzzing")]
pub fn prepare(words: &[&str]) -> impl Fn() + use<> {
    let line = CommandLine::parse_from(["dumpfs"].iter().chain(words));
    move || {
        drop(line.command.run_and_conclude());
        line.command.reading().inspect(|reading| reading.opened.clear());
    }
}

#[cfg(feature = "fuzzing")]
pub fn parse_mount_options(list: &[u8]) {
    let list = std::os::unix::ffi::OsStringExt::from_vec(list.to_vec());
    drop(mount::options::Options::parse(&[list], false));
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    crate::progress::enable(true);
    logging::start_if_asked();
    if let Some(status) = mount::helper::run_if_called(&CommandLine::command()) {
        return status;
    }
    let line = match help::grouped(CommandLine::command())
        .try_get_matches()
        .and_then(|matches| CommandLine::from_arg_matches(&matches))
    {
        Ok(line) => line,
        Err(error) => {
            output::report_usage(&error);
            return ExitCode::from(if error.use_stderr() { COULD_NOT_RUN } else { 0 });
        }
    };
    match crate::outage::attempt(|| line.command.run_and_conclude()) {
        Ok(Outcome::Clean) => ExitCode::SUCCESS,
        Ok(Outcome::Findings) => ExitCode::from(1),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            output::report(&error);
            ExitCode::from(COULD_NOT_RUN)
        }
    }
}

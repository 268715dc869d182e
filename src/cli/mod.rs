//! The command line: a file per command, with its wording and exit status.

mod info;
mod mount;
mod output;
mod policy_flags;
mod rsync_flags;
mod sources;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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

/// Mount dump(8) and ufsdump archives, and see what a backup policy does with each file
#[derive(Parser)]
#[command(name = "dumpfs", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Mount(Box<mount::Args>),
    Info(info::Args),
    Verify(verify::Args),
}

impl Command {
    fn run(self) -> Result<Outcome> {
        match self {
            Self::Mount(args) => mount::run(&args),
            Self::Info(args) => info::run(&args),
            Self::Verify(args) => verify::run(&args),
        }
    }
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    crate::progress::enable(true);
    if let Some(status) = mount::helper::run_if_called(&CommandLine::command()) {
        return status;
    }
    match CommandLine::parse().command.run() {
        Ok(Outcome::Clean) => ExitCode::SUCCESS,
        Ok(Outcome::Findings) => ExitCode::from(1),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            output::report(&error);
            ExitCode::from(COULD_NOT_RUN)
        }
    }
}

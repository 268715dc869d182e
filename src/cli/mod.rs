//! The command line: a file per command, with its wording and exit status.

mod info;
mod output;
mod policy_flags;
mod rsync_flags;
mod sources;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{ErrorKind, Result};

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
    Info(info::Args),
    Verify(verify::Args),
}

impl Command {
    fn run(self) -> Result<Outcome> {
        match self {
            Self::Info(args) => info::run(&args),
            Self::Verify(args) => verify::run(&args),
        }
    }
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    crate::progress::enable(true);
    match CommandLine::parse().command.run() {
        Ok(Outcome::Clean) => ExitCode::SUCCESS,
        Ok(Outcome::Findings) => ExitCode::from(1),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            output::report(&error);
            ExitCode::from(2)
        }
    }
}

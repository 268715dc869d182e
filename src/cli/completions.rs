//! `dumpfs completions`.

use std::io::Write;

use clap_complete::Shell;

use super::{Outcome, output};
use crate::error::Result;

/// Print a script that lets a shell complete these commands and flags
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(dumpfs completions bash)")]
pub struct Args {
    shell: Shell,
}

pub fn run(args: &Args, mut program: clap::Command) -> Result<Outcome> {
    // The generator panics if it can't write, so it is not given the real output.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, "dumpfs", &mut script);
    let mut out = output::results();
    out.write_all(&script)?;
    out.flush()?;
    Ok(Outcome::Clean)
}

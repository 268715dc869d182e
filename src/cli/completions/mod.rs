//! `dumpfs completions`: clap's scripts for both of the program's names, and for each of the common
//! shells a function of our own that completes the list after `-o`.

use std::io::Write;

use clap::CommandFactory;
use clap_complete::Shell;

use super::mount::helper::Helper;
use super::mount::options;
use super::{Outcome, output};
use crate::error::Result;

/// Print a script that lets a shell complete dumpfs and mount.dumpfs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(dumpfs completions bash)")]
pub struct Args {
    shell: Shell,
}

pub fn run(args: &Args, program: clap::Command) -> Result<Outcome> {
    let main = generate(args.shell, program, "dumpfs");
    let helper = generate(args.shell, Helper::command(), "mount.dumpfs");
    let script = match args.shell {
        Shell::Bash => main + &helper + &with_options(include_str!("options.bash")),
        Shell::Fish => main + &helper + &with_options(include_str!("options.fish")),
        Shell::Zsh => for_zsh(&main, &helper),
        _ => main + &helper,
    };
    let mut out = output::results();
    out.write_all(script.as_bytes())?;
    out.flush()?;
    Ok(Outcome::Clean)
}

fn generate(shell: Shell, mut command: clap::Command, name: &str) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// zsh loads the one file for whichever name is completed first, and gives that name in `$service`.
fn for_zsh(main: &str, helper: &str) -> String {
    let main = main.replace("    _dumpfs \"$@\"", "    \"_$service\" \"$@\"");
    let script = with_options(include_str!("options.zsh")) + helper + &main;
    // With two colons, zsh would complete no flag after the first source.
    let script = script.replace("\n'*::", "\n'*:");
    script.replace(":OPTIONS:_default", ":OPTIONS:_dumpfs_mount_options")
}

/// Fills in the words that an option list can hold, and the options that take a local path.
fn with_options(script: &str) -> String {
    let (mut words, mut with_paths) = (Vec::new(), Vec::new());
    for usage in options::usages() {
        match usage.split_once('=') {
            None => words.push(usage.to_owned()),
            Some((name, choices)) if choices.contains('|') => {
                words.extend(choices.split('|').map(|choice| format!("{name}={choice}")));
            }
            Some((name, value)) => {
                words.push(format!("{name}="));
                if matches!(value, "FILE" | "DIR") {
                    with_paths.push(name);
                }
            }
        }
    }
    script.replace("@WORDS@", &words.join(" ")).replace("@WITH_PATHS@", &with_paths.join(" "))
}

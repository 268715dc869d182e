//! `dumpfs completions`.

use std::io::Write;

use clap_complete::Shell;

use super::{Outcome, output};
use crate::error::Result;

/// clap's function offers flags for an empty word too, which keeps bash from offering files.
const BASH_FILES: &str = r#"
_dumpfs_or_files() {
    _dumpfs "$@"
    [[ $2 == -* ]] && return
    local word words=("${COMPREPLY[@]}")
    COMPREPLY=()
    for word in "${words[@]}"; do
        [[ $word == [-\<\[]* ]] || COMPREPLY+=("$word")
    done
}
complete -F _dumpfs_or_files -o bashdefault -o default dumpfs
"#;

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
    if args.shell == Shell::Bash {
        script.extend(BASH_FILES.as_bytes());
    }
    let mut out = output::results();
    out.write_all(&script)?;
    out.flush()?;
    Ok(Outcome::Clean)
}

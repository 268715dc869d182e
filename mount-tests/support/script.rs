//! Short ways to run the program in a folder, and to check how it came out.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Ran, dumpfs, run, shared};

/// The folders of one kind of reference case; none without the reference data.
pub fn cases(kind: &str) -> Vec<PathBuf> {
    let Some(top) = shared(&format!("policies/{kind}")) else { return Vec::new() };
    let mut cases: Vec<_> = fs::read_dir(top).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(!cases.is_empty());
    cases.sort();
    cases
}

/// Runs the program in `folder`, with arguments that hold no spaces.
pub fn run_in(folder: &Path, arguments: &str) -> Ran {
    run(dumpfs().current_dir(folder).args(arguments.split(' ')))
}

/// Runs a shell script in `folder`, where `$dumpfs` is the program.
pub fn shell_in(folder: &Path, script: &str) -> Ran {
    let program = dumpfs();
    let variables = program.get_envs().filter_map(|(name, value)| Some((name, value?)));
    let mut shell = std::process::Command::new("bash");
    shell.envs(variables).env("dumpfs", program.get_program());
    run(shell.current_dir(folder).args(["-ec", script]))
}

impl Ran {
    /// Checks the exit status, all of the output, and part of the warnings; with `""`, their absence.
    #[track_caller]
    pub fn is(&self, code: i32, stdout: &str, said: &str) {
        assert_eq!((self.code, &*self.stdout), (Some(code), stdout), "{}", self.stderr);
        let as_expected =
            if said.is_empty() { self.stderr.is_empty() } else { self.stderr.contains(said) };
        assert!(as_expected, "wanted `{said}` in: {}", self.stderr);
    }
}

//! Short ways to run the program in a folder, and to check how it came out.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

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

/// A folder that holds the program as `dumpfs` and as `mount.dumpfs`.
fn programs() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bin");
    fs::create_dir_all(&folder).unwrap();
    for name in ["dumpfs", "mount.dumpfs"] {
        if fs::read_link(folder.join(name)).is_ok_and(|old| old != dumpfs().get_program()) {
            let _ = fs::remove_file(folder.join(name));
        }
        // Another test may have made it already.
        let _ = std::os::unix::fs::symlink(dumpfs().get_program(), folder.join(name));
    }
    folder
}

/// Runs a shell script in `folder`. The program is on its path, and is `$dumpfs` too.
pub fn shell_in(folder: &Path, script: &str) -> Ran {
    run(shell(script).current_dir(folder))
}

pub fn shell(script: &str) -> Command {
    let program = dumpfs();
    let variables = program.get_envs().filter_map(|(name, value)| Some((name, value?)));
    let mut shell = Command::new("bash");
    shell.envs(variables).env("dumpfs", program.get_program());
    let path = format!("{}:{}", programs().display(), std::env::var("PATH").unwrap());
    shell.env("PATH", path).env("LC_ALL", "C.UTF-8").args(["-ec", script]);
    shell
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

//! Short ways to run the program in a folder, and to check how it came out.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Ran, data, dumpfs, run, shared};

/// The folders of one kind of rule case.
pub fn cases(kind: &str) -> Vec<PathBuf> {
    let cases = folders_in(&data(&format!("policies/{kind}")));
    assert!(!cases.is_empty());
    cases
}

/// The cases that quote a manual page, and so are not ours to keep. `None` where they are absent.
pub fn page_cases(kind: &str) -> Option<Vec<PathBuf>> {
    let mut cases = folders_in(&shared(&format!("policies/{kind}"))?);
    cases.retain(|case| case.file_name().unwrap().to_string_lossy().contains("-page-"));
    assert!(!cases.is_empty());
    Some(cases)
}

fn folders_in(top: &Path) -> Vec<PathBuf> {
    let mut folders: Vec<_> = fs::read_dir(top).unwrap().map(|it| it.unwrap().path()).collect();
    folders.sort();
    folders
}

/// Runs the program in `folder`, with arguments that hold no spaces.
pub fn run_in(folder: &Path, arguments: &str) -> Ran {
    run(dumpfs().current_dir(folder).args(arguments.split(' ')))
}

/// A folder that holds the program as `dumpfs` and as `mount.dumpfs`.
fn programs() -> PathBuf {
    let folder = Path::new(dumpfs().get_program()).with_file_name("test-bin");
    fs::create_dir_all(&folder).unwrap();
    for name in ["dumpfs", "mount.dumpfs"] {
        // Another test may have made it already.
        let _ = std::os::unix::fs::symlink("../dumpfs", folder.join(name));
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

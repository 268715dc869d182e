//! Finding files and taking them: the flags that choose files, and the commands that use them.

mod cat;
mod choosing;

use crate::support::script::shell_in;
use crate::support::{Ran, sample};

/// Runs a script in a scratch folder that has the samples as `l0`, `l1` and `damaged`.
fn with_samples(script: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    for (name, file) in [("l0", "linux"), ("l1", "linux-level1"), ("damaged", "damaged")] {
        std::os::unix::fs::symlink(sample(&format!("{file}.dump")), folder.path().join(name))
            .unwrap();
    }
    shell_in(folder.path(), script)
}

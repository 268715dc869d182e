//! `dumpfs history` and `.dumpfs/versions`.

mod doubts;
mod real_chains;

use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Ran, dumpfs, run};

fn history(sources: &[PathBuf], flags: &str) -> Ran {
    run(dumpfs().args(["history", "--no-cache"]).args(sources).args(flags.split_whitespace()))
}

/// With `--json`, each row cut down to its dump, change and path.
fn rows(sources: &[PathBuf], flags: &str) -> Ran {
    let ran = history(sources, &format!("--json {flags}"));
    let brief = |line: &str| {
        let row: Value = serde_json::from_str(line).unwrap();
        let text = |key: &str| row[key].as_str().unwrap();
        format!("{} {} {}\n", row["dump"], text("change"), text("path"))
    };
    Ran { stdout: ran.stdout.lines().map(brief).collect(), ..ran }
}

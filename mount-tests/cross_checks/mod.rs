//! Where a dump says something twice and the two disagree, that is damage. And what `verify` says.

mod chains;
mod left_out;
mod names;
mod report;

use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::mount::Mount;
use crate::support::writer::{Dialect, Dump, Order};
use crate::support::{Ran, data, dumpfs, gunzip, run};

const SEARCHES: [&str; 2] = ["bisect", "scan"];

fn linux() -> Dump {
    Dump::new(Dialect::Linux, Order::Little)
}

/// Unpacked, so that they can be bisected.
fn cases(folder: &TempDir, names: &[&str]) -> Vec<PathBuf> {
    names
        .iter()
        .map(|name| gunzip(&data(&format!("cases/{name}.dump.gz")), folder.path()))
        .collect()
}

fn command(words: &str, sources: &[PathBuf]) -> Ran {
    run(dumpfs().args(words.split(' ')).arg("--no-cache").args(sources))
}

/// The path and the code of each row of `--json` that has a problem.
fn codes(ran: &Ran) -> Vec<(String, String)> {
    let rows = ran.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let pair = |row: Value| Some((row["path"].as_str()?.into(), row["code"].as_str()?.into()));
    rows.filter_map(pair).collect()
}

/// Exactly these paths are lost, with these codes, in every command and in a mount.
#[track_caller]
fn assert_lost(sources: &[PathBuf], lost: &[(&str, &str)]) {
    let expected: Vec<_> = lost.iter().map(|&(path, code)| (path.into(), code.into())).collect();
    for search in SEARCHES {
        for words in ["verify --json", "ls --json"] {
            let ran = command(&format!("{words} --search {search}"), sources);
            assert_eq!((ran.code, codes(&ran)), (Some(1), expected.clone()), "{words}, {search}");
        }
        let out = TempDir::new().unwrap();
        let words = format!("extract --search {search} -C {}", out.path().display());
        let extracted = command(&words, sources);
        assert_eq!(extracted.code, Some(1), "{extracted:?}");
        let mount = Mount::new(sources, &format!("nocache,search={search}"));
        for (path, _) in lost {
            let inside = Path::new(&path[1..]);
            assert!(out.path().join(inside).symlink_metadata().is_err(), "{path} was extracted");
            assert!(extracted.stderr.contains(&format!("{path}: ")), "{extracted:?}");
            if let Some(mount) = &mount {
                let error = mount.join(inside).symlink_metadata().unwrap_err();
                assert_eq!(error.raw_os_error(), Some(libc::EIO), "{path}, {search}");
            }
        }
    }
}

#[track_caller]
fn assert_sound(sources: &[PathBuf]) {
    for search in SEARCHES {
        for words in ["verify", "ls -l"] {
            let ran = command(&format!("{words} --search {search}"), sources);
            assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{words}: {}", ran.stdout);
        }
    }
}

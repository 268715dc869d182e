//! A command that the real rsync runs and that `--rsync-args` is given, word for word.
//!
//! Each path in the tree gets a modification time of its own, so the copy shows which were sent.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sys::stat::{UtimensatFlags, utimensat};
use nix::sys::time::TimeSpec;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::script::shell_in;
use crate::support::{Ran, dumpfs, run};

const FIRST_TIME: i64 = 1_000_000;

pub struct Site {
    _folder: TempDir,
    /// Commands run here.
    pub tree: PathBuf,
}

/// Paths are relative to the tree, and a directory's ends in `/`.
pub struct Comparison {
    pub sent: BTreeSet<String>,
    pub kept: BTreeSet<String>,
    pub rsync: Ran,
    pub ours: Ran,
}

impl Site {
    /// `script` fills the tree.
    pub fn new(script: &str) -> Self {
        let folder = tempfile::Builder::new().prefix("command").tempdir_in("/dev/shm").unwrap();
        let tree = folder.path().canonicalize().unwrap().join("tree");
        fs::create_dir(&tree).unwrap();
        shell_in(&tree, script).is(0, "", "");
        Self { _folder: folder, tree }
    }

    /// `TREE` in `words` stands for the tree's path.
    pub fn expand(&self, words: &str) -> String {
        words.replace("TREE", self.tree.to_str().unwrap())
    }

    pub fn dumpfs(&self, command: &str, words: &str) -> Ran {
        let words = format!("--rsync-args={}", self.expand(words));
        run(dumpfs().current_dir(&self.tree).args(self.expand(command).split(' ')).arg(words))
    }

    /// `words` lack the destination.
    pub fn compare(&self, words: &str) -> Comparison {
        let paths = below(&self.tree);
        for (path, time) in paths.iter().zip(FIRST_TIME..) {
            let time = TimeSpec::new(time, 0);
            utimensat(nix::fcntl::AT_FDCWD, path, &time, &time, UtimensatFlags::NoFollowSymlink)
                .unwrap();
        }
        let name = |path: &Path| {
            let slash = if path.symlink_metadata().unwrap().is_dir() { "/" } else { "" };
            format!("{}{slash}", path.strip_prefix(&self.tree).unwrap().display())
        };
        let names: BTreeMap<_, _> =
            (FIRST_TIME..).zip(paths.iter().map(|path| name(path))).collect();
        let (words, copy) =
            (format!("rsync -t {words} ../copy/"), self.tree.with_file_name("copy"));
        fs::create_dir(&copy).unwrap();
        let rsync = shell_in(&self.tree, &self.expand(&words));
        let original = |path: &Path| names.get(&path.symlink_metadata().unwrap().mtime()).cloned();
        let mut sent: BTreeSet<_> = below(&copy).iter().filter_map(|path| original(path)).collect();
        let ours = self.dumpfs("policy . --only kept --json", &words);
        let rows = ours.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let mut kept: BTreeSet<_> =
            rows.map(|row| name(Path::new(row["path"].as_str().unwrap()))).collect();
        // The directory that the destination itself stands for may or may not count as sent.
        if let Some(top) = original(&copy) {
            sent.remove(&top);
            kept.remove(&top);
        }
        fs::remove_dir_all(&copy).unwrap();
        Comparison { sent, kept, rsync, ours }
    }

    /// Checks that both programs send just the `expected` paths.
    #[track_caller]
    pub fn sends(&self, words: &str, expected: &str) {
        let Comparison { sent, kept, rsync, ours } = self.compare(words);
        let expected: BTreeSet<_> = expected.split_whitespace().map(String::from).collect();
        assert_eq!(sent, expected, "the real rsync, on `{words}`: {rsync:?}");
        assert_eq!((ours.code, kept), (Some(0), expected), "`{words}`: {ours:?}");
    }
}

fn below(top: &Path) -> Vec<PathBuf> {
    let (mut paths, mut waiting) = (Vec::new(), vec![top.to_owned()]);
    while let Some(directory) = waiting.pop() {
        for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
            paths.push(entry.path());
            if entry.file_type().unwrap().is_dir() {
                waiting.push(entry.path());
            }
        }
    }
    paths
}

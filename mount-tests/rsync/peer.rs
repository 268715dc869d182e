//! A transfer that both the real rsync and `dumpfs policy` are asked about.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Ran, dumpfs, expect, run};

/// The top of the transfer. Commands run two levels above it, in the folder that is also `$HOME`.
pub const TOP: &str = "up/top";

pub struct Transfer {
    _folder: TempDir,
    pub home: PathBuf,
    pub flags: Vec<String>,
    pub cvsignore: String,
    /// Reach the top by `--start` from the folder above, and not by naming it as the source.
    pub by_start: bool,
}

/// Our answer for each path, given from the top with no leading slash.
pub type Verdicts = BTreeMap<String, Value>;

impl Transfer {
    pub fn new(flags: &[&str]) -> Self {
        let folder = tempfile::Builder::new().prefix("transfer").tempdir_in("/dev/shm").unwrap();
        let home = folder.path().canonicalize().unwrap();
        fs::create_dir_all(home.join(TOP)).unwrap();
        fs::write(home.join("stdin"), "").unwrap();
        let flags = flags.iter().map(|&flag| flag.to_owned()).collect();
        Self { _folder: folder, home, flags, cvsignore: String::new(), by_start: false }
    }

    pub fn top(&self) -> PathBuf {
        self.home.join(TOP)
    }

    /// Makes each of these below the top: a directory if it ends in `/`, else an empty file.
    pub fn with(self, paths: &[&str]) -> Self {
        for path in paths {
            match path.strip_suffix('/') {
                Some(directory) => fs::create_dir_all(self.top().join(directory)).unwrap(),
                None => self.write(&format!("{TOP}/{path}"), ""),
            }
        }
        self
    }

    /// `path` is from the folder where commands run. What they read as input is `stdin`.
    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = self.home.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    fn run(&self, command: &mut Command) -> Ran {
        command.args(&self.flags).current_dir(&self.home);
        command.env("HOME", &self.home).env("CVSIGNORE", &self.cvsignore).env("LC_ALL", "C");
        run(command.stdin(fs::File::open(self.home.join("stdin")).unwrap()))
    }

    /// Runs a command of ours on the transfer.
    pub fn dumpfs(&self, words: &[&str]) -> Ran {
        let mut command = dumpfs();
        command.args(words);
        if self.by_start {
            command.args(["up", "--start"]);
        }
        self.run(command.arg(self.top()))
    }

    pub fn verdicts(&self) -> (Ran, Verdicts) {
        let ran = self.dumpfs(&["policy", "--json"]);
        let top = format!("{}/", self.top().display());
        let lines = ran.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let below = lines.filter_map(|mut line| {
            let path = line["path"].as_str().unwrap().strip_prefix(&top)?.to_owned();
            Some((path, line["rsync"].take()))
        });
        let verdicts = below.collect();
        (ran, verdicts)
    }

    /// A dry run from the top onto itself, so that both sides see the same files at the same
    /// paths. Gives what is sent and what is deleted, or why rsync stopped.
    fn rsync(&self, flags: &[&str]) -> Result<[BTreeSet<String>; 2], String> {
        let top = format!("{}/", self.top().display());
        let mut rsync = Command::new("rsync");
        let ran = self.run(rsync.args(["-rln8", "-ii"]).args(flags).args([&top, &top]));
        let named = |deleted| {
            let lines = ran.stdout.lines().filter(|line| !line.starts_with("cannot delete"));
            let lines = lines.filter(|line| line.starts_with("*deleting") == deleted);
            let paths = lines.map(|line| line[12..].split(" -> ").next().unwrap());
            paths
                .filter(|&path| path != "./")
                .map(|path| path.trim_end_matches('/').into())
                .collect()
        };
        if ran.code == Some(0) { Ok([named(false), named(true)]) } else { Err(ran.stderr) }
    }

    /// Gives what is sent, or `None` if both programs refuse the rules.
    #[track_caller]
    pub fn assert_agrees(&self, case: &str) -> Option<Vec<String>> {
        self.compare()
            .unwrap_or_else(|difference| panic!("{case}: {difference}\n{}", self.describe()))
    }

    fn compare(&self) -> Result<Option<Vec<String>>, String> {
        let (ran, ours) = self.verdicts();
        let refused = ran.code == Some(2) || ran.code == Some(1) && ran.stderr.contains("error");
        let sent = match self.rsync(&[]) {
            Ok([sent, _]) if ran.code == Some(0) => sent,
            Ok(_) => return Err(format!("rsync goes on, but we say:\n{}", ran.stderr)),
            Err(_) if refused => return Ok(None),
            Err(why) => return Err(format!("we end with {:?}, but rsync says:\n{why}", ran.code)),
        };
        let kept = ours.iter().filter(|(_, verdict)| verdict["kept"] == true);
        let kept: BTreeSet<_> = kept.map(|(path, _)| path.clone()).collect();
        if let Some(path) = sent.symmetric_difference(&kept).next() {
            return Err(format!(
                "{path}: sent is {}, not {:?}",
                sent.contains(path),
                ours.get(path)
            ));
        }
        // With all files hidden at the sender, the receiver deletes those that are not protected.
        // It may stop on a rule file that the sender never read.
        if let Ok([sent, deleted]) = self.rsync(&["--delete", "--filter=H! */"]) {
            let protected: Vec<_> =
                ours.keys().filter(|&it| ours[it]["protected"] == true).collect();
            for path in ours.keys().filter(|&path| !sent.contains(path)) {
                let (safe, deleted) = (protected.contains(&path), deleted.contains(path));
                // A directory stays while anything in it does, though a dry run may not say so.
                let stays = protected.iter().any(|within| Path::new(within).starts_with(path));
                if if deleted { safe } else { !stays } {
                    return Err(format!("{path}: deleted is {deleted}, not {}", ours[path]));
                }
            }
        }
        Ok(Some(sent.into_iter().collect()))
    }

    /// The flags and every rule file.
    fn describe(&self) -> String {
        let files = expect::list(&self.home).into_keys().filter_map(|path| {
            let text = fs::read(self.home.join(expect::unescape(&path)))
                .ok()
                .filter(|text| !text.is_empty())?;
            Some(format!("{path}: {}\n", text.escape_ascii()))
        });
        format!("{:?} CVSIGNORE={}\n{}", self.flags, self.cvsignore, files.collect::<String>())
    }
}

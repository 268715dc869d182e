//! NetWorker's directives and resources, the policy commands, and the overlay.

mod archives;
mod clients;
mod commands;
mod directives;
mod doubts;
mod limits;
mod lint;
mod model;
mod nodump;
mod overlay;
mod questions;
mod resources;
mod what_if;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::Ran;
use crate::support::script::{run_in, shell_in};

/// A folder to work in, with a source in `tree`.
struct Site(TempDir);

impl Site {
    /// `paths` are empty files, or directories if they end in `/`.
    fn new(paths: &str) -> Self {
        let site = Self(TempDir::new().unwrap());
        fs::create_dir(site.join("tree")).unwrap();
        for path in paths.split_whitespace().map(|path| format!("tree/{path}")) {
            match path.ends_with('/') {
                true => fs::create_dir_all(site.join(&path)).unwrap(),
                false => site.put(&path, ""),
            }
        }
        site
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn join(&self, path: &str) -> PathBuf {
        self.path().join(path)
    }

    fn put(&self, path: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.join(path).parent().unwrap()).unwrap();
        fs::write(self.join(path), contents).unwrap();
    }

    fn with(self, path: &str, contents: impl AsRef<[u8]>) -> Self {
        self.put(path, contents);
        self
    }

    /// Runs a command on the source, as a whole machine.
    fn run(&self, command_and_flags: &str) -> Ran {
        run_in(self.path(), &format!("{command_and_flags} tree --root /"))
    }

    fn shell(&self, script: &str) -> Ran {
        shell_in(self.path(), script)
    }

    /// Checks verdicts, given as `path=verdict`, and gives the warnings.
    #[track_caller]
    fn judges(&self, flags: &str, expected: &str) -> String {
        let ran = self.run(format!("policy {flags}").trim());
        has_verdicts(&ran, expected);
        ran.stderr
    }

    fn json(&self, path: &str) -> Value {
        let ran = self.run(&format!("policy --json --path {path}"));
        json_lines(&ran.stdout).remove(0)
    }
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The fields of each line of `dumpfs policy`.
fn rows(ran: &Ran) -> Vec<[&str; 5]> {
    ran.stdout.lines().map(|line| Vec::from_iter(line.split('\t')).try_into().unwrap()).collect()
}

#[track_caller]
fn has_verdicts(ran: &Ran, expected: &str) {
    let rows = rows(ran);
    for (path, verdict) in expected.split_whitespace().map(|pair| pair.rsplit_once('=').unwrap()) {
        let found = rows.iter().find(|row| row[0].strip_prefix('/') == Some(path));
        assert_eq!(found.map(|row| row[2]), Some(verdict), "{path}\n{}{}", ran.stdout, ran.stderr);
    }
}

#[track_caller]
fn mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "wanted `{part}` in:\n{text}");
    }
}

/// A text as editors on other systems save it.
fn as_people_save_it(text: &str) -> Vec<Vec<u8>> {
    let (crlf, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    vec![
        wide(&format!("\u{feff}{crlf}"), u16::to_le_bytes),
        wide(&marked, u16::to_be_bytes),
        wide(text, u16::to_le_bytes),
        crlf.into(),
        marked.into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " \t\n").into(),
        text.trim_end().into(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ]
}

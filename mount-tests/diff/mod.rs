//! `diff`, `coverage` and `du`, on file systems that the kernel changed and the real dump saved.

mod coverage;
mod du;
mod folder;
mod live;
mod states;

use std::ffi::OsStr;

use serde_json::Value;

use crate::support::{Ran, dumpfs, run};

/// A command's JSON rows, each as some of its fields with spaces between.
struct Rows {
    ran: Ran,
    rows: Vec<String>,
}

fn rows(words: &str, paths: &[&dyn AsRef<OsStr>], fields: &[&str]) -> Rows {
    let mut command = dumpfs();
    let mut paths = paths.iter();
    for word in words.split(' ') {
        // Each `@` stands for the next path.
        command.arg(if word == "@" { paths.next().unwrap().as_ref() } else { word.as_ref() });
    }
    of(run(command.arg("--json")), fields)
}

fn of(ran: Ran, fields: &[&str]) -> Rows {
    let row = |line: &str| {
        let row: Value = serde_json::from_str(line).unwrap();
        let values = fields.iter().filter_map(|field| row.pointer(&format!("/{field}")));
        Vec::from_iter(values.map(text)).join(" ")
    };
    Rows { rows: ran.stdout.lines().map(row).collect(), ran }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(words) => Vec::from_iter(words.iter().map(text)).join(","),
        other => other.to_string(),
    }
}

fn diff(words: &str, paths: &[&dyn AsRef<OsStr>]) -> Rows {
    rows(&format!("diff {words}"), paths, &["change", "path", "from", "what"])
}

const GAP_FIELDS: [&str; 5] = ["reason", "path", "files", "bytes", "rule/text"];

fn coverage(words: &str, paths: &[&dyn AsRef<OsStr>]) -> Rows {
    rows(&format!("coverage {words}"), paths, &GAP_FIELDS)
}

impl Rows {
    #[track_caller]
    fn are(&self, code: i32, expected: &[&str]) -> &Self {
        assert_eq!(self.rows, expected, "{}", self.ran.stderr);
        assert_eq!(self.ran.code, Some(code), "{}", self.ran.stderr);
        self
    }

    #[track_caller]
    fn and_says(&self, phrase: &str) {
        assert!(self.ran.stderr.contains(phrase), "no `{phrase}` in: {}", self.ran.stderr);
    }
}

/// Zeroes the header that continues a long file, in a plain dump of that file.
fn damage_second_header(archive: &std::path::Path) {
    const TS_ADDR: u8 = 4;
    let mut bytes = std::fs::read(archive).unwrap();
    let is_continuation = |record: &&mut [u8]| {
        record[..4] == [TS_ADDR, 0, 0, 0] && record[24..28] == 60012_u32.to_le_bytes()
    };
    bytes.chunks_mut(1024).filter(is_continuation).nth(1).unwrap().fill(0);
    std::fs::write(archive, bytes).unwrap();
}

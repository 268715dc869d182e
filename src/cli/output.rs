//! What all commands share in printing: results, JSON Lines, warnings and errors.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use base64::Engine;
use serde_json::{Map, Value};

use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::policy::Diagnostic;
use crate::remote::without_secrets;
use crate::text;

/// Standard output. Flush it, so that a full disk is reported.
pub fn results() -> BufWriter<StdoutLock<'static>> {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

pub fn warn(message: impl Display) {
    // A failure to write to standard error has nowhere to be reported.
    let _ = writeln!(io::stderr(), "dumpfs: warning: {message}");
}

/// Advice, where nothing is wrong.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "dumpfs: note: {message}");
}

/// A finding in a rule file. It stands alone on its line, so that editors can jump to it.
pub fn diagnose(finding: &Diagnostic) {
    let _ = io::stderr().write_all(format!("{finding}\n").as_bytes());
}

pub fn report(error: &Error) {
    let hint = error.hint().map(|hint| format!("  {hint}\n")).unwrap_or_default();
    // A URL given in the wrong place, such as the mount point's, is quoted like any other word.
    let text = without_secrets(&format!("dumpfs: {error}\n{hint}"));
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Prints clap's help or complaint. A complaint may quote an argument.
pub fn report_usage(error: &clap::Error) {
    let text = error.render().to_string();
    let _ = if error.use_stderr() && text.contains("://") {
        io::stderr().write_all(without_secrets(&text).as_bytes())
    } else {
        error.print()
    };
}

/// The value of `type` in `--json`.
pub fn type_word(kind: FileKind) -> &'static str {
    match kind {
        FileKind::File => "file",
        FileKind::Directory => "directory",
        FileKind::Symlink => "symlink",
        FileKind::CharDevice => "char_device",
        FileKind::BlockDevice => "block_device",
        FileKind::Fifo => "fifo",
        FileKind::Socket => "socket",
    }
}

/// One line of `--json`, its keys in the order given.
#[derive(Default)]
pub struct JsonLine(Map<String, Value>);

impl JsonLine {
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Where `bytes` are not UTF-8, `key` is lossy and `key_base64` is exact.
    pub fn with_bytes(self, key: &str, bytes: &[u8]) -> Self {
        let line = self.with(key, String::from_utf8_lossy(bytes));
        match exact(bytes) {
            Some(exact) => line.with(&format!("{key}_base64"), exact),
            None => line,
        }
    }

    pub fn write(self, out: &mut dyn Write) -> Result<()> {
        write_json(out, &self.0)
    }
}

/// One line of `--json`, for a command that prints too many to build a [`JsonLine`] for each.
pub fn write_json(out: &mut dyn Write, value: &impl serde::Serialize) -> Result<()> {
    let mut line = serde_json::to_string(value).map_err(io::Error::from)?;
    // JSON allows some characters raw that a terminal acts on.
    if line.bytes().fold(false, |odd, byte| odd | (byte >= 0x7f)) {
        let escape = |c| {
            if text::is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() }
        };
        line = line.chars().map(escape).collect();
    }
    Ok(writeln!(out, "{line}")?)
}

/// As [`JsonLine::with_bytes`], to be flattened into a row that is a struct.
pub struct PathFields<'a>(pub &'a [u8]);

impl serde::Serialize for PathFields<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        JsonLine::default().with_bytes("path", self.0).0.serialize(serializer)
    }
}

/// For `KEY_base64`, where `bytes` are not UTF-8.
pub fn exact(bytes: &[u8]) -> Option<String> {
    str::from_utf8(bytes).is_err().then(|| base64::engine::general_purpose::STANDARD.encode(bytes))
}

impl From<JsonLine> for Value {
    fn from(line: JsonLine) -> Self {
        Self::Object(line.0)
    }
}

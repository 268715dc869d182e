//! Splitting a rules file into statements of words, the way bart does.

use bstr::ByteSlice;

use super::Reading;
use crate::policy::source_text::{LineColumn, SourceText, width};
use crate::policy::{FileName, RemovedLines, Severity, Trace, characters};
use crate::text::{Decoded, Encoding};

pub struct Word {
    /// Without quotes, and with one level of backslashes gone.
    pub text: Vec<u8>,
    pub place: LineColumn,
}

/// A line with its continuations. It has at least one word.
pub struct Statement {
    pub words: Vec<Word>,
    /// As written, less its comment.
    pub text: Vec<u8>,
}

/// Where findings about one file go.
pub struct FileReporter<'a> {
    pub file: &'a FileName,
    pub trace: &'a mut Trace,
}

impl FileReporter<'_> {
    pub fn add(&mut self, severity: Severity, place: LineColumn, message: impl Into<String>) {
        self.trace.report(place.report(severity, self.file, message.into()));
    }
}

pub fn statements(
    text: &Decoded<'_>,
    reading: Reading,
    removed: RemovedLines<'_>,
    found: &mut FileReporter,
) -> Vec<Statement> {
    if text.encoding != Encoding::Bytes {
        let severity = if reading == Reading::Page { Severity::Warning } else { Severity::Error };
        let message = format!(
            "the file is {}, which the real bart cannot read; save it as plain text",
            text.encoding
        );
        found.add(severity, LineColumn { line: 1, column: 1 }, message);
    }
    let (mut statements, mut joined) = (Vec::new(), SourceText::default());
    let (mut continued_at, mut is_removing) = (None, false);
    for line in text.lines() {
        // Removing the first line of a statement removes its continuations too.
        let is_comment = matches!(line.text.trim_ascii(), [] | [b'#', ..]);
        if is_removing || (!is_comment && removed.contains(line.number)) {
            let is_continued = line.text.ends_with(b"\\");
            is_removing = is_continued && continued_at.is_none();
            if !is_continued && continued_at.take().is_some() {
                statements.extend(split(&std::mem::take(&mut joined), found));
            }
            continue;
        }
        let start = LineColumn { line: line.number, column: 1 };
        let before_backslash = line.text.strip_suffix(b"\\");
        continued_at = before_backslash.map(|text| LineColumn { column: width(text) + 1, ..start });
        if let Some(place) = continued_at
            && line.end.starts_with(b"\r")
        {
            let message = "the real bart does not continue a line that ends in CRLF";
            found.add(Severity::Warning, place, format!("{message}; save the file with LF"));
            if reading == Reading::Illumos {
                joined.push(&[line.text, b"\r"].concat(), start);
                statements.extend(split(&std::mem::take(&mut joined), found));
                continued_at = None;
                continue;
            }
        }
        joined.push(before_backslash.unwrap_or(line.text), start);
        if continued_at.is_none() {
            statements.extend(split(&std::mem::take(&mut joined), found));
        }
    }
    if let Some(place) = continued_at {
        let message = "the file ends in a backslash, so the real bart drops its last line";
        found.add(Severity::Warning, place, message);
        let last = split(&joined, found);
        if reading == Reading::Page {
            statements.extend(last);
        }
    }
    statements
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

fn split(line: &SourceText, found: &mut FileReporter) -> Option<Statement> {
    let text = line.text();
    if let Some(at) = text.trim_ascii_end().find_byte(b'\r') {
        let message = "a lone carriage return ends no line in bart; save the file with LF";
        found.add(Severity::Warning, line.place(at), message);
    }
    let (mut words, mut end) = (Vec::new(), 0);
    while let Some(start) = (end..text.len()).find(|&at| !is_space(text[at])) {
        if text[start] != b'#' {
            let (word, after) = read_word(line, start, found);
            if word.first().is_some_and(|&byte| byte != b'#') {
                words.push(Word { text: word, place: line.place(start) });
                end = after;
                continue;
            }
        }
        let says_something =
            |text: &[u8]| text.trim_ascii().first().is_some_and(|&byte| byte != b'#');
        if let Some((lost, _)) = line.lines_after(start).find(|(_, text)| says_something(text)) {
            let message = format!("the comment ends in a backslash, and swallows line {lost}");
            found.add(Severity::Warning, line.place(start), message);
        }
        break;
    }
    for (offset, message) in characters::warnings(&text[..end]) {
        found.add(Severity::Warning, line.place(offset), message);
    }
    (end > 0).then(|| Statement { words, text: text[..end].trim_ascii_start().to_vec() })
}

/// The word that begins at `start`, and where it ends.
fn read_word(line: &SourceText, start: usize, found: &mut FileReporter) -> (Vec<u8>, usize) {
    let text = line.text();
    let quote = Some(text[start]).filter(|byte| matches!(byte, b'"' | b'\''));
    let (mut word, mut at) = (Vec::new(), start + usize::from(quote.is_some()));
    while let Some(&byte) = text.get(at) {
        if Some(byte) == quote {
            return (word, at + 1);
        } else if quote.is_none() && is_space(byte) {
            break;
        } else if let (b'\\', Some(&next)) = (byte, text.get(at + 1)) {
            let is_last = text[at + 1..].iter().all(|&byte| byte == b' ' || byte == b'\t');
            if is_last {
                let message = "white space follows the backslash, so the line is not continued";
                found.add(Severity::Warning, line.place(at), message);
            } else if b"*?[".contains(&next) && word.last() != Some(&b'\\') {
                let next = char::from(next);
                let message =
                    format!("`\\{next}` is still a wildcard; write `[{next}]` for a `{next}`");
                found.add(Severity::Lint, line.place(at), message);
            }
            at += 1;
        }
        word.push(text[at]);
        at += 1;
    }
    if quote.is_some() {
        let message = "the quote is never closed, so the word takes in the end of the line";
        found.add(Severity::Warning, line.place(start), message);
        word.push(b'\n');
    }
    (word, at)
}

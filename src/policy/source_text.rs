//! Text that remembers the line and column of each of its bytes.

use bstr::ByteSlice;

use super::{Diagnostic, FileName, Severity, rule_file};
use crate::error::Result;

/// In a long line every so many characters are marked, so that finding a column is quick.
const MARK_SPACING: usize = 256;

/// A line and a column, both from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineColumn {
    pub line: u32,
    pub column: u32,
}

impl LineColumn {
    pub fn report(self, severity: Severity, file: &FileName, message: String) -> Diagnostic {
        Diagnostic::new(severity, file, self.line, self.column, message)
    }
}

/// A whole file, or a value taken out of one with its quotes and escapes removed.
#[derive(Clone, Debug, Default)]
pub struct SourceText {
    text: Vec<u8>,
    /// The offset and place of each part that stood together on one line.
    marks: Vec<(usize, LineColumn)>,
}

impl SourceText {
    /// Decodes a file, and ends each of its lines with a bare `\n`.
    pub fn decode(saved: &[u8]) -> Result<Self> {
        let decoded = rule_file::decode(saved)?;
        let mut source_text = Self::default();
        let lines = decoded.lines().flat_map(|line| line.text.split(|&byte| byte == b'\r'));
        for (text, line) in lines.zip(1..) {
            source_text.push(text, LineColumn { line, column: 1 });
            source_text.text.push(b'\n');
        }
        Ok(source_text)
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    pub fn line_count(&self) -> usize {
        self.text.lines().count()
    }

    /// Appends a part that has no newline but at its end.
    pub fn push(&mut self, part: &[u8], place: LineColumn) {
        self.marks.push((self.text.len(), place));
        if part.len() > MARK_SPACING {
            let marked = part.char_indices().zip(place.column..).step_by(MARK_SPACING);
            for ((start, ..), column) in marked {
                self.marks.push((self.text.len() + start, LineColumn { column, ..place }));
            }
        }
        self.text.extend_from_slice(part);
    }

    pub fn truncate(&mut self, len: usize) {
        self.text.truncate(len);
    }

    /// The number and text of each line that begins after `offset`.
    pub fn lines_after(&self, offset: usize) -> impl Iterator<Item = (u32, &[u8])> {
        let firsts = self.marks.chunk_by(|a, b| a.1.line == b.1.line).map(|marks| marks[0]);
        let mut later = firsts.filter(move |&(start, _)| start > offset).peekable();
        std::iter::from_fn(move || {
            let (start, place) = later.next()?;
            let end = later.peek().map_or(self.text.len(), |&(next, _)| next);
            Some((place.line, &self.text[start..end]))
        })
    }

    pub fn place(&self, offset: usize) -> LineColumn {
        let after = self.marks.partition_point(|&(start, _)| start <= offset);
        let Some(&(start, place)) = self.marks[..after].last() else {
            return LineColumn { line: 1, column: 1 };
        };
        LineColumn { column: place.column + width(&self.text[start..offset]), ..place }
    }
}

/// How many columns these bytes take.
pub fn width(text: &[u8]) -> u32 {
    (if text.is_ascii() { text.len() } else { text.chars().count() }) as u32
}

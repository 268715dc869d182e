//! A parsed rules file, and the look-ups that need no tree.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use super::Reading;
use super::index::{IndexCursor, LineIndex};
use super::keywords::{KeywordEdit, Keywords};
use super::line::{Lookup, SubtreeLine, Target};
use super::parse::{ParsedRules, parse};
use crate::error::Result;
use crate::policy::{Edits, FileName, RemovedLines, Trace, path};

pub struct Rules {
    pub(super) file: FileName,
    pub(super) reading: Reading,
    pub(super) global: Option<KeywordEdit>,
    pub(super) lines: Vec<SubtreeLine>,
    pub(super) index: LineIndex,
    /// No file was given, so there is no line to cite.
    pub(super) is_implied: bool,
}

/// The line that a look-up ends at, and the keywords then in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decision {
    /// `None` where compare falls back on its own default.
    pub line: Option<usize>,
    pub keywords: Keywords,
}

impl Rules {
    /// The rules of a file that the user named, or those that bart implies without one.
    pub fn load(
        path: Option<&Path>,
        reading: Reading,
        edits: &Edits,
        trace: &mut Trace,
    ) -> Result<Arc<Self>> {
        let Some(path) = path else { return Ok(Self::implied(reading)) };
        let (file, saved) = (path.as_os_str().as_bytes(), edits.named_rule_file(path)?);
        Ok(Arc::new(Self::read(file, &saved, reading, edits.removed_lines(file), trace)))
    }

    #[cfg(test)]
    pub fn parse(file: &[u8], saved: &[u8], reading: Reading, trace: &mut Trace) -> Arc<Self> {
        Arc::new(Self::read(file, saved, reading, RemovedLines::default(), trace))
    }

    /// Mistakes go to `trace`.
    fn read(
        file: &[u8],
        saved: &[u8],
        reading: Reading,
        removed: RemovedLines<'_>,
        trace: &mut Trace,
    ) -> Self {
        let file = FileName::from(file);
        let ParsedRules { global, lines } = parse(&file, saved, reading, removed, trace);
        Self { file, reading, global, index: LineIndex::new(&lines), lines, is_implied: false }
    }

    /// What holds when no file is given. The program's own rule leaves out directories.
    pub fn implied(reading: Reading) -> Arc<Self> {
        let text: &[u8] = if reading == Reading::Page { b"/" } else { b"/ *" };
        let rules =
            Self::read(b"default", text, reading, RemovedLines::default(), &mut Trace::default());
        Arc::new(Self { is_implied: true, ..rules })
    }

    /// Makes a file that has only a global block apply to everything.
    pub fn or_everywhere(self: Arc<Self>) -> Arc<Self> {
        if !self.lines.is_empty() || self.reading == Reading::Illumos {
            return self;
        }
        let ParsedRules { lines, .. } =
            parse(&self.file, b"/", self.reading, RemovedLines::default(), &mut Trace::default());
        Arc::new(Self { file: self.file.clone(), index: LineIndex::new(&lines), lines, ..*self })
    }

    pub fn name_a_subtree(&self) -> bool {
        !self.is_implied && !self.lines.is_empty()
    }

    pub fn reading(&self) -> Reading {
        self.reading
    }

    pub(super) fn cursor_at(&self, directory: &[u8]) -> IndexCursor {
        let enter = |parent, name| self.index.enter(&parent, name);
        path::names(directory).fold(self.index.root(), enter)
    }

    pub(super) fn in_force(&self, line: &SubtreeLine, start: Keywords) -> Keywords {
        line.edit.apply(self.global.unwrap_or_default().apply(start))
    }

    /// The page's look-up. An empty set of keywords leaves the path out.
    pub(super) fn by_page(&self, cursor: &IndexCursor, target: Target<'_>) -> Option<Decision> {
        let line = self.index.last(cursor, target, |line| {
            let line = &self.lines[line];
            cursor.is_walked(line, target) && line.admits(Lookup::Page, target)
        })?;
        let keywords = self.in_force(&self.lines[line], Keywords::USUAL);
        let keywords = if keywords.has_any_named() { keywords } else { Keywords::NONE };
        Some(Decision { line: Some(line), keywords })
    }

    /// The look-up of `bart compare`, on an encoded path. `None` for a directory that no line
    /// admits; other files fall to the implied first line, `/ *`.
    pub(super) fn by_compare(
        &self,
        cursor: &IndexCursor,
        target: Target<'_>,
        start: Keywords,
    ) -> Option<Decision> {
        let line = self.index.last(cursor, target, |line| {
            let line = &self.lines[line];
            !is_passed_over(line, self.in_force(line, start))
                && line.admits(Lookup::Compare, target)
        });
        let keywords = match (line, self.global, self.lines.first()) {
            (Some(line), ..) => self.in_force(&self.lines[line], start),
            _ if target.is_directory => return None,
            // With no statement before it, the first block takes in the implied line.
            (None, None, Some(first)) => first.edit.apply(start),
            (None, ..) => start,
        };
        Some(Decision { line, keywords })
    }
}

pub(super) fn is_passed_over(line: &SubtreeLine, keywords: Keywords) -> bool {
    line.modifiers.is_empty() && keywords == Keywords::NONE
}

//! A parsed rules file, and its three look-ups.

use std::sync::{Arc, OnceLock};

use super::expand::{Expansion, expand};
use super::index::{Cursor, Index};
use super::keywords::{Edit, Keyword, Keywords};
use super::line::{Line, Lookup, Target};
use super::parse::{Blocks, parse};
use super::{Reading, name};
use crate::policy::{Diagnostic, FileName, NameSpace, Severity, Trace, path};

pub struct Rules {
    pub(super) file: FileName,
    pub(super) reading: Reading,
    pub(super) global: Option<Edit>,
    pub(super) lines: Vec<Line>,
    pub(super) index: Index,
}

/// The line that a look-up ends at, and the keywords then in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decision {
    /// `None` where compare falls back on its own default.
    pub line: Option<usize>,
    pub keywords: Keywords,
}

impl Rules {
    /// Mistakes go to `trace`. This is the entry point for untrusted bytes.
    pub fn parse(file: &[u8], saved: &[u8], reading: Reading, trace: &mut Trace) -> Arc<Self> {
        let file = FileName::from(file);
        let Blocks { global, lines } = parse(&file, saved, reading, trace);
        Arc::new(Self { file, reading, global, index: Index::new(&lines), lines })
    }

    /// What holds when no file is given. The program's own rule leaves out directories.
    pub fn implied(reading: Reading) -> Arc<Self> {
        let text: &[u8] = if reading == Reading::Page { b"/" } else { b"/ *" };
        Self::parse(b"default", text, reading, &mut Trace::default())
    }

    /// Makes a file that has only a global block apply to everything.
    pub fn or_everywhere(self: Arc<Self>) -> Arc<Self> {
        if !self.lines.is_empty() || self.reading == Reading::Illumos {
            return self;
        }
        let Blocks { lines, .. } = parse(&self.file, b"/", self.reading, &mut Trace::default());
        Arc::new(Self { file: self.file.clone(), index: Index::new(&lines), lines, ..*self })
    }

    pub fn reading(&self) -> Reading {
        self.reading
    }

    fn in_force(&self, line: &Line, start: Keywords) -> Keywords {
        line.edit.apply(self.global.unwrap_or_default().apply(start))
    }

    /// The page's look-up. An empty set of keywords leaves the path out.
    pub(super) fn by_page(&self, cursor: &Cursor, target: Target<'_>) -> Option<Decision> {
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
        cursor: &Cursor,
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

fn is_passed_over(line: &Line, keywords: Keywords) -> bool {
    line.modifiers.is_empty() && keywords == Keywords::NONE
}

/// The rules as they apply to making a manifest of one tree.
pub struct Creation {
    pub(super) rules: Arc<Rules>,
    space: NameSpace,
    checksums: bool,
    expansions: Vec<OnceLock<Expansion>>,
}

impl Creation {
    pub fn new(rules: Arc<Rules>, space: NameSpace, checksums: bool) -> Self {
        let expansions = rules.lines.iter().map(|_| OnceLock::new()).collect();
        Self { rules, space, checksums, expansions }
    }

    pub fn space(&self) -> &NameSpace {
        &self.space
    }

    pub(super) fn expansion(&self, line: usize) -> &Expansion {
        self.expansions[line].get_or_init(|| expand(&self.rules.lines[line], &self.space))
    }

    /// Reports subtrees that match nothing, and says whether that is true of them all.
    pub fn report_missing(&self, severity: Severity, trace: &mut Trace) -> bool {
        let Rules { file, lines, .. } = &*self.rules;
        if lines.is_empty() {
            let message = "no subtree is named, so nothing is catalogued; add a line such as `/`";
            trace.report(Diagnostic::new(Severity::Warning, file, 1, 1, message));
        }
        let mut missing = 0;
        for (number, line) in lines.iter().enumerate() {
            if let Some(complaint) = self.expansion(number).complaint(line) {
                trace.report(Diagnostic::at(severity, &line.rule, complaint));
                missing += 1;
            }
        }
        missing > 0 && missing == lines.len()
    }

    /// Create's keywords for a line that covers `path`. Of a wildcard's matches, only the first
    /// is given the global ones.
    pub(super) fn keywords(&self, number: usize, path: &[u8]) -> Keywords {
        let line = &self.rules.lines[number];
        let is_first = line.is_plain()
            || matches!(self.expansion(number), Expansion::First(first) if path::below(first, path).is_some());
        let start = if self.checksums { Keywords::only(Keyword::Contents) } else { Keywords::NONE };
        if is_first { self.rules.in_force(line, start) } else { line.edit.apply(Keywords::NONE) }
    }

    /// The look-up of `bart create`: the last line whose walk lists the path.
    pub(super) fn by_create(&self, cursor: &Cursor, target: Target<'_>) -> Option<Decision> {
        let line = self.rules.index.last(cursor, target, |number| {
            let line = &self.rules.lines[number];
            cursor.is_walked(line, target)
                && line.admits(Lookup::Create, target)
                && !line.prunes_its_subtree()
                && !is_passed_over(line, self.keywords(number, target.path))
        })?;
        Some(Decision { line: Some(line), keywords: self.keywords(line, target.path) })
    }

    /// The cursor of a directory, given its path.
    pub fn cursor_at(&self, directory: &[u8]) -> Cursor {
        self.rules.cursor_at(directory)
    }

    pub fn enter(&self, parent: &Cursor, name: &[u8]) -> Cursor {
        self.rules.index.enter(parent, name)
    }

    /// Whether nothing inside the directory can be listed, so that it need not be read.
    pub fn is_barren(&self, cursor: &Cursor, directory: &[u8]) -> bool {
        let Rules { index, lines, reading, .. } = &*self.rules;
        let walking = || index.walking_into(cursor);
        let is_empty =
            |&number: &usize| !self.rules.in_force(&lines[number], Keywords::USUAL).has_any_named();
        let can_list = if *reading == Reading::Page {
            let hole = walking()
                .filter(|&number| lines[number].modifiers.is_empty())
                .filter(is_empty)
                .max();
            let mut later = walking().filter(|number| Some(*number) > hole && !is_empty(number));
            later.any(|number| !lines[number].shuts_out(Lookup::Page, directory))
        } else {
            walking().any(|number| {
                !is_passed_over(&lines[number], self.keywords(number, directory))
                    && !lines[number].shuts_out(Lookup::Create, directory)
            })
        };
        !can_list && !index.goes_deeper(cursor)
    }

    /// `None` if the path is left out; otherwise whether a regular file gets a checksum.
    /// `cursor` is a directory's own, and otherwise the parent's.
    pub fn lists(&self, cursor: &Cursor, path: &[u8], is_directory: bool) -> Option<bool> {
        let target = Target { path, is_directory };
        match self.rules.reading {
            Reading::Page => {
                let keywords = self.rules.by_page(cursor, target)?.keywords;
                (keywords != Keywords::NONE)
                    .then_some(self.checksums && keywords.has(Keyword::Contents))
            }
            Reading::Illumos => {
                self.by_create(cursor, target).map(|found| found.keywords.has(Keyword::Contents))
            }
        }
    }
}

impl Rules {
    pub(super) fn cursor_at(&self, directory: &[u8]) -> Cursor {
        let enter = |parent, name| self.index.enter(&parent, name);
        path::names(directory).fold(self.index.root(), enter)
    }
}

/// The rules as they apply to comparing manifests.
pub struct Checks {
    rules: Arc<Rules>,
    /// What `-i` names.
    ignored: Keywords,
    /// The directory last asked about; the next entry is mostly in it too.
    directory: Vec<u8>,
    cursor: Cursor,
}

impl Checks {
    pub fn new(rules: Arc<Rules>, ignored: Keywords) -> Self {
        Self { cursor: rules.index.root(), directory: b"/".to_vec(), rules, ignored }
    }

    pub fn reading(&self) -> Reading {
        self.rules.reading
    }

    /// What is compared for a manifest's entry.
    pub fn in_force(&mut self, encoded: &[u8], is_directory: bool) -> Keywords {
        let rules = &self.rules;
        let path = match rules.reading {
            Reading::Page => name::decode(encoded),
            Reading::Illumos => encoded.into(),
        };
        let directory = if is_directory { &path } else { path::split(&path).0 };
        if self.directory != directory {
            (self.directory, self.cursor) = (directory.to_vec(), rules.cursor_at(directory));
        }
        let target = Target { path: &path, is_directory };
        if rules.reading == Reading::Page {
            let found = rules.by_page(&self.cursor, target);
            return found.map_or(Keywords::NONE, |found| found.keywords.without(self.ignored));
        }
        let start = Keywords::USUAL.without(self.ignored);
        let arrivals = Keywords::only(Keyword::Add).with(Keywords::only(Keyword::Delete));
        let found = rules.by_compare(&self.cursor, target, start);
        found.map_or(start.without(arrivals), |found| found.keywords)
    }
}

//! What `bart create` lists.

use std::sync::{Arc, OnceLock};

use super::Reading;
use super::expand::{Expansion, expand};
use super::index::IndexCursor;
use super::keywords::{Keyword, Keywords};
use super::line::{Lookup, Target};
use super::rules::{Decision, Rules, is_passed_over};
use crate::policy::{Diagnostic, NameSpace, Severity, Trace, path};
use crate::text::Escaped;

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
                let finding = Diagnostic::at(severity, &line.rule, complaint);
                trace.report(finding.with_topic("subtrees that resolve to nothing"));
                missing += 1;
            }
        }
        missing > 0 && missing == lines.len()
    }

    /// Whether a subtree that matches nothing would match if the source's top were at `root`.
    pub fn finds_more_at(&self, root: &[u8]) -> bool {
        let moved = NameSpace::new(self.space.tree().clone(), None, Some(root), None);
        self.rules.lines.iter().enumerate().any(|(number, line)| {
            matches!(self.expansion(number), Expansion::Nothing(_))
                && matches!(expand(line, &moved), Expansion::First(_))
        })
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
    pub(super) fn by_create(&self, cursor: &IndexCursor, target: Target<'_>) -> Option<Decision> {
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
    pub fn cursor_at(&self, directory: &[u8]) -> IndexCursor {
        self.rules.cursor_at(directory)
    }

    pub fn enter(&self, parent: &IndexCursor, name: &[u8]) -> IndexCursor {
        self.rules.index.enter(parent, name)
    }

    /// Stops the walks at a file system of another type. Gives a warning if one would have gone on.
    pub fn cross_into(&self, cursor: &mut IndexCursor, directory: &[u8]) -> Option<String> {
        let was_wanted = self.can_list(cursor, directory);
        cursor.cross_into_other_file_system();
        let is_named = self.rules.index.walking_into(cursor).next().is_some();
        (was_wanted && !is_named).then(|| {
            format!(
                "{} is a file system of another type, and bart enters it only if the rules name \
                 it as a subtree",
                Escaped(directory)
            )
        })
    }

    /// Whether nothing inside the directory can be listed, so that it need not be read.
    pub fn can_skip(&self, cursor: &IndexCursor, directory: &[u8]) -> bool {
        !self.can_list(cursor, directory) && !self.rules.index.goes_deeper(cursor)
    }

    /// Whether the walks that have come as far as the directory may list something in it.
    fn can_list(&self, cursor: &IndexCursor, directory: &[u8]) -> bool {
        let Rules { index, lines, reading, .. } = &*self.rules;
        let walking = || index.walking_into(cursor);
        let is_empty =
            |&number: &usize| !self.rules.in_force(&lines[number], Keywords::USUAL).has_any_named();
        if *reading == Reading::Page {
            let hole = walking()
                .filter(|&number| lines[number].modifiers.is_empty())
                .filter(is_empty)
                .max();
            let mut later = walking().filter(|number| Some(*number) > hole && !is_empty(number));
            later.any(|number| !lines[number].excludes_contents_of(Lookup::Page, directory))
        } else {
            walking().any(|number| {
                !is_passed_over(&lines[number], self.keywords(number, directory))
                    && !lines[number].excludes_contents_of(Lookup::Create, directory)
            })
        }
    }

    /// `None` if the path is left out; otherwise whether a regular file gets a checksum.
    /// `cursor` is a directory's own, and otherwise the parent's.
    pub fn lists(&self, cursor: &IndexCursor, path: &[u8], is_directory: bool) -> Option<bool> {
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

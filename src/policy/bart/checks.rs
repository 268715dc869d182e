//! What `bart compare` reports.

use std::sync::Arc;

use super::index::IndexCursor;
use super::keywords::{Keyword, Keywords};
use super::line::Target;
use super::rules::Rules;
use super::{Reading, name};
use crate::policy::path;

/// The rules as they apply to comparing manifests.
pub struct Checks {
    rules: Arc<Rules>,
    /// What `-i` names.
    ignored: Keywords,
    /// The directory last asked about; the next entry is mostly in it too.
    directory: Vec<u8>,
    cursor: IndexCursor,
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

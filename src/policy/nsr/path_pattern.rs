//! A path with wildcards, as in a save set or a `<< */dir >>` line.

use crate::policy::pattern::Pattern;
use crate::policy::{path, windows};

/// A pattern for each name, both as written and in lower case for Windows.
#[derive(Debug)]
pub struct PathPattern(Vec<(Pattern, Pattern)>);

impl PathPattern {
    /// A relative `pattern` starts from `base`, in which nothing is a wildcard.
    pub fn new(base: &[u8], pattern: &[u8]) -> Self {
        let both = |name: &[u8], compile: fn(&[u8]) -> Pattern| {
            (compile(name), compile(&windows::fold_case(name)))
        };
        let base = if pattern.starts_with(b"/") { b"/" } else { base };
        let mut names: Vec<_> =
            path::names(base).map(|name| both(name, Pattern::literal)).collect();
        for name in path::names(pattern) {
            match name {
                b"." => {}
                b".." => drop(names.pop()),
                _ => names.push(both(name, Pattern::shell)),
            }
        }
        Self(names)
    }

    pub fn has_wildcards(&self) -> bool {
        self.0.iter().any(|(name, _)| name.as_literal().is_none())
    }

    pub fn matches(&self, path: &[u8]) -> bool {
        self.0.len() == path::names(path).count() && self.agrees_with(path)
    }

    pub fn may_match_below(&self, path: &[u8]) -> bool {
        self.0.len() > path::names(path).count() && self.agrees_with(path)
    }

    /// Whether they match as far as the shorter goes.
    fn agrees_with(&self, path: &[u8]) -> bool {
        let mut pairs = self.0.iter().zip(path::names(path));
        if windows::is_on_volume(path) {
            pairs.all(|((_, folded), name)| folded.matches(&windows::fold_case(name)))
        } else {
            pairs.all(|((pattern, _), name)| pattern.matches(name))
        }
    }
}

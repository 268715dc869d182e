//! Finding what patterns match, from directories alone.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::{Glob, normal, outermost};
use crate::error::{Error, ErrorKind, Result};
use crate::tree::{Listing, Step, Tree, Walker};

#[derive(Default)]
pub struct Matches<'a> {
    /// In the order of a walk, with none inside another.
    pub paths: Vec<Vec<u8>>,
    /// The patterns that matched nothing.
    pub unmatched: Vec<&'a Glob>,
    /// The directories that could not be read in full, and so may hide matches.
    pub unsearched: Vec<(Vec<u8>, Error)>,
}

pub fn search<'a>(tree: &dyn Tree, globs: &'a [Glob]) -> Matches<'a> {
    let mut by_base: BTreeMap<Vec<u8>, Vec<&Glob>> = BTreeMap::new();
    for glob in globs {
        by_base.entry(glob.base()).or_default().push(glob);
    }
    let mut matches = Matches::default();
    for (base, globs) in by_base {
        matches.search_below(tree, &base, &globs);
    }
    matches.paths = outermost(matches.paths);
    matches
}

impl<'a> Matches<'a> {
    fn search_below(&mut self, tree: &dyn Tree, base: &[u8], globs: &[&'a Glob]) {
        let mut matched: HashSet<&[u8]> = HashSet::new();
        let mut walker = Walker::new(base);
        let listing = tree.resolve(base).and_then(|directory| tree.outline(directory));
        walker.descend(self.readable_part(base, listing), ());
        while let Some(Step { path, entry, .. }) = walker.advance() {
            let may_be_directory = tree.may_be_directory(entry);
            let mut is_match = false;
            for glob in globs.iter().filter(|glob| glob.matches(path, may_be_directory)) {
                matched.insert(glob.text());
                is_match = true;
            }
            if is_match {
                self.paths.push(path.to_vec());
            }
            // Within a match, all that is left to learn is whether another pattern matches at all.
            let needs_search = |glob: &&Glob| {
                glob.may_match_below(path) && !(is_match && matched.contains(glob.text()))
            };
            if may_be_directory && globs.iter().any(needs_search) {
                let listing = self.readable_part(path, tree.outline(entry.node));
                walker.descend(listing, ());
            }
        }
        self.unmatched.extend(globs.iter().filter(|glob| !matched.contains(glob.text())));
    }

    fn readable_part(&mut self, path: &[u8], listing: Result<Arc<Listing>>) -> Arc<Listing> {
        let listing = Listing::or_empty(listing);
        if let Some(error) = &listing.incomplete
            && !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
        {
            self.unsearched.push((normal(path), error.clone()));
        }
        listing
    }
}

//! The overlay: a source as its policies see it, in `tree/`, `verdicts/`, `kept/` and `dropped/`.
//!
//! Each view is a `FilteredTree`: the source, with a filter that hides names or tags their node
//! numbers. A tag stands for a verdict's text, so that later calls on the node need no path, and two
//! hard links with different verdicts become two files. A `StateCache` gives the engines' state for
//! whichever directory the kernel asks about.
//!
//! A look-up of `kept/nsr/usr/a.o` takes the state for `/usr` from the cache, or derives it from the
//! nearest cached ancestor, judges `a.o`, and hides it if it is dropped. A directory is shown if a
//! search below it finds a kept path.

mod filtered;
mod labelled;
mod selection;
mod state_cache;
mod tags;
mod verdict_files;

use std::sync::Arc;

use filtered::FilteredTree;
use labelled::Labelled;
use selection::FateFilter;
pub use state_cache::LoadPolicy;
use state_cache::StateCache;
use verdict_files::VerdictFiles;

use super::graft::Graft;
use super::{Readers, numbered, top_time};
use crate::policy::{Language, NameSpace};
use crate::tree::SharedTree;

/// `spaces` has one for each file system in the source.
pub fn overlay(
    spaces: &[NameSpace],
    languages: &[Language],
    load: &LoadPolicy,
    readers: Readers,
) -> SharedTree {
    let time = spaces.iter().map(|space| top_time(&**space.tree())).max().unwrap_or_default();
    let logged = Arc::default();
    let view = |languages: &[Language], make: &dyn Fn(StateCache) -> SharedTree| {
        let cache = |space: &NameSpace| {
            StateCache::new(space.clone(), languages.into(), load.clone(), Arc::clone(&logged))
        };
        let trees = Vec::from_iter(spaces.iter().map(cache).map(make));
        let hosts = spaces.iter().map(|space| space.prefix().strip_prefix(b"/"));
        match hosts.collect::<Option<Vec<_>>>() {
            Some(hosts) => Graft::directory(time, hosts.into_iter().zip(trees)),
            None => numbered(time, trees),
        }
    };
    let selections = |kept| {
        let select = |cache| FilteredTree::new(cache, FateFilter::new(kept)).shared();
        Graft::directory(
            time,
            languages.iter().map(|&language| (language.name(), view(&[language], &select))),
        )
    };
    let labelled = |cache| FilteredTree::new(cache, Labelled::default()).shared();
    let verdicts = |cache| -> SharedTree { Arc::new(VerdictFiles::new(cache, time, readers)) };
    Graft::directory(
        time,
        [
            ("tree", view(languages, &labelled)),
            ("verdicts", view(languages, &verdicts)),
            ("kept", selections(true)),
            ("dropped", selections(false)),
        ],
    )
}

//! The overlay: a source as its policies see it, in `tree/`, `verdicts/`, `kept/` and `dropped/`.

mod judge;
mod labelled;
mod selection;
mod sifted;
mod tags;
mod verdict_files;

use std::sync::Arc;

use judge::Judge;
pub use judge::LoadPolicy;
use labelled::Labelled;
use selection::Selection;
use sifted::Sifted;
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
    let view = |languages: &[Language], make: &dyn Fn(Judge) -> SharedTree| {
        let judge = |space: &NameSpace| Judge::new(space.clone(), languages.into(), load.clone());
        numbered(time, spaces.iter().map(judge).map(make).collect())
    };
    let selections = |kept| {
        let select = |judge| Sifted::new(judge, Selection::new(kept)).shared();
        Graft::directory(time, languages.iter().map(|&it| (it.name(), view(&[it], &select))))
    };
    let labelled = |judge| Sifted::new(judge, Labelled::default()).shared();
    let verdicts = |judge| -> SharedTree { Arc::new(VerdictFiles::new(judge, time, readers)) };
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

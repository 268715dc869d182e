//! `tree/`: the source, with a `user.dumpfs.ENGINE` attribute for each verdict.

use super::filtered::NameFilter;
use super::state_cache::StateCache;
use super::tags::Tags;
use crate::error::Result;
use crate::file::{FileKind, Namespace};
use crate::policy::Verdicts;
use crate::tree::{Attribute, AttributeValue, Attributes, Entry, NodeId};
use crate::view::graft::split;

#[derive(Default)]
pub struct Labelled(Tags);

/// A line for each engine.
fn words(verdicts: &Verdicts<'_>) -> String {
    verdicts.iter().flat_map(|verdict| [verdict.word, "\n"]).collect()
}

impl NameFilter for Labelled {
    /// Linux allows no `user.` attributes on symlinks and special files.
    fn tag(&self, _: &StateCache, file: &Entry, verdicts: &Verdicts<'_>) -> Option<u64> {
        Some(if file.kind == Some(FileKind::File) { self.0.tag(&words(verdicts)) } else { 0 })
    }

    fn label(&self, cache: &StateCache, node: NodeId, attributes: &mut Attributes) -> Result<()> {
        let words = match self.0.text(split(node).0) {
            Some(words) => words,
            None if cache.can_enter(node) => {
                words(&cache.enter(&cache.generation(), node)?.states.verdicts()).into()
            }
            None => return Ok(()),
        };
        let labels =
            cache.languages().iter().zip(words.lines()).map(|(language, word)| Attribute {
                namespace: Namespace::User,
                name: format!("dumpfs.{}", language.name()).into(),
                value: AttributeValue::Bytes(word.into()),
            });
        // A copy of an earlier overlay has labels of its own, which must not pass for verdicts.
        let is_label =
            |it: &Attribute| it.namespace == Namespace::User && it.name.starts_with(b"dumpfs.");
        attributes.named.retain(|attribute| !is_label(attribute));
        attributes.named.splice(0..0, labels);
        Ok(())
    }
}

//! One side of a comparison, and going through two together in the order of their names.

use std::cmp::Ordering;

use super::catalogue::Catalogue;
use super::entry::{ManifestEntry, name_order};
use super::manifest::Manifest;
use super::unread::{Unread, UnreadPart};
use crate::error::Result;

#[expect(clippy::large_enum_variant, reason = "a comparison has only two")]
pub enum Side {
    Manifest(Manifest),
    Tree(Catalogue),
}

type Entries<'a> = Box<dyn Iterator<Item = Result<ManifestEntry>> + 'a>;

/// What two sides have for one name.
pub struct EntryPair {
    /// At least one.
    pub entries: [Option<ManifestEntry>; 2],
    /// The type of the entry that each side stood at, of whatever name. `None` once it has run out.
    pub heads: [Option<u8>; 2],
}

impl Side {
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Manifest(manifest) => manifest.name(),
            Self::Tree(tree) => tree.name(),
        }
    }

    pub(super) fn unread(&self) -> &Unread {
        match self {
            Self::Manifest(manifest) => manifest.unread(),
            Self::Tree(tree) => tree.unread(),
        }
    }

    pub(super) fn manifest(&self) -> Option<&Manifest> {
        if let Self::Manifest(manifest) = self { Some(manifest) } else { None }
    }

    /// In order, with the names whose inodes are lost among them.
    pub(super) fn entries(&self) -> Result<Entries<'_>> {
        let known: Entries = match self {
            Self::Manifest(manifest) => Box::new(manifest.entries()?),
            Self::Tree(tree) => Box::new(tree.entries()),
        };
        let lost = self.unread().iter().filter(|(_, parts)| parts.contains_key(&UnreadPart::Inode));
        let mut lost: Vec<_> = lost.map(|(name, _)| ManifestEntry::lost(name)).collect();
        if lost.is_empty() {
            return Ok(known);
        }
        lost.sort_by(|a, b| name_order(a.name(), b.name()));
        let either = |EntryPair { entries: [known, lost], .. }| lost.or(known);
        let merged = merge(known, Box::new(lost.into_iter().map(Ok)));
        Ok(Box::new(merged.filter_map(move |pair| pair.map(either).transpose())))
    }
}

/// Every name of either side, in order.
pub fn both([control, test]: &[Side; 2]) -> Result<impl Iterator<Item = Result<EntryPair>>> {
    Ok(merge(control.entries()?, test.entries()?))
}

fn merge<'a>(a: Entries<'a>, b: Entries<'a>) -> impl Iterator<Item = Result<EntryPair>> {
    let (mut a, mut b) = (a.peekable(), b.peekable());
    std::iter::from_fn(move || {
        let order = match (a.peek(), b.peek()) {
            (None, None) => return None,
            (Some(Ok(a)), Some(Ok(b))) => name_order(a.name(), b.name()),
            (Some(Err(_)), _) | (_, None) => Ordering::Less,
            (_, Some(_)) => Ordering::Greater,
        };
        let heads = [a.peek(), b.peek()].map(|head| Some(head?.as_ref().ok()?.letter()));
        let from_a = a.next_if(|_| order.is_le()).transpose();
        let from_b = b.next_if(|_| order.is_ge()).transpose();
        Some(from_a.and_then(|from_a| Ok(EntryPair { entries: [from_a, from_b?], heads })))
    })
}

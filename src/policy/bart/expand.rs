//! Matching a subtree against the files that exist, as `bart create` does before it walks.

use super::line::SubtreeLine;
use crate::file::FileKind;
use crate::policy::{NameSpace, Resolved, path};
use crate::text::Escaped;
use crate::tree::NodeId;

pub enum Expansion {
    /// The first match, with directories read in byte order.
    First(Vec<u8>),
    /// It lies outside the source, or where the source can't be read.
    Unknown,
    /// Perhaps for want of following this symlink.
    Nothing(Option<Vec<u8>>),
}

impl Expansion {
    /// What to tell the user if the subtree matches nothing.
    pub fn complaint(&self, line: &SubtreeLine) -> Option<String> {
        let Self::Nothing(link) = self else { return None };
        let cause = link.as_ref().map(|link| format!(": {} is a symbolic link", Escaped(link)));
        let subtree = Escaped(&line.subtree_text);
        Some(format!("the subtree `{subtree}` resolves to nothing{}", cause.unwrap_or_default()))
    }
}

pub fn expand(line: &SubtreeLine, space: &NameSpace) -> Expansion {
    let above: Vec<_> = path::names(space.root()).collect();
    if !line.subtree.iter().zip(&above).all(|(glob, name)| glob.matches(name)) {
        return Expansion::Unknown;
    }
    if line.subtree.len() <= above.len() {
        let names = above[..line.subtree.len()].join(&b'/');
        return Expansion::First([b"/", &names[..]].concat());
    }
    let tree = space.tree();
    let mut outcome = Expansion::Nothing(None);
    let top = (space.root().to_vec(), above.len(), tree.root());
    let mut waiting: Vec<(Vec<u8>, usize, NodeId)> = vec![top];
    while let Some((path, depth, node)) = waiting.pop() {
        let Some(glob) = line.subtree.get(depth) else { return Expansion::First(path) };
        let mut matched = |name: &[u8], node| {
            let mut path = path.clone();
            path::push(&mut path, name);
            waiting.push((path, depth + 1, node));
        };
        let is_sure = match (tree.metadata(node).map(|found| found.kind), glob.as_literal()) {
            (Ok(FileKind::Directory), Some(name)) => match space.child(node, None, &name) {
                Ok(Resolved::Node(node, _)) => {
                    matched(&name, node);
                    true
                }
                found => found.is_ok(),
            },
            (Ok(FileKind::Directory), None) => tree.list(node).is_ok_and(|listing| {
                let entries =
                    listing.entries.iter().rev().filter(|entry| glob.matches(&entry.name));
                entries.for_each(|entry| matched(&entry.name, entry.node));
                listing.incomplete.is_none()
            }),
            (Ok(FileKind::Symlink), _) if matches!(outcome, Expansion::Nothing(None)) => {
                outcome = Expansion::Nothing(Some(path));
                true
            }
            (kind, _) => kind.is_ok(),
        };
        if !is_sure {
            outcome = Expansion::Unknown;
        }
    }
    outcome
}

//! `-m`: a directory is sent only if the list has something below it.
//!
//! Finding out means searching ahead of the walk. Each search stops at the first name in the list,
//! and remembers the answer for every directory that it entered.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::branch::{SourcePlace, excludes};
use super::file_list::{Reach, SourceVerdicts, Transfer};
use super::filter::Candidate;
use crate::file::FileKind;
use crate::policy::{Directory, Trace};
use crate::tree::{NodeId, Step, Walker};

/// For each transfer root, whether each directory stays.
#[derive(Default)]
pub struct EmptyDirectories(Mutex<HashMap<Vec<u8>, HashMap<NodeId, bool>>>);

impl EmptyDirectories {
    /// For a directory that the source at `place` lists.
    pub fn is_pruned(
        &self,
        transfer: &Transfer,
        place: &SourcePlace,
        reach: &Reach,
        directory: &Directory<'_>,
    ) -> bool {
        let root = &place.source.root;
        let Some(node) = directory.node else {
            // Above the source's top there is no telling; an assumed directory is empty.
            return directory.path.len() > transfer.space.root().len()
                && !is_pinned(transfer, place, directory.path);
        };
        if let Some(stays) = self.known(root, node) {
            return !stays;
        }
        // Each directory entered, with the position of its parent.
        let mut entered = vec![(node, None)];
        let mut holder = self.search(transfer, root, reach, directory, &mut entered);
        let mut answers: HashMap<_, _> = entered.iter().map(|&(node, _)| (node, false)).collect();
        let is_pruned = holder.is_none();
        while let Some(position) = holder {
            answers.insert(entered[position].0, true);
            holder = entered[position].1;
        }
        self.0.lock().entry(root.clone()).or_default().extend(answers);
        is_pruned
    }

    fn known(&self, root: &[u8], directory: NodeId) -> Option<bool> {
        self.0.lock().get(root)?.get(&directory).copied()
    }

    /// The position in `entered` of the first directory that must stay.
    fn search(
        &self,
        transfer: &Transfer,
        root: &[u8],
        top_reach: &Reach,
        top: &Directory<'_>,
        entered: &mut Vec<(NodeId, Option<usize>)>,
    ) -> Option<usize> {
        let (space, quiet) = (&transfer.space, &mut Trace::default());
        let is_listed = |verdicts: SourceVerdicts<'_>| {
            verdicts.iter().any(|(place, verdict)| verdict.is_sent() && place.source.root == root)
        };
        let mut walker = Walker::new(top.path);
        let mut entering = Some((top.path.to_vec(), None));
        loop {
            if let Some((path, reach)) = entering.take() {
                let (position, current) =
                    (entered.len() - 1, Option::as_ref(&reach).unwrap_or(top_reach));
                let mut own = current.own_verdicts();
                own.retain(|(place, _)| is_pinned(transfer, place, &path));
                let mut new_files = space.edits().written_in(&path);
                if is_listed(own)
                    || new_files.any(|file| is_listed(current.judge(transfer, file, quiet)))
                {
                    return Some(position);
                }
                drop(new_files);
                if current.may_send_below() {
                    // What can't be listed may hold anything.
                    match space.tree().list(entered[position].0) {
                        Ok(listing) if listing.incomplete.is_none() => {
                            walker.descend(listing, (position, reach))
                        }
                        _ => return Some(position),
                    }
                }
            }
            let Step { path, entry, parent: (position, reach) } = walker.advance()?;
            let reach = reach.as_ref().unwrap_or(top_reach);
            let kind = entry.kind.or_else(|| Some(space.tree().metadata(entry.node).ok()?.kind));
            match (kind, self.known(root, entry.node)) {
                (Some(FileKind::Directory), Some(true)) => return Some(*position),
                (Some(FileKind::Directory), Some(false)) => {}
                (Some(FileKind::Directory), None) => {
                    let directory =
                        Directory { space, path, node: Some(entry.node), listing: None };
                    entered.push((entry.node, Some(*position)));
                    entering =
                        Some((path.to_vec(), Some(reach.enter(transfer, &directory, quiet))));
                }
                _ if is_listed(reach.judge(transfer, path, quiet)) => return Some(*position),
                _ => {}
            }
        }
    }
}

/// The receiver keeps the root, and a directory that its own rules protect, even if empty.
fn is_pinned(transfer: &Transfer, place: &SourcePlace, path: &[u8]) -> bool {
    let spelt = place.spelt(path);
    let candidate = Candidate::new(&place.source, &spelt, true);
    *spelt == *place.source.root
        || excludes(transfer.engine.rules.first(&candidate, |filter| filter.sides.receiver))
}

//! Quick looks at the first part of a tree, for warnings that are not worth a walk of all of it.

use std::collections::VecDeque;

use super::{Below, Located, Policy, Trace};
use crate::file::FileKind;
use crate::tree::{Flow, Listing, Visit};

/// How many paths of a live directory are judged.
const PATHS_SAMPLED: usize = 100;
const DIRECTORIES_SEARCHED: usize = 16;
/// A directory of more bytes than this is not listed.
const MAX_DIRECTORY_SIZE: u64 = 16 << 10;

impl Policy {
    /// Whether one of the directories nearest the top has an entry of this name.
    pub fn has_name_near_top(&self, name: &[u8]) -> bool {
        let tree = self.space().tree();
        let mut waiting = VecDeque::from([tree.root()]);
        for _ in 0..DIRECTORIES_SEARCHED {
            let Some(directory) = waiting.pop_front() else { break };
            let listing = Listing::or_empty(tree.outline(directory));
            if listing.find(name).is_some() {
                return true;
            }
            let below = listing.entries.iter().filter(|entry| {
                entry.kind == Some(FileKind::Directory) && !tree.is_mount_point(entry.node)
            });
            waiting.extend(below.map(|entry| entry.node));
        }
        false
    }

    /// Reads the rule files at and above the source's top, and judges the first few paths of a live
    /// directory. Nothing more is read of a dump, which may be far away or compressed. Whatever
    /// fails here fails again, and is logged, when it is asked for.
    pub fn sample(&self, trace: &mut Trace) {
        let (tree, top) = (self.space().tree(), self.space().root());
        let mut cursor = self.cursor();
        if cursor.descend(top, trace, |_, _, _| {}).is_err() || !tree.is_live() {
            return;
        }
        if !tree.metadata(tree.root()).is_ok_and(|top| top.size <= MAX_DIRECTORY_SIZE) {
            return;
        }
        let mut judged = 0;
        let _ = tree.walk(tree.root(), top, |path, visit| {
            let Visit::Found(entry, metadata) = visit else { return Ok(Flow::Continue) };
            let located =
                Located { path: path.to_vec(), node: Some(entry.node), kind: metadata.kind };
            cursor.judge(&located, trace, |_, _, _| {}, |_, _| Ok(Below::Skip))?;
            judged += 1;
            Ok(if judged == PATHS_SAMPLED {
                Flow::Stop
            } else if metadata.kind == FileKind::Directory
                && (metadata.size > MAX_DIRECTORY_SIZE || tree.is_mount_point(entry.node))
            {
                Flow::Prune
            } else {
                Flow::Continue
            })
        });
    }
}

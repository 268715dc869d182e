//! The regular files below each directory, their bytes, and how many of those a policy keeps.
//!
//! A file with several names counts once in every directory that has any of them below it. So it is
//! added at each name, and taken off again at the nearest directory that holds the previous name too.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::policy::{Policy, PolicyCursor, Trace, path};
use crate::tree::{Listing, NodeId, Step, Tree, Walker};

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub files: u64,
    pub bytes: u128,
    /// Of the files that every policy keeps, under one of their names.
    pub kept_bytes: u128,
}

pub struct DirectoryUsage {
    pub path: Vec<u8>,
    pub usage: Usage,
}

/// A policy for one host or file system of the tree, and the path of that one's top.
pub struct PlacedPolicy {
    pub top: Vec<u8>,
    pub policy: Policy,
}

struct OpenDirectory {
    path: Vec<u8>,
    /// How many files had been met when it was entered.
    entered_at: u64,
    added: Usage,
    /// What `added` has more than once.
    repeated: Usage,
}

/// When a file's latest name was met, and its latest kept name.
#[derive(Default)]
struct LastNames {
    any: Option<u64>,
    kept: Option<u64>,
}

#[derive(Default)]
struct Counter {
    max_depth: usize,
    open: Vec<OpenDirectory>,
    done: Vec<DirectoryUsage>,
    files_met: u64,
    linked: HashMap<NodeId, LastNames>,
}

/// The directories down to `max_depth`, the largest first. What can't be read is given to
/// `on_problem`, and is not counted.
pub fn measure(
    tree: &dyn Tree,
    policies: &[PlacedPolicy],
    max_depth: usize,
    trace: &mut Trace,
    mut on_problem: impl FnMut(&[u8], &Error),
) -> Vec<DirectoryUsage> {
    let mut cursors = Vec::from_iter(policies.iter().map(|placed| placed.policy.cursor()));
    let (mut counter, mut walker) = (Counter { max_depth, ..Counter::default() }, Walker::new(b""));
    let mut entering = Some((tree.root(), b"/".to_vec()));
    loop {
        if let Some((directory, path)) = entering.take() {
            let listing = Listing::or_empty(tree.list(directory));
            listing.incomplete.iter().for_each(|error| on_problem(&path, error));
            counter.enter(path);
            walker.descend(listing, counter.open.len());
        }
        let Some(Step { path, entry, parent: &depth }) = walker.advance() else { break };
        counter.leave_to(depth);
        match tree.metadata(entry.node) {
            Ok(metadata) if metadata.kind == FileKind::Directory => {
                entering = Some((entry.node, path.to_vec()));
            }
            Ok(metadata) if metadata.kind == FileKind::File => {
                let is_kept = is_kept(policies, &mut cursors, path, trace);
                if let Err(error) = &is_kept {
                    on_problem(path, error);
                }
                counter.add(entry.node, &metadata, is_kept.unwrap_or(false));
            }
            Ok(_) => {}
            Err(error) => on_problem(path, &error),
        }
    }
    counter.leave_to(0);
    counter.done.sort_by(|a, b| b.usage.bytes.cmp(&a.usage.bytes).then(a.path.cmp(&b.path)));
    counter.done
}

/// Whether every engine keeps the regular file at `path`.
fn is_kept(
    policies: &[PlacedPolicy],
    cursors: &mut [PolicyCursor<'_>],
    path: &[u8],
    trace: &mut Trace,
) -> Result<bool> {
    for (PlacedPolicy { top, policy }, cursor) in policies.iter().zip(cursors) {
        let Some(rest) = path::below(top, path) else { continue };
        let verdicts = cursor.judge_file(&path::resolve(policy.space().root(), rest), trace)?;
        if let Some(failed) = verdicts.iter().find(|verdict| verdict.is_error()) {
            return Err(Error::invalid(format!("it counts as dropped: {}", failed.reason())));
        }
        return Ok(verdicts.iter().all(|verdict| verdict.kept));
    }
    Ok(true)
}

impl Counter {
    fn enter(&mut self, path: Vec<u8>) {
        let (added, repeated) = Default::default();
        self.open.push(OpenDirectory { path, entered_at: self.files_met, added, repeated });
    }

    fn leave_to(&mut self, depth: usize) {
        while self.open.len() > depth
            && let Some(OpenDirectory { path, added, repeated, .. }) = self.open.pop()
        {
            let usage = Usage {
                files: added.files - repeated.files,
                bytes: added.bytes - repeated.bytes,
                kept_bytes: added.kept_bytes - repeated.kept_bytes,
            };
            if let Some(parent) = self.open.last_mut() {
                parent.added.add(usage);
            }
            if self.open.len() <= self.max_depth {
                self.done.push(DirectoryUsage { path, usage });
            }
        }
    }

    fn add(&mut self, node: NodeId, metadata: &Metadata, is_kept: bool) {
        let (bytes, now) = (u128::from(metadata.size), self.files_met);
        let kept_bytes = if is_kept { bytes } else { 0 };
        self.files_met += 1;
        if let Some(directory) = self.open.last_mut() {
            directory.added.add(Usage { files: 1, bytes, kept_bytes });
        }
        if metadata.links < 2 {
            return;
        }
        let last = self.linked.entry(node).or_default();
        let earlier_names = [
            (last.any.replace(now), Usage { files: 1, bytes, kept_bytes: 0 }),
            (
                if is_kept { last.kept.replace(now) } else { None },
                Usage { kept_bytes, ..Usage::default() },
            ),
        ];
        for (met_at, usage) in earlier_names {
            let Some(met_at) = met_at else { continue };
            let holders = self.open.partition_point(|directory| directory.entered_at <= met_at);
            self.open[holders - 1].repeated.add(usage);
        }
    }
}

impl Usage {
    fn add(&mut self, more: Self) {
        self.files += more.files;
        self.bytes += more.bytes;
        self.kept_bytes += more.kept_bytes;
    }
}

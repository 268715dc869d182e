//! What an edit to the rules would change.
//!
//! The engines are loaded twice, the second time through the [`Edits`](super::Edits), and both sets
//! judge each path in a single walk.
//!
//! Bytes are counted by inode and without holes. If `a` and `b` are hard links and the edit drops
//! only `a`, one file is newly dropped but no bytes are, since `b` still has the data saved.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::summary::PathCounts;
use super::{
    Below, Directory, Engine, EngineState, Judged, Language, NameSpace, Policy, SharedState,
    Subject, Trace, Verdict,
};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::tree::{NodeId, Tree};

/// What an edit does under one engine.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub newly_kept: PathCounts,
    pub newly_dropped: PathCounts,
}

pub enum Observation<'a, 'v> {
    /// Any path, with the verdicts of the engines before the edit and then after it.
    Path(&'a Judged<'v>),
    /// A file whose bytes could not be counted.
    Unmeasured(&'a [u8], &'a Error),
}

/// The verdicts before the edit, and after it.
pub fn halves<'a, 'v>(judged: &'a Judged<'v>) -> (&'a [Verdict<'v>], &'a [Verdict<'v>]) {
    judged.verdicts.split_at(judged.verdicts.len() / 2)
}

/// Another rule with the same result is no change.
pub fn is_change(before: &Verdict<'_>, after: &Verdict<'_>) -> bool {
    before.word != after.word
}

/// Walks one file system, and adds to the `totals` of each engine.
pub fn compare(
    before: &Policy,
    after: &Policy,
    totals: &mut [Totals],
    trace: &mut Trace,
    mut observe: impl FnMut(Observation<'_, '_>, &mut Trace) -> Result<()>,
) -> Result<()> {
    let space = Arc::new(after.space().clone());
    let edited = after.engines().iter().map(|engine| -> Arc<dyn Engine> {
        Arc::new(InSpace { inner: engine.clone(), space: space.clone() })
    });
    let engines = before.engines().iter().cloned().chain(edited).collect();
    let mut inodes: Vec<_> = totals.iter().map(|_| InodeChanges::default()).collect();
    Policy::new(before.space().clone(), engines).walk(trace, |judged, trace| {
        // `policy` does not list or count the start either.
        let (old, new) =
            if judged.path == space.start() { Default::default() } else { halves(judged) };
        for (engine, (old, new)) in old.iter().zip(new).enumerate() {
            match (old.kept, new.kept) {
                (false, true) => totals[engine].newly_kept += PathCounts::one(judged.kind, 0),
                (true, false) => totals[engine].newly_dropped += PathCounts::one(judged.kind, 0),
                _ => {}
            }
            inodes[engine].record(judged, old.kept, new.kept);
        }
        observe(Observation::Path(judged), trace)?;
        Ok(Below::Walk)
    })?;
    for (totals, inodes) in totals.iter_mut().zip(&inodes) {
        for (node, change) in inodes.in_storage_order(&**space.tree()) {
            let counts =
                if change.kept_after { &mut totals.newly_kept } else { &mut totals.newly_dropped };
            match stored_bytes(&**space.tree(), node) {
                Ok(bytes) => counts.bytes += u128::from(bytes),
                Err(error) => observe(Observation::Unmeasured(&change.path, &error), trace)?,
            }
        }
    }
    Ok(())
}

/// Which regular files have their data saved, under any of their names.
#[derive(Default)]
struct InodeChanges {
    always_kept: HashSet<NodeId>,
    changed: BTreeMap<NodeId, InodeChange>,
}

#[derive(Default)]
struct InodeChange {
    /// One of its names, for a warning.
    path: Box<[u8]>,
    kept_before: bool,
    kept_after: bool,
}

impl InodeChanges {
    fn record(&mut self, judged: &Judged<'_>, kept_before: bool, kept_after: bool) {
        let (FileKind::File, Some(node)) = (judged.kind, judged.node) else { return };
        if kept_before && kept_after {
            self.always_kept.insert(node);
        } else if kept_before || kept_after {
            let new = || InodeChange { path: judged.path.into(), ..InodeChange::default() };
            let change = self.changed.entry(node).or_insert_with(new);
            change.kept_before |= kept_before;
            change.kept_after |= kept_after;
        }
    }

    /// The files whose data is saved on one side of the edit only.
    fn in_storage_order(&self, tree: &dyn Tree) -> Vec<(NodeId, &InodeChange)> {
        let mut files: Vec<_> = self.changed.iter().map(|(&node, change)| (node, change)).collect();
        files.retain(|(node, change)| {
            change.kept_before != change.kept_after && !self.always_kept.contains(node)
        });
        files.sort_by_cached_key(|&(node, _)| tree.storage_order(node));
        files
    }
}

/// A live file is opened only if it has too few blocks for its size, as cp(1) decides.
fn stored_bytes(tree: &dyn Tree, file: NodeId) -> Result<u64> {
    if tree.is_live() {
        let metadata = tree.metadata(file)?;
        if metadata.blocks.saturating_mul(512) >= metadata.size {
            return Ok(metadata.size);
        }
    }
    tree.data_bytes(file)
}

/// An engine or a state that reads its rule files through another name space than the walk's.
struct InSpace<T: ?Sized> {
    inner: Arc<T>,
    space: Arc<NameSpace>,
}

impl Engine for InSpace<dyn Engine> {
    fn language(&self) -> Language {
        self.inner.language()
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let inner =
            self.inner.clone().enter_root(&Directory { space: &self.space, ..*root }, trace);
        Arc::new(InSpace { inner, space: self.space.clone() })
    }
}

impl EngineState for InSpace<dyn EngineState> {
    fn verdict(&self) -> Verdict<'_> {
        self.inner.verdict()
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        self.inner.judge(file, trace)
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let inner =
            self.inner.clone().enter(&Directory { space: &self.space, ..*directory }, trace);
        Arc::new(Self { inner, space: self.space.clone() })
    }
}

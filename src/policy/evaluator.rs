//! Running several engines over a tree together.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    Directory, Engine, Language, Located, NameSpace, SharedState, Subject, Trace, Verdict, path,
};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::tree::{Listing, NodeId, Step, Walker};

/// The engines that are on, and the name space that they judge.
#[derive(Clone)]
pub struct Policy {
    space: NameSpace,
    engines: Vec<Arc<dyn Engine>>,
}

/// Every engine's state in one directory.
#[derive(Clone)]
pub struct States(Box<[SharedState]>);

/// Every engine's verdict on one path, in the order of [`Policy::languages`]. The usual few need no
/// allocation.
pub type Verdicts<'a> = SmallVec<[Verdict<'a>; 4]>;

impl States {
    /// The directory's own verdicts.
    pub fn verdicts(&self) -> Verdicts<'_> {
        self.0.iter().map(|state| state.verdict()).collect()
    }

    pub fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdicts<'_> {
        self.0.iter().map(|state| state.judge(file, trace)).collect()
    }

    pub fn keep_nothing_below(&self) -> bool {
        self.0.iter().all(|state| state.keeps_nothing_below())
    }

    pub fn enter(&self, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        Self(self.0.iter().map(|state| state.clone().enter(directory, trace)).collect())
    }
}

/// A path and its verdicts.
pub struct Judged<'a> {
    pub path: &'a [u8],
    /// `None` if it is only assumed.
    pub node: Option<NodeId>,
    pub kind: FileKind,
    pub verdicts: Verdicts<'a>,
    /// Why a directory's names may be missing, or why a file's type is a guess.
    pub problem: Option<&'a Error>,
}

impl Policy {
    pub fn new(space: NameSpace, engines: Vec<Arc<dyn Engine>>) -> Self {
        Self { space, engines }
    }

    pub fn space(&self) -> &NameSpace {
        &self.space
    }

    pub fn engines(&self) -> &[Arc<dyn Engine>] {
        &self.engines
    }

    pub fn languages(&self) -> impl Iterator<Item = Language> {
        self.engines.iter().map(|engine| engine.language())
    }

    /// A policy for each engine alone.
    pub fn each(&self) -> impl Iterator<Item = (Language, Self)> {
        let alone = |engine: &Arc<dyn Engine>| Self::new(self.space.clone(), vec![engine.clone()]);
        self.engines.iter().map(move |engine| (engine.language(), alone(engine)))
    }

    /// Enters `directory` from its parent's states; `/` has none.
    fn enter(
        &self,
        parent: Option<&States>,
        directory: &Directory<'_>,
        trace: &mut Trace,
    ) -> States {
        let root = |engine: &Arc<dyn Engine>| engine.clone().enter_root(directory, trace);
        match parent {
            None => States(self.engines.iter().map(root).collect()),
            Some(parent) => parent.enter(directory, trace),
        }
    }

    pub fn cursor(&self) -> PolicyCursor<'_> {
        PolicyCursor { policy: self, path: Vec::new(), open: Vec::new() }
    }

    /// Judges all of the source that is at or below the start.
    pub fn walk(
        &self,
        trace: &mut Trace,
        visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<Below>,
    ) -> Result<()> {
        let top = self.space.find_or_assume(self.space.walk_top().to_vec(), None)?;
        self.cursor().walk(&top, trace, visit)
    }

    /// Judges a directory, given its listing if the caller has one, or any other name.
    fn judge(
        &self,
        parent: Option<&States>,
        subject: &Subject<'_>,
        (listing, problem): (Option<&Listing>, Option<&Error>),
        trace: &mut Trace,
        visit: &mut impl FnMut(&Judged<'_>, &mut Trace) -> Result<Below>,
    ) -> Result<Option<States>> {
        let &Subject { path, node, kind, .. } = subject;
        if kind != FileKind::Directory
            && let Some(parent) = parent
        {
            let verdicts = parent.judge(subject, trace);
            visit(&Judged { path, node, kind, verdicts, problem }, trace)?;
            return Ok(None);
        }
        let states =
            self.enter(parent, &Directory { space: &self.space, path, node, listing }, trace);
        let verdicts = states.verdicts();
        let descends =
            visit(&Judged { path, node, kind, verdicts, problem }, trace)? == Below::Walk;
        Ok(descends.then_some(states))
    }

    /// As [`Policy::judge`], and gives what a walk needs to go into a directory.
    fn list_and_judge(
        &self,
        parent: Option<&States>,
        subject: &Subject<'_>,
        problem: Option<&Error>,
        trace: &mut Trace,
        visit: &mut impl FnMut(&Judged<'_>, &mut Trace) -> Result<Below>,
    ) -> Result<Option<(Arc<Listing>, States)>> {
        let (FileKind::Directory, Some(node)) = (subject.kind, subject.node) else {
            self.judge(parent, subject, (None, problem), trace, visit)?;
            return Ok(None);
        };
        let listed = self.space.tree().list(node);
        let known = match &listed {
            Ok(listing) => (Some(&**listing), listing.incomplete.as_ref()),
            Err(error) => (None, Some(error)),
        };
        let states = self.judge(parent, subject, known, trace, visit)?;
        Ok(listed.ok().zip(states))
    }
}

/// Whether a walk goes into the directory just judged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Below {
    Walk,
    Skip,
}

/// Keeps the states on the way to the last path judged, so that the next path in the same directory
/// reads no rule file again.
pub struct PolicyCursor<'a> {
    policy: &'a Policy,
    path: Vec<u8>,
    /// From `/` down to `path`.
    open: Vec<(Option<NodeId>, States)>,
}

impl PolicyCursor<'_> {
    /// Goes to the directory `target`, and calls `entered` for each that is entered on the way.
    pub fn descend(
        &mut self,
        target: &[u8],
        trace: &mut Trace,
        mut entered: impl FnMut(&[u8], &States, &mut Trace),
    ) -> Result<&States> {
        let space = self.policy.space();
        while !self.open.is_empty() && path::below(&self.path, target).is_none() {
            self.path.truncate(path::split(&self.path).0.len());
            self.open.pop();
        }
        let ahead = path::names(target).skip(self.open.len().saturating_sub(1));
        let root = self.open.is_empty().then_some(&b""[..]);
        for name in root.into_iter().chain(ahead) {
            let parent = self.open.last();
            let mut node = match parent {
                Some(&(Some(directory), _)) => space.tree().lookup(directory, name)?,
                _ => None,
            };
            path::push(&mut self.path, name);
            if self.path == space.root() {
                node = Some(space.tree().root());
            }
            let directory = Directory { space, path: &self.path, node, listing: None };
            let states = self.policy.enter(parent.map(|(_, states)| states), &directory, trace);
            entered(&self.path, &states, trace);
            self.open.push((node, states));
        }
        Ok(&self.open[self.open.len() - 1].1)
    }

    fn descend_to_parent(
        &mut self,
        path: &[u8],
        trace: &mut Trace,
        entered: impl FnMut(&[u8], &States, &mut Trace),
    ) -> Result<Option<&States>> {
        if path == b"/" {
            return Ok(None);
        }
        self.descend(path::split(path).0, trace, entered).map(Some)
    }

    /// Judges the regular file at `path`.
    pub fn judge_file(&mut self, path: &[u8], trace: &mut Trace) -> Result<Verdicts<'_>> {
        let (directory, name) = path::split(path);
        self.descend(directory, trace, |_, _, _| {})?;
        let (parent, states) = &self.open[self.open.len() - 1];
        let tree = self.policy.space().tree();
        let node = parent.map(|parent| tree.lookup(parent, name)).transpose()?.flatten();
        Ok(states.judge(&Subject { path, name, node, kind: FileKind::File }, trace))
    }

    /// Judges one path without listing any directory.
    pub fn judge(
        &mut self,
        located: &Located,
        trace: &mut Trace,
        entered: impl FnMut(&[u8], &States, &mut Trace),
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<Below>,
    ) -> Result<()> {
        let policy = self.policy;
        let parent = self.descend_to_parent(&located.path, trace, entered)?;
        policy.judge(parent, &located.subject(), (None, None), trace, &mut visit)?;
        Ok(())
    }

    /// Judges `top` and all below it. A name whose type is unknown is judged as a regular file.
    pub fn walk(
        &mut self,
        top: &Located,
        trace: &mut Trace,
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<Below>,
    ) -> Result<()> {
        let policy = self.policy;
        let forget_steps = |_: &[u8], _: &States, trace: &mut Trace| drop(trace.take_steps());
        let parent = self.descend_to_parent(&top.path, trace, forget_steps)?;
        let mut entering =
            policy.list_and_judge(parent, &top.subject(), None, trace, &mut visit)?;
        let mut walker = Walker::new(&top.path);
        loop {
            if let Some((listing, states)) = entering {
                walker.descend(listing, states);
            }
            let Some(Step { path, entry, parent }) = walker.advance() else { return Ok(()) };
            let known = match entry.kind {
                Some(kind) => Ok(kind),
                None => policy.space.tree().metadata(entry.node).map(|metadata| metadata.kind),
            };
            let kind = known.as_ref().copied().unwrap_or(FileKind::File);
            let subject = Subject { path, name: &entry.name, node: Some(entry.node), kind };
            let problem = known.as_ref().err();
            entering = policy.list_and_judge(Some(parent), &subject, problem, trace, &mut visit)?;
        }
    }
}

impl Located {
    fn subject(&self) -> Subject<'_> {
        let Self { path, node, kind } = self;
        Subject { path, name: path::split(path).1, node: *node, kind: *kind }
    }
}

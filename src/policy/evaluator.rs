//! Running several engines over a tree together.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    Directory, Engine, Language, NameSpace, Resolved, SharedState, Subject, Trace, Verdict, path,
};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Flow, Listing, NodeId, Step, Walker};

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
pub type Verdicts<'a> = SmallVec<[Verdict<'a>; 3]>;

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
    pub node: NodeId,
    pub kind: FileKind,
    pub verdicts: Verdicts<'a>,
    /// Why a directory's names may be missing, or why a file's type is a guess.
    pub problem: Option<&'a Error>,
}

impl Policy {
    pub fn new(space: NameSpace, mut engines: Vec<Arc<dyn Engine>>) -> Self {
        engines.sort_by_key(|engine| engine.language());
        Self { space, engines }
    }

    pub fn space(&self) -> &NameSpace {
        &self.space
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

    /// Enters each directory from `/` down to `target`, and calls `entered` for each.
    pub fn descend(
        &self,
        target: &[u8],
        trace: &mut Trace,
        mut entered: impl FnMut(&[u8], &States, &mut Trace),
    ) -> Result<States> {
        let (space, tree) = (&self.space, self.space.tree());
        let (mut path, mut names) = (b"/".to_vec(), path::names(target));
        let (mut parent, mut node) = (None, None);
        loop {
            if path == space.root() {
                node = Some(tree.root());
            }
            let directory = Directory { space, path: &path, node, listing: None };
            let states = self.enter(parent.as_ref(), &directory, trace);
            entered(&path, &states, trace);
            let Some(name) = names.next() else { return Ok(states) };
            parent = Some(states);
            path::push(&mut path, name);
            if let Some(directory) = node {
                node = Some(tree.lookup(directory, name)?.ok_or_else(|| missing(&path))?);
            }
        }
    }

    /// Judges `path` alone, and calls `entered` for each directory above it.
    pub fn judge(
        &self,
        path: &[u8],
        trace: &mut Trace,
        entered: impl FnMut(&[u8], &States, &mut Trace),
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<Flow>,
    ) -> Result<Next> {
        let found = self.space.find(path).map_err(|error| error.about(Escaped(path)))?;
        let Resolved::Node(node, kind) = found else {
            let hint = match self.space.dead_end(path) {
                Some((link, _, FileKind::Symlink)) => {
                    format!("{} is a symbolic link, which is not followed", Escaped(&link))
                }
                _ => {
                    let top = Escaped(self.space.root());
                    format!("a path is absolute, or starts from the source's top, {top}")
                }
            };
            return Err(missing(path).with_hint(hint));
        };
        let parent = if path == b"/" {
            None
        } else {
            Some(self.descend(path::split(path).0, trace, entered)?)
        };
        self.judge_entry(parent.as_ref(), path, node, Ok(kind), trace, &mut visit)
    }

    /// Judges `top`, which is in the source, and all below it.
    pub fn walk(
        &self,
        top: &[u8],
        trace: &mut Trace,
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<Flow>,
    ) -> Result<Flow> {
        let forget_steps = |_: &[u8], _: &States, trace: &mut Trace| drop(trace.take_steps());
        let mut next = self.judge(top, trace, forget_steps, &mut visit)?;
        let mut walker = Walker::new(top);
        loop {
            match next {
                Next::Descend(listing, states) => walker.descend(listing, states),
                Next::Advance => {}
                Next::Stop => return Ok(Flow::Stop),
            }
            let Some(Step { path, entry, parent }) = walker.advance() else {
                return Ok(Flow::Continue);
            };
            let kind = match entry.kind {
                Some(kind) => Ok(kind),
                None => self.space.tree().metadata(entry.node).map(|metadata| metadata.kind),
            };
            next = self.judge_entry(Some(parent), path, entry.node, kind, trace, &mut visit)?;
        }
    }

    /// A name whose type is unknown is judged as a regular file.
    fn judge_entry(
        &self,
        parent: Option<&States>,
        path: &[u8],
        node: NodeId,
        kind: Result<FileKind>,
        trace: &mut Trace,
        visit: &mut impl FnMut(&Judged<'_>, &mut Trace) -> Result<Flow>,
    ) -> Result<Next> {
        let problem = kind.as_ref().err();
        let kind = kind.as_ref().copied().unwrap_or(FileKind::File);
        if kind != FileKind::Directory
            && let Some(parent) = parent
        {
            let verdicts = parent.judge(&Subject { path, name: path::split(path).1 }, trace);
            let flow = visit(&Judged { path, node, kind, verdicts, problem }, trace)?;
            return Ok(if flow == Flow::Stop { Next::Stop } else { Next::Advance });
        }
        let listed = self.space.tree().list(node);
        let listing = listed.as_deref().ok();
        let directory = Directory { space: &self.space, path, node: Some(node), listing };
        let states = self.enter(parent, &directory, trace);
        let listing = Listing::or_empty(listed);
        let problem = listing.incomplete.as_ref();
        let flow =
            visit(&Judged { path, node, kind, verdicts: states.verdicts(), problem }, trace)?;
        Ok(match flow {
            Flow::Continue => Next::Descend(listing, states),
            Flow::Prune => Next::Advance,
            Flow::Stop => Next::Stop,
        })
    }
}

/// What a walk does after judging a path.
pub enum Next {
    Descend(Arc<Listing>, States),
    Advance,
    Stop,
}

fn missing(path: &[u8]) -> Error {
    Error::new(ErrorKind::NotFound, "no such file or directory in the source").about(Escaped(path))
}

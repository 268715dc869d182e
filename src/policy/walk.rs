//! Running several engines over a tree together.

use std::sync::Arc;

use super::{
    Directory, Engine, Found, Language, NameSpace, SharedState, Subject, Trace, Verdict, path,
};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Entry, Listing, NodeId};

/// The engines that are on, and the name space that they judge.
#[derive(Clone)]
pub struct Policy {
    space: NameSpace,
    engines: Vec<Arc<dyn Engine>>,
}

/// Every engine's state in one directory.
#[derive(Clone)]
pub struct States(Box<[SharedState]>);

/// Every engine's verdict on one path, in the order of [`Policy::languages`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdicts<'a>([Option<Verdict<'a>>; 3]);

impl<'a> Verdicts<'a> {
    fn of(mut verdicts: impl Iterator<Item = Verdict<'a>>) -> Self {
        Self(std::array::from_fn(|_| verdicts.next()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Verdict<'a>> {
        self.0.iter().flatten()
    }
}

impl States {
    /// The directory's own verdicts.
    pub fn verdicts(&self) -> Verdicts<'_> {
        Verdicts::of(self.0.iter().map(|state| state.verdict()))
    }

    pub fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdicts<'_> {
        Verdicts::of(self.0.iter().map(|state| state.judge(file, trace)))
    }

    pub fn keep_nothing_below(&self) -> bool {
        self.0.iter().all(|state| state.keeps_nothing_below())
    }

    pub fn enter(&self, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        Self(self.0.iter().map(|state| state.clone().enter(directory, trace)).collect())
    }
}

/// A path and its verdicts, as a walk meets them.
pub struct Judged<'a> {
    pub path: &'a [u8],
    pub node: NodeId,
    pub kind: FileKind,
    pub verdicts: Verdicts<'a>,
    /// Why a directory's names may be missing, or why a file's type is a guess.
    pub trouble: Option<&'a Error>,
}

/// A directory that a walk is in.
struct Open {
    states: States,
    listing: Arc<Listing>,
    next: usize,
    path_len: usize,
}

impl Policy {
    /// At most one engine for each language.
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

    /// Enters each directory from `/` down to `target`, telling `entered` of each.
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

    /// Judges `path` alone, telling `entered` of each directory above it.
    pub fn judge(
        &self,
        path: &[u8],
        trace: &mut Trace,
        entered: impl FnMut(&[u8], &States, &mut Trace),
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<()>,
    ) -> Result<()> {
        self.approach(path, trace, entered, &mut visit).map(drop)
    }

    fn approach(
        &self,
        path: &[u8],
        trace: &mut Trace,
        entered: impl FnMut(&[u8], &States, &mut Trace),
        visit: &mut impl FnMut(&Judged<'_>, &mut Trace) -> Result<()>,
    ) -> Result<Option<Open>> {
        let found = self.space.find(path).map_err(|error| error.about(Escaped(path)))?;
        let Found::Node(node, kind) = found else {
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
        let (above, name) = path::split(path);
        let parent = (path != b"/").then(|| self.descend(above, trace, entered)).transpose()?;
        let entry = Entry { name: name.into(), node, kind: Some(kind) };
        self.meet(parent.as_ref(), &entry, path, trace, visit)
    }

    /// Judges `top`, which is in the source, and all below it: depth first, in name order, and
    /// with no recursion.
    pub fn walk(
        &self,
        top: &[u8],
        trace: &mut Trace,
        mut visit: impl FnMut(&Judged<'_>, &mut Trace) -> Result<()>,
    ) -> Result<()> {
        let forget_steps = |_: &[u8], _: &States, trace: &mut Trace| drop(trace.take_steps());
        let mut open = Vec::from_iter(self.approach(top, trace, forget_steps, &mut visit)?);
        let mut path = top.to_vec();
        while let Some(directory) = open.last_mut() {
            let Some(entry) = directory.listing.entries.get(directory.next) else {
                open.pop();
                continue;
            };
            directory.next += 1;
            path.truncate(directory.path_len);
            path::push(&mut path, &entry.name);
            let entered = self.meet(Some(&directory.states), entry, &path, trace, &mut visit)?;
            open.extend(entered);
        }
        Ok(())
    }

    fn meet(
        &self,
        parent: Option<&States>,
        entry: &Entry,
        path: &[u8],
        trace: &mut Trace,
        visit: &mut impl FnMut(&Judged<'_>, &mut Trace) -> Result<()>,
    ) -> Result<Option<Open>> {
        let (tree, node) = (self.space.tree(), entry.node);
        let known = entry.kind.map_or_else(|| tree.metadata(node).map(|found| found.kind), Ok);
        let kind = *known.as_ref().unwrap_or(&FileKind::File);
        if let Some(parent) = parent.filter(|_| kind != FileKind::Directory) {
            let verdicts = parent.judge(&Subject { path, name: &entry.name }, trace);
            visit(&Judged { path, node, kind, verdicts, trouble: known.as_ref().err() }, trace)?;
            return Ok(None);
        }
        let listed = tree.list(node);
        let listing = listed.as_deref().ok();
        let directory = Directory { space: &self.space, path, node: Some(node), listing };
        let states = self.enter(parent, &directory, trace);
        let trouble = listed.as_ref().map_or_else(Some, |listing| listing.incomplete.as_ref());
        visit(&Judged { path, node, kind, verdicts: states.verdicts(), trouble }, trace)?;
        Ok(listed.ok().map(|listing| Open { states, listing, next: 0, path_len: path.len() }))
    }
}

fn missing(path: &[u8]) -> Error {
    Error::new(ErrorKind::NotFound, "no such file or directory in the source").about(Escaped(path))
}

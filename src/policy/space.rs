//! The name space that an engine sees: a tree placed at a root, and where the walk starts.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;

use super::pattern::Pattern;
use super::{Diagnostic, Rule, Severity, Trace, host, path, rule_file};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, SharedTree};

/// As many as Linux follows.
const SYMLINK_LIMIT: usize = 40;

#[derive(Clone)]
pub struct NameSpace {
    tree: SharedTree,
    root: Vec<u8>,
    start: Vec<u8>,
    /// A live directory at its real path: what lies around it is the host's.
    pub(super) on_host: bool,
    /// Neither the dump nor the user says where the top stood.
    root_is_assumed: bool,
    /// `/1`, `/2`, … before the shown paths of unrelated dumps, and otherwise empty.
    prefix: String,
}

/// Where a directory lies with respect to the start of the save or transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartRelation {
    Above,
    Start,
    Below,
    /// Neither on the way to the start nor under it. Only the overlay goes there.
    Beside,
}

/// What a path in the name space leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resolved {
    Node(NodeId, FileKind),
    /// A directory on the way to the source's top.
    AboveTop,
    /// It is outside the source, so there is no telling.
    Outside,
    Nothing,
}

impl NameSpace {
    /// `mount_point` is the root unless `root` is given. `start` is read by [`NameSpace::locate`].
    pub fn new(
        tree: SharedTree,
        mount_point: Option<&[u8]>,
        root: Option<&[u8]>,
        start: Option<&[u8]>,
    ) -> Self {
        let root_is_assumed = root.or(mount_point).is_none();
        let root = path::resolve(b"/", root.or(mount_point).unwrap_or_default());
        let on_host = tree.is_live() && mount_point == Some(&root);
        let space =
            Self { tree, root, start: Vec::new(), on_host, root_is_assumed, prefix: String::new() };
        Self { start: space.locate(start.unwrap_or_default()), ..space }
    }

    /// Marks it as the `number`th of several unrelated dumps.
    pub fn numbered(self, number: usize) -> Self {
        Self { prefix: format!("/{number}"), ..self }
    }

    pub fn prefix(&self) -> &[u8] {
        self.prefix.as_bytes()
    }

    /// A path as the output gives it.
    pub fn shown<'a>(&self, path: &'a [u8]) -> Cow<'a, [u8]> {
        match (self.prefix(), path) {
            (b"", _) => path.into(),
            (prefix, b"/") => prefix.to_vec().into(),
            (prefix, _) => [prefix, path].concat().into(),
        }
    }

    /// Where a walk from the start enters the source.
    pub fn walk_top(&self) -> &[u8] {
        self.entrance(&self.start)
    }

    /// What a path that the user typed means. It is taken from the source's top if it is relative,
    /// or if it would otherwise lie outside the source.
    pub fn locate(&self, typed: &[u8]) -> Vec<u8> {
        let plain = path::resolve(&self.root, typed);
        let leads_in = path::below(&self.root, &plain).or(path::below(&plain, &self.root));
        if leads_in.is_some() || !typed.starts_with(b"/") {
            return plain;
        }
        path::resolve(&self.root, &plain[1..])
    }

    /// Where a walk from `path` enters the source.
    pub fn entrance<'a>(&'a self, path: &'a [u8]) -> &'a [u8] {
        if path::below(path, &self.root).is_some() { &self.root } else { path }
    }

    pub fn tree(&self) -> &SharedTree {
        &self.tree
    }

    /// The path of the source's top.
    pub fn root(&self) -> &[u8] {
        &self.root
    }

    /// What to tell the user if the root is a guess.
    pub fn assumption(&self) -> Option<&'static str> {
        self.root_is_assumed.then_some(
            "the dump does not say where it was mounted, so its top is taken to be /; --root \
             says where",
        )
    }

    /// Warns of a guessed root, unless the absolute paths that the rules name confirm it.
    pub fn check_assumption<'a>(&self, named: impl Iterator<Item = &'a [u8]>, trace: &mut Trace) {
        let Some(assumption) = self.assumption() else { return };
        let named: Vec<_> = named.map(|path| path::resolve(b"/", path)).collect();
        let is_literal = |path: &&Vec<u8>| *path != b"/" && path.find_byteset("*?[").is_none();
        let literal: Vec<_> = named.iter().filter(is_literal).collect();
        let is_confirmed = !literal.is_empty() && !literal.iter().any(|path| self.lacks(path));
        if !named.is_empty() && !is_confirmed {
            trace.warn(assumption);
        }
    }

    pub fn start(&self) -> &[u8] {
        &self.start
    }

    pub fn position(&self, directory: &[u8]) -> StartRelation {
        match path::below(&self.start, directory) {
            Some([]) => StartRelation::Start,
            Some(_) => StartRelation::Below,
            None if path::below(directory, &self.start).is_some() => StartRelation::Above,
            None => StartRelation::Beside,
        }
    }

    /// Warns where a directory was probably meant to stand for a whole machine: the absolute paths
    /// that the rules name all miss it, or would lie in it only if they were taken from its top.
    pub fn check_placing<'a>(
        &self,
        named: impl Iterator<Item = (&'a Rule, &'a [u8])>,
        trace: &mut Trace,
    ) {
        if !self.on_host {
            return;
        }
        let meets = |path: &[u8]| {
            let mut pairs = path::names(path).zip(path::names(&self.root));
            pairs.all(|(glob, name)| Pattern::fnmatch(glob).matches(name))
        };
        let (meeting, strays): (Vec<_>, Vec<_>) = named.partition(|(_, path)| meets(path));
        let depth = path::names(&self.root).count();
        if meeting.iter().any(|(_, path)| path::names(path).count() >= depth) {
            return;
        }
        let is_in_top =
            |path| matches!(self.find(&[&self.root[..], path].concat()), Ok(Resolved::Node(..)));
        if let Some((rule, _)) = strays.iter().find(|it| meeting.is_empty() || is_in_top(it.1)) {
            let message = format!(
                "no path that the rules name is in the source, whose top is {}; `--root /` makes \
                 it a whole machine",
                Escaped(&self.root)
            );
            trace.report(Diagnostic::at(Severity::Warning, rule, message));
        }
    }

    /// Looks up a normalized absolute path. No symlink is followed.
    pub fn find(&self, path: &[u8]) -> Result<Resolved> {
        let Some(rest) = path::below(&self.root, path) else {
            let above = path::below(path, &self.root).is_some();
            return Ok(if above { Resolved::AboveTop } else { Resolved::Outside });
        };
        let mut found = Resolved::Node(self.tree.root(), FileKind::Directory);
        for name in path::names(rest) {
            let Resolved::Node(directory, FileKind::Directory) = found else {
                return Ok(Resolved::Nothing);
            };
            found = self.child(directory, None, name)?;
        }
        Ok(found)
    }

    /// For a path that leads to nothing, the last thing on its way that exists, and its path.
    pub(super) fn dead_end(&self, path: &[u8]) -> Option<(Vec<u8>, NodeId, FileKind)> {
        let (mut reached, mut node) = (self.root.clone(), self.tree.root());
        let mut kind = FileKind::Directory;
        for name in path::names(path::below(&self.root, path)?) {
            if kind != FileKind::Directory {
                return Some((reached, node, kind));
            }
            let Resolved::Node(child, child_kind) = self.child(node, None, name).ok()? else {
                return Some((reached, node, kind));
            };
            (node, kind) = (child, child_kind);
            path::push(&mut reached, name);
        }
        None
    }

    /// Whether a path is surely absent. An empty directory in a dump may have been a mount point.
    pub(super) fn lacks(&self, path: &[u8]) -> bool {
        self.dead_end(path).is_some_and(|(_, node, _)| {
            self.tree.is_live() || !self.tree.list(node).is_ok_and(|it| it.entries.is_empty())
        })
    }

    /// Only a name that is surely absent is `Nothing`.
    pub(super) fn child(
        &self,
        directory: NodeId,
        listing: Option<&Listing>,
        name: &[u8],
    ) -> Result<Resolved> {
        let listed;
        let listing = match listing {
            None if !self.tree.is_live() => {
                listed = self.tree.list(directory)?;
                Some(&*listed)
            }
            given => given,
        };
        let (node, kind) = match listing {
            Some(listing) => listing.find(name).map(|entry| (entry.node, entry.kind)).unzip(),
            None => (self.tree.lookup(directory, name)?, None),
        };
        if let Some(node) = node {
            let kind = match kind.flatten() {
                Some(kind) => kind,
                None => self.tree.metadata(node)?.kind,
            };
            return Ok(Resolved::Node(node, kind));
        }
        match listing.and_then(|listing| listing.incomplete.clone()) {
            Some(error) => Err(error.about("it may be among the names that its directory lost")),
            None if self.tree.withheld(directory, name) => {
                Err(Error::damaged("its directory names it, but the archive does not hold it"))
            }
            None => Ok(Resolved::Nothing),
        }
    }

    /// Like [`NameSpace::find`], but follows symlinks as far as they stay inside the source, and
    /// gives the path reached.
    pub fn follow(&self, path: &[u8]) -> Result<(Vec<u8>, Resolved)> {
        self.follow_from(b"/".to_vec(), self.find(b"/")?, path)
    }

    /// Goes on from a directory already found, since in a deep tree finding it again is slow.
    pub(super) fn follow_from(
        &self,
        mut reached: Vec<u8>,
        mut found: Resolved,
        path: &[u8],
    ) -> Result<(Vec<u8>, Resolved)> {
        let reversed = |path: &[u8]| path::names(path).rev().map(<[u8]>::to_vec).collect();
        let (mut ahead, mut links): (Vec<Vec<u8>>, _) = (reversed(path), 0);
        while let Some(name) = ahead.pop() {
            reached = path::resolve(&reached, &name);
            found = match found {
                Resolved::Node(directory, FileKind::Directory) if name != b"." && name != b".." => {
                    self.child(directory, None, &name)?
                }
                Resolved::Node(_, FileKind::Directory) | Resolved::AboveTop | Resolved::Outside => {
                    self.find(&reached)?
                }
                Resolved::Node(..) | Resolved::Nothing => Resolved::Nothing,
            };
            if let Resolved::Node(link, FileKind::Symlink) = found {
                links += 1;
                if links > SYMLINK_LIMIT {
                    return Err(Error::invalid("too many levels of symbolic links"));
                }
                let target = self.tree.read_link(link)?;
                ahead.extend(reversed(&target));
                let kept = if target.starts_with(b"/") { 1 } else { path::split(&reached).0.len() };
                reached.truncate(kept);
                found = self.find(&reached)?;
            }
        }
        Ok((reached, found))
    }

    /// Reads a file that a rule file in the tree names, by its absolute path. `None` if it is surely
    /// absent, or a directory. An archive's rule files never reach the host.
    pub fn rule_file(&self, path: &[u8]) -> Result<Option<Vec<u8>>> {
        let from_host = || host::optional_rule_file(Path::new(OsStr::from_bytes(path)));
        if self.on_host && path::below(&self.root, &path::resolve(b"/", path)).is_none() {
            return from_host();
        }
        match self.follow(path)? {
            (_, Resolved::Outside) if self.on_host => from_host(),
            (reached, Resolved::Outside) => Err(Error::new(
                ErrorKind::NotFound,
                format!("{} is outside the source", Escaped(&reached)),
            )),
            (_, found) => self.read(found),
        }
    }

    pub(super) fn read(&self, found: Resolved) -> Result<Option<Vec<u8>>> {
        match found {
            Resolved::Node(file, FileKind::File) => {
                let contents = self.tree.read_whole(file, rule_file::SIZE_LIMIT)?;
                // Even where guesses are served for lost bytes, no verdict may rest on one.
                match self.tree.harm(file)?.into_iter().find(|harm| !harm.ranges.is_empty()) {
                    Some(harm) => Err(Error::damaged(harm.problem)),
                    None => Ok(Some(contents)),
                }
            }
            Resolved::Node(_, kind) if kind != FileKind::Directory => {
                Err(Error::invalid("not a regular file"))
            }
            _ => Ok(None),
        }
    }
}

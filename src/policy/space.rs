//! The name space that an engine sees: a tree placed at a root, and where the walk starts.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use super::{Edits, Host, Subject, host, path, rule_file, windows};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, SharedTree};

/// As many as Linux follows.
const MAX_SYMLINKS: usize = 40;

#[derive(Clone)]
pub struct NameSpace {
    tree: SharedTree,
    root: Vec<u8>,
    start: Vec<u8>,
    /// A live directory at its real path: what lies around it is the host's.
    pub(super) on_host: bool,
    /// Neither the dump nor the user says where the top stood.
    pub(super) root_is_assumed: bool,
    pub(super) start_is_given: bool,
    /// The real path of a live directory.
    pub(super) real_top: Option<Vec<u8>>,
    /// For `what-if`: the rule files that are read as if they had been changed.
    edits: Arc<Edits>,
    /// `/1`, `/2`, … before the shown paths of unrelated dumps, and otherwise empty.
    prefix: Vec<u8>,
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
        let root = windows::typed_to_name_space(root.or(mount_point).unwrap_or_default());
        let root = path::resolve(b"/", &root);
        let real_top = if tree.is_live() { mount_point.map(<[u8]>::to_vec) } else { None };
        let space = Self {
            on_host: real_top.as_ref() == Some(&root),
            tree,
            root,
            start: Vec::new(),
            root_is_assumed,
            start_is_given: start.is_some(),
            real_top,
            edits: Arc::default(),
            prefix: Vec::new(),
        };
        Self { start: space.locate(start.unwrap_or_default()), ..space }
    }

    pub fn with_edits(&self, edits: &Arc<Edits>) -> Self {
        Self { edits: edits.clone(), ..self.clone() }
    }

    pub fn edits(&self) -> &Edits {
        &self.edits
    }

    pub fn host(&self) -> &Host {
        self.edits.host()
    }

    /// Marks it as the `number`th of several unrelated dumps.
    pub fn numbered(self, number: usize) -> Self {
        Self { prefix: format!("/{number}").into_bytes(), ..self }
    }

    /// Marks it as the tree of one of a folder's hosts.
    pub fn of_host(self, host: &[u8]) -> Self {
        Self { prefix: [b"/", host].concat(), ..self }
    }

    pub fn prefix(&self) -> &[u8] {
        &self.prefix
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
            self.tree.is_live()
                || !self.tree.outline(node).is_ok_and(|listing| listing.entries.is_empty())
        })
    }

    /// Only a name that is surely absent is `Nothing`.
    pub(super) fn child(
        &self,
        directory: NodeId,
        listing: Option<&Listing>,
        name: &[u8],
    ) -> Result<Resolved> {
        let (node, kind) = match listing {
            Some(listing) => listing.find(name).map(|entry| (entry.node, entry.kind)).unzip(),
            None => (self.tree.lookup(directory, name)?, None),
        };
        match (node, kind.flatten()) {
            (Some(node), Some(kind)) => Ok(Resolved::Node(node, kind)),
            (Some(node), None) => Ok(Resolved::Node(node, self.kind_of(directory, name, node)?)),
            (None, _) => self.confirm_absence(directory, listing, name).map(|()| Resolved::Nothing),
        }
    }

    /// The directory may record the type of a file whose inode is lost.
    fn kind_of(&self, directory: NodeId, name: &[u8], node: NodeId) -> Result<FileKind> {
        self.tree.metadata(node).map(|metadata| metadata.kind).or_else(|error| {
            self.tree.list(directory)?.find(name).and_then(|entry| entry.kind).ok_or(error)
        })
    }

    fn confirm_absence(
        &self,
        directory: NodeId,
        listing: Option<&Listing>,
        name: &[u8],
    ) -> Result<()> {
        let is_withheld = self.tree.withheld(directory, name);
        let incomplete = match listing {
            Some(listing) => listing.incomplete.clone(),
            None if is_withheld => self.tree.outline(directory)?.incomplete.clone(),
            None => None,
        };
        match incomplete {
            Some(error) => Err(error.about("it may be among the names that its directory lost")),
            None if is_withheld => Err(Error::new(
                ErrorKind::Damaged,
                "its directory names it, but the archive does not hold it",
            )),
            None => Ok(()),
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
                if links > MAX_SYMLINKS {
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
        if let Some(contents) = self.edits.contents_in_tree(path) {
            return Ok(Some(contents));
        }
        let from_host = || host::optional_rule_file(Path::new(OsStr::from_bytes(path)));
        if self.on_host && path::below(&self.root, &path::resolve(b"/", path)).is_none() {
            return from_host();
        }
        let (reached, found) = self.follow(path)?;
        if let Some(contents) = self.edits.contents_in_tree(&reached) {
            return Ok(Some(contents));
        }
        match (reached, found) {
            (_, Resolved::Outside) if self.on_host => from_host(),
            (reached, Resolved::Outside) => Err(Error::new(
                ErrorKind::NotFound,
                format!("{} is outside the source", Escaped(&reached)),
            )),
            (_, found) => self.read(found),
        }
    }

    /// The size of a regular file, once edited. `None` if it is only assumed.
    pub fn size_of(&self, file: &Subject<'_>) -> Option<Result<u64>> {
        if let Some(size) = self.edits.size_of(file.path) {
            return Some(Ok(size));
        }
        Some(self.tree.metadata(file.node?).map(|metadata| metadata.size))
    }

    pub(super) fn read(&self, found: Resolved) -> Result<Option<Vec<u8>>> {
        match found {
            Resolved::Node(file, FileKind::File) => {
                let contents = self.tree.read_whole(file, rule_file::MAX_SIZE)?;
                // Even where guesses are served for lost bytes, no verdict may rest on one.
                match self
                    .tree
                    .problems(file)?
                    .into_iter()
                    .find(|problem| !problem.ranges.is_empty())
                {
                    Some(problem) => Err(problem.damage.into()),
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

//! The directory that an engine is entering, and its rule files.

use super::{Diagnostic, NameSpace, Resolved, Severity, StartRelation, Trace, path};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Listing, NodeId};

#[derive(Clone, Copy)]
pub struct Directory<'a> {
    pub space: &'a NameSpace,
    /// Absolute, in the name space.
    pub path: &'a [u8],
    /// `None` above the source's top, and for a directory that is only assumed.
    pub node: Option<NodeId>,
    /// Saves a look-up, where the caller has it anyway.
    pub listing: Option<&'a Listing>,
}

impl Directory<'_> {
    /// Empty for `/`.
    pub fn name(&self) -> &[u8] {
        path::split(self.path).1
    }

    pub fn position(&self) -> StartRelation {
        self.space.position(self.path)
    }

    pub fn path_of(&self, name: &[u8]) -> Vec<u8> {
        let mut path = self.path.to_vec();
        path::push(&mut path, name);
        path
    }

    /// What a name here is. No symlink is followed.
    pub fn child(&self, name: &[u8]) -> Result<Resolved> {
        match self.node {
            Some(node) => self.space.child(node, self.listing, name),
            None => self.space.find(&self.path_of(name)),
        }
    }

    /// As [`NameSpace::follow`], but quick for a path below this directory.
    pub fn follow(&self, path: &[u8]) -> Result<(Vec<u8>, Resolved)> {
        let Some((node, rest)) = self.node.zip(path::below(self.path, path)) else {
            return self.space.follow(path);
        };
        self.space.follow_from(self.path.to_vec(), Resolved::Node(node, FileKind::Directory), rest)
    }

    /// Reads the rule file of this name here. `None` if it is surely absent, or a directory, or
    /// above an archive's top (of which the user is warned). An error makes the verdicts `error`.
    pub fn rule_file(&self, name: &[u8], trace: &mut Trace) -> Result<Option<Vec<u8>>> {
        if let Some(contents) = self.space.edits().contents_in_directory(self.path, name) {
            return Ok(Some(contents));
        }
        match self.node {
            Some(node) => match self.child(name).map_err(|error| self.add_context(node, error))? {
                Resolved::Node(link, FileKind::Symlink) => self.linked_rule_file(link, name, trace),
                found => self.space.read(found),
            },
            None if self.space.on_host => self.space.rule_file(&self.path_of(name)),
            None => Ok(None),
        }
    }

    /// Says so if a look-up failed because the whole directory can't be read.
    fn add_context(&self, node: NodeId, error: Error) -> Error {
        if self.listing.is_none() && self.space.tree().outline(node).is_err() {
            return error.about("its directory is unreadable, so it may or may not exist");
        }
        error
    }

    /// A link may lead into another file system, which a dump shows as an empty directory.
    fn linked_rule_file(
        &self,
        link: NodeId,
        name: &[u8],
        trace: &mut Trace,
    ) -> Result<Option<Vec<u8>>> {
        let path = self.path_of(name);
        let contents = self.space.rule_file(&path)?;
        if contents.is_none() {
            let message = format!(
                "this is a symbolic link to {}, where no file is found, so it gives no rules",
                Escaped(&self.space.tree().read_link(link)?)
            );
            trace.report(Diagnostic::new(Severity::Warning, &path.into(), 1, 1, message));
        }
        Ok(contents)
    }
}

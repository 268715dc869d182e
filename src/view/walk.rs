//! Walking a backup's tree, for a caller that needs each file's state.

use super::files;
use crate::backup::{Backup, State};
use crate::error::Result;
use crate::file::FileKind;
use crate::tree::{Entry, Flow, NodeId, Visit, names_along};

impl Backup {
    /// Visits `path`, unless it is the very top, and everything below it. The visitor is told
    /// which state each file belongs to, and gets that state's number for it. A directory that is
    /// made up to hold file systems passes for the top of one.
    pub fn walk<F: Into<Flow>>(
        &self,
        path: &[u8],
        mut visit: impl FnMut(&State, &[u8], Visit<'_>) -> Result<F>,
    ) -> Result<()> {
        let tree = files(self);
        let mut visit = |path: &[u8], met: Visit<'_>| {
            let state = &self.file_system_at(path).unwrap_or(&self.file_systems()[0]).shown;
            let inner = |node| -> NodeId {
                tree.archived(node).map_or_else(|| state.tree().root(), |(_, node)| node)
            };
            let renumbered = |entry: &Entry| Entry { node: inner(entry.node), ..entry.clone() };
            match met {
                Visit::Found(entry, facts) => {
                    visit(state, path, Visit::Found(&renumbered(entry), facts))
                }
                Visit::Lost(entry, error) => {
                    visit(state, path, Visit::Lost(&renumbered(entry), error))
                }
                Visit::Unlisted(node, error) => {
                    visit(state, path, Visit::Unlisted(inner(node), error))
                }
            }
        };
        let names = names_along(path);
        let path = bstr::concat(names.iter().flat_map(|&name| [b"/", name]));
        let node = tree.resolve(&path)?;
        let metadata = tree.metadata(node);
        let kind = metadata.as_ref().ok().map(|metadata| metadata.kind);
        if let Some(&name) = names.last() {
            let entry = Entry { name: name.into(), node, kind };
            if visit(&path, Visit::new(&entry, &metadata))?.into() != Flow::Continue {
                return Ok(());
            }
        }
        if kind == Some(FileKind::Directory) {
            tree.walk(node, &path, visit)?;
        }
        Ok(())
    }
}

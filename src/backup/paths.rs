//! The files of a backup by the paths that a mount gives them.

use super::{Backup, State};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Entry, Flow, Tree, Visit, names_along};

impl Backup {
    /// Visits `path`, unless it is the very top, and everything below it. The visitor is told
    /// which state each file belongs to.
    pub fn walk<F: Into<Flow>>(
        &self,
        path: &[u8],
        mut visit: impl FnMut(&State, &[u8], Visit<'_>) -> Result<F>,
    ) -> Result<()> {
        let names = names_along(path);
        if let [only] = self.file_systems() {
            return walk_state(&only.shown, "", &names, &mut visit).map(drop);
        }
        let mut numbered =
            (1..).zip(self.file_systems()).map(|(number, it)| (format!("/{number}"), &it.shown));
        let Some((first, rest)) = names.split_first() else {
            for (top, state) in numbered {
                if walk_state(state, &top, &[], &mut visit)? == Flow::Stop {
                    break;
                }
            }
            return Ok(());
        };
        let Some((top, state)) = numbered.find(|(top, _)| top.as_bytes()[1..] == **first) else {
            let hint = "the dumps are of several file systems, so paths begin /1, /2 and so on; or pick one with --dump";
            let error = Error::new(ErrorKind::NotFound, "no such file or directory");
            return Err(error.about(Escaped(path)).with_hint(hint));
        };
        walk_state(state, &top, rest, &mut visit).map(drop)
    }
}

fn walk_state<F: Into<Flow>>(
    state: &State,
    top: &str,
    names: &[&[u8]],
    visit: &mut impl FnMut(&State, &[u8], Visit<'_>) -> Result<F>,
) -> Result<Flow> {
    let tree: &dyn Tree = &*state.files;
    let below: Vec<u8> = names.iter().flat_map(|name| [b"/", *name].concat()).collect();
    let node = tree.resolve(&below)?;
    let path = [top.as_bytes(), &below].concat();
    let metadata = tree.metadata(node);
    let kind = metadata.as_ref().ok().map(|metadata| metadata.kind);
    let mut flow = Flow::Continue;
    if let Some(&name) = names_along(&path).last() {
        let entry = Entry { name: name.into(), node, kind };
        flow = visit(state, &path, Visit::new(&entry, &metadata))?.into();
    }
    if flow != Flow::Continue || kind != Some(FileKind::Directory) {
        return Ok(flow);
    }
    tree.walk(node, &path, |path, met| visit(state, path, met))
}

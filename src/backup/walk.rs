//! Walking the states shown by the paths that a mount gives them, knowing whose each file is.

use super::{Backup, State};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{Entry, Tree, Visit};

impl Backup {
    /// Visits `path`, unless it is the very top, and all below it.
    pub fn walk(
        &self,
        path: &[u8],
        mut visit: impl FnMut(&State, &[u8], Visit<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut names: Vec<&[u8]> = Vec::new();
        for name in path.split(|&byte| byte == b'/') {
            match name {
                b"" | b"." => {}
                b".." => drop(names.pop()),
                _ => names.push(name),
            }
        }
        if let [only] = self.file_systems() {
            return walk_state(&only.shown, "", &names, &mut visit);
        }
        let mut numbered =
            (1..).zip(self.file_systems()).map(|(number, it)| (format!("/{number}"), &it.shown));
        let Some((first, rest)) = names.split_first() else {
            return numbered.try_for_each(|(top, state)| walk_state(state, &top, &[], &mut visit));
        };
        let (top, state) = numbered.find(|(top, _)| top.as_bytes()[1..] == **first).ok_or_else(|| {
            let hint = "the dumps are of several file systems, so paths begin /1, /2 and so on; or pick one with --dump";
            Error::new(ErrorKind::NotFound, "no such file or directory").about(Escaped(path)).with_hint(hint)
        })?;
        walk_state(state, &top, rest, &mut visit)
    }
}

fn walk_state(
    state: &State,
    top: &str,
    names: &[&[u8]],
    visit: &mut impl FnMut(&State, &[u8], Visit<'_>) -> Result<()>,
) -> Result<()> {
    let tree: &dyn Tree = &*state.files;
    let below: Vec<u8> = names.iter().flat_map(|name| [b"/", *name].concat()).collect();
    let node = tree.resolve(&below)?;
    let path = [top.as_bytes(), &below].concat();
    let metadata = tree.metadata(node);
    let kind = metadata.as_ref().ok().map(|metadata| metadata.kind);
    if let Some(name) = path.rsplit(|&byte| byte == b'/').next().filter(|name| !name.is_empty()) {
        let entry = Entry { name: name.into(), node, kind };
        let met = metadata
            .as_ref()
            .map_or_else(|error| Visit::Lost(&entry, error), |it| Visit::Found(&entry, it));
        visit(state, &path, met)?;
    }
    match kind {
        Some(FileKind::Directory) => tree.walk(node, &path, |path, met| visit(state, path, met)),
        _ => Ok(()),
    }
}

//! Whose rules are being read, which settles where their files lie and on which side they act.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::filter::PatternRoot;
use super::list::DirMerge;
use super::sources::TransferSource;
use super::syntax::Sides;
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::policy::{FileName, NameSpace, Resolved, path};
use crate::text::Escaped;

#[derive(Clone, Copy, Debug)]
pub enum RuleOrigin<'a> {
    /// The user's: the files that they name are the host's.
    Arguments(&'a [TransferSource]),
    /// A per-directory file's: the files that it names are in the tree.
    Directory {
        path: &'a [u8],
        /// It was found by the scan of parent directories.
        scanned: bool,
        /// The rule that looks for it.
        merge: &'a DirMerge,
        working_directory: &'a [u8],
    },
}

/// `depth` is the number of files open: 1 in a per-directory file itself.
impl<'a> RuleOrigin<'a> {
    pub fn anchor(self, depth: usize) -> PatternRoot<'a> {
        match self {
            Self::Directory { path, .. } if depth == 1 => PatternRoot::Directory(path),
            Self::Directory { .. } => PatternRoot::Transfer(&[]),
            Self::Arguments(sources) => PatternRoot::Transfer(sources),
        }
    }

    /// Where a rule really acts. rsync ignores the side of a rule in what a per-directory file merges.
    pub fn acting_sides(self, depth: usize, stated: Sides) -> Sides {
        let (readers, side_applies) = match self {
            Self::Arguments(_) => (Sides::BOTH, true),
            Self::Directory { merge, .. } => (merge.readers, depth == 1),
        };
        if side_applies && stated.any() { stated.shared_with(readers) } else { readers }
    }

    pub fn is_perishable(self) -> bool {
        matches!(self, Self::Directory { merge, .. } if merge.file_syntax.modifiers.perishable)
    }

    /// The file that a `merge` rule names, and its contents.
    pub fn fetch(self, name: &[u8], space: &NameSpace) -> Result<(FileName, Vec<u8>)> {
        let Self::Directory { path: directory, scanned, working_directory, .. } = self else {
            return Ok((
                name.into(),
                space.edits().named_rule_file(Path::new(OsStr::from_bytes(name)))?,
            ));
        };
        // A bare name is opened from rsync's working directory, usually the root of the transfer.
        let base = if scanned || name.contains(&b'/') { directory } else { working_directory };
        let file = path::resolve(base, name);
        let contents = read_in_tree(&file, space).map_err(|error| error.about(Escaped(&file)))?;
        Ok((file.into(), contents))
    }
}

fn read_in_tree(file: &[u8], space: &NameSpace) -> Result<Vec<u8>> {
    space.rule_file(file)?.map_or_else(
        || match space.follow(file) {
            // rsync opens a directory without complaint, and reads nothing.
            Ok((_, Resolved::Node(_, FileKind::Directory))) => Ok(Vec::new()),
            _ => Err(Error::invalid("no such file")),
        },
        Ok,
    )
}

//! Finding the directories that `<< dir >>` lines name.

use std::collections::HashMap;
use std::sync::Arc;

use bstr::ByteSlice;

use super::parse::{BlockHeader, Directives};
use super::rules::DirectiveBlock;
use crate::file::FileKind;
use crate::policy::pattern::Pattern;
use crate::policy::{Diagnostic, Directory, Resolved, Severity, Trace, path};
use crate::text::Escaped;

/// One file's blocks by their directory, each directory's in the order seen.
#[derive(Default)]
pub struct BlocksByDirectory {
    by_directory: HashMap<Vec<u8>, Vec<Arc<DirectiveBlock>>>,
    /// Of those paths. It spares a deep directory a look-up in every file above it.
    longest: usize,
}

impl BlocksByDirectory {
    pub fn is_empty(&self) -> bool {
        self.by_directory.is_empty()
    }

    pub fn of(&self, directory: &[u8]) -> &[Arc<DirectiveBlock>] {
        if directory.len() > self.longest {
            return &[];
        }
        self.by_directory.get(directory).map_or(&[], Vec::as_slice)
    }

    pub fn of_mut(&mut self, directory: Vec<u8>) -> &mut Vec<Arc<DirectiveBlock>> {
        self.longest = self.longest.max(directory.len());
        self.by_directory.entry(directory).or_default()
    }

    pub fn take(&mut self, directory: &[u8]) -> Vec<Arc<DirectiveBlock>> {
        self.by_directory.remove(directory).unwrap_or_default()
    }
}

/// What a file's headers are measured from.
#[derive(Clone, Copy)]
pub struct HeaderResolver<'a> {
    /// Where relative paths begin.
    pub base: &'a [u8],
    /// No header may lead out of this directory.
    pub bound: &'a Directory<'a>,
    /// How grave it is to name a directory that the source lacks.
    pub absence: Severity,
}

/// Why a header names no directory.
type Unresolved = (Severity, String);

impl HeaderResolver<'_> {
    pub fn resolve(self, directives: &Directives, trace: &mut Trace) -> BlocksByDirectory {
        let mut blocks = BlocksByDirectory::default();
        for (header, block) in &directives.blocks {
            let found = if header.wildcards {
                self.expand(header)
            } else {
                self.find(header, trace).map(|directory| vec![directory])
            };
            match found {
                Ok(directories) => {
                    block.rules().for_each(|rule| trace.declare(rule));
                    for directory in directories {
                        blocks.of_mut(directory).push(block.clone());
                    }
                }
                Err((severity, why)) => {
                    let text = Escaped(&header.rule.text);
                    let message = format!(
                        "`{text}` resolves to nothing, so the lines under it are ignored: {why}"
                    );
                    trace.report(Diagnostic::at(severity, &header.rule, message));
                }
            }
        }
        blocks
    }

    fn find(self, header: &BlockHeader, trace: &mut Trace) -> Result<Vec<u8>, Unresolved> {
        let written = path::resolve(self.base, &header.directory);
        // What can't be looked into may still be there, and the walk will say what it lacks.
        let Ok((reached, found)) = self.bound.follow(&written) else {
            return self.within_bound(&written).map(|()| written);
        };
        self.within_bound(&reached)?;
        let shown = Escaped(&reached);
        let why = match found {
            Resolved::Node(_, FileKind::Directory) | Resolved::AboveTop => {
                if reached != written {
                    let message =
                        format!("this leads through a symbolic link, and is taken to mean {shown}");
                    trace.report(Diagnostic::at(Severity::Warning, &header.rule, message));
                }
                return Ok(reached);
            }
            _ if header.directory.find_byteset("*?[").is_some() => format!(
                "wildcards are off unless one more `*` comes first, as in `<< *{} >>`",
                Escaped(&header.directory)
            ),
            _ if path::names(&reached).next().is_some_and(|first| first.ends_with(b":")) => {
                format!("there is no {shown} (`--root /C:` makes the source the drive C:)")
            }
            Resolved::Node(..) => format!("{shown} is not a directory"),
            Resolved::Nothing => format!("there is no directory {shown}"),
            Resolved::Outside => {
                format!(
                    "{shown} is outside the source, whose top is {}",
                    Escaped(self.bound.space.root())
                )
            }
        };
        let is_absent = self.bound.space.lacks(&reached);
        Err((if is_absent { self.absence } else { Severity::Lint }, why))
    }

    fn within_bound(self, directory: &[u8]) -> Result<(), Unresolved> {
        let (shown, bound) = (Escaped(directory), Escaped(self.bound.path));
        path::below(self.bound.path, directory).map(drop).ok_or_else(|| {
            (Severity::Warning, format!("{shown} is not at or below {bound}, where this file is"))
        })
    }

    fn expand(self, header: &BlockHeader) -> Result<Vec<Vec<u8>>, Unresolved> {
        let from = if header.directory.starts_with(b"/") { b"/" } else { self.base };
        let mut reached = vec![from.to_vec()];
        for name in path::names(&header.directory) {
            let pattern = Pattern::shell(name);
            reached = match pattern.as_literal() {
                Some(name) => reached.iter().map(|each| path::resolve(each, &name)).collect(),
                None => reached.iter().flat_map(|each| self.children(each, &pattern)).collect(),
            };
            reached.sort_unstable();
            reached.dedup();
        }
        reached.retain(|each| {
            let found = self.bound.space.find(each);
            self.within_bound(each).is_ok()
                && matches!(
                    found,
                    Ok(Resolved::Node(_, FileKind::Directory) | Resolved::AboveTop) | Err(_)
                )
        });
        if reached.is_empty() {
            return Err((Severity::Lint, "no directory matches".into()));
        }
        Ok(reached)
    }

    /// The paths in `directory` that match and may be directories.
    fn children(self, directory: &[u8], pattern: &Pattern) -> Vec<Vec<u8>> {
        let child = |name: &[u8]| pattern.matches(name).then(|| path::resolve(directory, name));
        match self.bound.space.find(directory) {
            Ok(Resolved::AboveTop) => {
                let way_down = path::below(directory, self.bound.space.root()).unwrap_or_default();
                path::names(way_down).take(1).filter_map(child).collect()
            }
            Ok(Resolved::Node(node, FileKind::Directory)) => {
                let listing = self.bound.space.tree().list(node).unwrap_or_default();
                let entries = listing.entries.iter();
                entries
                    .filter(|entry| entry.kind.is_none_or(|kind| kind == FileKind::Directory))
                    .filter_map(|entry| child(&entry.name))
                    .collect()
            }
            _ => Vec::new(),
        }
    }
}

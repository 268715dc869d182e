//! Finding the directories that `<< dir >>` lines name.

use std::collections::HashMap;
use std::sync::Arc;

use bstr::ByteSlice;

use super::parse::{BlockHeader, Directives};
use super::path_pattern::PathPattern;
use super::rules::DirectiveBlock;
use crate::file::FileKind;
use crate::policy::{
    Diagnostic, Directory, Resolved, RuleOutcome, Severity, SharedRule, Trace, path, windows,
};
use crate::text::Escaped;

/// One file's blocks, by the directories that they are for.
#[derive(Default)]
pub struct BlocksByDirectory {
    /// In the order seen. The other fields hold positions in it.
    blocks: Vec<Arc<DirectiveBlock>>,
    by_path: HashMap<Vec<u8>, Vec<usize>>,
    /// The longest of those paths. It spares a deep directory a look-up in every file above it.
    longest: usize,
    /// These are matched as directories are entered, so that no other directory is read for them.
    by_pattern: Vec<(PathPattern, SharedRule, usize)>,
}

impl BlocksByDirectory {
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn add(&mut self, directory: Vec<u8>, block: &Arc<DirectiveBlock>) {
        self.longest = self.longest.max(directory.len());
        self.by_path.entry(directory).or_default().push(self.blocks.len());
        self.blocks.push(block.clone());
    }

    /// In the order seen. On Windows, `<< / >>` is for the top of every drive.
    pub fn of(&self, directory: &[u8], trace: &mut Trace) -> Vec<Arc<DirectiveBlock>> {
        let mut positions: Vec<usize> = Vec::new();
        if directory.len() <= self.longest {
            positions.extend(self.by_path.get(directory).into_iter().flatten());
        }
        if windows::is_volume_top(directory) {
            positions.extend(self.by_path.get(&b"/"[..]).into_iter().flatten());
        }
        for (pattern, header, position) in &self.by_pattern {
            if pattern.matches(directory) {
                trace.part_matched(header, RuleOutcome::Decided);
                positions.push(*position);
            }
        }
        positions.sort_unstable();
        positions.into_iter().map(|position| self.blocks[position].clone()).collect()
    }
}

/// What a file's headers are measured from.
#[derive(Clone, Copy)]
pub struct HeaderResolver<'a> {
    /// Where relative paths begin.
    pub base: &'a [u8],
    /// No header may lead out of this directory.
    pub bound: &'a Directory<'a>,
    /// The severity of naming a directory that the source lacks.
    pub absence: Severity,
}

impl HeaderResolver<'_> {
    /// Adds the file's blocks to `into`. One for a missing directory is added too, since `--assume`
    /// may ask about it.
    pub fn resolve(self, directives: &Directives, into: &mut BlocksByDirectory, trace: &mut Trace) {
        for (header, block) in &directives.blocks {
            if header.wildcards {
                let pattern = PathPattern::new(self.base, &header.directory);
                into.by_pattern.push((pattern, header.rule.clone(), into.blocks.len()));
                into.blocks.push(block.clone());
                trace.declare(&header.rule);
                block.declare(trace);
                continue;
            }
            let (directory, problem) = self.find(header, trace);
            if let Some((severity, why)) = problem {
                let text = Escaped(&header.rule.text);
                let message = format!(
                    "`{text}` resolves to nothing, so the lines under it are ignored: {why}"
                );
                let finding = Diagnostic::at(severity, &header.rule, message);
                trace.report(finding.with_topic("blocks that resolve to nothing"));
            } else {
                block.declare(trace);
            }
            if path::below(self.bound.path, &directory).is_some() {
                into.add(directory, block);
            }
        }
    }

    /// The path that a header names, and why that is no directory for its block.
    fn find(
        self,
        header: &BlockHeader,
        trace: &mut Trace,
    ) -> (Vec<u8>, Option<(Severity, String)>) {
        let space = self.bound.space;
        let written = space.with_true_case(&path::resolve(self.base, &header.directory));
        // What can't be looked into may still be there, and the walk will say what it lacks.
        let (reached, found) =
            self.bound.follow(&written).unwrap_or_else(|_| (written.clone(), Resolved::AboveTop));
        let shown = Escaped(&reached);
        let absence = || if space.lacks(&reached) { self.absence } else { Severity::Lint };
        let problem = match found {
            _ if path::below(self.bound.path, &reached).is_none() => {
                let bound = Escaped(self.bound.path);
                (
                    Severity::Warning,
                    format!("{shown} is not at or below {bound}, where this file is"),
                )
            }
            Resolved::Node(_, FileKind::Directory) | Resolved::AboveTop => {
                if reached != written {
                    let message =
                        format!("this leads through a symbolic link, and is taken to mean {shown}");
                    trace.report(Diagnostic::at(Severity::Warning, &header.rule, message));
                }
                return (reached, None);
            }
            Resolved::Node(..) => {
                let (parent, name) = path::split(&reached);
                let (parent, name) = (Escaped(parent), Escaped(name));
                let why = format!(
                    "{shown} is not a directory; name `{name}` as a pattern under `<< {parent} >>`"
                );
                (Severity::Warning, why)
            }
            _ if header.directory.find_byteset("*?[").is_some() => {
                let written = Escaped(&header.directory);
                (
                    absence(),
                    format!(
                        "wildcards are off unless one more `*` comes first, as in `<< *{written} >>`"
                    ),
                )
            }
            _ if windows::is_on_volume(&reached) && !windows::is_on_volume(space.root()) => (
                absence(),
                format!("there is no {shown} (`--root /C:` makes the source the drive C:)"),
            ),
            Resolved::Nothing => (absence(), format!("there is no directory {shown}")),
            Resolved::Outside => {
                let top = Escaped(space.root());
                (Severity::Lint, format!("{shown} is outside the source, whose top is {top}"))
            }
        };
        (reached, Some(problem))
    }
}

//! Reading every file of one state, and then putting paths to what was found.

use std::collections::HashMap;
use std::ops::Range;

use super::filler::FillerSearch;
use super::report::{Report, Totals};
use crate::backup::{Presence, StateTree};
use crate::damage::{Code, FileDamage};
use crate::error::Result;
use crate::file::{FileKind, Metadata};
use crate::progress::Progress;
use crate::tree::{
    Archived, ByteRanges, Entry, FileProblem, Listing, NodeId, OpenFile, Served, Tree, Wanted,
};

/// No dump runs this long, so a later time is a wrong clock, or an mtime that was set ahead.
const MAX_DUMP_SECONDS: i64 = 7 * 86_400;

/// What reading one inode showed.
#[derive(Clone, Default, PartialEq)]
struct Findings {
    is_lost: bool,
    problems: Vec<FileProblem>,
    filler: Vec<Range<u64>>,
    changed_during_dump: bool,
}

/// What reading the files of one state showed.
#[derive(Default)]
pub struct Checked {
    totals: Totals,
    /// For each name that has any, by the node and the type that it is listed with.
    by_entry: HashMap<(NodeId, Option<FileKind>), Findings>,
    lacks_names: bool,
    /// Paths from the top.
    left_out: Vec<Vec<u8>>,
}

impl Checked {
    /// `counts_top` is whether the top has a name. Gives `None` if `should_stop` says so, which is
    /// asked once damage is met.
    pub fn read(
        files: &StateTree,
        counts_top: bool,
        progress: &Progress,
        should_stop: impl Fn() -> bool,
    ) -> Result<Option<Self>> {
        let (tree, mut checked): (&dyn Tree, _) = (files, Self::default());
        let mut wanted = Wanted::new(tree);
        wanted.add(&top_of(tree), ())?;
        let enter = |path: &[u8], directory, listing: &Listing| {
            checked.left_out.extend(
                tree.left_out(directory, listing).iter().map(|name| [path, b"/", name].concat()),
            );
        };
        tree.walk_outlines(tree.root(), b"", enter, |_, found| {
            checked.lacks_names |= found.is_err();
            found.map_or(Ok(()), |entry| wanted.add(entry, ()))
        })?;
        let mut is_stopped = false;
        wanted.in_archive_order().visit(|file, names| {
            let findings = match &file {
                _ if is_stopped => return Ok(Served::No),
                Ok(file) => inspect(files, file),
                Err(error) => Findings {
                    is_lost: true,
                    problems: vec![FileProblem::without_range(FileDamage::InodeLost(error.into()))],
                    ..Findings::default()
                },
            };
            let metadata = file.ok().map(|file| file.metadata);
            if counts_top || names[0].node != tree.root() {
                names.iter().for_each(|_| {
                    count_name(&mut checked.totals, metadata.as_ref(), &findings.problems)
                });
            }
            progress.advance(metadata.map_or(0, |metadata| metadata.blocks.saturating_mul(512)));
            is_stopped = !findings.problems.is_empty() && should_stop();
            if findings != Findings::default() {
                checked
                    .by_entry
                    .extend(names.iter().map(|name| ((name.node, name.kind), findings.clone())));
            }
            Ok(Served::No)
        })?;
        Ok((!is_stopped).then_some(checked))
    }

    /// `top` is the path of the state's top.
    pub fn add_to(&self, report: &mut Report, tree: &dyn Tree, top: &[u8]) -> Result<()> {
        report.totals.add(self.totals);
        self.left_out
            .iter()
            .for_each(|path| report.add_remark(&[top, path].concat(), FileDamage::LeftOut));
        if self.by_entry.is_empty() && !self.lacks_names {
            return Ok(());
        }
        let nothing = Findings::default();
        let findings_of =
            |entry: &Entry| self.by_entry.get(&(entry.node, entry.kind)).unwrap_or(&nothing);
        let top = if top.is_empty() { b"/" } else { top };
        // Those of the last name met, which an error is about.
        let (mut node, mut findings) = (tree.root(), findings_of(&top_of(tree)));
        add_findings(report, top, node, findings);
        tree.walk_names(node, top, |path, found| {
            match found {
                Ok(entry) => {
                    (node, findings) = (entry.node, findings_of(entry));
                    add_findings(report, path, node, findings);
                }
                Err(_) if findings.is_lost => {}
                Err(error) => {
                    // The directory was counted when it was read, perhaps as intact or as nameless.
                    let problems = &findings.problems;
                    if node != tree.root() && problems.iter().all(is_lost_name) {
                        report.totals.nameless -= problems.len() as u64;
                        report.totals.damaged += 1;
                    }
                    report.add_file(path, node, vec![FileProblem::without_range(error)]);
                }
            }
            Ok(())
        })
    }
}

fn top_of(tree: &dyn Tree) -> Entry {
    Entry { name: Box::default(), node: tree.root(), kind: None }
}

fn inspect(files: &StateTree, file: &OpenFile<'_>) -> Findings {
    let mut search = FillerSearch::default();
    let mut problems = files
        .inspect(file.node, &mut |offset, bytes| search.add(offset, bytes))
        .unwrap_or_else(|error| vec![FileProblem::without_range(&error)]);
    if files.is_orphan(file.node) {
        problems.push(FileProblem::without_range(FileDamage::NameLost));
    }
    let mut filler = search.finish();
    filler.retain(|range| !problems.iter().any(|problem| problem.touches(range)));
    let changed_during_dump = file.node != files.root() && changed_during_dump(files, file);
    Findings { is_lost: false, problems, filler, changed_during_dump }
}

fn add_findings(report: &mut Report, path: &[u8], node: NodeId, findings: &Findings) {
    report.add_file(path, node, findings.problems.clone());
    if findings.changed_during_dump {
        report.add_remark(path, "it changed while the dump ran, and may be inconsistent");
    }
    if !findings.filler.is_empty() {
        let what = "whole sectors of 0x00 or 0xFF amid other data, perhaps unreadable ones";
        report.add_remark(path, format_args!("{}: {what}", ByteRanges(&findings.filler)));
    }
}

/// A change in the very second that the dump began may have come before it, and does not count.
fn changed_during_dump(files: &StateTree, file: &OpenFile<'_>) -> bool {
    let Presence::Held(record) = files.names().presence_of(file.node) else { return false };
    let after_start = file.metadata.changed.seconds.saturating_sub(record.dumped_at());
    (1..=MAX_DUMP_SECONDS).contains(&after_start)
}

fn is_lost_name(problem: &FileProblem) -> bool {
    problem.damage.code() == Code::NameMissing
}

fn count_name(totals: &mut Totals, metadata: Option<&Metadata>, problems: &[FileProblem]) {
    totals.entries += 1;
    let Some(metadata) = metadata else {
        totals.lost += 1;
        return;
    };
    match problems {
        [] => {}
        [only] if is_lost_name(only) => totals.nameless += 1,
        _ => totals.damaged += 1,
    }
    if metadata.kind == FileKind::File {
        totals.bytes = totals.bytes.saturating_add(metadata.size);
        for range in problems.iter().flat_map(|problem| &problem.ranges) {
            totals.damaged_bytes = totals.damaged_bytes.saturating_add(range.end - range.start);
        }
    }
}

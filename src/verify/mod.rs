//! Reading all of a backup, to say what is damaged.
//!
//! Every header of every dump is read first, which finds the damage to the archives. Then the
//! files of the states shown are read, once each and in storage order, since a compressed stream or
//! a remote file is slow to read in any other. Last, a walk in name order puts paths to what was
//! found, and adds it up.

mod filler;
mod report;

use std::collections::HashMap;
use std::ops::Range;

use filler::FillerSearch;
pub use report::{Problem, Report, Totals};

use crate::backup::{Backup, Presence, State};
use crate::damage::{Code, FileDamage};
use crate::error::Result;
use crate::file::{FileKind, Metadata};
use crate::progress::Progress;
use crate::tree::{Archived, ByteRanges, FileProblem, NodeId, Tree, Visit};

/// No dump runs this long, so a later time is a wrong clock, or an mtime that was set ahead.
const MAX_DUMP_SECONDS: i64 = 7 * 86_400;

/// What reading one inode showed.
#[derive(Default)]
struct Findings {
    problems: Vec<FileProblem>,
    filler: Vec<Range<u64>>,
}

/// For each inode that has any, by its state's number and its node.
type FindingsByNode = HashMap<(usize, NodeId), Findings>;

pub fn verify(backup: &Backup) -> Result<Report> {
    let mut report = Report::default();
    check_archives(backup, &mut report);
    let by_node = read_files(backup)?;
    // The walk leaves out the top, unless that is `/1`, `/2` and so on.
    if let [only] = backup.file_systems() {
        let files = &only.shown.files;
        report.add_file(b"/", files.root(), files.inspect(files.root(), &mut |_, _| {})?);
    }
    backup.walk(b"/", |state, path, visit| {
        add_visit(&mut report, state, path, visit, &by_node);
        Ok(())
    })?;
    Ok(report)
}

fn check_archives(backup: &Backup, report: &mut Report) {
    let mismatches = backup.deferred_checksums.iter().filter_map(|checksum| checksum.check());
    for damage in backup.source_damage.iter().cloned().chain(mismatches) {
        report.problems.push(Problem::of_archive(None, damage));
    }
    report.remarks.extend(backup.source_remarks.iter().map(ToString::to_string));
    report.remarks.extend(backup.unused_full_dumps());
    for file_system in backup.file_systems() {
        for state in &file_system.states {
            state.dump.scan();
            let mut found = state.dump.problems();
            if file_system.shown.chain.contains(&state.number) {
                found.extend(state.missing_base());
            }
            let title = backup.title_if_several(state);
            report
                .problems
                .extend(found.into_iter().map(|it| Problem::of_archive(title.clone(), it)));
            report.remarks.extend(backup.remarks(state).iter().map(|it| backup.about(state, it)));
        }
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct FileToRead {
    state: usize,
    storage_order: u64,
    node: NodeId,
    stored_bytes: u64,
}

fn read_files(backup: &Backup) -> Result<FindingsByNode> {
    let mut files = Vec::new();
    backup.walk(b"/", |state, _, visit| {
        if let Visit::Found(entry, metadata) = visit {
            files.push(FileToRead {
                state: state.number,
                storage_order: state.files.storage_order(entry.node),
                node: entry.node,
                stored_bytes: metadata.blocks.saturating_mul(512),
            });
        }
        Ok(())
    })?;
    files.sort_unstable();
    files.dedup();
    let total = files.iter().map(|file| file.stored_bytes).fold(0, u64::saturating_add);
    let progress = Progress::start("Reading", Some(total));
    let mut by_node = FindingsByNode::new();
    for FileToRead { state, node, stored_bytes, .. } in files {
        let tree = &backup.state(state).files;
        let mut search = FillerSearch::default();
        let mut problems = tree
            .inspect(node, &mut |offset, bytes| search.add(offset, bytes))
            .unwrap_or_else(|error| vec![FileProblem::without_range(&error)]);
        if tree.is_orphan(node) {
            problems.push(FileProblem::without_range(FileDamage::NameLost));
        }
        let mut filler = search.finish();
        filler.retain(|stretch| !problems.iter().any(|problem| problem.touches(stretch)));
        if !problems.is_empty() || !filler.is_empty() {
            by_node.insert((state, node), Findings { problems, filler });
        }
        progress.advance(stored_bytes);
    }
    Ok(by_node)
}

fn add_visit(
    report: &mut Report,
    state: &State,
    path: &[u8],
    visit: Visit<'_>,
    by_node: &FindingsByNode,
) {
    let nothing = Findings::default();
    let findings_of = |node| by_node.get(&(state.number, node)).unwrap_or(&nothing);
    match visit {
        Visit::Found(entry, metadata) => {
            let Findings { problems, filler } = findings_of(entry.node);
            count_file(&mut report.totals, metadata, problems);
            report.add_file(path, entry.node, problems.clone());
            if changed_during_dump(state, entry.node, metadata) {
                report.add_remark(path, "it changed while the dump ran, and may be inconsistent");
            }
            if !filler.is_empty() {
                let what = "whole sectors of 0x00 or 0xFF amid other data, perhaps unreadable ones";
                report.add_remark(path, format_args!("{}: {what}", ByteRanges(filler)));
            }
        }
        Visit::Lost(entry, error) => {
            report.totals.entries += 1;
            report.totals.lost += 1;
            let problem = FileProblem::without_range(FileDamage::InodeLost(error.into()));
            report.add_file(path, entry.node, vec![problem]);
        }
        Visit::Unlisted(node, error) => {
            // The directory was counted when it was found, perhaps as whole or as nameless.
            let problems = &findings_of(node).problems;
            if node != state.files.root() && problems.iter().all(is_lost_name) {
                report.totals.nameless -= problems.len() as u64;
                report.totals.damaged += 1;
            }
            report.add_file(path, node, vec![FileProblem::without_range(error)]);
        }
    }
}

/// A change in the very second that the dump began may have come before it, and does not count.
fn changed_during_dump(state: &State, node: NodeId, metadata: &Metadata) -> bool {
    let is_during = |began: i64| {
        (1..=MAX_DUMP_SECONDS).contains(&metadata.changed.seconds.saturating_sub(began))
    };
    match state.files.names().presence_of(node) {
        Presence::Held(record) => is_during(record.dumped_at()),
        Presence::Absent | Presence::Unknown(_) => false,
    }
}

fn is_lost_name(problem: &FileProblem) -> bool {
    problem.damage.code() == Code::NameMissing
}

fn count_file(totals: &mut Totals, metadata: &Metadata, problems: &[FileProblem]) {
    totals.entries += 1;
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

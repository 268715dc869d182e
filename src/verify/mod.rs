//! Reading all of a backup, to say what is damaged.
//!
//! Every header of every dump is read first, which finds the damage to the archives. Then the
//! files of the states shown are read, once each and in storage order, since a compressed stream or
//! a remote file is slow to read in any other. Last, a walk in name order puts paths to what was
//! found, and adds it up.

mod report;

use std::collections::HashMap;

pub use report::{Problem, Report, Totals};

use crate::backup::{Backup, State};
use crate::damage::FileDamage;
use crate::error::Result;
use crate::file::{FileKind, Metadata};
use crate::progress::Progress;
use crate::tree::{FileProblem, NodeId, Tree, Visit};

/// The problems of each damaged inode, by its state's number and its node.
type ProblemsByNode = HashMap<(usize, NodeId), Vec<FileProblem>>;

pub fn verify(backup: &Backup) -> Result<Report> {
    let mut report = Report::default();
    check_archives(backup, &mut report);
    let by_node = read_files(backup)?;
    // The walk leaves out the top, unless that is `/1`, `/2` and so on.
    if let [only] = backup.file_systems() {
        let files = &only.shown.files;
        report.add_file(b"/", files.root(), files.problems(files.root())?);
    }
    backup.walk(b"/", |state, path, visit| {
        add_visit(&mut report, state, path, visit, &by_node);
        Ok(())
    })?;
    Ok(report)
}

fn check_archives(backup: &Backup, report: &mut Report) {
    for damage in &backup.source_damage {
        report.problems.push(Problem::of_archive(None, damage.clone()));
    }
    report.remarks.extend(backup.source_remarks.iter().map(ToString::to_string));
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

fn read_files(backup: &Backup) -> Result<ProblemsByNode> {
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
    let mut by_node = ProblemsByNode::new();
    for FileToRead { state, node, stored_bytes, .. } in files {
        let tree = &backup.state(state).files;
        let mut problems =
            tree.problems(node).unwrap_or_else(|error| vec![FileProblem::without_range(&error)]);
        if tree.is_orphan(node) {
            problems.push(FileProblem::without_range(FileDamage::NameLost));
        }
        if !problems.is_empty() {
            by_node.insert((state, node), problems);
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
    by_node: &ProblemsByNode,
) {
    let problems_of = |node| by_node.get(&(state.number, node)).cloned().unwrap_or_default();
    match visit {
        Visit::Found(entry, metadata) => {
            let problems = problems_of(entry.node);
            count_file(&mut report.totals, metadata, &problems);
            report.add_file(path, entry.node, problems);
        }
        Visit::Lost(entry, error) => {
            report.totals.entries += 1;
            report.totals.lost += 1;
            let problem = FileProblem::without_range(FileDamage::InodeLost(error.into()));
            report.add_file(path, entry.node, vec![problem]);
        }
        Visit::Unlisted(node, error) => {
            // The directory was counted when it was found, and is damaged only once.
            if node != state.files.root() && problems_of(node).is_empty() {
                report.totals.damaged += 1;
            }
            report.add_file(path, node, vec![FileProblem::without_range(error)]);
        }
    }
}

fn count_file(totals: &mut Totals, metadata: &Metadata, problems: &[FileProblem]) {
    totals.entries += 1;
    totals.damaged += u64::from(!problems.is_empty());
    if metadata.kind == FileKind::File {
        totals.bytes = totals.bytes.saturating_add(metadata.size);
        for range in problems.iter().flat_map(|problem| &problem.ranges) {
            totals.damaged_bytes = totals.damaged_bytes.saturating_add(range.end - range.start);
        }
    }
}

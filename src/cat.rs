//! The bytes of chosen files, end to end.

use std::collections::HashMap;
use std::io::Write;

use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{ByteRanges, Entry, NodeId, PREFETCHED_FILES, Tree};

const READ_LEN: usize = 1 << 20;

/// Told of each path that could not be written in full, or was written with guesses.
pub type OnProblem<'a> = &'a mut dyn FnMut(&[u8], &Error);

pub struct Concatenation<'a> {
    tree: &'a dyn Tree,
    files: Vec<ChosenFile>,
    /// Symlinks, devices and the like among the matches.
    pub left_out: u64,
}

/// A name that is to be written if its inode proves to be a regular file.
#[derive(Clone)]
struct ChosenFile {
    path: Vec<u8>,
    entry: Entry,
    /// It was asked for by its path, so any other type is an error.
    is_named: bool,
}

impl<'a> Concatenation<'a> {
    /// Each of `named` must be a regular file. Each of `matched` brings the regular files at and
    /// below it.
    pub fn plan(
        tree: &'a dyn Tree,
        named: &[Vec<u8>],
        matched: &[Vec<u8>],
        report: OnProblem<'_>,
    ) -> Result<Self> {
        let mut plan = Self { tree, files: Vec::new(), left_out: 0 };
        for path in named {
            plan.add(path, true, report)?;
        }
        for path in matched {
            plan.add(path, false, report)?;
        }
        if let Some(stream) = tree.read_once() {
            // Its inodes are checked as they arrive.
            stream.keep_only(&plan.files.iter().map(|it| it.entry.node).collect::<Vec<_>>());
            return Ok(plan);
        }
        let candidates = std::mem::take(&mut plan.files);
        for (turn, file) in candidates.iter().enumerate() {
            plan.prefetch(&candidates, turn);
            if plan.check(file, report)?.is_some() {
                plan.files.push(file.clone());
            }
        }
        Ok(plan)
    }

    fn add(&mut self, path: &[u8], is_named: bool, report: OnProblem<'_>) -> Result<()> {
        let tree = self.tree;
        let entry = match tree.resolve(path) {
            Ok(node) => tree.entry_for(b"", node),
            Err(error) => {
                report(path, &error);
                return Ok(());
            }
        };
        if !is_directory(tree, &entry) {
            self.files.push(ChosenFile { path: path.to_vec(), entry, is_named });
            return Ok(());
        }
        if is_named {
            return Err(not_a_file(tree, entry.node, FileKind::Directory).about(Escaped(path)));
        }
        tree.walk_names(entry.node, path, |path, found| {
            match found {
                Ok(entry) if is_directory(tree, entry) => {}
                Ok(entry) => {
                    self.files.push(ChosenFile {
                        path: path.to_vec(),
                        entry: entry.clone(),
                        is_named,
                    });
                }
                Err(error) => report(path, error),
            }
            Ok(())
        })
    }

    fn prefetch(&self, files: &[ChosenFile], turn: usize) {
        if turn.is_multiple_of(PREFETCHED_FILES) {
            let next = files[turn..].iter().take(PREFETCHED_FILES);
            self.tree.prefetch(&Vec::from_iter(next.map(|file| file.entry.node)));
        }
    }

    /// Reads the candidate's inode, and returns the node to write if it is a regular file.
    fn check(&mut self, file: &ChosenFile, report: OnProblem<'_>) -> Result<Option<NodeId>> {
        let node = self.tree.confirm(file.entry.node, file.entry.kind);
        match self.tree.metadata(node).map(|metadata| metadata.kind) {
            Ok(FileKind::File) => return Ok(Some(node)),
            Ok(kind) if file.is_named => {
                return Err(not_a_file(self.tree, node, kind).about(Escaped(&file.path)));
            }
            Ok(_) => self.left_out += 1,
            Err(error) => report(&file.path, &error),
        }
        Ok(None)
    }

    /// A file that can't be read ends where the error is, and the next one follows. `guessing` is
    /// for a tree that serves guesses, which must be asked where they are.
    pub fn write(
        &mut self,
        out: &mut dyn Write,
        guessing: bool,
        report: OnProblem<'_>,
    ) -> Result<()> {
        let files = std::mem::take(&mut self.files);
        let last_turns: HashMap<NodeId, usize> =
            files.iter().enumerate().map(|(turn, file)| (file.entry.node, turn)).collect();
        let (mut buffer, mut written) = (vec![0; READ_LEN], Vec::new());
        for (turn, file) in files.iter().enumerate() {
            self.prefetch(&files, turn);
            let Some(node) = self.check(file, report)? else { continue };
            let is_last_turn = last_turns[&file.entry.node] == turn;
            let mut offset = 0;
            loop {
                let count = self.tree.read(node, offset, &mut buffer).unwrap_or_else(|error| {
                    report(
                        &file.path,
                        &error.about(format_args!("not written from byte {offset} on")),
                    );
                    0
                });
                out.write_all(&buffer[..count])?;
                offset += count as u64;
                if count < READ_LEN {
                    break;
                }
                if is_last_turn && !guessing {
                    self.tree.release(node, offset);
                }
            }
            if guessing {
                self.report_guesses(&file.path, node, report);
            }
            if is_last_turn {
                self.tree.release(node, u64::MAX);
            }
            if offset > 0 {
                written.push((&file.path, node));
            }
        }
        if let Some(stream) = self.tree.read_once() {
            out.flush()?;
            stream.finish();
            for (path, node) in written {
                if let Some(damage) = stream.retraction(node) {
                    report(path, &Error::from(damage).about("written, but may be wrong"));
                }
            }
        }
        Ok(())
    }

    fn report_guesses(&self, path: &[u8], node: NodeId, report: OnProblem<'_>) {
        match self.tree.problems(node) {
            Ok(problems) => {
                for problem in problems.into_iter().filter(|problem| !problem.ranges.is_empty()) {
                    let ranges = ByteRanges(&problem.ranges);
                    let error = Error::from(problem.damage)
                        .about(format_args!("written with guesses: {ranges}"));
                    report(path, &error);
                }
            }
            Err(error) => report(path, &error),
        }
    }
}

fn is_directory(tree: &dyn Tree, entry: &Entry) -> bool {
    tree.may_be_directory(entry)
        && tree.metadata(entry.node).is_ok_and(|metadata| metadata.kind == FileKind::Directory)
}

fn not_a_file(tree: &dyn Tree, node: NodeId, kind: FileKind) -> Error {
    if kind == FileKind::Directory {
        return Error::new(ErrorKind::IsADirectory, "it is a directory")
            .with_hint("--glob in place of --path writes all the files below it");
    }
    match tree.read_link(node) {
        Ok(target) => Error::invalid(format!("it is a symlink to {}", Escaped(&target)))
            .with_hint("symlinks are not followed: give the path of the file itself"),
        Err(_) => Error::invalid("it is not a regular file"),
    }
}

//! The bytes of chosen files, end to end.

use std::io::Write;

use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::{ByteRanges, NodeId, PREFETCHED_FILES, Tree, Visit};

const READ_LEN: usize = 1 << 20;

/// Told of each path that could not be written in full, or was written with guesses.
pub type Report<'a> = &'a mut dyn FnMut(&[u8], &Error);

pub struct Concatenation<'a> {
    tree: &'a dyn Tree,
    files: Vec<(Vec<u8>, NodeId)>,
    /// Symlinks, devices and the like among the matches.
    pub left_out: u64,
}

impl<'a> Concatenation<'a> {
    /// Each of `named` must be a regular file. Each of `matched` brings the regular files at and
    /// below it.
    pub fn plan(
        tree: &'a dyn Tree,
        named: &[Vec<u8>],
        matched: &[Vec<u8>],
        report: Report<'_>,
    ) -> Result<Self> {
        let mut plan = Self { tree, files: Vec::new(), left_out: 0 };
        for path in named {
            match find(tree, path) {
                Ok((node, FileKind::File)) => plan.files.push((path.clone(), node)),
                Ok((node, kind)) => return Err(not_a_file(tree, node, kind).about(Escaped(path))),
                Err(error) => report(path, &error),
            }
        }
        for path in matched {
            match find(tree, path) {
                Ok((node, FileKind::Directory)) => plan.add_contents(path, node, report)?,
                Ok((node, kind)) => plan.add_match(path, node, kind),
                Err(error) => report(path, &error),
            }
        }
        Ok(plan)
    }

    fn add_contents(&mut self, path: &[u8], directory: NodeId, report: Report<'_>) -> Result<()> {
        self.tree.walk(directory, path, |path, visit| {
            match visit {
                Visit::Found(entry, metadata) => self.add_match(path, entry.node, metadata.kind),
                Visit::Lost(_, error) | Visit::Unlisted(_, error) => report(path, error),
            }
            Ok(())
        })?;
        Ok(())
    }

    fn add_match(&mut self, path: &[u8], node: NodeId, kind: FileKind) {
        match kind {
            FileKind::File => self.files.push((path.to_vec(), node)),
            FileKind::Directory => {}
            _ => self.left_out += 1,
        }
    }

    /// A file that can't be read ends where the error is, and the next one follows. `guessing` is
    /// for a tree that serves guesses, which must be asked where they are.
    pub fn write(&self, out: &mut dyn Write, guessing: bool, report: Report<'_>) -> Result<()> {
        let mut buffer = vec![0; READ_LEN];
        for (index, (path, node)) in self.files.iter().enumerate() {
            if index % PREFETCHED_FILES == 0 {
                let next = self.files[index..].iter().take(PREFETCHED_FILES);
                self.tree.prefetch(&Vec::from_iter(next.map(|&(_, node)| node)));
            }
            let mut offset = 0;
            loop {
                let count = self.tree.read(*node, offset, &mut buffer).unwrap_or_else(|error| {
                    report(path, &error.about(format_args!("not written from byte {offset} on")));
                    0
                });
                out.write_all(&buffer[..count])?;
                offset += count as u64;
                if count < READ_LEN {
                    break;
                }
            }
            if guessing {
                self.report_guesses(path, *node, report);
            }
        }
        Ok(())
    }

    fn report_guesses(&self, path: &[u8], node: NodeId, report: Report<'_>) {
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

fn find(tree: &dyn Tree, path: &[u8]) -> Result<(NodeId, FileKind)> {
    let node = tree.resolve(path)?;
    Ok((node, tree.metadata(node)?.kind))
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

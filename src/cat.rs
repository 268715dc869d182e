//! The bytes of chosen files, end to end.
//!
//! They are written in the order asked for. A pipe or a tape is still read in its own order, so a
//! file that comes before its turn is put aside until then.

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::medium::{Spill, at_most};
use crate::text::Escaped;
use crate::tree::{ByteRanges, Entry, OpenFile, Pass, Served, Tree, Wanted};

const READ_LEN: usize = 1 << 20;

/// Told of each path that could not be written in full, or was written with guesses.
pub type OnProblem<'a> = &'a mut dyn FnMut(&[u8], &Error);

pub struct Concatenation<'a> {
    /// Its items are turns: positions in `paths`.
    pass: Pass<'a, usize>,
    paths: Vec<Vec<u8>>,
    /// The first so many were asked for by path, so must be regular files.
    named_count: usize,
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
        let (mut wanted, mut paths, mut named_count) = (Wanted::new(tree), Vec::new(), 0);
        let mut add = |path: &[u8], entry: &Entry| {
            paths.push(path.to_vec());
            wanted.add(entry, paths.len() - 1)
        };
        for (at, path) in named.iter().chain(matched).enumerate() {
            match tree.resolve_entry(path) {
                Err(error) => report(path, &error),
                Ok(entry) if at < named.len() => {
                    refuse_if_known_not_regular(tree, path, &entry)?;
                    named_count += 1;
                    add(path, &entry)?;
                }
                Ok(entry) if !is_directory(tree, &entry) => add(path, &entry)?,
                Ok(entry) => tree.walk_names(entry.node, path, |path, found| {
                    match found {
                        Ok(entry) if is_directory(tree, entry) => {}
                        Ok(entry) => add(path, entry)?,
                        Err(error) => report(path, error),
                    }
                    Ok(())
                })?,
            }
        }
        Ok(Self { pass: wanted.in_given_order(), paths, named_count })
    }

    /// A file that can't be read ends where the error is, and the next one follows. `guessing` is
    /// for a tree that serves guesses, which must be asked where they are. Returns how many names
    /// were left out for not being regular files.
    pub fn write(
        &self,
        out: &mut dyn Write,
        spool: &Path,
        guessing: bool,
        report: OnProblem<'_>,
    ) -> Result<u64> {
        let (mut buffer, mut left_out) = (vec![0; READ_LEN], 0);
        let mut turns = Turns { out, next: 0, spill: Spill::new(spool), waiting: HashMap::new() };
        let retractions = self.pass.visit(|file, names| {
            let is_due = matches!(names, [only] if only.item == turns.next);
            let (start, mut served, mut problems) = (turns.spill.len(), Served::No, Vec::new());
            match file {
                Ok(file) if file.metadata.kind == FileKind::File => {
                    problems = copy(&file, &mut buffer, guessing, |bytes| {
                        served = Served::Yes;
                        if is_due {
                            Ok(turns.out.write_all(bytes)?)
                        } else {
                            turns.spill.append(bytes).map(drop)
                        }
                    })?;
                }
                Ok(file) if names[0].item < self.named_count => {
                    let path = Escaped(&self.paths[names[0].item]);
                    return Err(not_regular(file.tree.read_link(file.node)).about(path));
                }
                Ok(_) => left_out += names.len() as u64,
                Err(error) => problems.push(error),
            }
            for name in names {
                problems.iter().for_each(|problem| report(&self.paths[name.item], problem));
                turns.waiting.insert(name.item, start..turns.spill.len());
            }
            turns.write_those_due(&mut buffer)?;
            if self.pass.is_sequential() {
                // The next file may be long in coming.
                turns.out.flush()?;
            }
            Ok(served)
        })?;
        for (names, damage) in retractions {
            let error = Error::from(damage).about("written, but may be wrong");
            names.iter().for_each(|name| report(&self.paths[name.item], &error));
        }
        Ok(left_out)
    }
}

/// The output, and the files that have been read before their turn.
struct Turns<'a> {
    out: &'a mut dyn Write,
    next: usize,
    spill: Spill,
    /// By turn, where the file is in `spill`.
    waiting: HashMap<usize, Range<u64>>,
}

impl Turns<'_> {
    fn write_those_due(&mut self, buffer: &mut [u8]) -> Result<()> {
        while let Some(Range { start, end }) = self.waiting.remove(&self.next) {
            for offset in (start..end).step_by(READ_LEN) {
                let bytes = &mut buffer[..at_most(end - offset, READ_LEN)];
                self.spill.read(offset, bytes)?;
                self.out.write_all(bytes)?;
            }
            self.next += 1;
        }
        Ok(())
    }
}

/// Fails only if `write` does. Returns what is wrong with the file.
fn copy(
    file: &OpenFile<'_>,
    buffer: &mut [u8],
    guessing: bool,
    mut write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<Vec<Error>> {
    let mut problems = Vec::new();
    for offset in (0..).step_by(READ_LEN) {
        let count = file.read(offset, buffer).unwrap_or_else(|error| {
            problems.push(error.about(format_args!("not written from byte {offset} on")));
            0
        });
        if count > 0 {
            write(&buffer[..count])?;
        }
        if count < READ_LEN {
            break;
        }
        if !guessing {
            file.release(offset + count as u64);
        }
    }
    if guessing {
        problems.extend(guesses(file));
    }
    Ok(problems)
}

fn guesses(file: &OpenFile<'_>) -> Vec<Error> {
    let problems = match file.problems() {
        Ok(problems) => problems,
        Err(error) => return vec![error],
    };
    let in_data = problems.into_iter().filter(|problem| !problem.ranges.is_empty());
    let described = in_data.map(|problem| {
        let ranges = ByteRanges(&problem.ranges);
        Error::from(problem.damage).about(format_args!("written with guesses: {ranges}"))
    });
    described.collect()
}

fn is_directory(tree: &dyn Tree, entry: &Entry) -> bool {
    tree.may_be_directory(entry)
        && tree.metadata(entry.node).is_ok_and(|metadata| metadata.kind == FileKind::Directory)
}

/// Lets a mistake show before anything is written, unless that would take a pass over the archive.
fn refuse_if_known_not_regular(tree: &dyn Tree, path: &[u8], entry: &Entry) -> Result<()> {
    if tree.is_sequential(entry.node) && !tree.may_be_directory(entry) {
        return Ok(());
    }
    let refusal = match tree.metadata(entry.node).map(|metadata| metadata.kind) {
        Ok(FileKind::File) | Err(_) => return Ok(()),
        Ok(FileKind::Directory) => Error::new(ErrorKind::IsADirectory, "it is a directory")
            .with_hint("--glob in place of --path writes all the files below it"),
        Ok(_) => not_regular(tree.read_link(entry.node)),
    };
    Err(refusal.about(Escaped(path)))
}

fn not_regular(link_target: Result<Vec<u8>>) -> Error {
    match link_target {
        Ok(target) => Error::invalid(format!("it is a symlink to {}", Escaped(&target)))
            .with_hint("symlinks are not followed: give the path of the file itself"),
        Err(_) => Error::invalid("it is not a regular file"),
    }
}

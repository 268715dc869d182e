//! The flags that choose files: `--path`, `--glob`, `--iglob` and `--paths-from`.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::backup::Backup;
use crate::cli::{corrections, output};
use crate::error::{Error, Result};
use crate::select::list::{self, Separator};
use crate::select::{self, Absent, Case, Glob, Selection};
use crate::text::Escaped;
use crate::tree::Tree;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct PathListFlags {
    /// Read more paths from FILE, one to a line; - for standard input
    #[arg(long, value_name = "FILE")]
    paths_from: Option<PathBuf>,
    /// The paths in that file are separated by NULs, as `find -print0` writes them
    #[arg(short = '0', long, requires = "paths_from")]
    null: bool,
}

impl PathListFlags {
    pub fn is_given(&self) -> bool {
        self.paths_from.is_some()
    }

    pub fn is_standard_input(&self) -> bool {
        self.paths_from.as_deref() == Some(Path::new("-"))
    }

    /// The paths in the list, which can't share standard input with one of `sources`.
    pub fn read(&self, sources: &[PathBuf]) -> Result<Vec<Vec<u8>>> {
        let Some(file) = &self.paths_from else { return Ok(Vec::new()) };
        let separator = if self.null { Separator::Nul } else { Separator::Newline };
        if file != Path::new("-") {
            let paths =
                File::open(file).map_err(Error::from).and_then(|list| list::read(list, separator));
            return paths.map_err(|error| error.about(Escaped::path(file)));
        }
        if sources.contains(file) {
            return Err(Error::invalid(
                "standard input can't be both the archive and the list of paths",
            )
            .with_hint("put the list in a file"));
        }
        list::read(io::stdin().lock(), separator).map_err(|error| error.about("standard input"))
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Choosing files")]
pub struct SelectionFlags {
    /// This file, or this directory and all below it; may be repeated
    #[arg(long, value_name = "P")]
    path: Vec<OsString>,
    /// What matches: a name at any depth or, with a /, a whole path; ** crosses directories; may be repeated
    #[arg(long, value_name = "PATTERN")]
    glob: Vec<OsString>,
    /// As --glob, without regard to case
    #[arg(long, value_name = "PATTERN")]
    iglob: Vec<OsString>,
    #[command(flatten)]
    list: PathListFlags,
}

impl SelectionFlags {
    pub fn is_given(&self) -> bool {
        !self.path.is_empty()
            || !self.glob.is_empty()
            || !self.iglob.is_empty()
            || self.list.is_given()
    }

    /// With no flag this is everything, but an empty list is nothing.
    pub fn read(&self, sources: &[PathBuf]) -> Result<Selection> {
        if !self.is_given() {
            return Ok(Selection::everything());
        }
        let exact = self.glob.iter().map(|text| Glob::new(text.as_bytes()));
        let folded = self.iglob.iter().map(|text| Glob::with_case(text.as_bytes(), Case::Ignored));
        let globs: Vec<Glob> = exact.chain(folded).collect::<Result<_>>()?;
        let mut paths: Vec<_> = self.path.iter().map(|path| path.as_bytes().to_vec()).collect();
        paths.extend(self.list.read(sources)?);
        if paths.is_empty() && globs.is_empty() {
            output::warn("the list of paths is empty, so nothing is chosen");
        }
        Ok(Selection::new(&paths, globs))
    }
}

/// What a [`Selection`] comes to in one tree.
pub struct Chosen {
    /// In the order given.
    pub named: Vec<Vec<u8>>,
    pub matched: Vec<Vec<u8>>,
    /// A pattern matched nothing, or damage may hide a match.
    pub is_incomplete: bool,
}

impl Chosen {
    /// Prints the warnings. Fails, having named them all, if any path is absent.
    pub fn find(selection: &Selection, tree: &dyn Tree, backup: Option<&Backup>) -> Result<Self> {
        let (named, absent) = selection.look_up(tree);
        fail_if_absent(absent, backup)?;
        let matches = selection.search(tree);
        for (path, error) in &matches.unsearched {
            output::warn(format_args!("{}: not searched in full: {error}", Escaped(path)));
        }
        matches.unmatched.iter().for_each(|glob| warn_of_unmatched(glob));
        let is_incomplete = !matches.unsearched.is_empty() || !matches.unmatched.is_empty();
        Ok(Self { named, matched: matches.paths, is_incomplete })
    }

    /// Each file once, in the order of a walk.
    pub fn outermost(&self) -> Vec<Vec<u8>> {
        select::outermost([&*self.named, &self.matched].concat())
    }
}

pub fn warn_of_unmatched(glob: &Glob) {
    output::warn(format_args!("{glob} matches nothing"));
}

/// Prints an error for each path but the last, whose error it returns.
pub fn fail_if_absent(mut absent: Vec<Absent>, backup: Option<&Backup>) -> Result<()> {
    let Some(last) = absent.pop() else { return Ok(()) };
    absent.iter().for_each(|earlier| output::report(&earlier.error));
    if last.error.hint().is_some() {
        return Err(last.error);
    }
    Err(last.error.with_hint(corrections::for_absent_path(&last.path, backup)))
}

//! Which files a command is about: paths, patterns, or everything.
//!
//! A [`Selection`] is turned into paths of one tree before any file is read. A path costs a lookup
//! for each of its names, and a pattern the directories in which it could match. No inode of
//! another file is read, which is what keeps these commands quick on a large or remote dump.

mod alphabet;
mod glob;
pub mod list;
mod search;

pub use glob::{Case, Glob};
pub use search::Matches;

use bstr::ByteVec;

use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, Tree, names_along};

/// Each path or match stands for all that is below it, too.
#[derive(Clone, Debug)]
pub struct Selection {
    /// In the order given, and in [`normal`] form.
    paths: Vec<Vec<u8>>,
    globs: Vec<Glob>,
}

/// A selected path that a tree does not have.
pub struct Absent {
    pub path: Vec<u8>,
    pub error: Error,
}

impl Selection {
    pub fn everything() -> Self {
        Self::new(&[b"/".to_vec()], Vec::new())
    }

    pub fn new(paths: &[Vec<u8>], globs: Vec<Glob>) -> Self {
        Self { paths: paths.iter().map(|path| normal(path)).collect(), globs }
    }

    pub fn is_everything(&self) -> bool {
        self.paths.iter().any(|path| path == b"/")
    }

    /// The paths that `tree` has, or would have but for damage, and those that it does not.
    pub fn look_up(&self, tree: &dyn Tree) -> (Vec<Vec<u8>>, Vec<Absent>) {
        self.look_up_by(|path| check_exists(tree, path))
    }

    /// The paths that pass `check`, and those that do not.
    pub fn look_up_by(&self, check: impl Fn(&[u8]) -> Result<()>) -> (Vec<Vec<u8>>, Vec<Absent>) {
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for path in &self.paths {
            let Err(error) = check(path) else {
                present.push(path.clone());
                continue;
            };
            let is_present = |other: &Vec<u8>| other != b"/" && check(other).is_ok();
            match other_readings(path).into_iter().find(is_present) {
                Some(other) => present.push(other),
                None => {
                    absent.push(Absent { path: path.clone(), error: error.about(Escaped(path)) })
                }
            }
        }
        (present, absent)
    }

    /// Whether anything at or below the directory `top` may be chosen, leaving aside what is below
    /// the directories in `except`.
    pub fn reaches(&self, top: &[u8], except: &[&[u8]]) -> bool {
        let is_excepted = |path: &[u8]| except.iter().any(|inner| is_within(path, inner));
        let by_path =
            |path: &[u8]| is_within(top, path) || is_within(path, top) && !is_excepted(path);
        let by_glob = |glob: &Glob| {
            let mut ends = memchr::memchr_iter(b'/', top).chain([top.len()]);
            glob.may_match_below(top) && !is_excepted(&glob.base())
                || ends.any(|end| glob.matches(&top[..end], true))
        };
        self.paths.iter().any(|path| by_path(path)) || self.globs.iter().any(by_glob)
    }

    pub fn globs(&self) -> &[Glob] {
        &self.globs
    }

    /// What the patterns match in `tree`.
    pub fn search(&self, tree: &dyn Tree) -> Matches<'_> {
        search::search(tree, &self.globs)
    }
}

/// `path` from the top, with one `/` before each name and no `.` or `..`.
pub fn normal(path: &[u8]) -> Vec<u8> {
    [b"/", &*names_along(path).join(&b'/')].concat()
}

/// `paths` in the order of a walk, less those that lie within another.
pub fn outermost(mut paths: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    paths.sort_by(|a, b| a.split(|&byte| byte == b'/').cmp(b.split(|&byte| byte == b'/')));
    paths.dedup_by(|later, earlier| is_within(later, earlier));
    paths
}

/// Whether `path` is `directory`, or below it.
pub fn is_within(path: &[u8], directory: &[u8]) -> bool {
    let directory = directory.strip_suffix(b"/").unwrap_or(directory);
    path.strip_prefix(directory).is_some_and(|rest| rest.is_empty() || rest.starts_with(b"/"))
}

/// What a path that is not in the tree may stand for: a line of `ls`, which escapes unusual bytes,
/// or a line that was typed with spaces after it.
fn other_readings(path: &[u8]) -> [Vec<u8>; 2] {
    let unescaped = Vec::unescape_bytes(String::from_utf8_lossy(path));
    [normal(&unescaped), normal(path.trim_ascii_end())]
}

/// Damage on the way is left for the command to meet and report.
fn check_exists(tree: &dyn Tree, path: &[u8]) -> Result<()> {
    let mut node = tree.root();
    for name in names_along(path) {
        node = match tree.lookup(node, name) {
            Ok(Some(found)) => found,
            Ok(None) => return Err(why_absent(tree, node, name)),
            Err(error) if error.kind() == ErrorKind::Damaged => return Ok(()),
            Err(error) => return Err(error),
        };
    }
    Ok(())
}

/// The error for a name that a lookup did not find.
pub fn why_absent(tree: &dyn Tree, directory: NodeId, name: &[u8]) -> Error {
    if !tree.withheld(directory, name) {
        return Error::new(ErrorKind::NotFound, "no such file or directory");
    }
    let Some(damage) = &Listing::or_empty(tree.outline(directory)).incomplete else {
        let why = "the dumps given do not hold it, though its directory may name it";
        return Error::new(ErrorKind::NotFound, why);
    };
    Error::new(ErrorKind::NotFound, format!("a directory on the way to it is damaged: {damage}"))
        .with_hint("look for it with `dumpfs ls --damaged zero`, here and in /lost+found")
}

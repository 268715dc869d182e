//! Judging the paths that the user named, each once, in the order given.

use std::collections::HashSet;

use super::{Below, Judged, Located, Policy, PolicyCursor, Trace, path};
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;

/// The paths that were asked about, each with the index of its file system.
pub struct Query {
    pub paths: Vec<(usize, Located)>,
    /// Why the others were not found.
    pub failures: Vec<Error>,
}

impl Query {
    pub fn new(typed: &[Vec<u8>], assume: bool, policies: &[Policy], trace: &mut Trace) -> Self {
        let mut query = Self { paths: Vec::new(), failures: Vec::new() };
        for typed in typed {
            for (index, typed) in file_systems_of(typed, policies, &mut query.failures) {
                match policies[index].space().find_typed(&typed, assume, trace) {
                    Ok(located) => query.paths.push((index, located)),
                    Err(error) => query.failures.push(error),
                }
            }
        }
        query
    }

    /// Judges each path and all below it. `visit` is told whether a path is one of those named.
    /// Where a directory and something in it are both named, as by `find`, neither is repeated.
    pub fn walk(
        &self,
        policies: &[Policy],
        trace: &mut Trace,
        mut visit: impl FnMut(&Policy, &Judged<'_>, bool, &mut Trace) -> Result<()>,
    ) -> Result<()> {
        let named: HashSet<_> =
            self.paths.iter().map(|(index, top)| (*index, &*top.path)).collect();
        let mut cursors: Vec<PolicyCursor<'_>> = policies.iter().map(Policy::cursor).collect();
        let mut done = vec![HashSet::new(); policies.len()];
        for (index, top) in &self.paths {
            let done = &mut done[*index];
            if done.contains(&top.path) {
                continue;
            }
            cursors[*index].walk(top, trace, |judged, trace| {
                let is_named = named.contains(&(*index, judged.path));
                if is_named && !done.insert(judged.path.to_vec()) {
                    return Ok(Below::Skip);
                }
                visit(&policies[*index], judged, is_named, trace)?;
                Ok(Below::Walk)
            })?;
        }
        Ok(())
    }
}

/// The file system that a path lies in, and the path within it. Among unrelated dumps, paths begin
/// with `/1`, `/2` and so on, and `/` stands for them all.
fn file_systems_of(
    typed: &[u8],
    policies: &[Policy],
    failures: &mut Vec<Error>,
) -> Vec<(usize, Vec<u8>)> {
    if let [only] = policies
        && only.space().prefix().is_empty()
    {
        return vec![(0, typed.to_vec())];
    }
    let absolute = path::resolve(b"/", typed);
    let slash: &[u8] = if typed.ends_with(b"/") { b"/" } else { b"" };
    let mut found = Vec::new();
    for (index, policy) in policies.iter().enumerate() {
        if absolute == b"/" {
            found.push((index, policy.space().walk_top().to_vec()));
        } else if let Some(rest) = path::below(policy.space().prefix(), &absolute) {
            found.push((index, [b"/", rest, slash].concat()));
        }
    }
    if found.is_empty() {
        let ends = [&policies[0], &policies[policies.len() - 1]];
        let [first, last] = ends.map(|policy| Escaped(policy.space().prefix()));
        let hint = format!("the dumps are unrelated, so paths begin with {first} to {last}");
        let error = Error::new(ErrorKind::NotFound, "no such file or directory in the source");
        failures.push(error.about(Escaped(&absolute)).with_hint(hint));
    }
    found
}

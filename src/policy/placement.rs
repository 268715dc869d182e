//! Warnings that the source may not stand where the rules expect it.

use bstr::ByteSlice;

use super::pattern::Pattern;
use super::{Diagnostic, NameSpace, Resolved, Rule, Severity, Trace, path};
use crate::text::Escaped;

impl NameSpace {
    /// What to tell the user if the root is a guess.
    pub fn assumption(&self) -> Option<&'static str> {
        self.root_is_assumed.then_some(
            "the dump does not say where it was mounted, so its top is taken to be /; --root \
             says where",
        )
    }

    /// Warns of a guessed root, unless the absolute paths that the rules name confirm it.
    pub fn check_assumption<'a>(&self, named: impl Iterator<Item = &'a [u8]>, trace: &mut Trace) {
        let Some(assumption) = self.assumption() else { return };
        let named: Vec<_> = named.map(|path| path::resolve(b"/", path)).collect();
        let is_literal = |path: &&Vec<u8>| *path != b"/" && path.find_byteset("*?[").is_none();
        let literal: Vec<_> = named.iter().filter(is_literal).collect();
        let is_confirmed = !literal.is_empty() && !literal.iter().any(|path| self.lacks(path));
        if !named.is_empty() && !is_confirmed {
            trace.warn(assumption);
        }
    }

    /// Warns where a directory was probably meant to stand for a whole machine: the absolute paths
    /// that the rules name all miss it, or would lie in it only if they were taken from its top.
    pub fn check_placing<'a>(
        &self,
        named: impl Iterator<Item = (&'a Rule, &'a [u8])>,
        trace: &mut Trace,
    ) {
        if !self.on_host {
            return;
        }
        let meets = |path: &[u8]| {
            let mut pairs = path::names(path).zip(path::names(self.root()));
            pairs.all(|(glob, name)| Pattern::fnmatch(glob).matches(name))
        };
        let (meeting, strays): (Vec<_>, Vec<_>) = named.partition(|(_, path)| meets(path));
        let depth = path::names(self.root()).count();
        if meeting.iter().any(|(_, path)| path::names(path).count() >= depth) {
            return;
        }
        let is_in_top =
            |path| matches!(self.find(&[self.root(), path].concat()), Ok(Resolved::Node(..)));
        if let Some((rule, _)) =
            strays.iter().find(|stray| meeting.is_empty() || is_in_top(stray.1))
        {
            let message = format!(
                "no path that the rules name is in the source, whose top is {}; `--root /` makes \
                 it a whole machine",
                Escaped(self.root())
            );
            trace.report(Diagnostic::at(Severity::Warning, rule, message));
        }
    }
}

//! An include or exclude rule, and which part of a path its pattern is tested against.

use bstr::ByteSlice;

use super::sources::TransferSource;
use super::syntax::{Action, Modifiers, Sides};
use crate::policy::pattern::Pattern;
use crate::policy::{SharedRule, path};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathPart {
    Name,
    /// From the top of the transfer, with a leading `/`.
    Relative,
    Absolute,
    /// These two are for a pattern that begins with `**`, which does not always see the leading `/`.
    RelativeAfterStars,
    AbsoluteAfterStars,
}

impl PathPart {
    pub const ALL: [Self; 5] = [
        Self::Name,
        Self::Relative,
        Self::Absolute,
        Self::RelativeAfterStars,
        Self::AbsoluteAfterStars,
    ];
}

/// A path to be judged.
#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a> {
    pub name: &'a [u8],
    pub relative: &'a [u8],
    pub absolute: &'a [u8],
    pub is_directory: bool,
    has_absolute_name: bool,
}

impl<'a> Candidate<'a> {
    /// `absolute` is at or below the source's root, and spelt as the source is.
    pub fn new(source: &TransferSource, absolute: &'a [u8], is_directory: bool) -> Self {
        let (name, relative) = (path::split(absolute).1, source.transfer_name(absolute));
        Self {
            name,
            relative,
            absolute,
            is_directory,
            has_absolute_name: source.has_absolute_names,
        }
    }

    /// The same path, as if the root of the transfer were `/`.
    pub fn with_root_at_top(self) -> Self {
        Self { relative: self.absolute, ..self }
    }

    pub fn as_directory(self) -> Self {
        Self { is_directory: true, ..self }
    }

    pub fn part(&self, part: PathPart) -> &'a [u8] {
        match part {
            PathPart::Name => self.name,
            PathPart::Relative => self.relative,
            PathPart::Absolute => self.absolute,
            PathPart::RelativeAfterStars if !self.has_absolute_name => self.relative,
            PathPart::AbsoluteAfterStars
                if !self.has_absolute_name && self.relative == self.absolute =>
            {
                self.absolute
            }
            PathPart::RelativeAfterStars | PathPart::AbsoluteAfterStars => &self.absolute[1..],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub rule: SharedRule,
    pub action: Action,
    /// Where it really acts, which is not always what it says.
    pub sides: Sides,
    pub negated: bool,
    pub perishable: bool,
    pub part: PathPart,
    /// It matches if any of these does.
    pub forms: Vec<Form>,
}

#[derive(Clone, Debug)]
pub struct Form {
    pub pattern: Pattern,
    pub directories_only: bool,
}

/// What a pattern's leading `/` stands for.
#[derive(Clone, Copy, Debug)]
pub enum PatternRoot<'a> {
    /// The root of each source. The sources are given where `lint` should advise on them.
    Transfer(&'a [TransferSource]),
    /// The directory of a per-directory file.
    Directory(&'a [u8]),
}

pub fn has_wildcard(pattern: &[u8]) -> bool {
    pattern.find_byteset(b"*?[").is_some()
}

/// Takes off the `/` that means "directories only".
pub fn without_trailing_slash(pattern: &[u8]) -> (&[u8], bool) {
    match pattern {
        [rest @ .., b'/'] if !rest.is_empty() => (rest, true),
        _ => (pattern, false),
    }
}

impl Filter {
    /// `modifiers.sides` are the sides on which it acts.
    pub fn new(
        rule: SharedRule,
        action: Action,
        modifiers: Modifiers,
        pattern: &[u8],
        anchor: PatternRoot<'_>,
    ) -> Self {
        let Modifiers { absolute, negated, perishable, directories_only, sides } = modifiers;
        let (source, had_slash) = without_trailing_slash(pattern);
        let (part, pattern) = compile(source, absolute, anchor);
        let directory_itself = match &pattern {
            Some(pattern) if source.ends_with(b"***") => pattern.without_contents(),
            _ => None,
        };
        let directory_itself =
            directory_itself.map(|pattern| Form { pattern, directories_only: true });
        let directories_only = directories_only || had_slash;
        let whole = pattern.map(|pattern| Form { pattern, directories_only });
        let forms = whole.into_iter().chain(directory_itself).collect();
        Self { rule, action, sides, negated, perishable, part, forms }
    }

    pub fn matches(&self, candidate: &Candidate<'_>) -> bool {
        let text = candidate.part(self.part);
        let fits = |form: &Form| {
            (candidate.is_directory || !form.directories_only) && form.pattern.matches(text)
        };
        self.forms.iter().any(fits) != self.negated
    }
}

/// Gives no pattern where a `/` in brackets makes rsync try it on too many names.
fn compile(source: &[u8], absolute: bool, anchor: PatternRoot<'_>) -> (PathPart, Option<Pattern>) {
    // A backslash is ordinary unless there is a wildcard somewhere.
    let pattern = |source: &[u8]| {
        if has_wildcard(source) { Pattern::wildmatch(source) } else { Pattern::literal(source) }
    };
    let part = if absolute { PathPart::Absolute } else { PathPart::Relative };
    let slashes = source.iter().filter(|&&byte| byte == b'/').count();
    match anchor {
        // rsync does not quote the directory, so wildcards in its path are live.
        PatternRoot::Directory(directory) if source.starts_with(b"/") && !absolute => {
            let directory = directory.strip_suffix(b"/").unwrap_or(directory);
            (PathPart::Absolute, Some(pattern(&[directory, source].concat())))
        }
        _ if source.starts_with(b"/") => (part, Some(pattern(source))),
        _ if source.starts_with(b"**") && absolute => {
            (PathPart::AbsoluteAfterStars, Some(pattern(source)))
        }
        _ if source.starts_with(b"**") => (PathPart::RelativeAfterStars, Some(pattern(source))),
        _ if source.contains_str("**") => (part, Some(pattern(source).at_any_depth())),
        _ if slashes == 0 => (PathPart::Name, Some(pattern(source))),
        _ => {
            let tail = Some(pattern(source))
                .filter(|tail| tail.flaw().is_some() || tail.slashes() == slashes);
            (part, tail.map(Pattern::at_any_depth))
        }
    }
}

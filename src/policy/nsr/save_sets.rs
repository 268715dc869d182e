//! Where saves start.

use super::windows;
use crate::file::FileKind;
use crate::policy::pattern::Pattern;
use crate::policy::{
    Diagnostic, NameSpace, Resolved, Rule, Severity, StartRelation, Trace, characters, path,
};
use crate::text::Escaped;

#[derive(Debug)]
pub enum SaveSets {
    /// One save, from the start.
    Start,
    /// One from the start, and one for each file system mounted below it.
    All { is_default: bool },
    /// Paths, as a pattern for each name in them, and as they were written.
    Listed(Vec<Vec<Pattern>>, Vec<Rule>),
}

impl SaveSets {
    /// Each rule's text is one value of a client's `save set`.
    pub fn of(values: &[Rule], space: &NameSpace, trace: &mut Trace) -> Self {
        if values.iter().any(|value| value.text.eq_ignore_ascii_case(b"all")) {
            return Self::All { is_default: false };
        }
        let sets = values.iter().filter_map(|value| listed(value, space, trace));
        Self::Listed(sets.collect(), values.to_vec())
    }

    pub fn explain(&self, trace: &mut Trace) {
        match self {
            Self::All { is_default: true } => {
                trace.note(|| {
                    "the client has no `save set` attribute, so it defaults to All".into()
                });
            }
            Self::Listed(_, written) => {
                written.iter().for_each(|set| trace.note(|| format!("save set {set}")));
            }
            _ => {}
        }
    }

    pub fn start_at(&self, path: &[u8], space: &NameSpace, is_mount_point: bool) -> bool {
        let position = space.position(path);
        let narrowed = space.start() != space.root();
        match self {
            Self::Start => position == StartRelation::Start,
            Self::All { .. } => {
                position == StartRelation::Start
                    || (is_mount_point && position == StartRelation::Below)
            }
            Self::Listed(sets, _) => {
                sets.iter().any(|set| match (position, depth_below(set, path)) {
                    (StartRelation::Start, Some(_)) if narrowed => true,
                    (StartRelation::Above, Some(0)) => !narrowed,
                    (StartRelation::Start | StartRelation::Below, Some(0)) => true,
                    _ => false,
                })
            }
        }
    }

    /// Whether a save may start somewhere below this directory.
    pub fn may_start_below(&self, path: &[u8], space: &NameSpace) -> bool {
        match (space.position(path), self) {
            (StartRelation::Above, _) => true,
            (StartRelation::Beside, _) | (_, Self::Start) => false,
            (_, Self::All { .. }) => space.tree().is_live() || path.len() < space.root().len(),
            (_, Self::Listed(sets, _)) => {
                sets.iter().any(|set| set.len() > path::names(path).count() && agree(set, path))
            }
        }
    }
}

/// Whether they match as far as the shorter goes.
fn agree(set: &[Pattern], path: &[u8]) -> bool {
    set.iter().zip(path::names(path)).all(|(pattern, name)| pattern.matches(name))
}

fn depth_below(set: &[Pattern], path: &[u8]) -> Option<usize> {
    agree(set, path).then(|| path::names(path).count().checked_sub(set.len()))?
}

fn listed(value: &Rule, space: &NameSpace, trace: &mut Trace) -> Option<Vec<Pattern>> {
    for (_, message) in characters::warnings(&value.text) {
        trace.report(Diagnostic::at(Severity::Warning, value, message));
    }
    let mut report = |severity, why: &str| {
        let message = format!("the save set `{}` {why}", Escaped(&value.text));
        trace.report(Diagnostic::at(severity, value, message));
    };
    let written = windows::to_name_space(&value.text);
    if !written.starts_with(b"/") || windows::is_special_save_set(&value.text) {
        report(Severity::Warning, "is not an absolute path, so it covers no file here");
        return None;
    }
    let written = path::resolve(b"/", &written);
    let set: Vec<_> = path::names(&written).map(Pattern::shell).collect();
    match space.find(&written) {
        Ok(Resolved::Nothing) if set.iter().all(|name| name.as_literal().is_some()) => {
            let severity = if space.lacks(&written) { Severity::Warning } else { Severity::Lint };
            report(severity, "resolves to nothing");
        }
        Ok(Resolved::Node(_, FileKind::Symlink)) => {
            report(
                Severity::Warning,
                "is a symbolic link: a save takes the link and does not follow it",
            );
        }
        _ => {}
    }
    Some(set)
}

//! Where saves start.
//!
//! A client's saves start where its save sets say, whichever directory is the source. `All` starts
//! one at `/`, on each drive, and on each local file system in the client's fstab. With no client,
//! one save starts at the start.

use std::sync::Arc;

use super::fstab::{Fstab, is_local_type};
use super::path_pattern::PathPattern;
use crate::file::FileKind;
use crate::policy::res::Client;
use crate::policy::{
    Diagnostic, Directory, NameSpace, Resolved, Rule, Severity, SharedRule, StartRelation, Trace,
    characters, path, windows,
};
use crate::text::Escaped;

const OUTSIDE: &str = "outside every save set";

#[derive(Debug)]
pub struct SaveSets {
    implied: ImpliedSaves,
    listed: Vec<PathPattern>,
    /// Each value of the client's `save set`; `None` if it has no such attribute.
    written: Option<Vec<Rule>>,
    fstab: Option<Arc<Fstab>>,
    /// The reason for a path that no save reaches.
    pub outside: SharedRule,
    /// A save set that may cover any path. Those that no other covers have the verdict `error`.
    pub unmodelled: Option<SharedRule>,
}

/// The saves that start at no listed path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ImpliedSaves {
    None,
    FromStart,
    All,
    /// On every file system, to learn what a save from the top of one would do.
    Everywhere,
}

impl SaveSets {
    fn new(implied: ImpliedSaves, outside: SharedRule) -> Self {
        Self {
            implied,
            listed: Vec::new(),
            written: Some(Vec::new()),
            fstab: None,
            outside,
            unmodelled: None,
        }
    }

    pub fn from_start(space: &NameSpace) -> Self {
        let reason =
            format!("{OUTSIDE}: the save starts at {}", String::from_utf8_lossy(space.start()));
        Self::new(ImpliedSaves::FromStart, Rule::of_option("--start", &reason))
    }

    pub fn everywhere() -> Self {
        Self::new(ImpliedSaves::Everywhere, Rule::of_option("--start", OUTSIDE))
    }

    pub fn of(
        client: &Client<'_>,
        fstab: Option<Arc<Fstab>>,
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Self {
        let outside = Arc::new(Rule { text: OUTSIDE.as_bytes().into(), ..client.place.clone() });
        let implied =
            if client.save_sets.is_none() { ImpliedSaves::All } else { ImpliedSaves::None };
        let mut sets =
            Self { written: client.save_sets.clone(), fstab, ..Self::new(implied, outside) };
        for value in client.save_sets.iter().flatten() {
            let word = value.text.to_ascii_lowercase();
            if word == b"all" {
                sets.implied = ImpliedSaves::All;
            } else if word.starts_with(b"all-") {
                let message = format!(
                    "the save set `{}` may be a keyword of a later release, and is not modelled",
                    Escaped(&value.text)
                );
                let finding = Diagnostic::at(Severity::Warning, value, message);
                sets.unmodelled.get_or_insert_with(|| finding.to_cause());
                trace.report(finding);
            } else {
                sets.listed.extend(listed(value, space, trace));
            }
        }
        sets
    }

    pub fn explain(&self, trace: &mut Trace) {
        const SHOWN: usize = 6;
        let Some(written) = &self.written else {
            return trace
                .note(|| "the client has no `save set` attribute, so it defaults to All".into());
        };
        written.iter().take(SHOWN).for_each(|set| trace.note(|| format!("save set {set}")));
        if written.len() > SHOWN {
            trace.note(|| format!("and {} more save sets", written.len() - SHOWN));
        }
    }

    /// Whether a file system begins here. A dump or a copy of a machine shows that only by its fstab.
    pub fn is_boundary(&self, directory: &Directory<'_>) -> bool {
        let entry = self.fstab.as_ref().and_then(|fstab| fstab.entry(directory.path));
        let is_listed =
            !directory.space.on_host && entry.is_some_and(|entry| entry.is_mounted_at_boot);
        directory.is_mount_point()
            || windows::is_volume_top(directory.path)
            || (is_listed && directory.path != b"/")
    }

    pub fn lists(&self, path: &[u8]) -> bool {
        self.listed.iter().any(|set| set.matches(path))
    }

    pub fn start_at(
        &self,
        directory: &Directory<'_>,
        is_boundary: bool,
        trace: &mut Trace,
    ) -> bool {
        let is_top = directory.path == b"/" || windows::is_volume_top(directory.path);
        self.lists(directory.path)
            || match self.implied {
                ImpliedSaves::None => false,
                ImpliedSaves::FromStart => match directory.position() {
                    StartRelation::Start => true,
                    StartRelation::Below => is_top,
                    StartRelation::Above | StartRelation::Beside => false,
                },
                ImpliedSaves::All if !is_top => is_boundary && self.all_covers(directory, trace),
                ImpliedSaves::All | ImpliedSaves::Everywhere => is_top || is_boundary,
            }
    }

    fn all_covers(&self, mount_point: &Directory<'_>, trace: &mut Trace) -> bool {
        let is_covered = self.why_not_in_all(mount_point).is_none();
        if is_covered && self.fstab.is_none() {
            trace.warn(&format!(
                "the client's fstab was not found, so the file system at {} is taken to be part of \
                 All; --fstab names the file",
                Escaped(mount_point.path)
            ));
        }
        is_covered
    }

    /// With no fstab, a dump or a local disk is taken to be in it.
    fn why_not_in_all(&self, mount_point: &Directory<'_>) -> Option<String> {
        let type_name = match &self.fstab {
            Some(fstab) => match fstab.entry(mount_point.path) {
                Some(entry) => entry.type_name.clone(),
                None => return Some(format!("it is not in {}", Escaped(&fstab.file))),
            },
            None if !mount_point.space.tree().is_live() => return None,
            None => mount_point.mounted_type().unwrap_or_else(|| b"unknown".into()),
        };
        (!is_local_type(&type_name)).then(|| format!("its type is {}", Escaped(&type_name)))
    }

    /// The reason for what is in a file system where no save starts.
    pub fn outside_at(&self, mount_point: &Directory<'_>) -> SharedRule {
        let mut text =
            [OUTSIDE.as_bytes(), b": ", mount_point.path, b" is a file system of its own"].concat();
        if self.implied == ImpliedSaves::All
            && let Some(why) = self.why_not_in_all(mount_point)
        {
            text.extend_from_slice(format!(", and All leaves it out since {why}").as_bytes());
        }
        Arc::new(Rule { text: text.into(), ..(*self.outside).clone() })
    }

    /// Whether a save may start somewhere below this directory.
    pub fn may_start_below(&self, directory: &Directory<'_>) -> bool {
        let Directory { path, space, .. } = *directory;
        let is_implied = match (self.implied, &self.fstab) {
            (ImpliedSaves::None, _) => false,
            _ if path == b"/" => true,
            (ImpliedSaves::FromStart, _) => directory.position() == StartRelation::Above,
            (_, Some(fstab)) => fstab.has_mount_point_below(path),
            (_, None) => space.tree().is_live() || path.len() < space.root().len(),
        };
        is_implied || self.listed.iter().any(|set| set.may_match_below(path))
    }
}

fn listed(value: &Rule, space: &NameSpace, trace: &mut Trace) -> Option<PathPattern> {
    for (_, message) in characters::warnings(&value.text) {
        trace.report(Diagnostic::at(Severity::Warning, value, message));
    }
    let mut report = |severity, why: &str| {
        let message = format!("the save set `{}` {why}", Escaped(&value.text));
        trace.report(Diagnostic::at(severity, value, message));
    };
    let written = windows::typed_to_name_space(&value.text);
    if !written.starts_with(b"/") || windows::is_special_save_set(&value.text) {
        report(Severity::Warning, "is not an absolute path, so it covers no file here");
        return None;
    }
    let set = PathPattern::new(b"/", &written);
    let written = space.with_true_case(&path::resolve(b"/", &written));
    match space.find(&written) {
        Ok(Resolved::Nothing) if !set.has_wildcards() => {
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

//! Following one source down the tree: whether each name gets into rsync's list of files.

use std::borrow::Cow;
use std::sync::Arc;

use super::Rsync;
use super::filter::{Candidate, Filter};
use super::in_force::{InForce, Opening};
use super::plan::{NamedSource, OwnFiles};
use super::sources::{SourceForm, TransferSource};
use super::syntax::Action;
use super::{explain, twins};
use crate::policy::{Detail, Directory, SharedRule, Trace, path};
use crate::text::Escaped;

/// The rules in force, or what would stop rsync.
pub type Rules = Result<InForce, SharedRule>;

/// A source or an implied directory, both as the command spells it and as it lies in the tree.
pub struct SourcePlace {
    /// Among the sources.
    pub position: usize,
    pub source: Arc<TransferSource>,
    /// Where a symbolic link makes them differ: the path as spelt, and the real one.
    alias: Option<(Vec<u8>, Vec<u8>)>,
}

impl SourcePlace {
    pub fn new(position: usize, source: &Arc<TransferSource>, spelt: &[u8], real: &[u8]) -> Self {
        let alias = (spelt != real).then(|| (spelt.to_vec(), real.to_vec()));
        Self { position, source: source.clone(), alias }
    }

    /// For two places with the same real path.
    pub fn is_same_place(&self, other: &Self) -> bool {
        self.source.root == other.source.root && self.alias == other.alias
    }

    /// rsync's path for a real path at or below this place.
    pub fn spelt<'a>(&self, real_path: &'a [u8]) -> Cow<'a, [u8]> {
        match &self.alias {
            Some((spelt, real)) => {
                path::resolve(spelt, path::below(real, real_path).unwrap_or_default()).into()
            }
            None => real_path.into(),
        }
    }
}

/// The best comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SendStatus {
    Sent,
    Failed,
    NotSent,
}

/// What one source does with a path. `R` is a [`SharedRule`], or a reference to one.
#[derive(Clone, Copy)]
pub struct SourceVerdict<R> {
    pub status: SendStatus,
    pub rule: Option<R>,
    /// The ancestor that decided, as the length of its path.
    pub via: Option<usize>,
    pub protected: bool,
}

impl<R> SourceVerdict<R> {
    pub fn new(status: SendStatus, rule: Option<R>) -> Self {
        Self { status, rule, via: None, protected: false }
    }

    pub fn is_sent(&self) -> bool {
        self.status == SendStatus::Sent
    }

    /// Leaves out a path that the filters let through.
    pub fn left_out_by(self, rule: R) -> Self {
        Self { status: SendStatus::NotSent, rule: Some(rule), ..self }
    }

    pub fn as_ref(&self) -> SourceVerdict<&R> {
        let Self { status, rule, via, protected } = self;
        SourceVerdict { status: *status, rule: rule.as_ref(), via: *via, protected: *protected }
    }
}

impl SourceVerdict<&SharedRule> {
    /// If there is no telling whether a directory is sent, there is none for what is in it.
    fn passes_down(self, rules: &Rules) -> Rules {
        match (self.status, self.rule) {
            (SendStatus::Failed, Some(cause)) => Err(cause.clone()),
            _ => rules.clone(),
        }
    }

    pub fn cloned(self) -> SourceVerdict<SharedRule> {
        let Self { status, rule, via, protected } = self;
        SourceVerdict { status, rule: rule.cloned(), via, protected }
    }
}

/// The filters that decide on a path.
#[derive(Clone, Copy, Default)]
pub struct Winners<'a> {
    pub sender: Option<&'a Filter>,
    pub receiver: Option<&'a Filter>,
}

impl<'a> Winners<'a> {
    fn find(rules: &'a InForce, candidate: &Candidate<'_>) -> Self {
        let Some(first) = rules.first(candidate, |_| true) else { return Self::default() };
        let for_side = |acts: fn(&Filter) -> bool| {
            if acts(first) { Some(first) } else { rules.first(candidate, acts) }
        };
        Self {
            sender: for_side(|filter| filter.sides.sender),
            receiver: for_side(|filter| filter.sides.receiver),
        }
    }

    fn verdict(self) -> SourceVerdict<&'a SharedRule> {
        let status = if excludes(self.sender) { SendStatus::NotSent } else { SendStatus::Sent };
        let rule = self.sender.map(|filter| &filter.rule);
        SourceVerdict { protected: excludes(self.receiver), ..SourceVerdict::new(status, rule) }
    }
}

pub fn excludes(filter: Option<&Filter>) -> bool {
    filter.is_some_and(|filter| filter.action == Action::Exclude)
}

impl NamedSource {
    /// The verdict on the source itself.
    pub fn judge(&self, is_directory: bool, trace: &mut Trace) -> SourceVerdict<&SharedRule> {
        let source = &*self.place.source;
        if source.form == SourceForm::Root {
            trace
                .note(|| "the transfer starts here; its top is sent whatever the rules say".into());
            return SourceVerdict::new(SendStatus::Sent, source.listed_by.as_ref());
        }
        let rules = match &self.name_rules {
            Ok(rules) => rules,
            Err(cause) => return SourceVerdict::new(SendStatus::Failed, Some(cause)),
        };
        let candidate = Candidate::new(source, &source.path, is_directory);
        trace.note(|| {
            format!("this is a source, which the rules see as {}", Escaped(candidate.relative))
        });
        if rules.is_in_doubt(&candidate) {
            return SourceVerdict::new(SendStatus::Failed, Some(&twins::MIXED_RULES));
        }
        let winners = Winners::find(rules, &candidate);
        if trace.detail() >= Detail::Matches {
            explain::trace(rules, &candidate, winners, None, trace);
        }
        let verdict = winners.verdict();
        SourceVerdict { rule: verdict.rule.or(source.listed_by.as_ref()), ..verdict }
    }
}

/// One source's state in a directory at or below it.
pub struct Branch {
    pub place: Arc<SourcePlace>,
    pub own: SourceVerdict<SharedRule>,
    /// The outermost directory that the sender does not open.
    closed: Option<Closed>,
    /// For what is in this directory.
    contents: Rules,
    /// For what is in its subdirectories, before their own rule files are read.
    passed_down: Rules,
}

#[derive(Clone)]
pub struct Closed {
    pub rule: Option<SharedRule>,
    pub path_len: usize,
    /// By a filter, and not for want of `-r` or by `-x`.
    pub is_excluded: bool,
}

impl Closed {
    /// `None` if the sender opens a directory that has this verdict.
    fn at(
        directory: &Directory<'_>,
        own: SourceVerdict<&SharedRule>,
        unopened_by: Option<&SharedRule>,
        is_filtered: bool,
    ) -> Option<Self> {
        let path_len = directory.path.len();
        match own.status {
            SendStatus::NotSent => {
                Some(Self { rule: own.rule.cloned(), path_len, is_excluded: is_filtered })
            }
            _ => unopened_by.map(|rule| Self {
                rule: Some(rule.clone()),
                path_len,
                is_excluded: false,
            }),
        }
    }
}

impl Branch {
    /// Enters a source that is a directory.
    pub fn start(
        named: &NamedSource,
        engine: &Rsync,
        directory: &Directory<'_>,
        trace: &mut Trace,
    ) -> Self {
        let (command, reasons) = (&engine.command, &engine.reasons);
        let mut own = named.judge(true, trace);
        if own.is_sent() && !command.dirs {
            own = own.left_out_by(&reasons.no_directories);
        }
        let is_opened = command.recursive || named.place.source.form != SourceForm::Name;
        let unopened_by = (!is_opened).then_some(&reasons.no_recursion);
        let closed = Closed::at(directory, own, unopened_by, command.dirs);
        let contents = own.passes_down(&named.inherited);
        let place = named.place.clone();
        let branch =
            Self { place, own: own.cloned(), closed, passed_down: contents.clone(), contents };
        match named.own_files {
            OwnFiles::Unread => branch,
            own_files => branch.read_rule_files(engine, directory, own_files, trace),
        }
    }

    /// Enters a subdirectory.
    pub fn enter(&self, engine: &Rsync, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        let (command, reasons) = (&engine.command, &engine.reasons);
        let mut own = self.judge(directory.path, true, trace);
        let is_mount_point =
            own.is_sent() && command.one_file_system > 0 && directory.changes_device();
        if is_mount_point && command.one_file_system > 1 {
            own = own.left_out_by(&reasons.other_file_system);
        }
        let unopened_by = if is_mount_point {
            Some(&reasons.other_file_system)
        } else {
            (!command.recursive).then_some(&reasons.no_recursion)
        };
        let closed = self
            .closed
            .clone()
            .or_else(|| Closed::at(directory, own, unopened_by, !is_mount_point));
        let inherited = own.passes_down(&self.passed_down);
        let branch = Self {
            place: self.place.clone(),
            own: own.cloned(),
            closed,
            contents: inherited.clone(),
            passed_down: inherited,
        };
        branch.read_rule_files(engine, directory, OwnFiles::Read, trace)
    }

    fn read_rule_files(
        mut self,
        engine: &Rsync,
        directory: &Directory<'_>,
        own_files: OwnFiles,
        trace: &mut Trace,
    ) -> Self {
        // Neither side looks inside a directory that is not sent and may not be deleted.
        let is_unread =
            self.closed.is_some() && self.own.protected && trace.detail() == Detail::Verdicts;
        if let Ok(rules) = &self.contents
            && !is_unread
        {
            let (path, working_directory) =
                (self.place.spelt(directory.path), &self.place.source.working_directory);
            let is_sent = self.closed.is_none();
            self.contents = own_files.read(|scans_parents| {
                let opening = Opening { is_sent, scans_parents, working_directory };
                rules.enter(&Directory { path: &path, ..*directory }, opening, trace)
            });
            let (opened, rules) =
                ((self.place.position, &*path), (&self.passed_down, &self.contents));
            self.passed_down = match self.closed {
                None => engine.twins.passed_down(opened, rules, directory.space),
                Some(_) => self.contents.clone(),
            };
        }
        self
    }

    pub fn is_closed(&self) -> bool {
        self.closed.is_some()
    }

    pub fn is_open(&self) -> bool {
        self.closed.is_none() && self.contents.is_ok()
    }

    /// The verdict on a name in this directory.
    pub fn judge(
        &self,
        path: &[u8],
        is_directory: bool,
        trace: &mut Trace,
    ) -> SourceVerdict<&SharedRule> {
        let rules = match &self.contents {
            Ok(rules) => rules,
            Err(cause) => return SourceVerdict::new(SendStatus::Failed, Some(cause)),
        };
        let spelt = self.place.spelt(path);
        let candidate = Candidate::new(&self.place.source, &spelt, is_directory);
        let winners = match &self.closed {
            None if rules.is_in_doubt(&candidate) => {
                return SourceVerdict::new(SendStatus::Failed, Some(&twins::MIXED_RULES));
            }
            None => Winners::find(rules, &candidate),
            Some(_) if self.own.protected => Winners::default(),
            // The receiver is deleting this directory, so perishable rules are void.
            Some(_) => {
                let holds = |filter: &Filter| filter.sides.receiver && !filter.perishable;
                Winners { sender: None, receiver: rules.first(&candidate, holds) }
            }
        };
        if trace.detail() >= Detail::Matches {
            let closed =
                self.closed.as_ref().map(|closed| (&path[..closed.path_len], closed.is_excluded));
            explain::trace(rules, &candidate, winners, closed, trace);
        }
        let Some(Closed { rule, path_len, .. }) = &self.closed else { return winners.verdict() };
        let protected = self.own.protected || excludes(winners.receiver);
        SourceVerdict {
            status: SendStatus::NotSent,
            rule: rule.as_ref(),
            via: Some(*path_len),
            protected,
        }
    }
}

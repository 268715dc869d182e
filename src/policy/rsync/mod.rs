//! Which files an rsync command sends, as rsync 3.5 decides it.
//!
//! The work follows rsync's own steps. `shell` and `script` find the command, `command` reads its
//! options, `sources` the paths, and `load` the filter rules. The sender then builds a list of files:
//! `plan` places each source in the tree, `branch` follows it down through the filters (`in_force`),
//! and `file_list` joins the sources. Last, the receiver skips some of that list (`state`, `pruning`,
//! `duplicates`).
//!
//! For `rsync -rR --exclude=/home/u/.cache --max-size=1M /home/ dest`, the root of the transfer is
//! `/`, so the pattern matches `/home/u/.cache`, and that directory is never opened. `/home/u/big`
//! gets into the list and is skipped for its size, and a symbolic link for want of `-l`.
//!
//! Filter flags without a command stand for `rsync -a START/`.

mod advice;
mod branch;
mod command;
mod cvs;
mod duplicates;
mod explain;
mod file_list;
mod filter;
mod in_force;
mod limits;
mod list;
mod load;
mod lookup;
mod options;
mod origin;
mod plan;
mod pruning;
mod script;
mod shell;
mod source_warnings;
mod sources;
mod state;
mod syntax;
mod twins;

use std::collections::HashMap;
use std::sync::Arc;

pub use command::RsyncCommand;
use in_force::InForce;
use load::{ListSettings, Loader};
use origin::RuleOrigin;
use sources::TransferSource;
use state::{Reasons, RsyncState};
use syntax::{Action, FileSyntax, Grammar};
use twins::Twins;

use super::{Directory, Engine, Language, NameSpace, Rule, SharedState, Trace};
use crate::error::Result;

/// One of rsync's options that bear on filtering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flag {
    PerDirectory,
    CvsExclude,
    Filter,
    Include,
    Exclude,
    IncludeFrom,
    ExcludeFrom,
    /// A whole command, whose own options take its place.
    Command,
}

impl Flag {
    /// It stands in for the file name of a rule given on the command line.
    pub fn spelling(self) -> &'static str {
        match self {
            Self::PerDirectory => "-F",
            Self::CvsExclude => "--cvs-exclude",
            Self::Filter => "--filter",
            Self::Include => "--include",
            Self::Exclude => "--exclude",
            Self::IncludeFrom => "--include-from",
            Self::ExcludeFrom => "--exclude-from",
            Self::Command => command::OPTION_NAME,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub flag: Flag,
    /// Empty for a flag that takes none.
    pub value: Vec<u8>,
}

pub struct Rsync {
    command: RsyncCommand,
    sources: Vec<Arc<TransferSource>>,
    /// Those of the command line, before any directory is entered.
    rules: InForce,
    twins: Twins,
    reasons: Reasons,
}

impl Rsync {
    /// Reads `arguments` in order, and the host's files that they name.
    pub fn new(arguments: &[Argument], space: &NameSpace, trace: &mut Trace) -> Result<Self> {
        let command = RsyncCommand::new(arguments, space.edits(), trace)?;
        let sources = sources::read(&command, space, trace)?;
        let rules = load_filters(&command, &sources, space, trace)?;
        let sources = Vec::from_iter(sources.into_iter().map(Arc::new));
        let (twins, reasons) = (Twins::new(&command, &sources, &rules), Reasons::new(&command));
        Ok(Self { command, sources, rules, twins, reasons })
    }
}

fn load_filters(
    command: &RsyncCommand,
    sources: &[TransferSource],
    space: &NameSpace,
    trace: &mut Trace,
) -> Result<InForce> {
    let settings =
        ListSettings { deletes_excluded: command.deletes_excluded, ..ListSettings::default() };
    let mut loader = Loader::new(space, RuleOrigin::Arguments(sources), Vec::new(), settings);
    let mut counts = HashMap::new();
    let patterns =
        |action| FileSyntax { grammar: Grammar::IncludeExclude(action), ..FileSyntax::default() };
    for (Argument { flag, value }, nul_separated) in &command.filters {
        let count = *counts.entry(flag).and_modify(|count| *count += 1).or_insert(1);
        let rule = Rule::new(&flag.spelling().as_bytes().into(), count, 1, value);
        if space.edits().removed_lines(&rule.file).contains(count) {
            continue;
        }
        loader.set_nul_separated(*nul_separated);
        match (flag, count) {
            (Flag::PerDirectory, 1) => loader.implied("-F", b": /.rsync-filter"),
            (Flag::PerDirectory, 2) => loader.implied("-FF", b"- .rsync-filter"),
            (Flag::PerDirectory | Flag::CvsExclude | Flag::Command, _) => {}
            (Flag::Filter, _) => loader.rule(&rule, FileSyntax::default()),
            (Flag::Include, _) => loader.rule(&rule, patterns(Action::Include)),
            (Flag::Exclude, _) => loader.rule(&rule, patterns(Action::Exclude)),
            (Flag::IncludeFrom, _) => loader.merge_file(&rule, value, patterns(Action::Include)),
            (Flag::ExcludeFrom, _) => loader.merge_file(&rule, value, patterns(Action::Exclude)),
        }
    }
    loader.set_nul_separated(command.nul_separated);
    command.implied_rules.iter().for_each(|(option, rule)| loader.implied(option, rule));
    if counts.contains_key(&Flag::CvsExclude) {
        loader.implied("-C", b":C");
        loader.implied("-C", b"-C");
    }
    let mut loaded = loader.finish();
    loaded.written.iter().for_each(|rule| trace.declare(rule));
    loaded.diagnostics.drain(..).for_each(|diagnostic| trace.report(diagnostic));
    match loaded.unread.take() {
        Some(error) => Err(error),
        None => Ok(InForce::new(loaded)),
    }
}

impl Engine for Rsync {
    fn language(&self) -> Language {
        Language::Rsync
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        Arc::new(RsyncState::at_root(self, root, trace))
    }
}

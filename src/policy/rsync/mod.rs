//! rsync's filter rules, as rsync 3.5 applies them to a local transfer of `START/`.

mod advice;
mod cvs;
mod explain;
mod filter;
mod in_force;
mod limits;
mod list;
mod load;
mod origin;
mod state;
mod syntax;

use std::collections::HashMap;
use std::sync::Arc;

use in_force::InForce;
use load::Loader;
use origin::RuleOrigin;
use syntax::{Action, FileSyntax, Grammar};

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
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub flag: Flag,
    /// Empty for a flag that takes none.
    pub value: Vec<u8>,
}

pub struct Rsync(InForce);

impl Rsync {
    /// Reads `arguments` in order, and the host's files that they name.
    pub fn new(arguments: &[Argument], space: &NameSpace, trace: &mut Trace) -> Result<Self> {
        let mut loader = Loader::new(space, RuleOrigin::Arguments, Vec::new(), None);
        let mut counts = HashMap::new();
        let older = |action| FileSyntax {
            grammar: Grammar::IncludeExclude(action),
            ..FileSyntax::default()
        };
        for Argument { flag, value } in arguments {
            let count = *counts.entry(flag).and_modify(|count| *count += 1).or_insert(1);
            let rule = Rule::new(&flag.spelling().as_bytes().into(), count, 1, value);
            match (flag, count) {
                (Flag::PerDirectory, 1) => loader.implied("-F", ": /.rsync-filter"),
                (Flag::PerDirectory, 2) => loader.implied("-FF", "- .rsync-filter"),
                (Flag::PerDirectory | Flag::CvsExclude, _) => {}
                (Flag::Filter, _) => loader.rule(&rule, FileSyntax::default()),
                (Flag::Include, _) => loader.rule(&rule, older(Action::Include)),
                (Flag::Exclude, _) => loader.rule(&rule, older(Action::Exclude)),
                (Flag::IncludeFrom, _) => loader.merge_file(&rule, value, older(Action::Include)),
                (Flag::ExcludeFrom, _) => loader.merge_file(&rule, value, older(Action::Exclude)),
            }
        }
        if counts.contains_key(&Flag::CvsExclude) {
            loader.implied("-C", ":C");
            loader.implied("-C", "-C");
        }
        let mut loaded = loader.finish();
        loaded.written.iter().for_each(|rule| trace.declare(rule));
        loaded.diagnostics.drain(..).for_each(|diagnostic| trace.report(diagnostic));
        loaded.unread.take().map_or_else(|| Ok(Self(InForce::new(loaded))), Err)
    }
}

impl Engine for Rsync {
    fn language(&self) -> Language {
        Language::Rsync
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        state::approach(&self.0, root, trace)
    }
}

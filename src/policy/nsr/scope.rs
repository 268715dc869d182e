//! The directives in force in one directory, and the search among them.

use std::borrow::Cow;
use std::sync::Arc;

use super::asm;
use super::headers::{BlocksByDirectory, HeaderResolver};
use super::parse::parse;
use super::rules::{
    DirectiveBlock, DirectoryLists, Environment, LookupName, Specification, SpecificationList,
};
use super::shared_list::SharedList;
use crate::policy::pattern::Pattern;
use crate::policy::source_text::SourceText;
use crate::policy::{
    Detail, Diagnostic, Directory, FileName, Language, Resolved, RuleOutcome, Severity, SharedRule,
    Trace, path, windows,
};
use crate::text::Escaped;

const FILE_NAME: &[u8] = b".nsr";
/// On Windows this is read in its place, if it exists.
const WINDOWS_FILE_NAME: &[u8] = b"nsr.dir";
const SEARCH_ORDER: &str = "the first match wins: the directory's plain lines, its `+` lines, \
                            then the `+` lines of each directory above";

#[derive(Clone, Default)]
pub struct Scope {
    own: DirectoryLists,
    /// The `+` lines of the ancestors, nearest first.
    inherited: SharedList<Arc<SpecificationList>>,
    /// The `<< dir >>` blocks of the files read so far, last seen first.
    blocks: SharedList<BlocksByDirectory>,
    /// The `ignore` that is in force.
    ignoring: Option<SharedRule>,
    /// Why the directives in force can't be known.
    pub failure: Option<SharedRule>,
    is_on_windows: bool,
    /// Whether to look out for `.rsync-filter` files, so that the user can be told of `-F`.
    pub notices_rsync_filters: bool,
}

impl Scope {
    /// Adds blocks, which win over those added before.
    pub fn add_blocks(&mut self, blocks: BlocksByDirectory) {
        if !blocks.is_empty() {
            self.blocks.push(blocks);
        }
    }

    /// The scope in a subdirectory. Its save environment directives are traced with `outcome`.
    pub fn enter(
        &self,
        directory: &Directory<'_>,
        outcome: RuleOutcome,
        trace: &mut Trace,
    ) -> Self {
        let mut scope = Self { own: DirectoryLists::default(), ..self.clone() };
        if windows::is_volume_top(directory.path) {
            // The blocks for `/` come again here.
            (scope.is_on_windows, scope.inherited) = (true, SharedList::default());
        } else if let Some(list) = &self.own.propagating {
            scope.inherited.push(list.clone());
        }
        if self.notices_rsync_filters {
            notice_rsync_filter(directory, trace);
        }
        let for_here = self
            .blocks
            .iter()
            .flat_map(|blocks| blocks.of(directory.path, trace).into_iter().rev());
        let waiting: Vec<_> = for_here.collect();
        waiting.iter().rev().for_each(|block| scope.obey(block, outcome, trace));
        let mut blocks = scope.read_own_file(directory, outcome, trace);
        blocks.extend(waiting);
        blocks.retain(|block| !block.specifications.is_empty());
        scope.own = DirectoryLists::of(&blocks);
        scope
    }

    fn obey(&mut self, block: &DirectiveBlock, outcome: RuleOutcome, trace: &mut Trace) {
        for (environment, rule) in &block.environment {
            trace.consulted(rule, outcome);
            match environment {
                Environment::Forget => self.inherited = SharedList::default(),
                Environment::Ignore => self.ignoring = Some(rule.clone()),
                Environment::Allow => self.ignoring = None,
            }
        }
    }

    /// Gives the file's blocks for its own directory, in the order in which they are searched.
    fn read_own_file(
        &mut self,
        directory: &Directory<'_>,
        outcome: RuleOutcome,
        trace: &mut Trace,
    ) -> Vec<Arc<DirectiveBlock>> {
        let name = self.own_file_name(directory);
        if let Some(ignore) = &self.ignoring {
            trace_ignored(directory, &name, ignore, trace);
            return Vec::new();
        }
        let file = || FileName::from(directory.path_of(&name));
        let saved = directory.rule_file(&name, trace);
        let text =
            match saved.and_then(|saved| saved.as_deref().map(SourceText::decode).transpose()) {
                Ok(Some(text)) => text,
                Ok(None) => return Vec::new(),
                Err(error) => {
                    let unreadable = Diagnostic::unreadable(&file(), &error);
                    self.failure.get_or_insert_with(|| unreadable.to_cause());
                    trace.report(unreadable);
                    return Vec::new();
                }
            };
        trace.saw_rule_file(Language::Nsr, &file());
        let directives = parse(&text, &file(), directory.space.edits(), trace);
        directives.opening.declare(trace);
        let resolver =
            HeaderResolver { base: directory.path, bound: directory, absence: Severity::Lint };
        let mut blocks = BlocksByDirectory::default();
        resolver.resolve(&directives, &mut blocks, trace);
        let mut own = vec![directives.opening];
        own.extend(blocks.of(directory.path, trace));
        own.iter().for_each(|block| self.obey(block, outcome, trace));
        own[1..].reverse();
        self.add_blocks(blocks);
        own
    }

    fn own_file_name(&self, directory: &Directory<'_>) -> Cow<'static, [u8]> {
        if self.is_on_windows {
            let path = directory.space.with_true_case(&directory.path_of(WINDOWS_FILE_NAME));
            let name = path::split(&path).1;
            if !matches!(directory.rule_file(name, &mut Trace::default()), Ok(None)) {
                return name.to_vec().into();
            }
        }
        FILE_NAME.into()
    }

    fn own_lists(&self) -> impl Iterator<Item = &Arc<SpecificationList>> {
        self.own.plain.iter().chain(&self.own.propagating)
    }

    /// In the order in which they are searched.
    fn lists(&self) -> impl Iterator<Item = &Arc<SpecificationList>> {
        self.own_lists().chain(self.inherited.iter())
    }

    /// The specification for a name in this directory. It is traced with `outcome`.
    pub fn find(
        &self,
        name: &[u8],
        outcome: RuleOutcome,
        trace: &mut Trace,
    ) -> Option<&Arc<Specification>> {
        if trace.detail() >= Detail::Matches {
            self.trace_search(name, outcome, trace);
        }
        let name = LookupName::new(name, self.is_on_windows);
        self.lists().find_map(|list| list.first(&name))
    }

    /// The specification whose `.` matches this directory. A walk carries an ancestor's ASM down,
    /// so an ancestor's `+ ASM: .` is needed only where a save starts.
    pub fn find_own(
        &self,
        at_start: bool,
        mut outcome: RuleOutcome,
        trace: &mut Trace,
    ) -> Option<&Arc<Specification>> {
        let inherited = self.inherited.iter().take(if at_start { usize::MAX } else { 0 });
        let all = self.own_lists().chain(inherited).flat_map(|list| &list.specifications);
        let mut first = None;
        for specification in all.filter(|each| each.matches_own_directory) {
            trace.consulted(
                &specification.rule,
                std::mem::replace(&mut outcome, RuleOutcome::Shadowed),
            );
            first = first.or(Some(specification));
        }
        first
    }

    /// Warns of a `+` line above that would drop the very directory where a save starts.
    pub fn warn_if_start_matches(&self, directory: &Directory<'_>, trace: &mut Trace) {
        let name = LookupName::new(directory.name(), self.is_on_windows);
        let found = self.inherited.iter().find_map(|list| list.first(&name));
        if let Some(specification) = found.filter(|found| !asm::saves_data(&found.asm)) {
            let message = format!(
                "this line matches {}, where a save starts; the manual does not say that it acts \
                 there, and the verdicts assume that it does not",
                Escaped(directory.path)
            );
            trace.report(Diagnostic::at(Severity::Warning, &specification.rule, message));
        }
    }

    fn trace_search(&self, name: &[u8], outcome: RuleOutcome, trace: &mut Trace) {
        let (mut winner, lookup_name) = (None, LookupName::new(name, self.is_on_windows));
        for list in self.lists() {
            let mut unsaid = list.specifications.iter().enumerate();
            let mut missed_before = |end: usize, trace: &mut Trace| {
                let missed = unsaid.by_ref().take_while(|&(at, _)| at < end);
                if trace.detail() == Detail::Everything && outcome == RuleOutcome::Decided {
                    missed.for_each(|(_, specification)| trace_miss(specification, name, trace));
                }
            };
            for patterns in list.all(&lookup_name).chunk_by(|a, b| a.0 == b.0) {
                let at = patterns[0].0;
                let specification = &list.specifications[at];
                if winner.is_none() {
                    missed_before(at, trace);
                }
                let outcome = if winner.is_none() { outcome } else { RuleOutcome::Shadowed };
                trace.consulted(&specification.rule, outcome);
                patterns.iter().for_each(|(_, pattern)| trace.part_matched(pattern, outcome));
                winner = winner.or(Some(specification));
            }
            if winner.is_none() {
                missed_before(usize::MAX, trace);
            }
        }
        match winner {
            _ if outcome != RuleOutcome::Decided => {}
            Some(winner) => {
                trace.note(|| SEARCH_ORDER.into());
                if !winner.patterns.iter().any(|(_, pattern)| pattern.matches(name)) {
                    trace.note(|| {
                        "case is ignored on Windows, though not by releases around 6".into()
                    });
                }
                asm::note_effect(&winner.asm, trace);
            }
            None if name.starts_with(b".") => self.report_missed_dot_file(name, trace),
            None => {}
        }
    }

    fn report_missed_dot_file(&self, name: &[u8], trace: &mut Trace) {
        if let Some((specification, pattern)) =
            self.lists().find_map(|list| list.first_but_for_dot(name))
        {
            let also = if pattern == b"*" { b".?*".to_vec() } else { [b".", pattern].concat() };
            let [pattern, name, also] = [pattern, name, &also].map(Escaped);
            trace.report_example(&specification.rule, "lines that miss dot files", || {
                format!(
                    "`{pattern}` misses dot files, such as `{name}`; add `{also}` to match them"
                )
            });
        }
    }
}

fn notice_rsync_filter(directory: &Directory<'_>, trace: &mut Trace) {
    const NAME: &[u8] = b".rsync-filter";
    if trace.rule_file_seen(Language::Rsync).is_none()
        && matches!(directory.child(NAME), Ok(Resolved::Node(..)))
    {
        trace.saw_rule_file(Language::Rsync, &directory.path_of(NAME));
    }
}

fn trace_ignored(directory: &Directory<'_>, name: &[u8], ignore: &SharedRule, trace: &mut Trace) {
    let is_absent = || matches!(directory.rule_file(name, &mut Trace::default()), Ok(None));
    if trace.detail() >= Detail::Matches && !is_absent() {
        let file = FileName::from(directory.path_of(name));
        let why = format!("is never read, because of {ignore}");
        trace.note(|| format!("{} {why}", Escaped(&file)));
        trace.report(Diagnostic::new(Severity::Lint, &file, 1, 1, format!("this file {why}")));
    }
}

fn trace_miss(specification: &Specification, name: &[u8], trace: &mut Trace) {
    trace.consulted(&specification.rule, RuleOutcome::Missed);
    for written in specification.patterns.iter().map(|(written, _)| &written.text) {
        let why = if Pattern::fnmatch(written).matches(name) {
            "a wildcard never matches the leading dot of a dot file"
        } else if Pattern::shell(&written.to_ascii_lowercase()).matches(&name.to_ascii_lowercase())
        {
            "upper and lower case differ"
        } else {
            continue;
        };
        trace.near_miss(|| format!("`{}` misses `{}`: {why}", Escaped(written), Escaped(name)));
    }
}

//! Where each source lies in the tree, and which per-directory rules it starts with.
//!
//! With one source this is what the manual says: rsync scans the parents for the first directory
//! that it opens, and reads the files of the directories that `-R` implies. With several it does
//! not start afresh for each. It scans the parents once only, and what it has read for one source
//! stays in force for the next. In `rsync -aF a/ b/ dest`, `a/.rsync-filter` governs both sources,
//! and `b/.rsync-filter` is never read. The order differs with incremental recursion, so each mode
//! has its own function here.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::Rsync;
use super::branch::{Rules, SourcePlace};
use super::command::RsyncCommand;
use super::filter::Candidate;
use super::in_force::{InForce, Opening};
use super::lookup::{LookedUp, look_up};
use super::source_warnings::warn_of_sources;
use super::sources::{SourceForm, TransferSource};
use super::syntax::Action;
use super::twins::Twins;
use crate::policy::{NameSpace, Trace, path};

const ORDER_WARNING: &str = "rsync does not start afresh for each source, so a per-directory rule \
    file at or above one may be left unread, or be applied to the others; the verdicts follow this, \
    and one command for each source avoids it";

#[derive(Default)]
pub struct TransferPlan {
    /// By real path.
    pub named: HashMap<Vec<u8>, Vec<NamedSource>>,
    /// By real path: the directories that `-R` sends on the way to a source.
    pub implied: HashMap<Vec<u8>, Vec<Arc<SourcePlace>>>,
    /// Every directory above one of those paths.
    pub ancestors: HashSet<Vec<u8>>,
    /// The names in the transfer of the directories that are reached through a symbolic link.
    pub linked_directories: HashSet<Vec<u8>>,
}

pub struct NamedSource {
    pub place: Arc<SourcePlace>,
    /// What its own name is tested against.
    pub name_rules: Rules,
    /// What is in force before its own rule files are read.
    pub inherited: Rules,
    pub own_files: OwnFiles,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OwnFiles {
    Read,
    ReadWithParents,
    /// rsync opens several directories of this name, and scans the parents for the first alone.
    ReadPerhapsWithParents,
    Unread,
}

impl OwnFiles {
    /// `open` reads a directory's rule files, and is told whether to scan the parents.
    pub fn read(self, mut open: impl FnMut(bool) -> Rules) -> Rules {
        match self {
            Self::ReadPerhapsWithParents => open(true)?.or(open(false)?),
            _ => open(self == Self::ReadWithParents),
        }
    }
}

struct Planner<'a> {
    plan: TransferPlan,
    command: &'a RsyncCommand,
    global: &'a InForce,
    twins: &'a Twins,
    space: &'a NameSpace,
    trace: &'a mut Trace,
    /// Whether a rule file was found where the order of the sources matters.
    found_rule_file: bool,
}

/// A source, and what is at its path.
pub struct FoundSource<'a> {
    position: usize,
    pub source: &'a Arc<TransferSource>,
    pub found: LookedUp,
}

impl TransferPlan {
    pub fn new(engine: &Rsync, space: &NameSpace, trace: &mut Trace) -> Self {
        let Rsync { command, sources, rules: global, twins, .. } = engine;
        let sources = Vec::from_iter(sources.iter().enumerate().map(|(position, source)| {
            let found = look_up(space, &source.path, source.form != SourceForm::Name);
            FoundSource { position, source, found }
        }));
        if command.is_given {
            warn_of_sources(&sources, command, space, trace);
        }
        let plan = Self::default();
        let mut planner =
            Planner { plan, command, global, twins, space, trace, found_rule_file: false };
        if command.is_incremental {
            planner.plan_incremental(&sources);
        } else {
            planner.plan_whole_list(&sources);
        }
        if sources.len() > 1 && global.has_dir_merge() {
            planner.warn_of_order(&sources);
        }
        planner.plan
    }

    fn add_ancestors(&mut self, mut path: &[u8]) {
        while path != b"/" {
            path = path::split(path).0;
            if !self.ancestors.insert(path.to_vec()) {
                return;
            }
        }
    }
}

impl Planner<'_> {
    /// rsync tests all the names first. The first `dir/` is opened at once, and its rules stay in
    /// force. Without one, the parents are scanned for the first top-level directory by name.
    fn plan_incremental(&mut self, sources: &[FoundSource<'_>]) {
        let global = Ok(self.global.clone());
        let is_root = |named: &&FoundSource<'_>| {
            named.source.form == SourceForm::Root && named.found.is_directory()
        };
        let first_root = sources.iter().find(is_root);
        let shared = match first_root {
            Some(root) if sources.len() > 1 => self.open(&global, root, &root.source.path, true),
            _ => global.clone(),
        };
        let rules_for_name = |named: &FoundSource<'_>| match first_root {
            Some(root) if root.position < named.position => &shared,
            _ => &global,
        };
        let listed: Vec<_> =
            sources.iter().map(|named| self.is_listed(named, rules_for_name(named))).collect();
        let opened = sources.iter().filter(|named| listed[named.position] && first_root.is_none());
        let tops = Vec::from_iter(opened.filter_map(|named| Some((named, top_directory(named)?))));
        let first_key = tops.iter().map(|(named, top)| sort_key(named, top)).min();
        let is_first = |named: &FoundSource<'_>, path: &[u8]| {
            top_directory(named) == Some(path) && Some(sort_key(named, path)) == first_key
        };
        let with_parents = if count_openings(&tops, is_first) > 1 {
            OwnFiles::ReadPerhapsWithParents
        } else {
            OwnFiles::ReadWithParents
        };
        // By root and path: the rules in an implied directory, and those that it passes down.
        let mut implied = HashMap::<_, (Rules, Rules)>::new();
        for named in sources {
            let (mut name_rules, mut inherited) = (rules_for_name(named).clone(), shared.clone());
            let reading =
                |path: &[u8]| if is_first(named, path) { with_parents } else { OwnFiles::Read };
            let mut own_files = reading(&named.source.path);
            if first_root.is_some_and(|root| root.position == named.position) {
                (inherited, own_files) = (global.clone(), OwnFiles::ReadWithParents);
            } else if named.source.form == SourceForm::Root {
                own_files = OwnFiles::Unread;
            }
            if listed[named.position] {
                for directory in implied_directories(named.source) {
                    let key = (&*named.source.root, directory);
                    let rules = implied.entry(key).or_insert_with(|| {
                        let own = reading(directory)
                            .read(|scans| self.open(&inherited, named, directory, scans));
                        let opened = (named.position, directory);
                        let below = self.twins.passed_down(opened, (&inherited, &own), self.space);
                        (own, below)
                    });
                    // The name is tested a second time, in its own directory.
                    (name_rules, inherited) = rules.clone();
                }
                self.add_implied(named);
            }
            self.add(named, name_rules, inherited, own_files);
        }
    }

    /// rsync finishes each source before the next. It tests a name before it opens the implied
    /// directories, against the rules left by the previous source's.
    fn plan_whole_list(&mut self, sources: &[FoundSource<'_>]) {
        let global = Ok(self.global.clone());
        // The implied directories whose rules are in force, each with rsync's count of its depth.
        let mut open: Vec<(usize, Rules)> = Vec::new();
        let (mut previous, mut previous_is_absolute): (Vec<&[u8]>, _) = (Vec::new(), false);
        let mut has_scanned = false;
        for named in sources {
            let current =
                |open: &[(usize, Rules)]| open.last().map_or(&global, |(_, rules)| rules).clone();
            let name_rules = current(&open);
            let mut own_files = OwnFiles::Read;
            if self.is_listed(named, &name_rules) {
                let directories = implied_directories(named.source);
                let names: Vec<_> = directories.iter().map(|path| path::split(path).1).collect();
                let is_absolute = named.source.has_absolute_names;
                let pairs = names.iter().zip(&previous).take_while(|(a, b)| a == b);
                let shared = if is_absolute == previous_is_absolute { pairs.count() } else { 0 };
                if shared < names.len() {
                    // rsync counts shared slashes, so it opens the last shared directory again if
                    // the previous path ended there, and is one too deep after a leading slash.
                    let kept = shared.min(previous.len().saturating_sub(1));
                    let extra_depth = usize::from(is_absolute && previous_is_absolute);
                    for (depth, directory) in directories.iter().enumerate().skip(kept) {
                        open.retain(|(open_depth, _)| *open_depth < depth + extra_depth);
                        let rules = self.open(&current(&open), named, directory, !has_scanned);
                        open.push((depth + extra_depth, rules));
                        has_scanned = true;
                    }
                    (previous, previous_is_absolute) = (names, is_absolute);
                }
                self.add_implied(named);
                let is_opened = self.command.recursive || named.source.form != SourceForm::Name;
                if named.found.is_directory() && is_opened && !has_scanned {
                    (own_files, has_scanned) = (OwnFiles::ReadWithParents, true);
                }
            }
            self.add(named, name_rules, current(&open), own_files);
        }
    }

    /// Whether rsync gets as far as the directories that a source implies.
    fn is_listed(&self, named: &FoundSource<'_>, rules: &Rules) -> bool {
        let is_directory = named.found.is_directory();
        let candidate = Candidate::new(named.source, &named.source.path, is_directory);
        let winner = rules
            .as_ref()
            .ok()
            .and_then(|rules| rules.first(&candidate, |filter| filter.sides.sender));
        let is_excluded = winner.is_some_and(|filter| filter.action == Action::Exclude);
        named.found.kind.is_some()
            && (self.command.dirs || !is_directory)
            && (named.source.form == SourceForm::Root || !is_excluded)
            && (named.source.form == SourceForm::Name || is_directory)
    }

    /// Reads the rule files of a directory on the way to a source.
    fn open(
        &mut self,
        inherited: &Rules,
        named: &FoundSource<'_>,
        path: &[u8],
        scans_parents: bool,
    ) -> Rules {
        let inherited = inherited.as_ref().map_err(Clone::clone)?;
        if !inherited.has_dir_merge() {
            return Ok(inherited.clone());
        }
        let found = look_up(self.space, path, true);
        let opening = Opening {
            is_sent: true,
            scans_parents,
            working_directory: &named.source.working_directory,
        };
        let rules = inherited.enter(&found.as_directory(self.space, path), opening, self.trace);
        self.found_rule_file |= rules.as_ref().is_ok_and(InForce::has_files);
        rules
    }

    fn warn_of_order(&mut self, sources: &[FoundSource<'_>]) {
        let (global, mut checked) = (self.global, HashSet::new());
        for named in sources {
            let TransferSource { root, working_directory, .. } = &**named.source;
            if !self.found_rule_file && named.found.is_directory() && checked.insert(root) {
                let directory = look_up(self.space, root, true).as_directory(self.space, root);
                let opening = Opening { is_sent: true, scans_parents: true, working_directory };
                self.found_rule_file = global
                    .enter(&directory, opening, &mut Trace::default())
                    .is_ok_and(|rules| rules.has_files());
            }
        }
        if self.found_rule_file {
            self.trace.warn(ORDER_WARNING);
        }
    }

    /// For a source that is listed.
    fn add_implied(&mut self, named: &FoundSource<'_>) {
        let FoundSource { source, found, .. } = named;
        if found.is_directory() && found.real_path != source.path {
            self.plan.linked_directories.insert(source.transfer_name(&source.path).to_vec());
        }
        for directory in implied_directories(named.source).into_iter().rev() {
            // Most sources lead through no symbolic link, and need no look-up.
            let real_path = if named.found.real_path == named.source.path {
                directory.to_vec()
            } else {
                look_up(self.space, directory, true).real_path
            };
            let place = SourcePlace::new(named.position, named.source, directory, &real_path);
            if real_path != directory {
                self.plan.linked_directories.insert(source.transfer_name(directory).to_vec());
            }
            self.plan.add_ancestors(&real_path);
            let places = self.plan.implied.entry(real_path).or_default();
            if places.iter().any(|earlier| earlier.is_same_place(&place)) {
                return;
            }
            places.push(Arc::new(place));
        }
    }

    fn add(
        &mut self,
        named: &FoundSource<'_>,
        name_rules: Rules,
        inherited: Rules,
        own_files: OwnFiles,
    ) {
        let FoundSource { position, source, found } = named;
        let place = Arc::new(SourcePlace::new(*position, source, &source.path, &found.real_path));
        self.plan.add_ancestors(&found.real_path);
        let at_path = self.plan.named.entry(found.real_path.clone()).or_default();
        at_path.push(NamedSource { place, name_rules, inherited, own_files });
    }
}

/// A source, and its [`top_directory`].
type Top<'s, 'a> = (&'s FoundSource<'a>, &'a [u8]);

/// How often rsync opens the top-level directories that `is_counted` picks. It reuses an implied
/// directory only if no other has been implied since.
fn count_openings(
    tops: &[Top<'_, '_>],
    is_counted: impl Fn(&FoundSource<'_>, &[u8]) -> bool,
) -> usize {
    let (mut openings, mut last_implied) = (0, None);
    for &(named, top) in tops {
        let implied = (top != named.source.path).then_some((&named.source.root, top));
        let is_reused = implied.is_some() && implied == last_implied;
        openings += usize::from(is_counted(named, top) && !is_reused);
        last_implied = implied.or(last_implied);
    }
    openings
}

/// rsync opens the top-level directories in the order of this key.
fn sort_key(named: &FoundSource<'_>, top: &[u8]) -> Vec<u8> {
    let name = if named.source.has_absolute_names { top } else { path::split(top).1 };
    [name, b"/"].concat()
}

/// The directories between a source's root and the source, outermost first.
fn implied_directories(source: &TransferSource) -> Vec<&[u8]> {
    let slashes = memchr::memchr_iter(b'/', &source.path).filter(|&at| at > source.root.len());
    slashes.map(|at| &source.path[..at]).collect()
}

/// The directory at the top of the transfer that is, or leads to, a source.
fn top_directory<'a>(named: &FoundSource<'a>) -> Option<&'a [u8]> {
    let own = named.found.is_directory().then_some(&named.source.path[..]);
    implied_directories(named.source).first().copied().or(own)
}

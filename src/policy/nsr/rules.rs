//! Parsed directives, and the lists in which a name is looked up.

use std::sync::{Arc, OnceLock};

use crate::policy::SharedRule;
use crate::policy::pattern::{Pattern, PatternSet};

/// A save environment directive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Environment {
    Forget,
    Ignore,
    Allow,
}

impl Environment {
    pub fn named(word: &[u8]) -> Option<Self> {
        match word {
            b"forget" => Some(Self::Forget),
            b"ignore" => Some(Self::Ignore),
            b"allow" => Some(Self::Allow),
            _ => None,
        }
    }
}

/// `[+] ASM [args ...] : pattern ...`
#[derive(Debug)]
pub struct Specification {
    pub rule: SharedRule,
    pub propagates: bool,
    pub asm: Arc<str>,
    pub args: Box<[Box<[u8]>]>,
    /// Each as written and as compiled; all but `.`.
    pub patterns: Vec<(Box<[u8]>, Pattern)>,
    pub matches_own_directory: bool,
}

/// Directives that stand together, and are meant for one directory.
#[derive(Debug, Default)]
pub struct DirectiveBlock {
    pub environment: Vec<(Environment, SharedRule)>,
    pub specifications: Vec<Arc<Specification>>,
    /// One block may serve many directories, through a wildcard.
    lists: OnceLock<DirectoryLists>,
}

impl DirectiveBlock {
    pub fn rules(&self) -> impl Iterator<Item = &SharedRule> {
        let specifications = self.specifications.iter().map(|specification| &specification.rule);
        self.environment.iter().map(|(_, rule)| rule).chain(specifications)
    }
}

/// One directory's specifications.
#[derive(Clone, Debug, Default)]
pub struct DirectoryLists {
    pub plain: Option<Arc<SpecificationList>>,
    pub propagating: Option<Arc<SpecificationList>>,
}

impl DirectoryLists {
    /// As if the blocks were one file.
    pub fn of(blocks: &[Arc<DirectiveBlock>]) -> Self {
        let list = |propagates| {
            let all = blocks.iter().flat_map(|block| &block.specifications);
            SpecificationList::of(
                all.filter(|each| each.propagates == propagates).cloned().collect(),
            )
        };
        let both = || Self { plain: list(false), propagating: list(true) };
        match blocks {
            [only] => only.lists.get_or_init(both).clone(),
            _ => both(),
        }
    }
}

/// Specifications of which the first to match wins.
#[derive(Debug)]
pub struct SpecificationList {
    pub specifications: Vec<Arc<Specification>>,
    patterns: PatternSet,
    /// For each pattern, the position of its specification.
    owners: Vec<usize>,
    /// The same patterns, blind to the rule about leading dots.
    dot_blind: OnceLock<PatternSet>,
}

impl SpecificationList {
    fn of(specifications: Vec<Arc<Specification>>) -> Option<Arc<Self>> {
        let numbered = specifications.iter().enumerate();
        let (owners, patterns): (_, Vec<_>) = numbered
            .flat_map(|(at, each)| {
                each.patterns.iter().map(move |(_, pattern)| (at, pattern.clone()))
            })
            .unzip();
        let patterns = patterns.into_iter().collect();
        let list = Self { specifications, patterns, owners, dot_blind: OnceLock::new() };
        (!list.specifications.is_empty()).then(|| list.into())
    }

    pub fn first(&self, name: &[u8]) -> Option<&Arc<Specification>> {
        Some(&self.specifications[self.owners[self.patterns.first(name)?]])
    }

    /// The positions of all the specifications that match, rising.
    pub fn all(&self, name: &[u8]) -> Vec<usize> {
        let mut all: Vec<_> =
            self.patterns.all(name).into_iter().map(|at| self.owners[at]).collect();
        all.dedup();
        all
    }

    /// The first that would match, and its pattern, if wildcards matched a leading dot.
    pub fn first_but_for_dot(&self, name: &[u8]) -> Option<(&Specification, &[u8])> {
        let written = || self.specifications.iter().flat_map(|each| &each.patterns);
        let blind = self
            .dot_blind
            .get_or_init(|| written().map(|(text, _)| Pattern::fnmatch(text)).collect());
        let at = blind.first(name)?;
        let owner = self.owners[at];
        let specification = &self.specifications[owner];
        let within = at - self.owners.partition_point(|&earlier| earlier < owner);
        Some((specification, &specification.patterns[within].0))
    }
}

//! Parsed directives, and the lists in which a name is looked up.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use crate::policy::pattern::{Pattern, PatternSet};
use crate::policy::{SharedRule, Trace, windows};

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
    pub patterns: Vec<(SharedRule, Pattern)>,
    pub matches_own_directory: bool,
}

impl Specification {
    /// The patterns that `lint` judges one by one. `* .?*` is one idiom, and not two patterns.
    fn separate_patterns(&self) -> impl Iterator<Item = &SharedRule> {
        let written = || self.patterns.iter().map(|(written, _)| written);
        let has_several = self.patterns.len() + usize::from(self.matches_own_directory) > 1;
        let has_star = written().any(|pattern| *pattern.text == *b"*");
        let is_idiom =
            move |text: &[u8]| has_star && text.iter().all(|byte| b"*.?[!^]".contains(byte));
        written().filter(move |pattern| has_several && !is_idiom(&pattern.text))
    }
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

    /// Announces its lines and patterns to `lint`.
    pub fn declare(&self, trace: &mut Trace) {
        self.rules().for_each(|rule| trace.declare(rule));
        for specification in &self.specifications {
            for pattern in specification.separate_patterns() {
                trace.declare_pattern(&specification.rule, pattern);
            }
        }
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

/// A name as it is looked up: on Windows, in lower case.
pub struct LookupName<'a> {
    text: Cow<'a, [u8]>,
    is_folded: bool,
}

impl<'a> LookupName<'a> {
    pub fn new(name: &'a [u8], is_folded: bool) -> Self {
        let text = if is_folded { windows::fold_case(name).into() } else { name.into() };
        Self { text, is_folded }
    }
}

/// Specifications of which the first to match wins.
#[derive(Debug)]
pub struct SpecificationList {
    pub specifications: Vec<Arc<Specification>>,
    patterns: PatternSet,
    /// For each pattern, the position of its specification, and the pattern as written.
    owners: Vec<(usize, SharedRule)>,
    /// The same patterns in lower case.
    folded: OnceLock<PatternSet>,
    /// The same patterns, with wildcards that match a leading dot.
    dot_blind: OnceLock<PatternSet>,
}

impl SpecificationList {
    fn of(specifications: Vec<Arc<Specification>>) -> Option<Arc<Self>> {
        if specifications.is_empty() {
            return None;
        }
        let (mut owners, mut patterns) = (Vec::new(), Vec::new());
        for (position, specification) in specifications.iter().enumerate() {
            for (written, pattern) in &specification.patterns {
                owners.push((position, written.clone()));
                patterns.push(pattern.clone());
            }
        }
        let (patterns, (folded, dot_blind)) = (patterns.into_iter().collect(), Default::default());
        Some(Arc::new(Self { specifications, patterns, owners, folded, dot_blind }))
    }

    fn recompile(&self, compile: impl Fn(&[u8]) -> Pattern) -> PatternSet {
        self.owners.iter().map(|(_, written)| compile(&written.text)).collect()
    }

    fn patterns_for(&self, name: &LookupName<'_>) -> &PatternSet {
        if !name.is_folded {
            return &self.patterns;
        }
        self.folded.get_or_init(|| self.recompile(|text| Pattern::shell(&windows::fold_case(text))))
    }

    pub fn first(&self, name: &LookupName<'_>) -> Option<&Arc<Specification>> {
        let pattern = self.patterns_for(name).first(&name.text)?;
        Some(&self.specifications[self.owners[pattern].0])
    }

    /// Every pattern that matches, in order, with the position of its specification.
    pub fn all(&self, name: &LookupName<'_>) -> Vec<&(usize, SharedRule)> {
        self.patterns_for(name).all(&name.text).into_iter().map(|at| &self.owners[at]).collect()
    }

    /// The first that would match, and its pattern, if wildcards matched a leading dot.
    pub fn first_but_for_dot(&self, name: &[u8]) -> Option<(&Specification, &[u8])> {
        let blind = self.dot_blind.get_or_init(|| self.recompile(Pattern::fnmatch));
        let (position, written) = &self.owners[blind.first(name)?];
        Some((&self.specifications[*position], &written.text))
    }
}

//! One client's saves, followed from directory to directory.

use std::sync::{Arc, LazyLock};

use super::asm;
use super::rules::Specification;
use super::save_sets::SaveSets;
use super::scope::Scope;
use crate::policy::{
    Detail, Directory, EngineState, Extra, Language, RuleOutcome, SharedRule, SharedState, Subject,
    Trace, Verdict, windows,
};
use crate::text::Escaped;

/// The ASM that has been given a directory.
#[derive(Clone, Default)]
struct RunningAsm {
    /// What started it; `None` for the ASM that a save begins with.
    started_by: Option<Arc<Specification>>,
    /// The latest match, and the length of the path that it matched.
    matched: Option<(SharedRule, usize)>,
    /// The walking ASMs around it, each once, and without the default.
    outer: Arc<[Arc<str>]>,
    /// The same, for an ASM that it starts.
    outer_and_own: Arc<[Arc<str>]>,
}

/// For a file that is a save set of its own.
static FRESH: LazyLock<RunningAsm> = LazyLock::new(RunningAsm::default);

impl RunningAsm {
    fn asm(&self) -> &str {
        self.started_by.as_ref().map_or(asm::DEFAULT, |specification| &specification.asm)
    }

    fn hand_over(&mut self, specification: &Arc<Specification>, path: &[u8]) {
        self.matched = Some((specification.rule.clone(), path.len()));
        let name = &specification.asm;
        if **name != *self.asm() {
            self.started_by = Some(specification.clone());
            self.outer = self.outer_and_own.clone();
            if **name != *asm::DEFAULT && !self.outer.contains(name) {
                self.outer_and_own = self.outer.iter().chain([name]).cloned().collect();
            }
        }
    }

    /// For a path that no directive takes from this ASM.
    fn verdict(&self, path_len: usize) -> Verdict<'_> {
        let (rule, via) = self.matched.as_ref().map(|(rule, len)| (&**rule, *len)).unzip();
        let via = via.filter(|&len| len != path_len);
        let args = self.started_by.as_ref().map_or(&[][..], |specification| &specification.args);
        let word = self.asm();
        let name_only = asm::saves_name_only(word) && via.is_none();
        let extra = Extra::Nsr { args, outer: &self.outer, name_only };
        Verdict { word, kept: asm::saves_data(word), rule, via, extra }
    }

    /// For a file that `specification` matches.
    fn verdict_by<'a>(&'a self, specification: &'a Specification) -> Verdict<'a> {
        let (word, rule) = (&*specification.asm, Some(&*specification.rule));
        if word == self.asm() {
            return Verdict { rule, via: None, ..self.verdict(0) };
        }
        let (args, name_only) = (&specification.args, asm::saves_name_only(word));
        let extra = Extra::Nsr { args, outer: &self.outer_and_own, name_only };
        Verdict { word, kept: asm::saves_data(word), rule, via: None, extra }
    }
}

const NOT_PASSED: &str = "never reached: no save comes this way";

pub struct Save {
    save_sets: Arc<SaveSets>,
    path_len: usize,
    scope: Scope,
    /// `None` outside every save set.
    running: Option<RunningAsm>,
    /// A save takes a mount point, but nothing in it.
    stops_here: bool,
    may_start_below: bool,
    /// The mount point above that no save enters: the reason, and the length of its path.
    boundary: Option<(SharedRule, usize)>,
}

impl Save {
    /// The state from which `/` is entered.
    pub fn before_root(save_sets: Arc<SaveSets>, scope: Scope) -> Self {
        Self {
            save_sets,
            path_len: 0,
            scope,
            running: None,
            stops_here: false,
            may_start_below: true,
            boundary: None,
        }
    }

    /// For a path that no save reaches.
    fn outside(&self, path_len: usize) -> Verdict<'_> {
        if let Some(cause) = &self.save_sets.unmodelled {
            return Verdict::error(Language::Nsr, cause);
        }
        let (rule, via) = match &self.boundary {
            Some((rule, len)) => (rule, (*len < path_len).then_some(*len)),
            None => (&self.save_sets.outside, None),
        };
        Verdict {
            word: "-",
            kept: false,
            rule: Some(rule),
            via,
            extra: Extra::blank(Language::Nsr),
        }
    }

    /// The ASM that has this directory's entries.
    fn running_inside(&self) -> Option<&RunningAsm> {
        if self.stops_here { None } else { self.running.as_ref() }
    }

    /// Lets the directives judge a name, if a save gets so far.
    fn consult(
        &self,
        running: Option<&RunningAsm>,
        name: &[u8],
        trace: &mut Trace,
    ) -> Option<&Arc<Specification>> {
        match running {
            Some(running) if !asm::walks(running.asm()) => {
                if trace.detail() >= Detail::Matches {
                    self.scope.find(name, RuleOutcome::Shadowed, trace);
                }
                trace.note(|| {
                    format!("never reached: {} does not go into a directory", running.asm())
                });
                None
            }
            Some(running) if self.scope.failure.is_none() => {
                let found = self.scope.find(name, RuleOutcome::Decided, trace);
                if found.is_none() {
                    trace.fallback(|| {
                        format!("no line matches, so it stays with {}", running.asm())
                    });
                }
                found
            }
            None if trace.detail() >= Detail::Matches => {
                if self.scope.find(name, RuleOutcome::Shadowed, trace).is_some() {
                    trace.note(|| NOT_PASSED.into());
                }
                None
            }
            _ => None,
        }
    }

    fn unless_failed<'a>(&'a self, running: &RunningAsm, verdict: Verdict<'a>) -> Verdict<'a> {
        match &self.scope.failure {
            Some(cause) if asm::walks(running.asm()) => Verdict::error(Language::Nsr, cause),
            _ => verdict,
        }
    }

    /// The ASM that is given a subdirectory, and whether a save starts there.
    fn hand_down(
        &self,
        directory: &Directory<'_>,
        is_mount_point: bool,
        trace: &mut Trace,
    ) -> (Option<RunningAsm>, bool) {
        let mut running = self.running_inside().cloned();
        let found = self.consult(running.as_ref(), directory.name(), trace);
        if let (Some(running), Some(specification)) = (&mut running, found) {
            running.hand_over(specification, directory.path);
        }
        let is_saved = running.as_ref().is_some_and(|running| asm::saves_data(running.asm()));
        let starts = (is_mount_point || !is_saved)
            && self.save_sets.start_at(directory, is_mount_point, trace);
        if starts {
            trace.note(|| "a save starts here: the `+` lines above apply to what is in it".into());
            running = Some(RunningAsm::default());
        }
        (running, starts)
    }

    pub fn child(&self, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        let (path, is_mount_point) = (directory.path, self.save_sets.is_boundary(directory));
        let (mut running, starts) = self.hand_down(directory, is_mount_point, trace);
        let is_outside = running.is_none();
        let walking = running.as_mut().filter(|running| asm::walks(running.asm()));
        let stops_here = is_mount_point && !starts && walking.is_some();
        let mut boundary = if starts { None } else { self.boundary.clone() };
        if stops_here {
            boundary = Some((self.save_sets.outside_at(directory), path.len()));
        }
        if stops_here && !directory.listing.is_some_and(|listing| listing.entries.is_empty()) {
            let shown = Escaped(path);
            trace.warn(&format!(
                "{shown} is a file system of its own, and a save does not cross into it"
            ));
        }
        let walking = if stops_here { None } else { walking };
        let may_start_below = self.may_start_below && self.save_sets.may_start_below(directory);
        let scope = if walking.is_some() || may_start_below {
            self.scope.enter(directory, RuleOutcome::Decided, trace)
        } else if trace.detail() >= Detail::Matches {
            self.scope.enter(directory, RuleOutcome::Shadowed, trace)
        } else {
            Scope::default()
        };
        if starts && !windows::is_volume_top(path) {
            scope.warn_if_start_matches(directory, trace);
        }
        if scope.failure.is_none()
            && let Some(running) = walking
        {
            if let Some(specification) = scope.find_own(starts, RuleOutcome::Decided, trace) {
                trace.note(|| "`.` is looked up last, on entering the directory".into());
                asm::note_effect(&specification.asm, trace);
                running.hand_over(specification, path);
            }
        } else if scope.find_own(false, RuleOutcome::Shadowed, trace).is_some() && is_outside {
            trace.note(|| NOT_PASSED.into());
        }
        let save_sets = self.save_sets.clone();
        Self {
            save_sets,
            path_len: path.len(),
            scope,
            running,
            stops_here,
            may_start_below,
            boundary,
        }
    }
}

impl EngineState for Save {
    fn verdict(&self) -> Verdict<'_> {
        let Some(running) = &self.running else { return self.outside(self.path_len) };
        let verdict = running.verdict(self.path_len);
        if self.stops_here { verdict } else { self.unless_failed(running, verdict) }
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        let mut running = self.running_inside();
        if self.may_start_below
            && running.is_none_or(|running| !asm::saves_data(running.asm()))
            && self.save_sets.lists(file.path)
        {
            running = Some(&FRESH);
        }
        let found = self.consult(running, file.name, trace);
        let Some(running) = running else {
            trace.note(|| "it is outside every save set".into());
            return self.outside(file.path.len());
        };
        let verdict = match found {
            Some(specification) => running.verdict_by(specification),
            None => running.verdict(file.path.len()),
        };
        self.unless_failed(running, verdict)
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        Arc::new(self.child(directory, trace))
    }

    fn keeps_nothing_below(&self) -> bool {
        let walks = self.running_inside().is_some_and(|running| asm::walks(running.asm()));
        !walks && !self.may_start_below
    }
}

/// The saves of several client resources for one host: a file is kept if any of them keeps it.
pub struct SeveralSaves(pub Vec<Save>);

fn best<'a>(verdicts: impl Iterator<Item = Verdict<'a>>) -> Verdict<'a> {
    let rank = |verdict: &Verdict<'_>| (!verdict.kept, !verdict.is_error(), verdict.is_outside());
    verdicts.min_by_key(rank).expect("a host has at least one client resource")
}

impl EngineState for SeveralSaves {
    fn verdict(&self) -> Verdict<'_> {
        best(self.0.iter().map(Save::verdict))
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        best(self.0.iter().map(|save| save.judge(file, trace)))
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        Arc::new(Self(self.0.iter().map(|save| save.child(directory, trace)).collect()))
    }

    fn keeps_nothing_below(&self) -> bool {
        self.0.iter().all(Save::keeps_nothing_below)
    }
}

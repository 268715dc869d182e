//! One client's saves, followed from directory to directory.

use std::sync::{Arc, LazyLock};

use super::asm;
use super::rules::Specification;
use super::save_sets::SaveSets;
use super::scope::Scope;
use crate::policy::{
    Detail, Directory, EngineState, Extra, Language, NameSpace, RuleOutcome, SharedRule,
    SharedState, Subject, Trace, Verdict,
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

const OUTSIDE: Verdict<'static> =
    Verdict { word: "-", kept: false, rule: None, via: None, extra: Extra::blank(Language::Nsr) };

pub struct Save {
    space: Arc<NameSpace>,
    save_sets: Arc<SaveSets>,
    path_len: usize,
    scope: Scope,
    /// `None` outside every save set.
    running: Option<RunningAsm>,
    /// A save takes a mount point, but nothing in it.
    stops_here: bool,
    may_start_below: bool,
}

impl Save {
    /// The state from which `/` is entered.
    pub fn before_root(space: &NameSpace, save_sets: Arc<SaveSets>, scope: Scope) -> Self {
        Self {
            space: space.clone().into(),
            save_sets,
            path_len: 0,
            scope,
            running: None,
            stops_here: false,
            may_start_below: true,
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
                    trace.note(|| format!("no line matches, so it stays with {}", running.asm()));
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
            && self.save_sets.start_at(directory.path, directory.space, is_mount_point);
        if starts {
            trace.note(|| "a save starts here: the `+` lines above apply to what is in it".into());
            running = Some(RunningAsm::default());
        }
        (running, starts)
    }

    pub fn child(&self, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        let (path, is_mount_point) = (directory.path, directory.is_mount_point());
        let (mut running, starts) = self.hand_down(directory, is_mount_point, trace);
        let is_outside = running.is_none();
        let walking = running.as_mut().filter(|running| asm::walks(running.asm()));
        let stops_here = is_mount_point && !starts && walking.is_some();
        if stops_here {
            let shown = Escaped(path);
            trace.warn(&format!(
                "{shown} is a file system of its own, and a save does not cross into it"
            ));
        }
        let walking = if stops_here { None } else { walking };
        let may_start_below =
            self.may_start_below && self.save_sets.may_start_below(path, directory.space);
        let scope = if walking.is_some() || may_start_below {
            self.scope.enter(directory, RuleOutcome::Decided, trace)
        } else if trace.detail() >= Detail::Matches {
            self.scope.enter(directory, RuleOutcome::Shadowed, trace)
        } else {
            Scope::default()
        };
        if starts {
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
        let (space, save_sets) = (self.space.clone(), self.save_sets.clone());
        Self { space, save_sets, path_len: path.len(), scope, running, stops_here, may_start_below }
    }
}

impl EngineState for Save {
    fn verdict(&self) -> Verdict<'_> {
        let Some(running) = &self.running else { return OUTSIDE };
        let verdict = running.verdict(self.path_len);
        if self.stops_here { verdict } else { self.unless_failed(running, verdict) }
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        let mut running = self.running_inside();
        if self.may_start_below
            && running.is_none_or(|running| !asm::saves_data(running.asm()))
            && self.save_sets.start_at(file.path, &self.space, false)
        {
            running = Some(&FRESH);
        }
        let found = self.consult(running, file.name, trace);
        let Some(running) = running else {
            trace.note(|| "it is outside every save set".into());
            return OUTSIDE;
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
    let rank = |verdict: &Verdict<'_>| (!verdict.kept, !verdict.is_error(), *verdict == OUTSIDE);
    verdicts.min_by_key(rank).unwrap_or(OUTSIDE)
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

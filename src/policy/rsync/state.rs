//! What rsync knows in one directory, and its verdict on each name there.

use std::sync::Arc;

use super::explain;
use super::filter::{Candidate, Filter};
use super::in_force::InForce;
use super::syntax::Action;
use crate::policy::{
    Detail, Directory, EngineState, Extra, Failed, Language, SharedRule, SharedState,
    StartRelation, Subject, Trace, Verdict,
};

fn verdict<'a>(sent: bool, protected: bool) -> Verdict<'a> {
    let word = if sent { "include" } else { "exclude" };
    Verdict { word, kept: sent, rule: None, via: None, extra: Extra::Rsync { protected } }
}

/// The state for `directory`, which is not below the top of the transfer.
pub fn approach(arguments: &InForce, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
    if directory.position() != StartRelation::Start {
        return Arc::new(Outside(arguments.clone()));
    }
    trace.note(|| "the transfer starts here; its top is sent whatever the rules say".to_owned());
    let top_len = if directory.path == b"/" { 0 } else { directory.path.len() };
    let contents = arguments.enter(directory, true, trace);
    Arc::new(Within { top_len, rule: None, excluded: None, protected: false, contents })
}

/// A directory above or beside the transfer.
struct Outside(InForce);

impl EngineState for Outside {
    fn verdict(&self) -> Verdict<'_> {
        verdict(false, false)
    }

    fn judge(&self, _: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        trace.note(|| "it is outside the transfer".to_owned());
        self.verdict()
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        approach(&self.0, directory, trace)
    }
}

/// A directory at or below the top of the transfer.
struct Within {
    /// How much of an absolute path lies above the transfer.
    top_len: usize,
    /// The sender's rule for this directory, or for the ancestor that was excluded.
    rule: Option<SharedRule>,
    excluded: Option<Excluded>,
    protected: bool,
    /// The rules for what is in it, or what would stop rsync here.
    contents: Result<InForce, SharedRule>,
}

/// The outermost directory that the sender leaves out.
#[derive(Clone, Copy)]
struct Excluded {
    path_len: usize,
    is_ancestor: bool,
}

/// The filters that decide on a path.
#[derive(Clone, Copy, Default)]
pub struct Winners<'a> {
    pub sender: Option<&'a Filter>,
    pub receiver: Option<&'a Filter>,
}

fn excludes(filter: Option<&Filter>) -> bool {
    filter.is_some_and(|filter| filter.action == Action::Exclude)
}

impl Within {
    /// Neither side looks inside a directory that is not sent and may not be deleted.
    fn is_sealed(&self) -> bool {
        self.excluded.is_some() && self.protected
    }

    fn winners<'a>(&self, rules: &'a InForce, candidate: &Candidate<'_>) -> Winners<'a> {
        if self.is_sealed() {
            return Winners::default();
        }
        if self.excluded.is_some() {
            // The receiver is deleting this directory, so perishable rules are void.
            let holds = |filter: &Filter| filter.sides.receiver && !filter.perishable;
            return Winners { sender: None, receiver: rules.first(candidate, holds) };
        }
        let Some(first) = rules.first(candidate, |_| true) else { return Winners::default() };
        let for_side = |acts: fn(&Filter) -> bool| {
            if acts(first) { Some(first) } else { rules.first(candidate, acts) }
        };
        Winners {
            sender: for_side(|filter| filter.sides.sender),
            receiver: for_side(|filter| filter.sides.receiver),
        }
    }

    /// The verdict on a name in this directory, and the sender's rule behind it.
    fn decide<'a>(
        &'a self,
        rules: &'a InForce,
        (absolute, name): (&[u8], &[u8]),
        is_directory: bool,
        trace: &mut Trace,
    ) -> (Verdict<'a>, Option<&'a SharedRule>) {
        let relative = &absolute[self.top_len..];
        let candidate = Candidate { name, relative, absolute, is_directory };
        let winners = self.winners(rules, &candidate);
        let via = self.excluded.map(|excluded| excluded.path_len);
        if trace.detail() >= Detail::Matches {
            explain::trace(rules, &candidate, winners, via.map(|len| &absolute[..len]), trace);
        }
        let sent = via.is_none() && !excludes(winners.sender);
        let protected = self.is_sealed() || excludes(winners.receiver);
        let own = winners.sender.map(|filter| &filter.rule);
        let rule = if via.is_some() { self.rule.as_ref() } else { own };
        (Verdict { rule: rule.map(|rule| &**rule), via, ..verdict(sent, protected) }, rule)
    }
}

impl EngineState for Within {
    fn verdict(&self) -> Verdict<'_> {
        let ancestor = self.excluded.filter(|excluded| excluded.is_ancestor);
        Verdict {
            rule: self.rule.as_deref(),
            via: ancestor.map(|excluded| excluded.path_len),
            ..verdict(self.excluded.is_none(), self.protected)
        }
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        match &self.contents {
            Ok(rules) => self.decide(rules, (file.path, file.name), false, trace).0,
            Err(cause) => Verdict::error(Language::Rsync, cause),
        }
    }

    fn keeps_nothing_below(&self) -> bool {
        self.excluded.is_some()
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let rules = match &self.contents {
            Ok(rules) => rules,
            Err(cause) => {
                return Arc::new(Failed { language: Language::Rsync, cause: cause.clone() });
            }
        };
        let (verdict, rule) = self.decide(rules, (directory.path, directory.name()), true, trace);
        let excluded = (!verdict.kept).then(|| Excluded {
            path_len: verdict.via.unwrap_or(directory.path.len()),
            is_ancestor: verdict.via.is_some(),
        });
        let protected = verdict.extra == Extra::Rsync { protected: true };
        let contents = if !verdict.kept && protected && trace.detail() == Detail::Verdicts {
            Ok(rules.clone())
        } else {
            rules.enter(directory, verdict.kept, trace)
        };
        let (top_len, rule) = (self.top_len, rule.cloned());
        Arc::new(Self { top_len, rule, excluded, protected, contents })
    }
}

//! Recording, for `explain` and `lint`, how each rule fared on a path.

use std::ptr;

use super::branch::Winners;
use super::filter::{Candidate, Filter, PathPart};
use super::in_force::InForce;
use super::syntax::{Action, Sides};
use crate::policy::{Detail, RuleOutcome, Trace};
use crate::text::Escaped;

/// `closed` is the ancestor that the sender never opens, and whether a filter excludes it.
pub fn trace(
    rules: &InForce,
    candidate: &Candidate<'_>,
    winners: Winners<'_>,
    closed: Option<(&[u8], bool)>,
    trace: &mut Trace,
) {
    let mut undecided = if closed.is_some() { Sides::default() } else { Sides::BOTH };
    rules.consult(candidate, trace.detail() == Detail::Everything, &mut |filter| {
        let is = |winner: Option<&Filter>| winner.is_some_and(|winner| ptr::eq(winner, filter));
        let won = Sides { sender: is(winners.sender), receiver: is(winners.receiver) };
        if won.any() {
            undecided = undecided.without(won);
            trace.consulted(&filter.rule, RuleOutcome::Decided);
            trace.note(|| why_it_won(filter, won, candidate));
        } else if filter.matches(candidate) {
            trace.consulted(&filter.rule, RuleOutcome::Shadowed);
        } else if undecided.shared_with(filter.sides).any() {
            trace.consulted(&filter.rule, RuleOutcome::Missed);
            if let Some(reason) = near_miss(filter, candidate) {
                trace.near_miss(|| reason);
            }
        }
    });
    match closed.map(|(path, is_excluded)| (Escaped(path), is_excluded)) {
        Some((directory, false)) => trace.fallback(|| format!("rsync does not open {directory}")),
        Some((excluded, true)) => trace.fallback(|| {
            format!(
                "rsync never opens the excluded directory {excluded}, so no rule can bring back \
                 what is in it; each directory on the way must be included too"
            )
        }),
        None if winners.sender.is_none() => {
            trace.fallback(|| "no rule for the sender matches, so it is sent".to_owned());
        }
        None => {}
    }
}

fn why_it_won(filter: &Filter, won: Sides, candidate: &Candidate<'_>) -> String {
    let effect = match (filter.action, won.sender, won.receiver) {
        (Action::Include, true, _) => "it is sent",
        (Action::Include, false, _) => "--delete may remove it at the receiver",
        (Action::Exclude, true, true) => "it is not sent, and is safe from --delete",
        (Action::Exclude, true, false) => "it is not sent",
        (Action::Exclude, false, _) => "it is safe from --delete",
    };
    let how = if filter.negated { ", as this one does where its pattern does not" } else { "" };
    let more = match filter.action {
        Action::Include if won.sender && candidate.is_directory => {
            ", even if empty (unless -m is given); each name in it is judged afresh"
        }
        _ => "",
    };
    format!("the first rule that matches wins{how}: {effect}{more}")
}

/// Why a rule that seems to match does not.
fn near_miss(filter: &Filter, candidate: &Candidate<'_>) -> Option<String> {
    if filter.negated {
        return Some("its pattern matches, and `!` turns that around".to_owned());
    }
    if filter.matches(&candidate.as_directory()) {
        return Some("it would match a directory of this name, but this is none".to_owned());
    }
    let from_the_root = candidate.with_root_at_top();
    (filter.part == PathPart::Relative && filter.matches(&from_the_root)).then(|| {
        format!(
            "it is matched against {}, the path from the top of the transfer; \
             the `/` modifier would match it against the absolute path",
            Escaped(candidate.relative)
        )
    })
}

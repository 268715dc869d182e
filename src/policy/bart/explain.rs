//! The lines consulted for a path, and why each came out as it did.

use super::engine::{BartState, Judgement};
use super::line::{Lookup, Mismatch, Modifier, SubtreeLine, Target};
use super::{Reading, name};
use crate::policy::{Detail, RuleOutcome, Trace, path};
use crate::text::Escaped;

impl BartState {
    /// Lines are consulted from the last to the first.
    pub(super) fn trace(&self, target: Target<'_>, judgement: Judgement, trace: &mut Trace) {
        let rules = self.rules();
        if rules.is_implied {
            return trace.note(|| match rules.reading {
                Reading::Page => "with no rules, everything is catalogued".into(),
                Reading::Illumos => "with no rules, illumos bart lists all but directories".into(),
            });
        }
        let lookup = if rules.reading == Reading::Page { Lookup::Page } else { Lookup::Create };
        let mut numbers = Vec::from_iter(judgement.line);
        if trace.detail() == Detail::Everything {
            numbers.extend(0..rules.lines.len());
        } else {
            rules.index.last(&self.cursor, target, |number| {
                numbers.push(number);
                false
            });
        }
        numbers.sort_unstable();
        numbers.dedup();
        for number in numbers.into_iter().rev() {
            let line = &rules.lines[number];
            let mismatch = line.mismatch(lookup, target);
            let is_walked = self.cursor.is_walked(line, target);
            let outcome = match mismatch {
                _ if [judgement.line, judgement.lister].contains(&Some(number)) => {
                    RuleOutcome::Decided
                }
                None if is_walked => RuleOutcome::Shadowed,
                _ => RuleOutcome::Missed,
            };
            trace.consulted(&line.rule, outcome);
            if mismatch.is_some() {
                for negation in line.negations_of(lookup, target) {
                    trace.part_matched(&negation.written, RuleOutcome::Decided);
                }
            }
            match mismatch {
                Some(Mismatch::Modifier(failed)) => {
                    trace.near_miss(|| why_not(failed, lookup, target))
                }
                None if !is_walked => {
                    trace.near_miss(|| {
                        "its walk stops where a file system of another type begins".into()
                    });
                }
                None if trace.detail() == Detail::Everything => {
                    note_directories_let_in(line, target, trace);
                    if lookup == Lookup::Create && Some(number) > judgement.lister {
                        trace.note(|| self.why_not_walked(number, target).into());
                    }
                }
                _ => {}
            }
        }
        trace.note(|| self.why(target, judgement));
    }

    /// For a line that admits the path, and that create yet does not list it by.
    fn why_not_walked(&self, number: usize, target: Target<'_>) -> &'static str {
        let line = &self.rules().lines[number];
        let by_page = self.read_as(Reading::Page, target);
        if line.prunes_its_subtree() {
            "a negated directory pattern matches the subtree's own empty name, so it is not walked"
        } else if by_page.line == Some(number) && by_page.keywords.is_none() {
            "illumos bart passes over a subtree with nothing in force, so IGNORE all takes \
             nothing out of a wider one; negate a directory pattern on the wider line instead"
        } else if line.is_plain() {
            "create starts from `contents` alone, so nothing is left in force and the subtree is \
             not walked; begin the file with CHECK all"
        } else {
            "create gives the global keywords only to a wildcard's first match, and walks no \
             subtree with nothing in force; put a CHECK with keywords in the block"
        }
    }

    fn why(&self, target: Target<'_>, judgement: Judgement) -> String {
        let rules = self.rules();
        let number = |line: usize| rules.lines[line].rule.line;
        let Judgement { keywords, line, lister } = judgement;
        match (rules.reading, keywords, line, lister) {
            (Reading::Page, None, Some(_), _) => {
                "the last line to match wins, and its block leaves nothing to check".into()
            }
            (_, None, ..) | (.., None) => {
                "no subtree line lists it, so it is not catalogued".into()
            }
            (Reading::Page, ..) if self.is_lost_in_encoding(line, target) => format!(
                "the page cannot quote a wildcard; bart lists it, but compares it as {}, which \
                 the line misses",
                Escaped(&name::encode(target.path))
            ),
            (Reading::Page, ..) => {
                "the last line to match wins: the global statements apply, then its block's".into()
            }
            (_, _, Some(line), Some(lister)) => format!(
                "create lists it by line {}, and compare takes its keywords from line {}",
                number(lister),
                number(line)
            ),
            (_, _, None, Some(lister)) => format!(
                "create lists it by line {}, but compare finds no line for the name as the \
                 manifest has it, and uses its own default",
                number(lister)
            ),
        }
    }
}

fn why_not(failed: &Modifier, lookup: Lookup, target: Target<'_>) -> String {
    let reason = match (failed.negated, failed.for_directories) {
        (true, _) => "leaves it out",
        (false, false) if target.is_directory => "is a file pattern, which no directory matches",
        (false, true) if lookup == Lookup::Create => "must match right below the subtree",
        (false, _) => "does not match, and every pattern on a line must",
    };
    format!("the subtree matches, but `{}` {reason}", Escaped(&failed.written.text))
}

/// Points out a negated file pattern that looks as if it should have kept out a directory.
fn note_directories_let_in(line: &SubtreeLine, target: Target<'_>, trace: &mut Trace) {
    let below = &target.path[line.covers(target.path).unwrap_or_default()..];
    let directories = if target.is_directory { below } else { path::split(below).0 };
    for modifier in line.modifiers.iter().filter(|m| m.negated && !m.for_directories) {
        let matches = |name: &&[u8]| modifier.matches_tail(Lookup::Page, name);
        if let Some(name) = path::names(directories).find(matches) {
            let (pattern, name) = (Escaped(&modifier.written.text), Escaped(name));
            trace.note(|| {
                format!("`{pattern}` is for files, and lets in the directory {name}; `{pattern}/` would not")
            });
        }
    }
}

//! Reporting the paths on which the two readings differ.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Reading;
use super::engine::{BartState, Judgement};
use super::keywords::Keywords;
use super::line::Target;
use crate::policy::{Detail, Diagnostic, Severity, Trace};
use crate::text::Escaped;

/// How many paths `lint` names for each line on which the readings differ...
const EXAMPLES_PER_LINE: usize = 20;
/// ...and how soon it leaves out those that merely differ as their directory does.
const LIKE_EXAMPLES_PER_LINE: usize = 8;

/// What has been reported so far in one walk.
#[derive(Default)]
pub struct ReportedDifferences {
    has_warned: AtomicBool,
    /// The paths named, for each line.
    examples: Mutex<HashMap<usize, HashSet<Vec<u8>>>>,
}

impl BartState {
    /// Reports a path on which the readings differ, and gives their words. Outside `lint` and
    /// `explain`, only the first such path is looked for.
    pub(super) fn contrast_readings(
        &self,
        target: Target<'_>,
        judgement: Judgement,
        trace: &mut Trace,
    ) -> Option<[&'static str; 2]> {
        let ReportedDifferences { has_warned, examples } = &self.context.reported;
        if trace.detail() == Detail::Verdicts && has_warned.load(Ordering::Relaxed) {
            return None;
        }
        let [page, illumos] = match self.rules().reading {
            Reading::Page => [judgement, self.read_as(Reading::Illumos, target)],
            Reading::Illumos => [self.read_as(Reading::Page, target), judgement],
        };
        let words = [page.word(), illumos.word()];
        if words[0] == words[1] {
            return None;
        }
        let path = Escaped(target.path);
        let contrast = || contrast(page, illumos);
        trace.note(|| format!("the two readings differ here: {}", contrast()));
        if trace.detail() != Detail::Matches {
            if !has_warned.swap(true, Ordering::Relaxed) {
                trace.warn(&format!(
                    "the two readings of the bart rules differ on this tree, as on {path}: {}; \
                     `dumpfs lint` lists such paths, and --bart-as page|illumos picks a reading",
                    contrast()
                ));
            }
        } else if let Some(line) = page.line.or(illumos.lister) {
            let is_like = self.difference == Some(words);
            let most = if is_like { LIKE_EXAMPLES_PER_LINE } else { EXAMPLES_PER_LINE };
            let mut examples = examples.lock();
            let named = examples.entry(line).or_default();
            let message = if named.len() < most || named.contains(target.path) {
                named.insert(target.path.to_vec());
                format!("the two readings differ on {path}: {}", contrast())
            } else {
                "the two readings differ on more paths than are named for this line".into()
            };
            trace.report(Diagnostic::at(Severity::Lint, &self.rules().lines[line].rule, message));
        }
        Some(words)
    }
}

fn contrast(page: Judgement, illumos: Judgement) -> String {
    let (Some(by_page), Some(by_illumos)) = (page.keywords, illumos.keywords) else {
        return format!("`{}` by the page, `{}` by illumos bart", page.word(), illumos.word());
    };
    let extras =
        [("the page", by_page.without(by_illumos)), ("illumos bart", by_illumos.without(by_page))];
    let extras = extras.into_iter().filter(|(_, extra)| extra.word() != Keywords::NONE.word());
    let clauses = extras.map(|(reading, extra)| format!("only {reading} checks {}", extra.word()));
    clauses.collect::<Vec<_>>().join(", and ")
}

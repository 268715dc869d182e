//! `-o overlay`: checking the policies while there is still a terminal to complain to.

use std::sync::Arc;

use crate::cli::flags::policy::PolicyFlags;
use crate::cli::flags::sources::Source;
use crate::cli::output;
use crate::cli::policy_inputs::Reporter;
use crate::error::Result;
use crate::policy::{Judged, Language, Policy, Trace};
use crate::tree::{Flow, SharedTree};
use crate::view::{self, LoadPolicy, Readers};

/// How many paths are judged before mounting. What is found beyond them goes to the log.
const SURVEYED: usize = 100_000;

pub fn build(source: &Source, flags: &PolicyFlags, readers: Readers) -> Result<SharedTree> {
    let (spaces, settings) = (flags.spaces(source)?, flags.settings());
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let policies = spaces.iter().map(|space| settings.load(space, &mut trace));
    let policies = policies.collect::<Result<Vec<_>>>()?;
    reporter.report_or_stop(&trace)?;
    let is_whole = policies.iter().all(|policy| survey(policy, &mut trace));
    reporter.report(&trace);
    let languages = settings.languages();
    if !is_whole && languages.contains(&Language::Bart) {
        output::warn(format!(
            "the two bart readings were compared on the first {SURVEYED} paths only; \
             `dumpfs lint` compares them on all"
        ));
    }
    let load: LoadPolicy = Arc::new(move |languages, space| settings.reload(languages, space));
    Ok(view::overlay(&spaces, &languages, &load, readers))
}

/// Walks the tree for the warnings that it draws. False if it did not get to the end.
fn survey(policy: &Policy, trace: &mut Trace) -> bool {
    let mut judged = 0;
    let count = |_: &Judged<'_>, _: &mut Trace| {
        judged += 1;
        Ok(if judged > SURVEYED { Flow::Stop } else { Flow::Continue })
    };
    policy.walk(policy.space().root(), trace, count) == Ok(Flow::Continue)
}

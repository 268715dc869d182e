//! `-o overlay`: checking the policies while there is still a terminal to complain to.

use std::sync::Arc;

use crate::cli::flags::policy::PolicyFlags;
use crate::cli::flags::sources::Source;
use crate::cli::output;
use crate::cli::policy_inputs::Teller;
use crate::error::{Error, Result};
use crate::policy::{Judged, Language, Policy, Trace};
use crate::tree::SharedTree;
use crate::view::{self, LoadPolicy, Readers};

/// How many paths are judged before mounting. What is found beyond them goes to the log.
const SURVEYED: usize = 100_000;

pub fn build(source: &Source, flags: &PolicyFlags, readers: Readers) -> Result<SharedTree> {
    let spaces = flags.spaces(source)?;
    let (mut trace, mut teller) = (Trace::default(), Teller::default());
    let policies = spaces.iter().map(|space| flags.load(space, &mut trace));
    let policies = policies.collect::<Result<Vec<_>>>()?;
    teller.tell_or_stop(&trace)?;
    let is_whole = policies.iter().all(|policy| survey(policy, &mut trace));
    teller.tell(&trace);
    let languages = flags.languages();
    if !is_whole && languages.contains(&Language::Bart) {
        output::warn(format!(
            "the two bart readings were compared on the first {SURVEYED} paths only; \
             `dumpfs lint` compares them on all"
        ));
    }
    let flags = flags.clone();
    let load: LoadPolicy = Arc::new(move |languages, space| flags.reload(languages, space));
    Ok(view::overlay(&spaces, &languages, &load, readers))
}

/// Walks the tree for the warnings that it draws. False if it did not get to the end.
fn survey(policy: &Policy, trace: &mut Trace) -> bool {
    let mut allowance = 0..SURVEYED;
    let count = |_: &Judged<'_>, _: &mut Trace| {
        allowance.next().map(drop).ok_or_else(|| Error::invalid("enough"))
    };
    policy.walk(policy.space().root(), trace, count).is_ok()
}

//! `-o overlay`: checking the policies while there is still a terminal to complain to.

use std::sync::Arc;

use crate::cli::flags::policy::PolicyFlags;
use crate::cli::flags::sources::Source;
use crate::cli::policy_inputs::Reporter;
use crate::error::Result;
use crate::policy::Trace;
use crate::tree::SharedTree;
use crate::view::{self, LoadPolicy, Readers};

pub fn build(source: &Source, flags: &PolicyFlags, readers: Readers) -> Result<SharedTree> {
    let (spaces, settings) = (flags.spaces(source)?, flags.settings());
    let (mut trace, mut reporter) = (Trace::default(), Reporter::default());
    let policies = spaces.iter().map(|space| settings.load(space, &mut trace));
    let policies = policies.collect::<Result<Vec<_>>>()?;
    reporter.report_or_stop(&trace)?;
    policies.iter().for_each(|policy| policy.sample(&mut trace));
    reporter.report(&trace);
    let languages = settings.languages();
    let load: LoadPolicy = Arc::new(move |languages, space| settings.reload(languages, space));
    Ok(view::overlay(&spaces, &languages, &load, readers))
}

//! The flags that name bart rules, for the policy commands and the audit commands alike.

use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::error::Result;
use crate::policy::bart::{Reading, Rules};
use crate::policy::{Edits, Trace};

#[derive(Clone, Debug, Default, clap::Args)]
pub struct BartFlags {
    /// A bart rules file
    #[arg(long, value_name = "FILE")]
    pub bart: Option<PathBuf>,
    /// Read bart rules as bart_rules(4) describes them, or as the illumos program applies them
    /// [default: page]
    #[arg(long, value_name = "READING", value_parser = reading_parser())]
    pub bart_as: Option<Reading>,
}

fn reading_parser() -> impl TypedValueParser<Value = Reading> {
    PossibleValuesParser::new(["page", "illumos"])
        .map(|word| if word == "illumos" { Reading::Illumos } else { Reading::Page })
}

impl BartFlags {
    /// The file's rules, or those that bart implies without one. Mistakes go to `trace`.
    pub fn rules(&self, trace: &mut Trace) -> Result<Arc<Rules>> {
        Rules::load(
            self.bart.as_deref(),
            self.bart_as.unwrap_or_default(),
            &Edits::default(),
            trace,
        )
    }
}

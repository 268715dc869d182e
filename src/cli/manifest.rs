//! `dumpfs manifest`.

use std::io::Write;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::bart_lines::Lines;
use super::flags::audit::{AuditFlags, AuditReporter, Catalogued};
use super::{Outcome, output};
use crate::audit::Algorithm;
use crate::error::Result;

/// Write a bart manifest of a backup or a directory, as `bart create` does
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs manifest tape.img >monday.manifest\n  dumpfs manifest /etc --root /etc --bart site.rules"
)]
pub struct Args {
    /// The volumes and levels of one backup, or a directory
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Take no checksums
    #[arg(short = 'n', long)]
    no_checksums: bool,
    /// The kind of checksum; any but md5 makes a version 1.1 manifest
    #[arg(long, value_name = "NAME", default_value = "md5", value_parser = hash_parser())]
    hash: Algorithm,
    #[command(flatten)]
    pub audit: AuditFlags,
}

fn hash_parser() -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(["md5", "sha1", "sha256", "sha384", "sha512"])
        .map(|word| Algorithm::named(word.as_bytes()).unwrap_or_default())
}

pub fn run(args: &Args) -> Result<Outcome> {
    let rules = args.audit.rules()?;
    let Catalogued { catalogue, is_incomplete, finds_nothing } = args.audit.catalogue(
        &args.sources,
        &rules,
        !args.no_checksums,
        Some(args.hash),
        &mut AuditReporter::default(),
    )?;
    if catalogue.is_empty() && rules.name_a_subtree() && !finds_nothing {
        output::warn("the rules list no path; `dumpfs explain` shows why one is left out");
    }
    let problems = catalogue.problems().inspect(|problem| output::warn(problem)).count();
    let mut lines = Lines::new();
    catalogue.write(args.hash, |line| lines.put(line))?;
    lines.out.flush()?;
    Ok(Outcome::findings_if(is_incomplete || finds_nothing || problems > 0))
}

//! `dumpfs policy --summary`: files and bytes for each verdict and rule.

use std::io::Write;

use serde::Serialize;

use super::output;
use super::policy_json::RuleJson;
use crate::error::Result;
use crate::policy::Rule;
use crate::policy::summary::{PathCounts, Summary};

pub fn write_heading(label: &str, out: &mut dyn Write) -> Result<()> {
    Ok(writeln!(out, "{:>9} {:>7} {:>15}  {label}", "FILES", "DIRS", "BYTES")?)
}

pub fn write_row(counts: PathCounts, label: &str, out: &mut dyn Write) -> Result<()> {
    let PathCounts { files, directories, bytes } = counts;
    Ok(writeln!(out, "{files:>9} {directories:>7} {bytes:>15}  {label}")?)
}

pub fn write_text(summary: &Summary, out: &mut dyn Write) -> Result<()> {
    write_heading("VERDICT AND RULE", out)?;
    for (language, word, group) in summary.verdicts() {
        let fate = if group.kept { "kept" } else { "dropped" };
        write_row(group.total(), &format!("{} {word} ({fate})", language.name()), out)?;
        for (rule, counts) in group.by_rule() {
            let rule = rule.map_or("default".into(), Rule::to_string);
            write_row(counts, &format!("  {rule}"), out)?;
        }
    }
    Ok(())
}

#[derive(Serialize)]
struct SummaryJson<'a> {
    engine: &'a str,
    verdict: &'a str,
    kept: bool,
    rule: Option<RuleJson<'a>>,
    #[serde(flatten)]
    counts: PathCounts,
}

/// A line for each verdict and rule, and no totals, so that lines can be added up.
pub fn write_json(summary: &Summary, out: &mut dyn Write) -> Result<()> {
    for (language, verdict, group) in summary.verdicts() {
        for (rule, counts) in group.by_rule() {
            let (engine, kept, rule) = (language.name(), group.kept, rule.map(RuleJson::from));
            output::write_json(out, &SummaryJson { engine, verdict, kept, rule, counts })?;
        }
    }
    Ok(())
}

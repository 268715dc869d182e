//! Shortening a report in which one finding comes many times.
//!
//! Findings repeat in two ways: a long list has many rules with the same fault, and many copies of
//! a rule file have the same line. In each case the first few are kept, and one line stands for the
//! rest.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;

use crate::policy::Diagnostic;
use crate::text::{Escaped, counted};

/// A group of up to this many findings is listed whole.
const SMALL_GROUP: usize = 5;
const EXAMPLES: usize = 3;
const LINE_RANGES_SHOWN: usize = 12;

/// `findings` and the result are in the order of their files and lines.
pub fn group_repeats(findings: Vec<Diagnostic>) -> Vec<Diagnostic> {
    let by_topic = |finding: &Diagnostic| {
        Some((finding.file.clone(), finding.severity, finding.topic.clone()?))
    };
    let findings = shorten(findings, by_topic, |rest| {
        let topic = rest[0].topic.as_deref().unwrap_or_default();
        format!("{} more {topic}, on {}", rest.len(), line_ranges(rest))
    });
    let by_message = |finding: &Diagnostic| Some((finding.severity, finding.message.clone()));
    shorten(findings, by_message, |rest| {
        let files: BTreeSet<_> = rest.iter().map(|finding| &finding.file).collect();
        let place = match files.len() {
            1 => format!("on {} of {}", line_ranges(rest), Escaped(&rest[0].file)),
            count => format!("in {}", counted(count as u64, "file")),
        };
        format!("{} more times, {place}: {}", rest.len(), rest[0].message)
    })
}

/// Replaces all but the first findings of each large group with a line from `describe`.
fn shorten<K: Eq + Hash>(
    findings: Vec<Diagnostic>,
    key: impl Fn(&Diagnostic) -> Option<K>,
    describe: impl Fn(&[Diagnostic]) -> String,
) -> Vec<Diagnostic> {
    let (mut kept, mut groups) = (Vec::new(), HashMap::<K, Vec<Diagnostic>>::new());
    for finding in findings {
        match key(&finding) {
            Some(key) => groups.entry(key).or_default().push(finding),
            None => kept.push(finding),
        }
    }
    for mut group in groups.into_values() {
        if group.len() > SMALL_GROUP {
            let rest = group.split_off(EXAMPLES);
            let message = format!("{} (--all lists them)", describe(&rest));
            group.push(Diagnostic { message, topic: None, ..rest[0].clone() });
        }
        kept.append(&mut group);
    }
    kept.sort();
    kept
}

/// `lines 4-9, 12, 20-31`.
fn line_ranges(findings: &[Diagnostic]) -> String {
    let mut lines: Vec<_> = findings.iter().map(|finding| finding.line).collect();
    lines.dedup();
    let runs = lines.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    let mut ranges: Vec<_> = runs.take(LINE_RANGES_SHOWN + 1).collect();
    if let Some(excess) = ranges.get_mut(LINE_RANGES_SHOWN) {
        *excess = "...".into();
    }
    format!("{} {}", if lines.len() == 1 { "line" } else { "lines" }, ranges.join(", "))
}

//! From statements to the global block and the subtree lines.

use super::Reading;
use super::keywords::{KeywordEdit, Keywords};
use super::line::{Modifier, SubtreeLine};
use super::words::{self, FileReporter, Statement, Word};
use crate::policy::{Diagnostic, FileName, RemovedLines, Rule, Severity, Trace, rule_file};
use crate::text::Escaped;

#[derive(Default)]
pub struct ParsedRules {
    /// `None` unless a statement comes before the first subtree.
    pub global: Option<KeywordEdit>,
    pub lines: Vec<SubtreeLine>,
}

/// Mistakes go to `trace`, and the rest of the file is still read.
pub fn parse(
    file: &FileName,
    saved: &[u8],
    reading: Reading,
    removed: RemovedLines<'_>,
    trace: &mut Trace,
) -> ParsedRules {
    let mut blocks = ParsedRules::default();
    let text = match rule_file::decode(saved) {
        Ok(text) => text,
        Err(error) => {
            trace.report(Diagnostic::unreadable(file, &error));
            return blocks;
        }
    };
    let found = &mut FileReporter { file, trace };
    // The first line of the latest group, and what its statements do once one has closed it.
    let (mut group, mut edit) = (0, None);
    for statement in words::statements(&text, reading, removed, found) {
        let [first, rest @ ..] = &statement.words[..] else { continue };
        match &first.text[..] {
            b"CHECK" => edit.get_or_insert_with(KeywordEdit::default).check(keywords(rest, found)),
            b"IGNORE" => {
                edit.get_or_insert_with(KeywordEdit::default).ignore(keywords(rest, found))
            }
            [b'/', ..] => {
                if let Some(edit) = edit.take() {
                    blocks.close(group, edit);
                    group = blocks.lines.len();
                }
                blocks.lines.push(subtree_line(&statement, first, rest, found));
            }
            _ => found.add(Severity::Error, first.place, not_a_directive(&first.text)),
        }
    }
    if let Some(edit) = edit {
        blocks.close(group, edit);
    }
    blocks
}

impl ParsedRules {
    fn close(&mut self, group: usize, edit: KeywordEdit) {
        if self.lines.is_empty() {
            self.global = Some(edit);
        }
        self.lines[group..].iter_mut().for_each(|line| line.edit = edit);
    }
}

fn not_a_directive(word: &[u8]) -> String {
    let advice = match &word.to_ascii_uppercase()[..] {
        b"CHECK" | b"IGNORE" => "write it in capitals",
        [b'!' | b'*', ..] => "a pattern belongs on its subtree's line",
        _ => "a line begins with CHECK, IGNORE or an absolute path",
    };
    format!("syntax error at `{}`: {advice}", Escaped(word))
}

fn keywords(words: &[Word], found: &mut FileReporter) -> Keywords {
    let mut all = Keywords::NONE;
    for Word { text, place } in words {
        match Keywords::named(text) {
            Some(keywords) => all = all.with(keywords),
            None => {
                let advice = if text.contains(&b',') {
                    "keywords are separated by spaces".into()
                } else {
                    Keywords::advice(text)
                };
                let message = format!("unknown attribute `{}`: {advice}", Escaped(text));
                found.add(Severity::Error, *place, message);
            }
        }
    }
    all
}

fn subtree_line(
    all: &Statement,
    subtree: &Word,
    patterns: &[Word],
    found: &mut FileReporter,
) -> SubtreeLine {
    let rule = Rule::new(found.file, subtree.place.line, subtree.place.column, &all.text);
    let modifiers = patterns
        .iter()
        .map(|Word { text, place }| {
            Modifier::new(Rule::new(found.file, place.line, place.column, text))
        })
        .collect();
    let line = SubtreeLine::new(rule, &subtree.text, modifiers);
    let globs = std::iter::once(&line.subtree).chain(line.modifiers.iter().map(|m| &m.globs));
    for (word, globs) in all.words.iter().zip(globs) {
        if let Some(flaw) = globs.iter().find_map(|glob| glob.flaw()) {
            found.add(Severity::Warning, word.place, format!("this can match nothing: {flaw}"));
        }
    }
    if let Some(word) = patterns.iter().find(|word| matches!(&*word.text, b"CHECK" | b"IGNORE")) {
        let message = "is read as a file pattern here; a statement needs a line of its own";
        found.add(Severity::Warning, word.place, format!("`{}` {message}", Escaped(&word.text)));
    }
    if let Some(word) = patterns.iter().find(|word| word.text.starts_with(b"/")) {
        let message = "is read as a pattern here; a subtree needs a line of its own";
        found.add(Severity::Lint, word.place, format!("`{}` {message}", Escaped(&word.text)));
    }
    if let Some(word) = patterns.iter().find(|word| word.text == b"!") {
        let message = "a lone `!` negates nothing; write it against its pattern, as in `!*.o`";
        found.add(Severity::Warning, word.place, message);
    }
    line
}

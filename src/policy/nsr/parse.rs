//! Directive text, cut into blocks of directives.

use std::sync::Arc;

use super::asm;
use super::fragment::{DirectiveError, Fragment};
use super::rules::{DirectiveBlock, Environment, Specification};
use crate::policy::pattern::{MAX_LEN, Pattern};
use crate::policy::source_text::SourceText;
use crate::policy::{Edits, FileName, Rule, Severity, SharedRule, Trace, characters, windows};
use crate::text::Escaped;

/// The most `<< *dir >>` lines in one file, since each is tried on every directory.
const MAX_WILDCARD_HEADERS: usize = 1024;

#[derive(Debug, Default)]
pub struct Directives {
    /// What stands before any `<< dir >>`.
    pub opening: Arc<DirectiveBlock>,
    pub blocks: Vec<(BlockHeader, Arc<DirectiveBlock>)>,
}

impl Directives {
    /// Each `<< dir >>` line, and its directory as written.
    pub fn paths(&self) -> impl Iterator<Item = (&Rule, &[u8])> {
        self.blocks.iter().map(|(header, _)| (&*header.rule, &*header.directory))
    }
}

/// A `<< dir >>` line.
#[derive(Debug)]
pub struct BlockHeader {
    pub rule: SharedRule,
    /// Without its quotes, or the `*` that turns wildcards on.
    pub directory: Vec<u8>,
    pub wildcards: bool,
}

/// A bad line is reported and left out; a bad header, with the lines under it.
pub fn parse(source: &SourceText, file: &FileName, edits: &Edits, trace: &mut Trace) -> Directives {
    let removed = edits.removed_lines(file);
    let mut parser = DirectiveParser { source, file, trace, wildcard_headers: 0 };
    let (mut opening, mut blocks) =
        (DirectiveBlock::default(), Vec::<(Option<BlockHeader>, DirectiveBlock)>::new());
    let mut next = 0;
    for text in source.text().split(|&byte| byte == b'\n') {
        let mut line = Fragment { at: next, text }.without_comment().trimmed();
        next += text.len() + 1;
        if line.text.is_empty() || removed.contains(source.place(line.at).line) {
            continue;
        }
        for (offset, message) in characters::warnings(line.text) {
            parser.report(Severity::Warning, line.at + offset, message);
        }
        if line.text.starts_with(b"<<") {
            let (header, rest) = parser.header(line);
            blocks.push((header, DirectiveBlock::default()));
            line = rest;
        }
        let in_block = !blocks.is_empty();
        let block = blocks.last_mut().map_or(&mut opening, |(_, block)| block);
        if let Err((at, message)) = parser.directive(line, in_block, block) {
            parser.report(Severity::Error, at, message);
        }
    }
    let blocks = blocks.into_iter().filter_map(|(header, block)| Some((header?, block.into())));
    Directives { opening: opening.into(), blocks: blocks.collect() }
}

struct DirectiveParser<'a> {
    source: &'a SourceText,
    file: &'a FileName,
    trace: &'a mut Trace,
    wildcard_headers: usize,
}

impl DirectiveParser<'_> {
    fn report(&mut self, severity: Severity, at: usize, message: String) {
        let place = self.source.place(at);
        if severity == Severity::Error {
            self.trace
                .note(|| format!("{}:{} is rejected: {message}", Escaped(self.file), place.line));
        }
        self.trace.report(place.report(severity, self.file, message));
    }

    fn rule(&self, fragment: Fragment<'_>) -> SharedRule {
        let place = self.source.place(fragment.at);
        Rule::new(self.file, place.line, place.column, fragment.text)
    }

    /// Gives the rest of the line too, where a directive may stand.
    fn header<'s>(&mut self, line: Fragment<'s>) -> (Option<BlockHeader>, Fragment<'s>) {
        const IGNORED: &str = "the lines under it are ignored";
        let Some(end) = line.find(|rest| rest.starts_with(b">>")) else {
            let (at, why) =
                line.check_quotes().err().unwrap_or((line.at, "this `<<` has no `>>`".into()));
            self.report(Severity::Error, at, format!("{why}; {IGNORED}"));
            return (None, line.before(0));
        };
        let (inner, rest) = (line.before(end).after(2).trimmed(), line.after(end + 2).trimmed());
        let written = inner.unquoted();
        if let Some((severity, why)) = self.header_problem(inner, &written) {
            self.report(severity, inner.at, format!("{why}; {IGNORED}"));
            return (None, rest);
        }
        let after_star = written.strip_prefix(b"*");
        let directory = windows::to_name_space(after_star.unwrap_or(&written));
        let rule = self.rule(line.before(end + 2));
        (Some(BlockHeader { rule, directory, wildcards: after_star.is_some() }), rest)
    }

    /// `written` is `inner` without its quotes.
    fn header_problem(
        &mut self,
        inner: Fragment<'_>,
        written: &[u8],
    ) -> Option<(Severity, String)> {
        self.wildcard_headers += usize::from(written.starts_with(b"*"));
        Some(if written.is_empty() {
            (Severity::Error, "no directory stands between `<<` and `>>`".into())
        } else if written.len() > MAX_LEN {
            (Severity::Error, format!("a directory may have at most {MAX_LEN} bytes"))
        } else if written.starts_with(b"*") && self.wildcard_headers > MAX_WILDCARD_HEADERS {
            let why = format!("at most {MAX_WILDCARD_HEADERS} directories may have wildcards");
            (Severity::Error, why)
        } else if windows::is_special_save_set(written) {
            (Severity::Warning, windows::special_save_set_message(written))
        } else {
            inner.find(|rest| rest[0] == b':' || rest[0].is_ascii_whitespace())?;
            let shown = Escaped(written).to_string().replace(r"\\", r"\");
            let why = "a directory with a space or a colon in it needs quotes";
            (Severity::Warning, format!("{why}, as in `<< \"{shown}\" >>`"))
        })
    }

    fn directive(
        &mut self,
        line: Fragment<'_>,
        in_block: bool,
        block: &mut DirectiveBlock,
    ) -> Result<(), DirectiveError> {
        if line.text.is_empty() {
            return Ok(());
        }
        line.check_quotes()?;
        if let Some(environment) = Environment::named(line.text) {
            block.environment.push((environment, self.rule(line)));
            return Ok(());
        }
        let propagates = line.text.starts_with(b"+");
        let body = line.after(usize::from(propagates));
        let colon = body.find(|rest| rest[0] == b':');
        let mut words = body.before(colon.unwrap_or(body.text.len())).words();
        let name = words.next().ok_or((line.at, "the name of an ASM is missing".into()))?;
        let mut specification = Specification {
            rule: self.rule(line),
            propagates,
            asm: self.asm(name)?,
            args: words.map(|word| word.unquoted().into()).collect(),
            patterns: Vec::new(),
            matches_own_directory: false,
        };
        for argument in body.before(colon.unwrap_or(0)).words().skip(1) {
            self.warn_if_second_directive(argument, body);
        }
        let after_name = name.at + name.text.len();
        match colon {
            Some(colon) => self.patterns(body.after(colon + 1), &mut specification)?,
            None if in_block && specification.args.is_empty() => {
                specification.matches_own_directory = true;
            }
            None => {
                return Err((
                    after_name,
                    "a `:` must stand between the ASM and its patterns".into(),
                ));
            }
        }
        block.specifications.push(specification.into());
        Ok(())
    }

    fn asm(&mut self, word: Fragment<'_>) -> Result<Arc<str>, DirectiveError> {
        let written = word.unquoted();
        let name = Escaped(&written[..written.len().min(64)]).to_string();
        if Environment::named(&written).is_some() {
            return Err((
                word.at,
                format!("`{name}` stands alone: it takes no `+` and no patterns"),
            ));
        }
        if !asm::is_standard(&name) {
            let guess = asm::nearest(&name).map(|near| format!("; did you mean `{near}`?"));
            let guess = guess.unwrap_or_default();
            if !asm::could_be_external(&name) {
                return Err((word.at, format!("unknown ASM `{name}`{guess}")));
            }
            let taken = "taken for a program beside save that saves all it is given";
            self.report(
                Severity::Warning,
                word.at,
                format!("unknown ASM `{name}`, {taken}{guess}"),
            );
        }
        Ok(name.into())
    }

    /// Warns if `word`, somewhere in `rest`, looks like the start of another directive.
    fn warn_if_second_directive(&mut self, word: Fragment<'_>, rest: Fragment<'_>) {
        let from_word = &rest.text[word.at - rest.at..];
        let is_asm = |name: &[u8]| {
            let name = name.rsplit(|&byte| byte == b'+').next().unwrap_or(name).trim_ascii();
            str::from_utf8(name)
                .is_ok_and(|name| asm::is_standard(name) || asm::could_be_external(name))
        };
        let name_end = word.text.iter().position(|&byte| byte == b':').unwrap_or(word.text.len());
        let has_colon = from_word[name_end..].trim_ascii_start().starts_with(b":");
        if word.text.starts_with(b"<<") || (has_colon && is_asm(&word.text[..name_end])) {
            let message = format!(
                "`{}` looks like the start of a second directive, but is read as part of the first; \
                 give each a line of its own",
                Escaped(word.text)
            );
            self.report(Severity::Warning, word.at, message);
        }
    }

    fn patterns(
        &mut self,
        list: Fragment<'_>,
        into: &mut Specification,
    ) -> Result<(), DirectiveError> {
        if list.text.is_empty() {
            return Err((
                list.at,
                "no pattern follows the `:`; `.` is the directory itself".into(),
            ));
        }
        for word in list.words() {
            self.warn_if_second_directive(word, list);
            let written = word.unquoted();
            let shown = Escaped(&written);
            if windows::is_special_save_set(&written) {
                self.report(
                    Severity::Warning,
                    word.at,
                    windows::special_save_set_message(&written),
                );
                continue;
            }
            match &written[..] {
                b"." => into.matches_own_directory = true,
                b".." => return Err((word.at, "a pattern cannot be `..`".into())),
                _ if written.contains(&b'/') => {
                    let why = "a pattern cannot hold a `/`; name the directory in `<< >>`";
                    return Err((word.at, format!("`{shown}`: {why}")));
                }
                _ => {
                    let pattern = Pattern::shell(&written);
                    if let Some(flaw) = pattern.flaw() {
                        let message = format!("this pattern matches nothing: {flaw}");
                        self.report(Severity::Warning, word.at, message);
                    } else if written == b"*.?*" {
                        let message = "`*.?*` misses dot files and names without a dot; \
                                       everything is `* .?*`, with a space";
                        self.report(Severity::Lint, word.at, message.into());
                    } else if word.text.ends_with(b",") {
                        let message = format!(
                            "the comma is part of the pattern `{shown}`; only spaces separate \
                             patterns, and quotes say that a comma is meant"
                        );
                        self.report(Severity::Lint, word.at, message);
                    }
                    let place = self.source.place(word.at);
                    into.patterns
                        .push((Rule::new(self.file, place.line, place.column, &written), pattern));
                }
            }
        }
        Ok(())
    }
}

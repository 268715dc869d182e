//! Rules that rsync accepts without a word, but that can hardly do what their author meant.

use bstr::ByteSlice;

use super::filter::{Filter, PatternRoot, has_wildcard};
use super::sources::{SourceForm, TransferSource};
use super::syntax::{self, FileSyntax, Grammar, Modifiers, Sides};
use crate::file::FileKind;
use crate::policy::pattern::Pattern;
use crate::policy::{Diagnostic, Directory, FileName, NameSpace, Resolved, Rule, Severity, path};
use crate::text::{Encoding, Escaped};

/// With more sources than this, as from a list, no advice is given on a leading `/`.
const SOURCES_ADVISED_ON: usize = 64;
const RESAVE: &str = "save it as UTF-8 with no byte-order mark";

/// A finding `offset` bytes into a rule.
pub fn within(
    rule: &Rule,
    offset: usize,
    severity: Severity,
    message: impl Into<String>,
) -> Diagnostic {
    let column = rule.column + rule.text[..offset].chars().count() as u32;
    Diagnostic::new(severity, &rule.file, rule.line, column, message)
}

/// For a syntax error that only the encoding causes.
pub fn refused(encoding: Encoding) -> String {
    format!("the file is {encoding}, which rsync takes for a malformed rule and stops on; {RESAVE}")
}

/// Says how rsync goes wrong on a file whose encoding does not stop it.
pub fn misread(
    file: &FileName,
    contents: &[u8],
    encoding: Encoding,
    file_syntax: FileSyntax,
) -> Option<Diagnostic> {
    let (severity, effect) = match encoding {
        Encoding::Bytes => return None,
        Encoding::Utf16 => {
            (Severity::Warning, "rsync reads each line only up to its first zero byte")
        }
        Encoding::Utf8WithMark => {
            let first =
                syntax::split_rules(&contents['\u{feff}'.len_utf8()..], file_syntax.words, false)
                    .next();
            if first.is_some_and(|rule_text| (rule_text.line, rule_text.column) == (1, 1)) {
                (Severity::Warning, "rsync takes the mark for part of the first pattern")
            } else {
                (Severity::Lint, "rsync takes the mark for a pattern, though a harmless one")
            }
        }
    };
    let message = format!("the file is {encoding}: {effect}, and the verdicts follow it; {RESAVE}");
    Some(Diagnostic::new(severity, file, 1, 1, message))
}

/// The same for a list of `--files-from` that is not plain text.
pub fn misread_list(encoding: Encoding) -> String {
    match encoding {
        Encoding::Bytes => {
            "the list has NULs, and without -0 rsync reads each line only up to one".into()
        }
        _ => format!(
            "the list is {encoding}, which rsync misreads, and the verdicts follow it; {RESAVE}"
        ),
    }
}

/// Since 3.5, rsync passes over a rule file that is a symlink, unless root or its own user owns
/// the link. An archive's files are taken to be sent by root.
pub fn distrusted_link(directory: &Directory<'_>, name: &[u8]) -> Option<Diagnostic> {
    let Ok(Resolved::Node(link, FileKind::Symlink)) = directory.child(name) else { return None };
    let space = directory.space;
    let owner = space.tree().metadata(link).ok()?.uid;
    let user = if space.tree().is_live() { nix::unistd::geteuid().as_raw() } else { 0 };
    (owner != 0 && owner != user).then(|| {
        let message = format!(
            "this is a symlink of uid {owner}, which rsync 3.5 run by uid {user} silently ignores, \
             as the verdicts do; older versions follow it"
        );
        Diagnostic::new(Severity::Warning, &directory.path_of(name).into(), 1, 1, message)
    })
}

/// A filter as it stands in its file.
#[derive(Clone, Copy)]
pub struct Written<'a> {
    /// The end of the rule's text.
    pub pattern: &'a [u8],
    pub modifiers: Modifiers,
    pub file_syntax: FileSyntax,
}

pub fn warnings(
    filter: &Filter,
    written: Written<'_>,
    anchor: PatternRoot<'_>,
    space: &NameSpace,
) -> Vec<Diagnostic> {
    let start = filter.rule.text.len() - written.pattern.len();
    let whole = [
        (never_matches(filter), "patterns that can match nothing"),
        (wrong_grammar(written, start), "patterns that look like rules"),
        (
            wrong_anchor(written, anchor, space),
            "patterns whose leading `/` is not where it was meant",
        ),
        (ignored_side(filter, written.modifiers.sides), "rules whose side is ignored"),
    ];
    let finding = |offset, message: &str, topic: &str| {
        within(&filter.rule, offset, Severity::Lint, message).with_topic(topic)
    };
    let mut findings = Vec::from_iter(
        whole.into_iter().filter_map(|(message, topic)| Some(finding(start, &message?, topic))),
    );
    if let Some((at, why)) = taken_literally(written.pattern) {
        findings.push(finding(start + at, why, &format!("patterns like this ({why})")));
    }
    findings.extend(trailing_space(&filter.rule));
    findings
}

/// Nobody sees it in an editor, so every command tells of it.
fn trailing_space(rule: &Rule) -> Option<Diagnostic> {
    let (offset, message) = match rule.text.find_byteset("\r\n") {
        Some(offset) => (
            offset,
            "the pattern holds a line end, which rsync takes for part of the name; a script \
             with CRLF line ends does this",
        ),
        None if rule.text.last()?.is_ascii_whitespace() => (
            rule.text.trim_ascii_end().len(),
            "the pattern ends with white space, which rsync takes for part of the name; if that \
             is meant, write `[ ]`",
        ),
        None => return None,
    };
    let finding = within(rule, offset, Severity::Warning, message);
    Some(finding.with_topic("patterns that end with white space"))
}

fn never_matches(filter: &Filter) -> Option<String> {
    let why = match filter.forms.first() {
        Some(form) => form.pattern.flaw()?.to_string(),
        None => "rsync counts the `/` in brackets as one more name".to_owned(),
    };
    Some(format!("this pattern matches nothing: {why}"))
}

/// What other programs would interpret and rsync does not, and where it is.
fn taken_literally(pattern: &[u8]) -> Option<(usize, &'static str)> {
    let blank = |byte: &u8| matches!(byte, b' ' | b'\t');
    let comment = pattern.windows(2).position(|pair| blank(&pair[0]) && pair[1] == b'#');
    let braces = pattern.find_byte(b'{').filter(|&open| {
        pattern[open..].split_once_str("}").is_some_and(|(inside, _)| inside.contains(&b','))
    });
    let second_rule = pattern
        .windows(4)
        .position(|bytes| matches!(bytes, [b' ' | b'\t', b'-' | b'+', b' ', b'*' | b'/' | b'.']));
    if let Some(at) = second_rule {
        return Some((
            at + 1,
            "this looks like a second rule, but is part of the first one's pattern",
        ));
    }
    if let Some(at) = comment {
        return Some((at + 1, "rsync has no trailing comments: this `#` is part of the pattern"));
    }
    Some(match pattern {
        [first, ..] if blank(first) => (0, "the pattern begins with white space, which counts"),
        [b'"', .., b'"'] | [b'\'', .., b'\''] => (0, "these quotes are part of the pattern"),
        [b'~', b'/', ..] => (0, "rsync does not expand `~`"),
        [b'.', b'/', ..] => (0, "no path begins with `./`; a leading `/` means the top"),
        _ => match ["//", "/./", "../"].iter().find_map(|odd| pattern.find(odd)) {
            Some(at) => (at, "patterns are not normalized, and no path is spelled like this"),
            None => (braces?, "braces are ordinary characters; write a rule for each alternative"),
        },
    })
}

/// A line of plain pattern that looks like something more.
fn wrong_grammar(written: Written<'_>, start: usize) -> Option<String> {
    let Written { pattern, file_syntax, .. } = written;
    if start > 0
        || !matches!(file_syntax.grammar, Grammar::IncludeExclude(_) | Grammar::Patterns(_))
    {
        None
    } else if pattern.starts_with(b"!") {
        Some("`!` negates nothing here, but is part of the pattern".to_owned())
    } else {
        (pattern.contains(&b' ') && syntax::parse(pattern, FileSyntax::default()).is_ok()).then(
            || {
                "this looks like a filter rule, but here all of it is a pattern; \
             rules are read by --filter and by a plain `merge`"
                    .to_owned()
            },
        )
    }
}

fn wrong_anchor(
    written: Written<'_>,
    anchor: PatternRoot<'_>,
    space: &NameSpace,
) -> Option<String> {
    if written.modifiers.absolute || !written.pattern.starts_with(b"/") {
        return None;
    }
    let pattern = written.pattern;
    match anchor {
        PatternRoot::Directory(top)
            if has_wildcard(&[top, pattern].concat()) && !Pattern::wildmatch(top).matches(top) =>
        {
            Some(format!(
                "rsync puts {} before this pattern, and reads it as a pattern too",
                Escaped(top)
            ))
        }
        PatternRoot::Directory(top) => taken_for_absolute(pattern, top, space),
        PatternRoot::Transfer(sources) if sources.len() > SOURCES_ADVISED_ON => None,
        PatternRoot::Transfer(sources) => {
            let first_name = Pattern::wildmatch(path::names(pattern).next()?);
            let is_matched =
                |source: &TransferSource| match path::names(source.transfer_name(&source.path))
                    .next()
                {
                    Some(name) => first_name.matches(name),
                    None => source.root == b"/",
                };
            if sources.iter().any(is_matched) {
                return None;
            }
            let absolute =
                sources.iter().find_map(|source| taken_for_absolute(pattern, &source.root, space));
            absolute.or_else(|| taken_from_source(pattern, sources, space))
        }
    }
}

/// The pattern begins with the very directory that its leading `/` stands for.
fn taken_for_absolute(pattern: &[u8], top: &[u8], space: &NameSpace) -> Option<String> {
    let rest = path::below(top, pattern)?;
    if top == b"/"
        || !matches!(space.find(&[top, top].concat()), Ok(Resolved::Nothing | Resolved::Outside))
    {
        return None;
    }
    let (top, rest) = (Escaped(top), Escaped(rest));
    Some(format!(
        "a leading `/` means {top} here, not the root of the machine; write `/{rest}`, or give the \
         rule the `/` modifier"
    ))
}

/// The pattern is written from inside a source, but every name in the transfer begins higher up.
fn taken_from_source(
    pattern: &[u8],
    sources: &[TransferSource],
    space: &NameSpace,
) -> Option<String> {
    if sources.iter().any(|source| source.form == SourceForm::Root) {
        return None;
    }
    let first_name = path::names(pattern).next()?;
    let has_it = |source: &&TransferSource| {
        matches!(space.find(&path::resolve(&source.path, first_name)), Ok(Resolved::Node(..)))
    };
    let source = sources.iter().find(has_it)?;
    let (root, name) = (Escaped(&source.root), Escaped(source.transfer_name(&source.path)));
    Some(format!(
        "a leading `/` means {root} here, not the source {}; write `{name}{}`",
        Escaped(&source.path),
        Escaped(pattern)
    ))
}

fn ignored_side(filter: &Filter, stated: Sides) -> Option<String> {
    (stated.any() && filter.sides.without(stated).any()).then(|| {
        "this acts on both sides: rsync ignores the side of a rule in what a per-directory file merges"
            .to_owned()
    })
}

//! The grammar of one rule, and how a file is cut into rules.

use bstr::ByteSlice;

use crate::text::Escaped;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Include,
    Exclude,
}

/// The ends of a transfer that something concerns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sides {
    pub sender: bool,
    pub receiver: bool,
}

impl Sides {
    pub const SENDER: Self = Self { sender: true, receiver: false };
    pub const RECEIVER: Self = Self { sender: false, receiver: true };
    pub const BOTH: Self = Self { sender: true, receiver: true };

    pub fn any(self) -> bool {
        self.sender || self.receiver
    }

    pub fn shared_with(self, other: Self) -> Self {
        Self { sender: self.sender && other.sender, receiver: self.receiver && other.receiver }
    }

    pub fn without(self, other: Self) -> Self {
        self.shared_with(Self { sender: !other.sender, receiver: !other.receiver })
    }
}

/// The modifiers of a pattern, which a merge rule hands down to the rules in its file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modifiers {
    pub absolute: bool,
    pub negated: bool,
    pub perishable: bool,
    pub directories_only: bool,
    /// As written: a rule that names neither side is for both.
    pub sides: Sides,
}

/// What a line may be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Grammar {
    #[default]
    Rules,
    /// `--include` and `--exclude`: a pattern, perhaps after `+ ` or `- `; or `!`.
    IncludeExclude(Action),
    /// A pattern, whatever it looks like.
    Patterns(Action),
    /// A pattern, or `!`.
    Cvs(Action),
}

/// How a file or an argument is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileSyntax {
    pub grammar: Grammar,
    /// Split at white space and not at line ends, with no comments.
    pub words: bool,
    pub modifiers: Modifiers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Merge {
    pub per_directory: bool,
    pub not_inherited: bool,
    pub excludes_itself: bool,
    pub file_syntax: FileSyntax,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleKind {
    Filter(Action, Modifiers),
    /// Concerns the names of extended attributes, and never files.
    AttributeFilter,
    /// The patterns that CVS ignores, read in this way.
    CvsList(FileSyntax),
    Merge(Merge),
    Clear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parsed<'a> {
    pub kind: RuleKind,
    /// A pattern or a file name: the rest of the text, verbatim.
    pub argument: &'a [u8],
}

/// Something on which rsync stops.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// In bytes from the start of the rule.
    pub offset: usize,
    pub message: String,
}

const NAMES: [(&str, u8); 9] = [
    ("exclude", b'-'),
    ("include", b'+'),
    ("hide", b'H'),
    ("show", b'S'),
    ("protect", b'P'),
    ("risk", b'R'),
    ("merge", b'.'),
    ("dir-merge", b':'),
    ("clear", b'!'),
];

/// Parses one rule, which is not empty.
pub fn parse(text: &[u8], file_syntax: FileSyntax) -> Result<Parsed<'_>, SyntaxError> {
    let filter = |action| RuleKind::Filter(action, file_syntax.modifiers);
    let (kind, argument) = match (file_syntax.grammar, text) {
        (Grammar::Rules, _) => parse_named(text, file_syntax.modifiers)?,
        (Grammar::IncludeExclude(_) | Grammar::Cvs(_), b"!") => (RuleKind::Clear, &text[1..]),
        (Grammar::IncludeExclude(_), [b'-', b' ', pattern @ ..]) => {
            (filter(Action::Exclude), pattern)
        }
        (Grammar::IncludeExclude(_), [b'+', b' ', pattern @ ..]) => {
            (filter(Action::Include), pattern)
        }
        (Grammar::IncludeExclude(action) | Grammar::Patterns(action) | Grammar::Cvs(action), _) => {
            (filter(action), text)
        }
    };
    let argument = match kind {
        _ if !argument.is_empty() => argument,
        RuleKind::Clear | RuleKind::CvsList(_) => argument,
        RuleKind::Merge(Merge {
            file_syntax: FileSyntax { grammar: Grammar::Cvs(_), .. }, ..
        }) => b".cvsignore",
        _ if file_syntax.words => {
            let hint = "in a file split into words, join the two with `_`, as in `-_PATTERN`";
            return Err(syntax_error(text.len(), format!("the rule has no pattern; {hint}")));
        }
        _ => return Err(syntax_error(text.len(), "the rule ends before its pattern or file name")),
    };
    Ok(Parsed { kind, argument })
}

fn syntax_error(offset: usize, message: impl Into<String>) -> SyntaxError {
    SyntaxError { offset, message: message.into() }
}

/// The rule's short name, and where its modifiers start.
fn rule_name(text: &[u8]) -> Option<(u8, usize)> {
    let (name, length) = NAMES.into_iter().find_map(|(long, short)| {
        match text.strip_prefix(long.as_bytes()).map(<[u8]>::first) {
            Some(None | Some(b',' | b'_' | b' ' | b'\t')) => Some((short, long.len())),
            _ => text.starts_with(&[short]).then_some((short, 1)),
        }
    })?;
    Some((name, length + usize::from(text.get(length) == Some(&b','))))
}

fn parse_named(text: &[u8], inherited: Modifiers) -> Result<(RuleKind, &[u8]), SyntaxError> {
    let (name, start) = rule_name(text).ok_or_else(|| syntax_error(0, unknown_rule(text)))?;
    if name == b'!' {
        return match &text[start..] {
            [] => Ok((RuleKind::Clear, &[])),
            _ => Err(syntax_error(start, "nothing may follow `!`, which clears the list of rules")),
        };
    }
    let end = text[start..].find_byteset(b" _").map_or(text.len(), |length| start + length);
    let mut prefix = RulePrefix::new(name, inherited);
    for (at, &letter) in text.iter().enumerate().take(end).skip(start) {
        prefix.add(letter).map_err(|why| {
            let shown = text[at..].char_indices().next().map_or(1, |(_, length, _)| length);
            syntax_error(
                at,
                format!("invalid modifier `{}`: {why}", Escaped(&text[at..at + shown])),
            )
        })?;
    }
    if inherited.sides.any() {
        if prefix.modifiers.sides.any() {
            return Err(syntax_error(
                0,
                "this rule names a side, and so does the rule that merges it",
            ));
        }
        prefix.modifiers.sides = inherited.sides;
    }
    Ok((prefix.into_kind(), text.get(end + 1..).unwrap_or_default()))
}

fn unknown_rule(text: &[u8]) -> String {
    let first_word = text.split(|byte| b" ,_".contains(byte)).next().unwrap_or_default();
    let why = if text.trim_ascii().is_empty() {
        "a line of white space does not count as empty"
    } else if text[0].is_ascii_whitespace() {
        "neither a rule nor a comment may be indented"
    } else if NAMES.iter().any(|(long, _)| first_word.eq_ignore_ascii_case(long.as_bytes())) {
        "the names of rules are in lower case"
    } else {
        "a pattern needs `- ` or `+ ` before it, except with --exclude-from or --include-from"
    };
    format!("unknown filter rule `{}`: {why}", Escaped(text))
}

/// A rule's name and the modifiers met so far.
struct RulePrefix {
    name: u8,
    modifiers: Modifiers,
    merge: Merge,
    attributes: bool,
}

impl RulePrefix {
    fn new(name: u8, inherited: Modifiers) -> Self {
        let sides = match name {
            b'H' | b'S' => Sides::SENDER,
            b'P' | b'R' => Sides::RECEIVER,
            _ => Sides::default(),
        };
        let merge = Merge { per_directory: name == b':', ..Merge::default() };
        Self { name, modifiers: Modifiers { sides, ..inherited }, merge, attributes: false }
    }

    fn merges(&self) -> bool {
        matches!(self.name, b'.' | b':')
    }

    fn action(&self) -> Action {
        if matches!(self.name, b'+' | b'S' | b'R') { Action::Include } else { Action::Exclude }
    }

    fn add(&mut self, letter: u8) -> Result<(), &'static str> {
        match letter {
            b'-' | b'+' | b'e' | b'n' | b'w' if !self.merges() => {
                return Err("it is for merge rules only; a pattern needs a space before it");
            }
            b'!' if self.merges() => return Err("a merge rule cannot be negated"),
            b's' | b'r' | b'C' if self.name.is_ascii_uppercase() => {
                return Err("this kind of rule has a side already");
            }
            b'-' | b'+' | b'C' if self.merge.file_syntax.grammar != Grammar::Rules => {
                return Err("only one of `-`, `+` and `C` may be given");
            }
            b'-' => self.merge.file_syntax.grammar = Grammar::Patterns(Action::Exclude),
            b'+' => self.merge.file_syntax.grammar = Grammar::Patterns(Action::Include),
            b'C' => {
                self.merge.file_syntax.grammar = Grammar::Cvs(self.action());
                self.merge.file_syntax.words = true;
                self.merge.not_inherited = true;
            }
            b'e' => self.merge.excludes_itself = true,
            b'n' => self.merge.not_inherited = true,
            b'w' => self.merge.file_syntax.words = true,
            b'/' => self.modifiers.absolute = true,
            b'!' => self.modifiers.negated = true,
            b'p' => self.modifiers.perishable = true,
            b's' => self.modifiers.sides.sender = true,
            b'r' => self.modifiers.sides.receiver = true,
            b'x' => self.attributes = true,
            b'\t' => return Err("a tab cannot stand for the space before the pattern"),
            _ => return Err("a pattern needs a space before it"),
        }
        Ok(())
    }

    fn into_kind(mut self) -> RuleKind {
        self.merge.file_syntax.modifiers = self.modifiers;
        match self.merge.file_syntax.grammar {
            _ if self.merges() => RuleKind::Merge(self.merge),
            Grammar::Cvs(_) => RuleKind::CvsList(self.merge.file_syntax),
            _ if self.attributes => RuleKind::AttributeFilter,
            _ => RuleKind::Filter(self.action(), self.modifiers),
        }
    }
}

/// The text of one rule, and where it stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RuleText<'a> {
    pub line: u32,
    pub column: u32,
    pub text: &'a [u8],
}

/// Cuts a file into its lines or words, leaving out comments. A lone CR ends a line too.
pub fn split_rules(
    file: &[u8],
    words: bool,
    nul_separated: bool,
) -> impl Iterator<Item = RuleText<'_>> {
    let lines: Box<dyn Iterator<Item = &[u8]>> = if nul_separated {
        Box::new(file.split(|&byte| byte == 0))
    } else {
        Box::new(file.lines().flat_map(|line| line.split(|&byte| byte == b'\r')))
    };
    let all = lines.zip(1..).flat_map(move |(text, line)| {
        let mut next_column = 1;
        text.split(move |byte| words && b" \t\x0b\x0c\r\n".contains(byte)).map(move |text| {
            let column = next_column;
            if words {
                next_column += text.chars().count() as u32 + 1;
            }
            RuleText { line, column, text }
        })
    });
    all.filter(move |rule_text| {
        rule_text.text.first().is_some_and(|byte| words || !b"#;".contains(byte))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_know_their_line_and_column() {
        let places = |file, words| -> Vec<_> {
            split_rules(file, words, false)
                .map(|rule_text| (rule_text.line, rule_text.column, rule_text.text.len()))
                .collect()
        };
        assert_eq!(places(b"- a\r\n# b\n\n;c\r+ dd", false), [(1, 1, 3), (5, 1, 4)]);
        assert_eq!(places("é  #\n\tbb".as_bytes(), true), [(1, 1, 2), (1, 4, 1), (2, 2, 2)]);
    }

    #[test]
    fn a_mistake_points_at_its_cause() {
        for (text, offset, words) in [
            ("*.log", 0, "--exclude-from"),
            (" - a", 0, "indented"),
            ("Exclude a", 0, "lower case"),
            ("-\ta", 1, "tab"),
            ("exclude,pn a", 9, "merge rules only"),
            ("Hs a", 1, "side"),
            ("! a", 1, "clears"),
            ("- ", 2, "ends before"),
        ] {
            let found = parse(text.as_bytes(), FileSyntax::default()).unwrap_err();
            assert!(found.offset == offset && found.message.contains(words), "{text}: {found:?}");
        }
    }
}

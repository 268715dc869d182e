//! The patterns of `--glob` and `--iglob`.
//!
//! A pattern with no `/` matches a name at any depth. Any other matches the whole path from the
//! top. `**` crosses directories, and `/**/` also matches a single `/`. So `/home/*/**/*.c` matches
//! `/home/ann/a.c` and `/home/ann/src/b.c`, and a search for it enters nothing outside `/home`.

use std::borrow::Cow;
use std::fmt;

use bstr::ByteSlice;

use super::alphabet::{Alphabet, MAX_CHARACTERS};
use crate::error::{Error, Result};
use crate::policy::pattern::Pattern;
use crate::text::Escaped;
use crate::tree::names_along;

/// Each `/**/` doubles the forms of a pattern.
const MAX_DOUBLE_STARS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Sensitive,
    Ignored,
}

impl Case {
    fn flag(self) -> &'static str {
        if self == Self::Ignored { "--iglob" } else { "--glob" }
    }

    /// Each character stays one character, so that `?` still matches it.
    fn fold(self, text: &[u8]) -> Cow<'_, [u8]> {
        if self == Self::Sensitive {
            return text.into();
        }
        let mut folded = Vec::with_capacity(text.len());
        for chunk in text.utf8_chunks() {
            for character in chunk.valid().chars() {
                // Both of Greek's small sigmas have one capital.
                let character = if character == 'ς' { 'σ' } else { character };
                let lower = character.to_lowercase().next().unwrap_or(character);
                folded.extend(lower.encode_utf8(&mut [0; 4]).bytes());
            }
            folded.extend(chunk.invalid());
        }
        folded.into()
    }
}

#[derive(Clone, Debug)]
pub struct Glob {
    text: Vec<u8>,
    case: Case,
    base: Vec<u8>,
    /// What `forms` and `leading` are written in.
    alphabet: Alphabet,
    /// The whole pattern, with each `/**/` both kept and shortened to `/`.
    forms: Vec<Pattern>,
    /// A pattern for each name from the top down, as far as the first that has a `**`.
    leading: Vec<Pattern>,
    /// Whether a `**` follows those.
    has_any_depth: bool,
    /// It ends in `/`.
    only_directories: bool,
}

impl Glob {
    pub fn new(text: &[u8]) -> Result<Self> {
        Self::with_case(text, Case::Sensitive)
    }

    pub fn with_case(written: &[u8], case: Case) -> Result<Self> {
        let refuse = |why: &dyn fmt::Display| {
            Error::invalid(format!("{} `{}`: {why}", case.flag(), Escaped(written)))
        };
        let text: &[u8] = &match case {
            Case::Sensitive => written.to_vec(),
            Case::Ignored => case.fold(written).replace("[:upper:]", "[:lower:]"),
        };
        let names = if text.contains(&b'/') { names_along(text) } else { vec![b"**", text] };
        if names.iter().filter(|name| **name == b"**").count() > MAX_DOUBLE_STARS {
            return Err(refuse(&format!("it has more than {MAX_DOUBLE_STARS} of `/**/`")));
        }
        let Some(alphabet) = Alphabet::of(text) else {
            let why = format!("it has over {MAX_CHARACTERS} different characters beyond ASCII");
            return Err(refuse(&why).with_hint("use `*` in place of `?` and `[...]`"));
        };
        let compile = |source: &[u8]| Pattern::wildmatch(&alphabet.encode(source));
        let forms: Vec<Pattern> = forms_of(&names).iter().map(|form| compile(form)).collect();
        if let Some(flaw) = forms.iter().find_map(Pattern::flaw) {
            return Err(refuse(&flaw)
                .with_hint("write `\\` before a `*`, `?`, `[` or `\\` that is part of a name"));
        }
        let leading = names.iter().take_while(|name| !name.contains_str("**"));
        let leading: Vec<Pattern> = leading.map(|name| compile(name)).collect();
        Ok(Self {
            text: written.to_vec(),
            case,
            base: if case == Case::Sensitive { base_of(&names) } else { Vec::new() },
            alphabet,
            forms,
            has_any_depth: leading.len() < names.len(),
            leading,
            only_directories: text.ends_with(b"/"),
        })
    }

    /// As the user wrote it.
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// `path` starts with `/`, or is empty for the top.
    pub fn matches(&self, path: &[u8], is_directory: bool) -> bool {
        if self.only_directories && !is_directory {
            return false;
        }
        let path = self.case.fold(path);
        let path = self.alphabet.encode(&path);
        self.forms.iter().any(|form| form.matches(&path))
    }

    /// False if no path below `directory` can match.
    pub fn may_match_below(&self, directory: &[u8]) -> bool {
        let directory = self.case.fold(directory);
        let directory = self.alphabet.encode(&directory);
        let names = names_along(&directory);
        if !self.has_any_depth && names.len() >= self.leading.len() {
            return false;
        }
        self.leading.iter().zip(names).all(|(pattern, name)| pattern.matches(name))
    }

    /// The deepest directory that holds every match, as far as the pattern spells it out.
    pub fn base(&self) -> Vec<u8> {
        self.base.clone()
    }
}

/// As on the command line: ``--glob `*.c` ``.
impl fmt::Display for Glob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} `{}`", self.case.flag(), Escaped(&self.text))
    }
}

fn base_of(names: &[&[u8]]) -> Vec<u8> {
    let directories = &names[..names.len().saturating_sub(1)];
    let mut base = Vec::new();
    for name in directories.iter().map_while(|name| Pattern::wildmatch(name).as_literal()) {
        base.push(b'/');
        base.extend(name);
    }
    base
}

fn forms_of(names: &[&[u8]]) -> Vec<Vec<u8>> {
    let mut forms = vec![Vec::new()];
    for (at, name) in names.iter().enumerate() {
        let mut longer: Vec<_> =
            forms.iter().map(|form| [form, &b"/"[..], name].concat()).collect();
        if *name == b"**" && at + 1 < names.len() {
            longer.append(&mut forms);
        }
        forms = longer;
    }
    forms
}

//! Attribute keywords, sets of them, and what CHECK and IGNORE do to a set.

use std::sync::OnceLock;

/// The page's twelve in alphabetical order, then the two that only the program knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyword {
    Acl,
    Contents,
    Dest,
    Devnode,
    Dirmtime,
    Gid,
    Lnmtime,
    Mode,
    Mtime,
    Size,
    Type,
    Uid,
    Add,
    Delete,
}

const NAMES: [&str; 14] = [
    "acl", "contents", "dest", "devnode", "dirmtime", "gid", "lnmtime", "mode", "mtime", "size",
    "type", "uid", "add", "delete",
];
const ON_THE_PAGE: usize = 12;

impl Keyword {
    pub fn name(self) -> &'static str {
        NAMES[self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Keywords(u16);

impl Keywords {
    pub const NONE: Self = Self(0);
    /// As in the program, this has bits that no other keyword clears.
    pub const ALL: Self = Self(u16::MAX);
    /// What is checked before any statement.
    pub const USUAL: Self = Self::ALL.without(Self::only(Keyword::Dirmtime));

    pub const fn only(keyword: Keyword) -> Self {
        Self(1 << keyword as u16)
    }

    /// One keyword or `all`, in any case.
    pub fn named(word: &[u8]) -> Option<Self> {
        let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
        let one = NAMES.into_iter().position(is).map(|bit| Self(1 << bit));
        one.or(is("all").then_some(Self::ALL))
    }

    /// What may have been meant by a word that is no keyword.
    pub fn advice(word: &[u8]) -> String {
        let word = String::from_utf8_lossy(&word[..word.len().min(32)]).to_lowercase();
        let near = NAMES.into_iter().find(|name| strsim::damerau_levenshtein(name, &word) == 1);
        match near {
            Some(name) => format!("did you mean `{name}`?"),
            None => format!("the keywords are all, {}", NAMES.join(", ")),
        }
    }

    pub const fn with(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub const fn without(self, less: Self) -> Self {
        Self(self.0 & !less.0)
    }

    pub fn has(self, keyword: Keyword) -> bool {
        self.0 & Self::only(keyword).0 != 0
    }

    pub fn has_any_named(self) -> bool {
        self.0 & ((1 << NAMES.len()) - 1) != 0
    }

    /// The page's keywords among these, sorted and comma-separated, or `none`.
    pub fn word(self) -> &'static str {
        static WORDS: [OnceLock<Box<str>>; 1 << ON_THE_PAGE] =
            [const { OnceLock::new() }; 1 << ON_THE_PAGE];
        WORDS[usize::from(self.0) % WORDS.len()].get_or_init(|| {
            let present = (0..ON_THE_PAGE).filter(|bit| self.0 >> bit & 1 == 1);
            let names: Vec<_> = present.map(|bit| NAMES[bit]).collect();
            if names.is_empty() { "none".into() } else { names.join(",").into() }
        })
    }
}

/// The net effect of a run of statements.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeywordEdit {
    checked: Keywords,
    ignored: Keywords,
}

impl KeywordEdit {
    pub fn check(&mut self, keywords: Keywords) {
        self.checked = self.checked.with(keywords);
    }

    pub fn ignore(&mut self, keywords: Keywords) {
        self.checked = self.checked.without(keywords);
        self.ignored = self.ignored.with(keywords);
    }

    pub fn apply(self, before: Keywords) -> Keywords {
        before.without(self.ignored).with(self.checked)
    }
}

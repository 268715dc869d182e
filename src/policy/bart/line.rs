//! A subtree line, and whether it admits a path.

use bstr::ByteSlice;

use super::keywords::KeywordEdit;
use crate::policy::pattern::Pattern;
use crate::policy::{SharedRule, path};

/// Whose matching rules apply: the manual page's, or those of one of the two commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Page,
    Create,
    /// The path is then encoded, as in a manifest.
    Compare,
}

/// An absolute path to be judged.
#[derive(Clone, Copy, Debug)]
pub struct Target<'a> {
    pub path: &'a [u8],
    pub is_directory: bool,
}

/// A pattern after a subtree.
pub struct Modifier {
    pub written: SharedRule,
    pub negated: bool,
    /// It ends in a slash.
    pub for_directories: bool,
    /// One for each name, and at least one.
    pub globs: Vec<Pattern>,
}

pub struct SubtreeLine {
    pub rule: SharedRule,
    pub subtree_text: Box<[u8]>,
    /// One for each name; none for `/`.
    pub subtree: Vec<Pattern>,
    pub modifiers: Vec<Modifier>,
    /// What the statements of its block do.
    pub edit: KeywordEdit,
    /// Compare keeps slashes that create and the page pass over.
    has_doubled_slash: bool,
}

/// Why a line does not admit a path.
#[derive(Clone, Copy)]
pub enum Mismatch<'a> {
    Subtree,
    Modifier(&'a Modifier),
}

impl Modifier {
    pub fn new(written: SharedRule) -> Self {
        let text = &*written.text;
        let pattern = text.strip_prefix(b"!").unwrap_or(text);
        let names = pattern.strip_suffix(b"/");
        let mut globs: Vec<_> =
            names.unwrap_or(pattern).split_str("/").map(Pattern::fnmatch).collect();
        if names.is_none() && pattern.starts_with(b"../") {
            // To bart this means any parent.
            globs[0] = Pattern::fnmatch(b"*");
        }
        let negated = pattern.len() < text.len();
        let for_directories = names.is_some();
        Self { written, negated, for_directories, globs }
    }

    /// Whether a file pattern matches the end of `path`.
    pub fn matches_tail(&self, lookup: Lookup, path: &[u8]) -> bool {
        // Under `create -R` the names above the root are there too, whatever they may be.
        let names_above_root = if lookup == Lookup::Create { self.globs.len() } else { 0 };
        let above_root = std::iter::repeat_n(&b"\0"[..], names_above_root);
        let mut names = path
            .rsplit(|&byte| byte == b'/')
            .filter(|name| !name.is_empty() || lookup != Lookup::Create)
            .chain(above_root);
        self.globs.iter().rev().all(|glob| names.next().is_some_and(|name| glob.matches(name)))
    }

    /// Whether a directory pattern matches the first of the `/`-separated `names`.
    fn matches_head(&self, names: &[u8]) -> bool {
        let mut names = names.split(|&byte| byte == b'/');
        self.globs.iter().all(|glob| names.next().is_some_and(|name| glob.matches(name)))
    }

    fn matches_anywhere(&self, names: &[u8]) -> bool {
        self.matches_head(names)
            || memchr::memchr_iter(b'/', names).any(|slash| self.matches_head(&names[slash + 1..]))
    }

    /// `rest` is the path less the subtree.
    fn holds(&self, lookup: Lookup, target: Target<'_>, rest: &[u8]) -> bool {
        if !self.for_directories {
            return self.negated
                != (!target.is_directory && self.matches_tail(lookup, target.path));
        }
        let own_name = if target.is_directory { None } else { rest.rfind_byte(b'/') };
        let directories = &rest[..own_name.unwrap_or(rest.len())];
        let names = directories.strip_prefix(b"/").unwrap_or(directories);
        let slashes = |text: &[u8]| memchr::memchr_iter(b'/', text).count();
        match lookup {
            Lookup::Page => self.negated != (!names.is_empty() && self.matches_anywhere(names)),
            // The program takes no names at all for one empty name, which `*` matches.
            _ if self.negated => !self.matches_anywhere(names),
            _ if !target.is_directory && slashes(directories) < self.globs.len() => false,
            _ => slashes(names) + 1 < self.globs.len() || self.matches_head(names),
        }
    }
}

impl SubtreeLine {
    pub fn new(rule: SharedRule, subtree: &[u8], modifiers: Vec<Modifier>) -> Self {
        Self {
            rule,
            subtree_text: subtree.into(),
            subtree: path::names(subtree).map(Pattern::fnmatch).collect(),
            modifiers,
            edit: KeywordEdit::default(),
            has_doubled_slash: subtree.contains_str("//"),
        }
    }

    /// The length of the part of `path` that the subtree matches, which is 0 for `/`.
    pub fn covers(&self, path: &[u8]) -> Option<usize> {
        let mut names = path::names(path);
        self.subtree.iter().try_fold(0, |length, glob| {
            names.next().filter(|name| glob.matches(name)).map(|name| length + 1 + name.len())
        })
    }

    pub fn mismatch(&self, lookup: Lookup, target: Target<'_>) -> Option<Mismatch<'_>> {
        let Some(mut cut) = self.covers(target.path) else { return Some(Mismatch::Subtree) };
        if lookup == Lookup::Compare {
            let needs_more = self.subtree_text.ends_with(b"/") && cut == target.path.len();
            if needs_more || self.has_doubled_slash {
                return Some(Mismatch::Subtree);
            }
            // Compare cuts by the length of the rule, wildcards or not.
            cut = self.subtree_text.len().min(target.path.len());
        }
        let rest = &target.path[cut..];
        let failed = self.modifiers.iter().find(|modifier| !modifier.holds(lookup, target, rest));
        failed.map(Mismatch::Modifier)
    }

    /// The negated patterns that leave out a path below the subtree.
    pub fn negations_of(
        &self,
        lookup: Lookup,
        target: Target<'_>,
    ) -> impl Iterator<Item = &Modifier> {
        let rest = self.covers(target.path).map(|cut| &target.path[cut..]);
        let excludes = move |modifier: &&Modifier| {
            rest.is_some_and(|rest| !modifier.holds(lookup, target, rest))
        };
        self.modifiers.iter().filter(|modifier| modifier.negated).filter(excludes)
    }

    pub fn admits(&self, lookup: Lookup, target: Target<'_>) -> bool {
        self.mismatch(lookup, target).is_none()
    }

    /// Whether a directory pattern refuses all that is inside a directory.
    pub fn excludes_contents_of(&self, lookup: Lookup, directory: &[u8]) -> bool {
        let Some(cut) = self.covers(directory) else { return true };
        let (target, rest) = (Target { path: directory, is_directory: true }, &directory[cut..]);
        // By the page a wanted directory may yet turn up at any depth.
        let is_final = |m: &&Modifier| m.negated || (lookup == Lookup::Create && rest.len() > 1);
        let mut patterns = self.modifiers.iter().filter(|m| m.for_directories).filter(is_final);
        patterns.any(|modifier| !modifier.holds(lookup, target, rest))
    }

    /// Whether the subtree is a plain path, with nothing special in it.
    pub fn is_plain(&self) -> bool {
        self.subtree_text.find_byteset(b"*?[\\").is_none()
    }

    /// Whether it asks for a wildcard character itself, of which the page says nothing.
    pub fn quotes_a_wildcard(&self) -> bool {
        let quoted = ["\\*", "\\?", "\\[", "\\\\", "[*]", "[?]", "[[]"];
        let mut texts = self.modifiers.iter().map(|m| &m.written.text).chain([&self.subtree_text]);
        texts.any(|text| quoted.iter().any(|quoted| text.contains_str(quoted)))
    }

    /// Whether create, on reaching the subtree's own directory, goes no further.
    pub fn prunes_its_subtree(&self) -> bool {
        self.modifiers.iter().any(|m| m.negated && m.for_directories && m.matches_head(b""))
    }
}

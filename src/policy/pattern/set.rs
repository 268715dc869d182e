//! Many patterns at once, at a cost that hardly depends on how many.
//!
//! Each pattern is filed under one *key*: a part of bytes that any match must hold, chosen to
//! be shared with as few other patterns as possible. Only those whose key occurs are then tried.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::{Pattern, Token};

/// Up to this many patterns are simply tried in turn.
const FEW: usize = 4;
/// The most tokens in a key.
const KEY_LENGTH: usize = 48;
/// The most spellings of a key that has classes in it, such as `[Tt][Mm][Pp]`.
const KEY_SPELLINGS: usize = 32;

/// Patterns, known by their position in the order given.
#[derive(Clone, Debug, Default)]
pub struct PatternSet {
    patterns: Vec<Pattern>,
    always_tried: Vec<usize>,
    starts: Trie,
    /// Spelled backwards.
    ends: Trie,
    middles: Trie,
}

impl FromIterator<Pattern> for PatternSet {
    fn from_iter<I: IntoIterator<Item = Pattern>>(patterns: I) -> Self {
        let patterns: Vec<Pattern> = patterns.into_iter().collect();
        let mut set = Self::default();
        if patterns.len() <= FEW {
            set.always_tried.extend(0..patterns.len());
        } else {
            set.file(&patterns);
        }
        Self { patterns, ..set }
    }
}

impl PatternSet {
    /// The position of the first pattern that matches.
    pub fn first(&self, text: &[u8]) -> Option<usize> {
        self.first_where(text, |_| true)
    }

    /// The first position that is `wanted` and whose pattern matches.
    pub fn first_where(&self, text: &[u8], mut wanted: impl FnMut(usize) -> bool) -> Option<usize> {
        let mut best = None;
        self.candidates(text, |positions| {
            let mut earlier =
                positions.iter().copied().take_while(|&at| best.is_none_or(|best| at < best));
            best = earlier.find(|&at| wanted(at) && self.patterns[at].matches(text)).or(best);
        });
        best
    }

    /// The positions of all the patterns that match, rising.
    pub fn all(&self, text: &[u8]) -> Vec<usize> {
        let mut found = Vec::new();
        self.candidates(text, |positions| found.extend_from_slice(positions));
        found.sort_unstable();
        found.dedup();
        found.retain(|&at| self.patterns[at].matches(text));
        found
    }

    /// Gives the position of every pattern that matches, in no order and perhaps more than once.
    pub fn each(&self, text: &[u8], mut found: impl FnMut(usize)) {
        self.candidates(text, |positions| {
            positions
                .iter()
                .filter(|&&at| self.patterns[at].matches(text))
                .for_each(|&at| found(at));
        });
    }

    /// Gives rising lists of positions, which between them hold every match.
    fn candidates(&self, text: &[u8], mut each: impl FnMut(&[usize])) {
        each(&self.always_tried);
        self.starts.follow(text.iter(), &mut each);
        self.ends.follow(text.iter().rev(), &mut each);
        if !self.middles.nodes.is_empty() {
            (0..text.len()).for_each(|at| self.middles.follow(text[at..].iter(), &mut each));
        }
    }

    fn file(&mut self, patterns: &[Pattern]) {
        let choices: Vec<Vec<IndexKey<'_>>> = patterns.iter().map(keys).collect();
        let mut sharers = HashMap::<IndexKey<'_>, usize>::new();
        choices.iter().flatten().for_each(|&key| *sharers.entry(key).or_default() += 1);
        for (position, keys) in choices.iter().enumerate() {
            let best = keys
                .iter()
                .min_by_key(|key| (sharers[key], spellings(key.tokens), Reverse(key.tokens.len())));
            match best.map(|key| (key.anchor, key.tokens.iter())) {
                Some((KeyAnchor::Start, tokens)) => self.starts.insert(tokens, position),
                Some((KeyAnchor::End, tokens)) => self.ends.insert(tokens.rev(), position),
                Some((KeyAnchor::Middle, tokens)) => self.middles.insert(tokens, position),
                None => self.always_tried.push(position),
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum KeyAnchor {
    Start,
    End,
    Middle,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct IndexKey<'a> {
    anchor: KeyAnchor,
    tokens: &'a [Token],
}

/// How many texts these tokens match; `usize::MAX` for any wildcard.
fn spellings(tokens: &[Token]) -> usize {
    let choices = tokens.iter().map(|token| match token {
        Token::Byte(_) => 1,
        Token::Class(class) => class.count().max(1),
        Token::Any | Token::Star | Token::AnyPath => usize::MAX,
    });
    choices.fold(1, usize::saturating_mul)
}

/// The keys that a pattern could be filed under: its stretches without classes, then with them.
fn keys(pattern: &Pattern) -> Vec<IndexKey<'_>> {
    let tokens = pattern.tokens.as_deref().unwrap_or_default();
    let has_class = tokens.iter().any(|token| matches!(token, Token::Class(_)));
    let mut keys = Vec::new();
    for &most in &[1, KEY_SPELLINGS][..1 + usize::from(has_class)] {
        let mut start = 0;
        while start < tokens.len() {
            let mut so_far = 1usize;
            let fits = |part: &&[Token]| {
                so_far = so_far.saturating_mul(spellings(part));
                so_far <= most
            };
            let length = tokens[start..].chunks(1).take(KEY_LENGTH).take_while(fits).count();
            let part = &tokens[start..start + length];
            if length > 0 && (most == 1 || spellings(part) > 1) {
                let (first, last) = (start == 0, start + length == tokens.len());
                let anchors = [
                    (KeyAnchor::Start, first),
                    (KeyAnchor::End, last),
                    (KeyAnchor::Middle, !first && !last),
                ];
                let anchors = anchors.into_iter().filter(|&(_, holds)| holds);
                keys.extend(anchors.map(|(anchor, _)| IndexKey { anchor, tokens: part }));
            }
            start += length.max(1);
        }
    }
    keys
}

#[derive(Clone, Debug, Default)]
struct Trie {
    /// The root is first.
    nodes: Vec<TrieNode>,
}

#[derive(Clone, Debug, Default)]
struct TrieNode {
    /// In byte order.
    children: Vec<(u8, u32)>,
    /// The patterns whose key ends here.
    positions: Vec<usize>,
}

impl Trie {
    fn insert<'a>(&mut self, key: impl Iterator<Item = &'a Token>, position: usize) {
        if self.nodes.is_empty() {
            self.nodes.push(TrieNode::default());
        }
        let mut reached = vec![0];
        for token in key {
            if let Token::Byte(byte) = token {
                reached.iter_mut().for_each(|node| *node = self.child(*node, *byte));
            } else {
                let bytes = (0..=u8::MAX).filter(|&byte| token.accepts(byte));
                let steps = bytes.flat_map(|byte| reached.iter().map(move |&node| (node, byte)));
                reached = steps.map(|(node, byte)| self.child(node, byte)).collect();
            }
        }
        reached.into_iter().for_each(|node| self.nodes[node].positions.push(position));
    }

    /// Finds or makes a child.
    fn child(&mut self, parent: usize, byte: u8) -> usize {
        let fresh = self.nodes.len();
        let children = &mut self.nodes[parent].children;
        match children.binary_search_by_key(&byte, |&(byte, _)| byte) {
            Ok(at) => children[at].1 as usize,
            Err(at) => {
                children.insert(at, (byte, fresh as u32));
                self.nodes.push(TrieNode::default());
                fresh
            }
        }
    }

    /// Gives the patterns of every key that `text` begins with.
    fn follow<'a>(&self, text: impl Iterator<Item = &'a u8>, each: &mut impl FnMut(&[usize])) {
        let Some(mut node) = self.nodes.first() else { return };
        for byte in text {
            let Ok(at) = node.children.binary_search_by_key(byte, |&(byte, _)| byte) else {
                return;
            };
            node = &self.nodes[node.children[at].1 as usize];
            if !node.positions.is_empty() {
                each(&node.positions);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thousand_usual_rules_leave_few_to_try() {
        let shapes = ["nameN", "*.eN", "preN*", "*midN*", "[a-z]N?.c", "/src/dN/*.o", "**/tN/**"];
        let numbered = (0..1000).map(|n| shapes[n % shapes.len()].replace('N', &n.to_string()));
        let either_case = (0..26 * 26).map(|n| {
            let class = |at: u16| [b'[', b'a' + at as u8, b'A' + at as u8, b']'];
            [&b"*."[..], &class(n / 26), &class(n % 26)].concat()
        });
        let sources = numbered.map(String::into_bytes).chain(either_case);
        let set: PatternSet = sources.map(|source| Pattern::wildmatch(&source)).collect();
        for text in ["name700", "a.e8", "xmid10y", "/src/d5/a.o", "/src/lib/main.rs", "b.Gz"] {
            let mut tried = 0;
            set.candidates(text.as_bytes(), |positions| tried += positions.len());
            assert!((1..=6).contains(&tried), "{tried} patterns tried on {text}");
        }
    }
}

//! Lets a matcher of bytes match UTF-8 characters, so that `?` and `[éè]` work as in a shell.
//!
//! Each character beyond ASCII is replaced by one byte, in the pattern and in the text alike. Those
//! that the pattern names get odd codes in their order, and all others the even codes between them,
//! so ranges keep their meaning. For `[é-ü]`, `à` is 0x80, `é` 0x81, `ñ` 0x82 and `ü` 0x83.

use std::borrow::Cow;

/// With the codes between and around them, these fill the bytes above ASCII.
pub const MAX_CHARACTERS: usize = 63;

#[derive(Clone, Debug)]
pub enum Alphabet {
    /// The pattern has no wildcard that stands for one character.
    Bytes,
    /// The pattern's characters beyond ASCII, in order.
    Characters(Vec<u32>),
}

impl Alphabet {
    /// `None` if the pattern needs more than `MAX_CHARACTERS`.
    pub fn of(pattern: &[u8]) -> Option<Self> {
        if !pattern.contains(&b'?') && !pattern.contains(&b'[') {
            return Some(Self::Bytes);
        }
        let mut named: Vec<u32> = characters(pattern).filter(|&code| code >= 0x80).collect();
        named.sort_unstable();
        named.dedup();
        (named.len() <= MAX_CHARACTERS).then_some(Self::Characters(named))
    }

    pub fn encode<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        let named = match self {
            Self::Characters(named) if !text.is_ascii() => named,
            _ => return Cow::Borrowed(text),
        };
        let code = |character: u32| match named.binary_search(&character) {
            _ if character < 0x80 => character as u8,
            Ok(rank) => 0x81 + 2 * rank as u8,
            Err(rank) => 0x80 + 2 * rank as u8,
        };
        Cow::Owned(characters(text).map(code).collect())
    }
}

/// A byte that is not UTF-8 is a character of its own, numbered beyond Unicode.
fn characters(text: &[u8]) -> impl Iterator<Item = u32> {
    text.utf8_chunks().flat_map(|chunk| {
        let strays = chunk.invalid().iter().map(|&byte| u32::from(char::MAX) + u32::from(byte));
        chunk.valid().chars().map(u32::from).chain(strays)
    })
}

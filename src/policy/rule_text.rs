//! The text of a rule file, and what about the way it was saved might trouble the real program.

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::text::{Decoded, Encoding, Line};

/// The largest rule file that is read, in bytes.
pub const SIZE_LIMIT: u64 = 4 << 20;

/// A rule file, decoded. Each engine decides which of its traits the real program survives.
#[derive(Clone, Debug)]
pub struct RuleText<'a>(Decoded<'a>);

impl<'a> RuleText<'a> {
    /// Refuses more than [`SIZE_LIMIT`] bytes.
    pub fn decode(saved: &'a [u8]) -> Result<Self> {
        if saved.len() as u64 > SIZE_LIMIT {
            let limit = SIZE_LIMIT >> 20;
            return Err(Error::invalid(format!("a rule file may be no larger than {limit} MiB")));
        }
        Ok(Self(Decoded::new(saved)))
    }

    pub fn encoding(&self) -> Encoding {
        self.0.encoding
    }

    /// Each line tells how it ended, which shows CRLF and a missing last newline.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        self.0.lines()
    }
}

/// A character from a typeset manual or a word processor, where ASCII was probably meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Typeset {
    /// In bytes from the start of the text searched.
    pub offset: usize,
    /// In bytes.
    pub len: usize,
    found: char,
    name: &'static str,
    meant: &'static str,
}

impl Typeset {
    /// Finds them in `text`: usually a line, less any comment.
    pub fn find(text: &[u8]) -> impl Iterator<Item = Self> {
        let searched = if text.is_ascii() { &[] } else { text };
        searched.char_indices().filter_map(|(offset, end, found)| {
            let found = if text[offset..end] == [0xa0] { '\u{a0}' } else { found };
            let (name, meant) = look_alike(found)?;
            Some(Self { offset, len: end - offset, found, name, meant })
        })
    }

    pub fn message(&self) -> String {
        let Self { found, name, meant, .. } = self;
        let shown = if found.is_whitespace() || meant == &NOTHING {
            String::new()
        } else {
            format!(" `{found}`")
        };
        format!("{name}{shown} (U+{:04X}) is an ordinary character here", u32::from(*found))
    }

    pub fn hint(&self) -> String {
        format!("if this was pasted from a manual or a web page, write {} in its place", self.meant)
    }
}

const NOTHING: &str = "nothing";

/// A character's name, and what it stands in for.
fn look_alike(found: char) -> Option<(&'static str, &'static str)> {
    Some(match found {
        '∗' | '⁎' | '＊' | '✱' => ("the typeset asterisk", "`*`"),
        '“' | '”' | '„' => ("the curly quote", "`\"`"),
        '‘' | '’' | '‚' => ("the curly quote", "`'`"),
        '\u{2010}'..='\u{2015}' | '−' => ("the typeset dash", "`-`"),
        '«' => ("the angle quote", "`<<`"),
        '»' => ("the angle quote", "`>>`"),
        '∼' | '˜' => ("the typeset tilde", "`~`"),
        '\u{a0}' | '\u{2007}' | '\u{202f}' => ("the no-break space", "a plain space"),
        '\u{2002}'..='\u{200a}' => ("the typeset space", "a plain space"),
        '\u{ad}' | '\u{200b}' | '\u{feff}' => ("the invisible mark", NOTHING),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typeset_characters_are_placed_and_named() {
        let found: Vec<_> = Typeset::find("é ∗.o “a\u{a0}".as_bytes()).collect();
        let places: Vec<_> = found.iter().map(|found| (found.offset, found.len)).collect();
        assert_eq!(places, [(3, 3), (9, 3), (13, 2)]);
        assert!(found[0].message().starts_with("the typeset asterisk `∗` (U+2217)"));
        assert_eq!(Typeset::find(b"latin\xa0caf\xe9").count(), 1);
    }

    #[test]
    fn an_oversized_file_is_refused() {
        assert!(RuleText::decode(&vec![b'#'; SIZE_LIMIT as usize + 1]).is_err());
    }
}

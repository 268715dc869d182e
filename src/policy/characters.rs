//! Characters in a rule that are probably not what its author sees.

use bstr::ByteSlice;

/// An offset in bytes, and a warning about what stands there.
pub type CharacterWarning = (usize, String);

/// The warnings for `text`, which is usually a line without its comment.
pub fn warnings(text: &[u8]) -> impl Iterator<Item = CharacterWarning> {
    let message = "this is not UTF-8 (Latin-1, perhaps): names are compared as bytes, so it \
                   matches only those in the same encoding";
    look_alikes(text).chain(text.to_str().err().map(|error| (error.valid_up_to(), message.into())))
}

/// Characters from a typeset manual or a word processor, where ASCII was probably meant. Each is
/// named once.
pub fn look_alikes(text: &[u8]) -> impl Iterator<Item = CharacterWarning> {
    let searched = if text.is_ascii() { &[] } else { text };
    let mut named = Vec::new();
    searched.char_indices().filter_map(move |(offset, end, found)| {
        let found = if text[offset..end] == [0xa0] { '\u{a0}' } else { found };
        if named.contains(&found) {
            return None;
        }
        let (name, meant) = look_alike(found)?;
        named.push(found);
        let is_visible = !found.is_whitespace() && meant != NOTHING;
        let shown = if is_visible { format!(" `{found}`") } else { String::new() };
        let message = format!(
            "{name}{shown} (U+{:04X}) is an ordinary character here; if this was pasted from a \
             manual or a web page, write {meant} in its place",
            u32::from(found)
        );
        Some((offset, message))
    })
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
    fn typeset_characters_are_placed_and_named_once() {
        let found: Vec<_> = warnings("é ∗.o “a\u{a0}∗".as_bytes()).collect();
        assert_eq!(Vec::from_iter(found.iter().map(|found| found.0)), [3, 9, 13]);
        assert!(found[0].1.starts_with("the typeset asterisk `∗` (U+2217)"));
        assert_eq!(look_alikes(b"latin\xa0caf\xe9").count(), 1);
    }
}

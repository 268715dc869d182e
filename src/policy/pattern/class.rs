//! Bracket expressions: `[a-z]`, `[!a]`, `[[:digit:]]`.

use super::{PatternError, Syntax};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ByteSet([u64; 4]);

impl ByteSet {
    pub fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    fn add(&mut self, bytes: impl IntoIterator<Item = u8>) {
        bytes.into_iter().for_each(|byte| self.0[usize::from(byte / 64)] |= 1 << (byte % 64));
    }

    /// The class as it matches, which is never a `/`.
    fn finish(mut self, negated: bool) -> Self {
        if negated {
            self.0 = self.0.map(|word| !word);
        }
        self.0[0] &= !(1 << b'/');
        self
    }
}

/// Parses what follows a `[`, and returns the class and what follows its `]`.
pub fn parse(mut rest: &[u8], syntax: Syntax) -> Result<(ByteSet, &[u8]), PatternError> {
    if memchr::memchr(b']', rest).is_none() {
        return Err(PatternError::UnclosedClass);
    }
    let negated = matches!(rest, [b'!' | b'^', ..]);
    rest = &rest[usize::from(negated)..];
    let mut class = ByteSet::default();
    loop {
        if let Some((name, after)) = class_name(rest, syntax) {
            let belongs = named_class(name).ok_or(PatternError::UnknownClass)?;
            class.add((0..128).filter(belongs));
            rest = after;
        } else {
            let low = member(&mut rest, syntax)?;
            let mut high = low;
            if matches!(rest, [b'-', next, ..] if *next != b']') {
                rest = &rest[1..];
                high = member(&mut rest, syntax)?;
            }
            // A backward range is empty, save that rsync has already taken its first byte.
            class.add(low..=if syntax == Syntax::Rsync { high.max(low) } else { high });
        }
        if let Some(after) = rest.strip_prefix(b"]") {
            return Ok((class.finish(negated), after));
        }
    }
}

fn member(rest: &mut &[u8], syntax: Syntax) -> Result<u8, PatternError> {
    let (byte, after) = match *rest {
        [b'[', b'.', byte, b'.', b']', after @ ..] | [b'[', b'=', byte, b'=', b']', after @ ..]
            if syntax == Syntax::Posix =>
        {
            (byte, after)
        }
        [b'\\', byte, after @ ..] | [byte, after @ ..] => (byte, after),
        [] => return Err(PatternError::UnclosedClass),
    };
    *rest = after;
    Ok(*byte)
}

/// Splits `[:name:]` from the front.
fn class_name(text: &[u8], syntax: Syntax) -> Option<(&[u8], &[u8])> {
    let text = text.strip_prefix(b"[:")?;
    let close = memchr::memchr(b']', text)?;
    let name = text[..close].strip_suffix(b":")?;
    (syntax == Syntax::Rsync || name.iter().all(u8::is_ascii_lowercase))
        .then_some((name, &text[close + 1..]))
}

fn named_class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| matches!(byte, b' ' | b'\t'),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| matches!(byte, b' '..=b'~'),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| matches!(byte, b' ' | b'\t'..=b'\r'),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}

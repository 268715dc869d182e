//! Wildcard patterns over bytes, in the three flavours that the policy languages need.
//!
//! Only `**` ever matches a `/`. Matching is as in the C locale, and takes polynomial time.

mod class;
mod set;
#[cfg(test)]
mod tests;

use std::fmt;

use class::ByteSet;
pub use set::PatternSet;

/// The longest pattern, in bytes.
pub const MAX_LEN: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Token {
    Byte(u8),
    /// `?`
    Any,
    Class(Box<ByteSet>),
    /// `*`
    Star,
    /// `**`
    AnyPath,
}

impl Token {
    fn accepts(&self, byte: u8) -> bool {
        match self {
            Self::Byte(wanted) => byte == *wanted,
            Self::Class(class) => class.contains(byte),
            Self::Any | Self::Star => byte != b'/',
            Self::AnyPath => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Syntax {
    Posix,
    Rsync,
}

/// Why a pattern can match nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PatternError {
    /// Only in rsync; elsewhere such a `[` stands for itself.
    UnclosedClass,
    UnknownClass,
    TrailingBackslash,
    TooLong,
}

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnclosedClass => f.write_str("a `[` is never closed"),
            Self::UnknownClass => f.write_str("it names an unknown character class"),
            Self::TrailingBackslash => f.write_str("it ends in a lone backslash"),
            Self::TooLong => write!(f, "it is longer than {MAX_LEN} bytes"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    tokens: Result<Box<[Token]>, PatternError>,
    misses_dot_files: bool,
}

impl Pattern {
    /// As sh(1) matches one name: a leading dot is matched only by a leading dot.
    pub fn shell(source: &[u8]) -> Self {
        let tokens = compile(source, Syntax::Posix);
        let misses_dot_files = !matches!(tokens.as_deref(), Ok([Token::Byte(b'.'), ..]));
        Self { tokens, misses_dot_files }
    }

    /// As fnmatch(3) with `FNM_PATHNAME`: dots are not special.
    pub fn fnmatch(source: &[u8]) -> Self {
        Self { tokens: compile(source, Syntax::Posix), misses_dot_files: false }
    }

    /// As rsync's wildmatch, where `**` matches any bytes at all.
    pub fn wildmatch(source: &[u8]) -> Self {
        Self { tokens: compile(source, Syntax::Rsync), misses_dot_files: false }
    }

    /// Matches exactly these bytes.
    pub fn literal(text: &[u8]) -> Self {
        Self {
            tokens: Ok(text.iter().copied().map(Token::Byte).collect()),
            misses_dot_files: false,
        }
    }

    /// The same pattern, after any text that ends in `/`: it then matches the tail of a path.
    pub fn at_any_depth(mut self) -> Self {
        self.tokens = self
            .tokens
            .map(|tokens| [Token::AnyPath, Token::Byte(b'/')].into_iter().chain(tokens).collect());
        self
    }

    /// For `dir/**`, the pattern of the directory alone.
    pub fn without_contents(&self) -> Option<Self> {
        let tokens = self.tokens.as_ref().ok()?;
        let directory = tokens.strip_suffix(&[Token::Byte(b'/'), Token::AnyPath])?;
        Some(Self { tokens: Ok(directory.into()), ..*self })
    }

    /// How many `/` it has outside brackets.
    pub fn slashes(&self) -> usize {
        self.tokens.iter().flatten().filter(|&token| *token == Token::Byte(b'/')).count()
    }

    pub fn flaw(&self) -> Option<PatternError> {
        self.tokens.as_ref().err().copied()
    }

    /// The only text that matches, if the pattern has no wildcard.
    pub fn as_literal(&self) -> Option<Vec<u8>> {
        let byte = |token: &Token| match token {
            Token::Byte(byte) => Some(*byte),
            _ => None,
        };
        self.tokens.as_ref().ok()?.iter().map(byte).collect()
    }

    /// Whether all of `text` matches.
    pub fn matches(&self, text: &[u8]) -> bool {
        let Ok(tokens) = &self.tokens else { return false };
        if self.misses_dot_files && text.starts_with(b".") {
            return false;
        }
        // Most misses show at the end, where the search below would arrive last.
        if let (Some(Token::Byte(wanted)), Some(last)) = (tokens.last(), text.last())
            && wanted != last
        {
            return false;
        }
        search(tokens, text)
    }
}

/// On a mismatch only the latest `*` is lengthened, and when that meets a `/`, the latest `**`.
/// Earlier ones could gain nothing that these can't, which is what bounds the time.
fn search(tokens: &[Token], text: &[u8]) -> bool {
    let (mut next, mut at) = (0, 0);
    let (mut star, mut any_path) = (None, None);
    loop {
        match (tokens.get(next), text.get(at)) {
            (None, None) => return true,
            (Some(Token::Star), _) => star = Some((next, at)),
            (Some(Token::AnyPath), _) => (star, any_path) = (None, Some((next, at))),
            (Some(token), Some(&byte)) if token.accepts(byte) => at += 1,
            (Some(_), None) => return false,
            _ => {
                star = star.filter(|&(_, end)| text.get(end).is_some_and(|&byte| byte != b'/'));
                let Some((wildcard, end)) = star.as_mut().or(any_path.as_mut()) else {
                    return false;
                };
                *end += 1;
                (next, at) = (*wildcard, *end);
            }
        }
        next += 1;
    }
}

fn compile(source: &[u8], syntax: Syntax) -> Result<Box<[Token]>, PatternError> {
    if source.len() > MAX_LEN {
        return Err(PatternError::TooLong);
    }
    let mut tokens = Vec::with_capacity(source.len());
    let mut rest = source;
    while let Some(&byte) = rest.split_off_first() {
        tokens.push(match byte {
            b'\\' => Token::Byte(*rest.split_off_first().ok_or(PatternError::TrailingBackslash)?),
            b'?' => Token::Any,
            b'*' => {
                let more = rest.iter().take_while(|&&byte| byte == b'*').count();
                rest = &rest[more..];
                if more > 0 && syntax == Syntax::Rsync { Token::AnyPath } else { Token::Star }
            }
            b'[' => match class::parse(rest, syntax) {
                Ok((class, after)) => {
                    rest = after;
                    Token::Class(Box::new(class))
                }
                Err(PatternError::UnclosedClass) if syntax == Syntax::Posix => Token::Byte(b'['),
                Err(flaw) => return Err(flaw),
            },
            _ => Token::Byte(byte),
        });
    }
    Ok(tokens.into())
}

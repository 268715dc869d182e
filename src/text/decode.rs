//! Text files as people save them: with CRLF, a byte-order mark, or in UTF-16.

use std::borrow::Cow;
use std::fmt;

use bstr::ByteSlice;

/// How many bytes are examined for UTF-16 that has no byte-order mark.
const SAMPLE: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// ASCII, UTF-8, Latin-1 and the like. Names are bytes too, so these are not converted.
    Bytes,
    Utf8WithMark,
    /// In either byte order, with or without a mark.
    Utf16,
}

/// Completes "the file is ...".
impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bytes => "plain text",
            Self::Utf8WithMark => "UTF-8 with a byte-order mark",
            Self::Utf16 => "UTF-16",
        })
    }
}

/// A file's text, without its byte-order mark, and in UTF-8 if it was UTF-16.
#[derive(Clone, Debug)]
pub struct Decoded<'a> {
    /// Line ends are as they were saved.
    pub text: Cow<'a, [u8]>,
    pub encoding: Encoding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a> {
    /// From 1.
    pub number: u32,
    /// Without its line end.
    pub text: &'a [u8],
    /// `\n` or `\r\n`; on the last line, perhaps `\r` or nothing.
    pub end: &'a [u8],
}

impl<'a> Decoded<'a> {
    pub fn new(saved: &'a [u8]) -> Self {
        let (text, encoding) = match saved {
            [0xef, 0xbb, 0xbf, rest @ ..] => (rest.into(), Encoding::Utf8WithMark),
            [0xff, 0xfe, rest @ ..] => (from_utf16(rest, u16::from_le_bytes), Encoding::Utf16),
            [0xfe, 0xff, rest @ ..] => (from_utf16(rest, u16::from_be_bytes), Encoding::Utf16),
            _ if is_utf16(saved, 1) => (from_utf16(saved, u16::from_le_bytes), Encoding::Utf16),
            _ if is_utf16(saved, 0) => (from_utf16(saved, u16::from_be_bytes), Encoding::Utf16),
            _ => (saved.into(), Encoding::Bytes),
        };
        Self { text, encoding }
    }

    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        self.text.lines_with_terminator().zip(1..).map(|(whole, number)| {
            let text = whole.strip_suffix(b"\n").unwrap_or(whole);
            let text = text.strip_suffix(b"\r").unwrap_or(text);
            Line { number, text, end: &whole[text.len()..] }
        })
    }
}

/// Decodes UTF-8, or else Latin-1. Not for file names, which must stay bytes.
pub fn to_unicode(text: &[u8]) -> Cow<'_, str> {
    str::from_utf8(text).map_or_else(|_| text.iter().copied().map(char::from).collect(), Cow::from)
}

/// Whether most pairs of bytes are a Latin character with its zero byte at index `high`.
fn is_utf16(saved: &[u8], high: usize) -> bool {
    let pairs = saved[..saved.len().min(SAMPLE)].chunks_exact(2);
    let latin = pairs.clone().filter(|pair| pair[high] == 0 && pair[1 - high] != 0).count();
    latin * 2 > pairs.len()
}

/// Half a surrogate pair becomes U+FFFD. An odd last byte, as `echo >>` leaves, is kept.
fn from_utf16(saved: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, [u8]> {
    let (pairs, odd) = saved.as_chunks::<2>();
    let text: String = char::decode_utf16(pairs.iter().copied().map(unit))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect();
    [text.as_bytes(), odd].concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        let text = "skip: é*\r\n\r\nlast";
        let marked = format!("\u{feff}{text}");
        let wide = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        for (saved, encoding) in [
            (text.as_bytes().to_vec(), Encoding::Bytes),
            (marked.as_bytes().to_vec(), Encoding::Utf8WithMark),
            (wide(text, u16::to_le_bytes), Encoding::Utf16),
            (wide(text, u16::to_be_bytes), Encoding::Utf16),
            (wide(&marked, u16::to_le_bytes), Encoding::Utf16),
            (wide(&marked, u16::to_be_bytes), Encoding::Utf16),
        ] {
            let decoded = Decoded::new(&saved);
            let lines: Vec<_> = decoded.lines().map(|line| (line.text, line.end)).collect();
            let expected: [(&[u8], &[u8]); 3] =
                [("skip: é*".as_bytes(), b"\r\n"), (b"", b"\r\n"), (b"last", b"")];
            assert_eq!((decoded.encoding, lines), (encoding, expected.to_vec()));
        }
    }

    #[test]
    fn latin_1_and_stray_zeros_stay_as_they_are() {
        for saved in [&b"caf\xe9\n"[..], b"a\0bcdef\n", b"\0\0\0\0", b""] {
            assert_eq!(Decoded::new(saved).text, saved);
        }
    }
}

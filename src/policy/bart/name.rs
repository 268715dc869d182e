//! Names as a manifest writes them.

use std::borrow::Cow;

use crate::text::unescape_octal;

fn is_quoted(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'*' | b'?' | b'[' | b'\\')
}

pub fn push_octal(out: &mut Vec<u8>, byte: u8) {
    out.extend([b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]);
}

/// White space, wildcards and the backslash become `\ooo`; all other bytes stay.
pub fn encode(name: &[u8]) -> Cow<'_, [u8]> {
    if !name.iter().copied().any(is_quoted) {
        return name.into();
    }
    let mut encoded = Vec::with_capacity(name.len() + 12);
    for &byte in name {
        if is_quoted(byte) { push_octal(&mut encoded, byte) } else { encoded.push(byte) }
    }
    encoded.into()
}

/// Also reads the `\?` style that bart_manifest(4) describes.
pub fn decode(encoded: &[u8]) -> Cow<'_, [u8]> {
    unescape_octal(encoded, is_quoted)
}

//! `\ooo` escapes, as bart's manifests and the kernel's mount table have them.

use std::borrow::Cow;

/// A backslash before a byte that `is_quotable` is dropped too. Any other stays.
pub fn unescape_octal(escaped: &[u8], is_quotable: impl Fn(u8) -> bool) -> Cow<'_, [u8]> {
    if !escaped.contains(&b'\\') {
        return escaped.into();
    }
    let (mut bytes, mut rest) = (Vec::with_capacity(escaped.len()), escaped);
    loop {
        let (byte, after) = match rest {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', after @ ..] => {
                ((a & 7) << 6 | (b & 7) << 3 | c & 7, after)
            }
            [b'\\', byte, after @ ..] if is_quotable(*byte) => (*byte, after),
            [byte, after @ ..] => (*byte, after),
            [] => return bytes.into(),
        };
        bytes.push(byte);
        rest = after;
    }
}

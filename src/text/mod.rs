//! Bytes from an archive or a rule file: decoded as they were saved, and made safe to show.

mod charset;
mod decode;
mod octal;
mod time;

use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use charset::Charset;
pub use decode::{Decoded, Encoding, to_unicode};
pub use octal::unescape_octal;
pub use time::{format_utc, iso};

/// Shows bytes with `\xHH` for whatever is not printable UTF-8, and `\\` for a backslash.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a [u8]);

impl<'a> Escaped<'a> {
    pub fn path(path: &'a Path) -> Self {
        Self(path.as_os_str().as_bytes())
    }
}

/// Whether a terminal might act on `c`: controls, line separators and changes of direction.
pub fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hex = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        for chunk in self.0.utf8_chunks() {
            let mut rest = chunk.valid();
            while let Some((at, c)) = rest.char_indices().find(|&(_, c)| c == '\\' || is_unsafe(c))
            {
                f.write_str(&rest[..at])?;
                if c == '\\' {
                    f.write_char(c)?;
                    f.write_char(c)?;
                } else {
                    hex(f, c.encode_utf8(&mut [0; 4]).as_bytes())?;
                }
                rest = &rest[at + c.len_utf8()..];
            }
            f.write_str(rest)?;
            hex(f, chunk.invalid())?;
        }
        Ok(())
    }
}

/// `1 file`, `2 files`.
pub fn counted(count: u64, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{count} {stem}ies"),
        (_, None) => format!("{count} {noun}s"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_controls_and_stray_bytes_become_text() {
        let shown = Escaped(b"a\x1b[2J\\\xe9\n\xc3\xa9\xe2\x80\xae").to_string();
        assert_eq!(shown, r"a\x1b[2J\\\xe9\x0aé\xe2\x80\xae");
    }
}

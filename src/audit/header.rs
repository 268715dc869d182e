//! The lines of a manifest that are not entries.
//!
//! bart writes `-` both for a checksum that was not wanted and for one that failed. So that a
//! failure never passes for no change, we add a comment for each, which bart passes over.

use bstr::ByteSlice;

use super::digest::Algorithm;
use super::entry::canonical;
use super::unread::{Unread, UnreadPart};
use crate::text::Escaped;

const FORMAT_LINES: [(char, &str); 7] = [
    ('D', "dirmtime uid gid"),
    ('P', "mtime uid gid"),
    ('S', "mtime uid gid"),
    ('F', "mtime uid gid contents"),
    ('L', "lnmtime uid gid dest"),
    ('B', "mtime uid gid devnode"),
    ('C', "mtime uid gid devnode"),
];
const UNREAD: &[u8] = b"#unreadable";

pub fn lines(algorithm: Algorithm, unread: &Unread) -> Vec<Vec<u8>> {
    let mut lines = match algorithm {
        Algorithm::Md5 => vec!["! Version 1.0".into()],
        _ => vec!["! Version 1.1".into(), format!("! HASH {}", algorithm.name())],
    };
    lines.push(jiff::ZonedDateTime::now().strftime("! %A, %B %d, %Y (%T)").to_string());
    lines.push("# Format:".into());
    lines
        .extend(FORMAT_LINES.map(|(letter, rest)| format!("#fname {letter} size mode acl {rest}")));
    let comments = unread.iter().flat_map(|(name, parts)| {
        parts.keys().map(|part| [UNREAD, name, part.word().as_bytes(), b"-"].join(&b' '))
    });
    lines.into_iter().map(String::into_bytes).chain(comments).collect()
}

/// What the header and the comments have said so far.
#[derive(Default)]
pub struct ManifestHeader {
    pub has_version: bool,
    pub algorithm: Option<Algorithm>,
    pub unread: Unread,
    format_lines: usize,
}

impl ManifestHeader {
    /// Takes in a line that begins with `!` or `#`.
    pub fn read(&mut self, line: &[u8]) -> Result<(), String> {
        let line = line.trim_ascii_end();
        let words: Vec<_> = line.split_str(" ").filter(|word| !word.is_empty()).take(5).collect();
        match words[..] {
            [b"!", b"Version", version] => {
                self.has_version = true;
                match version {
                    b"1.0" => self.algorithm = Some(Algorithm::Md5),
                    b"1.1" => {}
                    _ => return Err(format!("version {} is not known", Escaped(version))),
                }
            }
            [b"!", word, name] if word.eq_ignore_ascii_case(b"hash") => {
                let unknown = || format!("the hash `{}` is not known", Escaped(name));
                self.algorithm = Some(Algorithm::named(name).ok_or_else(unknown)?);
            }
            [b"#fname", ..] | [b"#", b"fname", ..] => self.format_lines += 1,
            [UNREAD, name @ [b'/', ..], word, ..] => {
                let part = UnreadPart::ALL.into_iter().find(|part| part.word().as_bytes() == word);
                let problem = "it could not be read when the manifest was made".into();
                let parts = self.unread.entry(canonical(name).into_owned()).or_default();
                parts.insert(part.unwrap_or(UnreadPart::Contents), problem);
            }
            _ => {}
        }
        Ok(())
    }

    pub fn is_whole(&self) -> bool {
        self.format_lines >= FORMAT_LINES.len()
    }

    /// Holds a checksum to the header's algorithm, or failing that, to the first checksum's.
    pub fn check_length(&mut self, checksum: &[u8]) -> Result<(), String> {
        let digits = checksum.len();
        self.algorithm = self.algorithm.or_else(|| Algorithm::with_digits(digits));
        match self.algorithm {
            Some(algorithm) if algorithm.digits() == digits => Ok(()),
            Some(known) => Err(format!(
                "the checksum has {digits} digits, where {} has {}",
                known.name(),
                known.digits()
            )),
            None => Err(format!("no known hash has {digits} digits")),
        }
    }
}

//! `--charset`: names and link targets in an older encoding, as UTF-8.
//!
//! A name that does not decode keeps its bytes, and so does one that would grow too long for a file
//! system. If two names of a directory would then be the same, one is written as in a URL.

use std::borrow::Cow;
use std::collections::HashSet;
use std::str::FromStr;

use encoding_rs::Encoding;

use super::Escaped;

const MAX_NAME_LEN: usize = 255;
/// The longest symlink target that Linux passes on.
const MAX_TARGET_LEN: usize = 4095;

/// Names that iconv(1) and the locales use, and the Encoding Standard lacks.
const ALIASES: [(&str, &str); 7] = [
    ("eucjp", "euc-jp"),
    ("euckr", "euc-kr"),
    ("euccn", "gbk"),
    ("cp932", "shift_jis"),
    ("cp936", "gbk"),
    ("cp949", "euc-kr"),
    ("koi8r", "koi8-r"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Charset(&'static Encoding);

impl FromStr for Charset {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let bare = name.to_ascii_lowercase().replace(['-', '_'], "");
        let alias = ALIASES.iter().find(|(alias, _)| *alias == bare).map(|(_, label)| *label);
        let labels =
            [name, &name.replace('_', "-"), &name.replace('-', "_"), alias.unwrap_or(&bare)];
        match labels.iter().find_map(|label| Encoding::for_label(label.as_bytes())) {
            // UTF-16 is the output of none, since its text has NULs.
            Some(encoding) if encoding.output_encoding() == encoding => Ok(Self(encoding)),
            _ => Err(format!(
                "`{}` is not a known encoding of file names, such as latin1, iso-8859-2, \
                 koi8-r, cp1251, euc-jp, shift_jis, euc-kr, gbk or big5",
                Escaped(name.as_bytes())
            )),
        }
    }
}

impl Charset {
    fn name(self, stored: &[u8]) -> Cow<'_, [u8]> {
        match self.0.decode_without_bom_handling_and_without_replacement(stored) {
            Some(Cow::Owned(name)) if can_name_a_file(&name) => name.into_bytes().into(),
            _ => stored.into(),
        }
    }

    /// Name by name, so that it leads where it did.
    pub fn link_target(self, stored: Vec<u8>) -> Vec<u8> {
        let names = stored.split(|&byte| byte == b'/').map(|name| self.name(name));
        let target = bstr::join("/", names);
        if target.len() <= MAX_TARGET_LEN { target } else { stored }
    }

    /// The names of one directory, which stay distinct.
    pub fn names<'a>(self, stored: &[&'a [u8]]) -> Vec<Cow<'a, [u8]>> {
        let mut shown: Vec<_> = stored.iter().map(|name| self.name(name)).collect();
        let mut taken: HashSet<_> = shown.iter().cloned().collect();
        if taken.len() == shown.len() {
            return shown;
        }
        // Some encodings have two codes for one character. The usual one keeps the name.
        let mut order: Vec<usize> = (0..stored.len()).collect();
        order.sort_by_cached_key(|&at| {
            *self.0.encode(&String::from_utf8_lossy(&shown[at])).0 != *stored[at]
        });
        let mut given = HashSet::new();
        for at in order {
            if !given.insert(shown[at].clone()) {
                shown[at] = escape(stored[at], &taken).into();
                taken.insert(shown[at].clone());
            }
        }
        shown
    }
}

fn can_name_a_file(name: &str) -> bool {
    !matches!(name, "" | "." | "..") && !name.contains(['/', '\0']) && name.len() <= MAX_NAME_LEN
}

/// `name` with `%HH` for each byte that is not plain ASCII, and a number if that is taken too.
fn escape(name: &[u8], taken: &HashSet<Cow<'_, [u8]>>) -> Vec<u8> {
    const ROOM_FOR_NUMBER: usize = 12;
    let mut stem = Vec::new();
    for &byte in name {
        if byte.is_ascii_graphic() {
            stem.push(byte);
        } else {
            stem.extend(format!("%{byte:02X}").bytes());
        }
    }
    stem.truncate(MAX_NAME_LEN - ROOM_FOR_NUMBER);
    let (mut escaped, mut tried) = (stem.clone(), 0);
    while taken.contains(&*escaped) {
        tried += 1;
        escaped = [&stem, format!(".{tried}").as_bytes()].concat();
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_known_and_utf_16_is_refused() {
        for name in ["latin1", "Latin-1", "ISO_8859-15", "eucJP", "euc_jp", "Shift-JIS", "KOI8R"] {
            assert!(name.parse::<Charset>().is_ok(), "{name}");
        }
        for name in ["", "utf-16", "iso-2022-kr", "ebcdic"] {
            assert!(name.parse::<Charset>().is_err(), "{name}");
        }
    }

    #[test]
    fn any_names_stay_distinct_and_fit_for_a_file() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces: [&[u8]; 9] = [
            b".",
            b"%",
            b"\x1b(B",
            b"\x81\xe0",
            b"\x87\x90",
            b"\xe9",
            b"\xc3\xa9",
            b"\x8f\xab\xb1",
            &[0xa4; 90],
        ];
        for label in ["latin1", "shift_jis", "euc-jp", "iso-2022-jp", "utf-8"] {
            let name =
                |_| (0..rng.usize(1..3)).flat_map(|_| pieces[rng.usize(..9)]).copied().collect();
            let mut stored: HashSet<Vec<u8>> = (0..300).map(name).collect();
            stored.retain(|name| name != b"." && name != b"..");
            let stored = Vec::from_iter(stored.iter().map(Vec::as_slice));
            let shown = label.parse::<Charset>().unwrap().names(&stored);
            assert_eq!(HashSet::<_>::from_iter(&shown).len(), stored.len(), "{label}");
            assert!(
                shown
                    .iter()
                    .all(|name| name.len() <= 255 && !matches!(&**name, b"" | b"." | b".."))
            );
        }
    }
}

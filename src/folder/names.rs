//! The two things that a folder's file names are used for: to tell a failed dump from a log, and
//! to find the pieces that split(1) made. Neither has a header to go by.

use std::collections::{HashMap, HashSet};

use bstr::ByteSlice;

const COMPRESSED: [&str; 10] = ["gz", "bz2", "xz", "zst", "zstd", "lz4", "lzo", "lzma", "lz", "Z"];
/// Fewer hexadecimal digits than this may well be a word, such as `feed`.
const MIN_HASH_LEN: usize = 7;

/// What the dumps in a folder are called.
#[derive(Default)]
pub struct Naming<'a> {
    extensions: HashSet<&'a [u8]>,
    /// For each [`pattern`], the file systems whose dumps have it.
    patterns: HashMap<Vec<u8>, HashSet<&'a [u8]>>,
}

impl<'a> Naming<'a> {
    pub fn add(&mut self, name: &'a [u8], file_system: &'a [u8]) {
        self.extensions.extend(extension(name));
        self.patterns.entry(pattern(name)).or_default().insert(file_system);
    }

    /// Where files are only numbered, logs are named like dumps too. So text counts only under a
    /// name that says something: that it is a dump, or compressed, or of which file system.
    pub fn is_like_a_dump(&self, name: &[u8], is_text: bool) -> bool {
        let file_systems = self.patterns.get(&pattern(name));
        let has_extension = extension(name).is_some_and(|known| self.extensions.contains(known));
        let says_dump = |word: &[u8]| word.contains_str("dump") || word.contains_str("dmp");
        let names_file_system = file_systems.is_some_and(|file_systems| {
            let last_name = |path: &&'a [u8]| path.rsplit_str("/").next().unwrap_or_default();
            let mut names = file_systems.iter().map(last_name);
            names.all(|last| name.contains_str(if last.is_empty() { b"root" } else { last }))
        });
        (file_systems.is_some() || has_extension)
            && (!is_text
                || names_file_system
                || uncompressed(name) != name
                || says_dump(&name.to_ascii_lowercase()))
    }
}

fn uncompressed(name: &[u8]) -> &[u8] {
    match name.rsplit_once_str(".") {
        Some((rest, last)) if COMPRESSED.iter().any(|known| known.as_bytes() == last) => rest,
        _ => name,
    }
}

/// `dump` for `var.6.dump.gz`. A level or a date is no extension.
fn extension(name: &[u8]) -> Option<&[u8]> {
    let (_, last) = uncompressed(name).rsplit_once_str(".")?;
    (!last.is_empty() && last.iter().all(u8::is_ascii_alphabetic)).then_some(last)
}

/// `var.#.dump` for `var.6.dump.gz`. A hash or a UUID is one number.
fn pattern(name: &[u8]) -> Vec<u8> {
    let name = uncompressed(name);
    if name.len() >= MIN_HASH_LEN
        && name.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'-')
    {
        return b"#".into();
    }
    let runs = name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    bstr::concat(runs.map(|run| if run[0].is_ascii_digit() { b"#" } else { run }))
}

/// Whether the name ends as split(1) ends its first piece's.
pub fn may_be_first_piece(name: &[u8]) -> bool {
    ["aa", "00", "01"].iter().any(|counter| uncompressed(name).ends_with_str(counter))
}

/// Whether the two differ only in a counter at the end, of letters or of digits. `source` works
/// out the order, and what is missing.
pub fn is_later_piece(first: &[u8], later: &[u8]) -> bool {
    let (first, later) = (uncompressed(first), uncompressed(later));
    let is_numeric = first.last().is_some_and(u8::is_ascii_digit);
    let stem =
        first.trim_end_with(|last| if is_numeric { "01".contains(last) } else { last == 'a' });
    let is_counter = |rest: &[u8]| {
        rest.iter().all(if is_numeric { u8::is_ascii_digit } else { u8::is_ascii_lowercase })
    };
    first.len() == later.len() && later.strip_prefix(stem).is_some_and(is_counter)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The names among `others` that would be taken for failed dumps, if they held text.
    fn failed<'a>(dumps: &[(&str, &str)], others: &[&'a str]) -> Vec<&'a str> {
        let mut naming = Naming::default();
        dumps.iter().for_each(|(name, top)| naming.add(name.as_bytes(), top.as_bytes()));
        others.iter().copied().filter(|name| naming.is_like_a_dump(name.as_bytes(), true)).collect()
    }

    #[test]
    fn a_log_is_no_failed_dump() {
        let logs = ["var.log", "var.6.dump.log", "dump.log.1.gz", "dumpdates", "var.5.dump.md5"];
        let others = [&["var.6.dump", "usr.0.dump.xz"][..], &logs].concat();
        assert_eq!(failed(&[("var.5.dump.gz", "/var")], &others), others[..2]);
        assert_eq!(failed(&[("root-1223.5", "/")], &["root-1224.6", "root.log"]), ["root-1224.6"]);
        assert!(failed(&[("f001.bin", "/"), ("f002.bin", "/var")], &["f003.bin"]).is_empty());
    }
}

//! Hints that show the command which the user probably meant.

use std::ffi::OsString;
use std::iter;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use bstr::ByteSlice;

use crate::backup::{Backup, FileSystem, Layout};
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;
use crate::tree::names_along;
use crate::{history, view};

/// If a source after the first could not be opened, it and those after it may be paths within the
/// archive, written as `restore -x` takes them.
pub fn for_unopened_source(error: Error, sources: &[PathBuf]) -> Error {
    let failed =
        sources.iter().position(|source| error.is_about(&Escaped::path(source).to_string()));
    let Some(failed @ 1..) = failed else { return error };
    // The host has run out of something, such as descriptors or room for the spool.
    if error.kind() == ErrorKind::Io {
        return error;
    }
    let correction = with_paths_as_flags(&sources[failed..]);
    let hint = match error.hint() {
        Some(hint) => format!("{hint}\n  {correction}"),
        None => correction,
    };
    error.with_hint(hint)
}

/// Refuses a source that holds no dump and is a path in the backup, such as the host's own
/// `/etc/passwd`. Leaving it out, as a ruined volume would be, would take the whole tree.
pub fn check_no_source_is_a_path(sources: &[PathBuf], backup: &Backup) -> Result<()> {
    for (at, source) in sources.iter().enumerate().skip(1) {
        let name = Escaped::path(source).to_string();
        if backup.passed_over.iter().any(|part| part.name == name)
            && ends_in_a_path(source.as_os_str().as_bytes(), backup)
        {
            let error = Error::invalid("not a dump archive, but a path in the backup").about(name);
            return Err(error.with_hint(with_paths_as_flags(&sources[at..])));
        }
    }
    Ok(())
}

/// Whether any dump has `path`, or has it without the directories above a mount point.
fn ends_in_a_path(path: &[u8], backup: &Backup) -> bool {
    let tails = memchr::memchr_iter(b'/', path).map(|slash| &path[slash..]);
    iter::once(path).chain(tails).any(|tail| history::surely_existed(backup, tail))
}

/// Shows this command with a flag before each of `paths`.
pub fn with_paths_as_flags(paths: &[PathBuf]) -> String {
    let mut words = Vec::new();
    for word in arguments() {
        if paths.iter().any(|path| path.as_os_str().as_bytes() == word) {
            words.push(if has_wildcard(&word) { b"--glob".into() } else { b"--path".into() });
        }
        words.push(word);
    }
    format!("to choose files within the archive, write: {}", command_line(&words))
}

/// What to try when the tree does not have `path`.
pub fn for_absent_path(path: &[u8], backup: Option<&Backup>) -> String {
    if has_wildcard(path) {
        return for_wildcard_in_path();
    }
    let mount_point = match backup.map(Backup::file_systems) {
        Some([first, ..]) if backup.is_some_and(|backup| backup.layout != Layout::Numbered) => {
            return backup
                .map(|backup| for_path_among_hosts(path, backup, first))
                .unwrap_or_default();
        }
        Some([_, _, ..]) if !path.get(1).is_some_and(u8::is_ascii_digit) => {
            return "the dumps are of several file systems, so paths begin /1, /2 and so on; or pick one with --dump".into();
        }
        Some([only]) => only.shown.mount_point(),
        _ => None,
    };
    if let Some(top) = mount_point
        && let Some(within @ [b'/', ..]) = path.strip_prefix(top)
    {
        return format!(
            "this is a dump of {}, and paths start there: try {}",
            Escaped(top),
            Escaped(within)
        );
    }
    if let Some(hint) = backup.and_then(|backup| for_path_in_other_dump(path, backup)) {
        return hint;
    }
    let mut hint = "paths start at the top of the dump, as `dumpfs ls` shows them, and pass no \
                    symlink; `--glob NAME` finds a name at any depth"
        .to_owned();
    if backup.is_some_and(|backup| backup.early_dumps().next().is_some()) {
        hint += "; --early reads only the first dump of a stream";
    }
    hint
}

fn for_path_among_hosts(path: &[u8], backup: &Backup, first: &FileSystem) -> String {
    let has_host = |each: &FileSystem| names_along(path).first() == Some(&&*each.position.host);
    if backup.layout == Layout::Hosts && !backup.file_systems().iter().any(has_host) {
        let host = Escaped(&first.position.host);
        return format!(
            "paths begin with the host, as in /{host}{}; or give --host",
            Escaped(path)
        );
    }
    // To look would open every dump of the file system.
    "`dumpfs history` with this --path says whether an older dump has it; \
     `--iglob NAME` finds a name at any depth"
        .into()
}

fn for_path_in_other_dump(path: &[u8], backup: &Backup) -> Option<String> {
    if backup.states.len() == 1 {
        return None;
    }
    if history::surely_existed(backup, path) {
        return Some("an older dump has it; `dumpfs history` with this --path says which".into());
    }
    // `history` numbers the file systems, and `--dump` shows only one of them.
    let (top, _) = path.strip_prefix(b"/")?.split_once_str("/")?;
    let within = &path[1 + top.len()..];
    if top.iter().all(u8::is_ascii_digit) && view::files(backup).resolve(within).is_ok() {
        return Some(format!("only one file system is shown: try {}", Escaped(within)));
    }
    None
}

fn for_wildcard_in_path() -> String {
    let mut words = arguments();
    for at in 0..words.len() {
        if words[at] == b"--path" && words.get(at + 1).is_some_and(|value| has_wildcard(value)) {
            words[at] = b"--glob".into();
        } else if let Some(value) = words[at].strip_prefix(b"--path=")
            && has_wildcard(value)
        {
            words[at] = [b"--glob=", value].concat();
        }
    }
    if words == arguments() {
        return "a list of paths takes no wildcards: give patterns with --glob".into();
    }
    format!("--path takes no wildcards; write: {}", command_line(&words))
}

fn has_wildcard(word: &[u8]) -> bool {
    word.find_byteset(b"*?[").is_some()
}

fn arguments() -> Vec<Vec<u8>> {
    std::env::args_os().skip(1).map(OsString::into_vec).collect()
}

fn command_line(words: &[Vec<u8>]) -> String {
    let quoted: Vec<String> = words.iter().map(|word| shell_word(word)).collect();
    format!("dumpfs {}", quoted.join(" "))
}

/// Safe both to show and to paste into a shell.
fn shell_word(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(byte);
    let escaped = Escaped(word).to_string();
    if word.contains_str("://") {
        // It may hold a password or a signature.
        "URL".into()
    } else if !word.is_empty() && word.iter().all(is_plain) {
        escaped
    } else if escaped.as_bytes() == word && !word.contains(&b'\'') {
        format!("'{escaped}'")
    } else {
        format!("$'{}'", escaped.replace('\'', r"\'"))
    }
}

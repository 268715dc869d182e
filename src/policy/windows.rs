//! Paths on Windows and NetWare clients.
//!
//! A drive or volume is a directory at the top of the name space: `C:\Users` is `/C:/Users`. Below
//! one, names are compared without regard to case.

use bstr::ByteSlice;

use super::{NameSpace, Resolved, path};
use crate::file::FileKind;
use crate::text::Escaped;

/// `C:\Program Files` is `/C:/Program Files` in the name space. Other paths stay as they are.
pub fn to_name_space(path: &[u8]) -> Vec<u8> {
    match path.split_once_str(":") {
        Some((volume, rest)) if is_volume(volume, rest) => {
            [b"/", &volume.to_ascii_uppercase()[..], b":/", &rest.replace(b"\\", b"/")].concat()
        }
        _ => path.to_vec(),
    }
}

/// As [`to_name_space`], for a root, a path or a save set, where `C:` and `C:/x` are drives too.
pub fn typed_to_name_space(path: &[u8]) -> Vec<u8> {
    match path {
        [letter, b':', rest @ ..]
            if letter.is_ascii_alphabetic() && matches!(rest, [] | [b'/', ..]) =>
        {
            to_name_space(&[&[*letter, b':', b'\\'], rest].concat())
        }
        _ => to_name_space(path),
    }
}

/// Whether a path in the name space is a drive or volume, such as `/C:`.
pub fn is_volume_top(path: &[u8]) -> bool {
    matches!(path, [b'/', volume @ .., b':'] if is_volume(volume, b"\\"))
}

pub fn is_on_volume(path: &[u8]) -> bool {
    let end = path.iter().skip(1).position(|&byte| byte == b'/');
    is_volume_top(end.map_or(path, |end| &path[..=end]))
}

pub fn fold_case(name: &[u8]) -> Vec<u8> {
    name.to_lowercase()
}

impl NameSpace {
    /// Respells a path on a volume as the source has it. Other paths stay as they are.
    pub fn with_true_case(&self, path: &[u8]) -> Vec<u8> {
        if !is_on_volume(path) {
            return path.to_vec();
        }
        let mut respelt = b"/".to_vec();
        for name in path::names(path) {
            let found = self.name_in_any_case(&respelt, name);
            path::push(&mut respelt, found.as_deref().unwrap_or(name));
        }
        respelt
    }

    fn name_in_any_case(&self, directory: &[u8], name: &[u8]) -> Option<Vec<u8>> {
        let folded = fold_case(name);
        let is_alike = |other: &&[u8]| fold_case(other) == folded;
        match self.find(directory).ok()? {
            Resolved::AboveTop => {
                let next = path::names(path::below(directory, self.root())?).next();
                next.filter(is_alike).map(<[u8]>::to_vec)
            }
            Resolved::Node(node, FileKind::Directory) => {
                let listing = self.tree().outline(node).ok()?;
                let exact = listing.find(name).map(|entry| &*entry.name);
                let mut names = listing.entries.iter().map(|entry| &*entry.name);
                exact.or_else(|| names.find(is_alike)).map(<[u8]>::to_vec)
            }
            _ => None,
        }
    }
}

fn is_volume(volume: &[u8], rest: &[u8]) -> bool {
    let netware = volume.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    let drive = matches!(volume, [letter] if letter.is_ascii_alphabetic());
    if drive { rest.starts_with(b"\\") } else { netware && !volume.is_empty() }
}

/// Whether this is one of the parts of `All` that are no directory.
pub fn is_special_save_set(name: &[u8]) -> bool {
    let Some((name, b"" | b"\\")) = name.split_once_str(":") else { return false };
    let name = name.to_ascii_uppercase();
    ["ASR", "SYSTEM ", "VSS ", "DISASTER_RECOVERY", "WINDOWS ROLES"]
        .iter()
        .any(|start| name.starts_with(start.as_bytes()))
}

pub fn special_save_set_message(name: &[u8]) -> String {
    format!(
        "`{}` is a special save set that `All` adds on Windows, and no directive can skip it \
         (list the save sets wanted in place of `All`)",
        Escaped(name.strip_suffix(b"\\").unwrap_or(name))
    )
}

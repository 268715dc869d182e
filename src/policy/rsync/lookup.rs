//! Finding the paths that a command names. Around a live directory they may lie on the host.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bstr::ByteSlice;

use crate::file::FileKind;
use crate::policy::pattern::Pattern;
use crate::policy::{Directory, NameSpace, Resolved, path};
use crate::tree::NodeId;

pub struct LookedUp {
    /// Free of symbolic links, except perhaps for its last name.
    pub real_path: Vec<u8>,
    /// `None` outside the source.
    pub node: Option<NodeId>,
    /// `None` if it does not exist, or there is no telling.
    pub kind: Option<FileKind>,
}

impl LookedUp {
    pub fn is_directory(&self) -> bool {
        self.kind == Some(FileKind::Directory)
    }

    /// The directory, under the path by which rsync knows it.
    pub fn as_directory<'a>(&self, space: &'a NameSpace, path: &'a [u8]) -> Directory<'a> {
        Directory { space, path, node: self.node, listing: None }
    }
}

/// Follows symbolic links on the way, and one at the end if `follows_last`.
pub fn look_up(space: &NameSpace, path: &[u8], follows_last: bool) -> LookedUp {
    let (followed, name) = if follows_last { (path, &b""[..]) } else { path::split(path) };
    let directory = match space.follow(followed) {
        Ok((reached, Resolved::Outside)) if space.on_host => space
            .host()
            .real_path(host_path(&reached))
            .map_or(reached, |real| real.into_os_string().into_vec()),
        Ok((reached, _)) => reached,
        Err(_) => followed.to_vec(),
    };
    let real_path = path::resolve(&directory, name);
    let (node, kind) = match space.find(&real_path) {
        Ok(Resolved::Node(node, kind)) => (Some(node), Some(kind)),
        Ok(Resolved::AboveTop) => (None, Some(FileKind::Directory)),
        Ok(Resolved::Outside)
            if space.on_host && space.host().real_path(host_path(&directory)).is_some() =>
        {
            let metadata = fs::symlink_metadata(host_path(&real_path)).ok();
            (None, metadata.and_then(|metadata| FileKind::of_mode(metadata.mode())))
        }
        _ => (None, None),
    };
    LookedUp { real_path, node, kind }
}

fn host_path(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

/// The words that the shell would make of `glob` in `directory`, in byte order.
pub fn expand_glob(space: &NameSpace, directory: &[u8], glob: &[u8]) -> Vec<Vec<u8>> {
    let mut words = vec![Vec::new()];
    for part in glob.split_inclusive(|&byte| byte == b'/') {
        let name = part.trim_end_with(|c| c == '/');
        let (pattern, slash) = (Pattern::shell(name), &part[name.len()..]);
        let extend = |word: &Vec<u8>| {
            let names = pattern.as_literal().map(|name| vec![name]).unwrap_or_else(|| {
                let mut names = names_in(space, &path::resolve(directory, word));
                names.retain(|name| pattern.matches(name));
                names
            });
            Vec::from_iter(names.iter().map(|name| [word, name, slash].concat()))
        };
        words = words.iter().flat_map(extend).collect();
    }
    words.retain(|word| {
        let found = look_up(space, &path::resolve(directory, word), word.ends_with(b"/"));
        if word.ends_with(b"/") { found.is_directory() } else { found.kind.is_some() }
    });
    words.sort();
    words
}

/// The dot files that each name of `glob` that is a lone `*` passes over, as absolute paths.
pub fn skipped_dot_files(space: &NameSpace, directory: &[u8], glob: &[u8]) -> Vec<Vec<u8>> {
    let mut skipped = Vec::new();
    for (at, _) in glob.iter().enumerate().filter(|(_, byte)| **byte == b'*') {
        let (before, after) = (&glob[..at], &glob[at + 1..]);
        if matches!((before.last(), after.first()), (None | Some(b'/'), None | Some(b'/'))) {
            let words = expand_glob(space, directory, &[before, b".*", after].concat());
            skipped.extend(words.iter().map(|word| path::resolve(directory, word)));
        }
    }
    skipped
}

fn names_in(space: &NameSpace, directory: &[u8]) -> Vec<Vec<u8>> {
    let found = look_up(space, directory, true);
    match found.node {
        _ if !found.is_directory() => Vec::new(),
        Some(node) => {
            let listing = space.tree().outline(node).unwrap_or_default();
            listing.entries.iter().map(|entry| entry.name.to_vec()).collect()
        }
        None if space.on_host => {
            let entries = fs::read_dir(host_path(&found.real_path)).into_iter().flatten().flatten();
            entries.map(|entry| entry.file_name().into_vec()).collect()
        }
        None => {
            let way_down = path::below(&found.real_path, space.root()).unwrap_or_default();
            path::names(way_down).take(1).map(<[u8]>::to_vec).collect()
        }
    }
}

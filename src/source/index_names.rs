//! The name of an archive's index file, and of an index's archive.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::remote::Address;

/// An archive's index has the archive's name with this added.
pub const INDEX_SUFFIX: &str = ".dumpfs-index";

/// Splits `path` where the query string of a web address begins.
fn split_query(path: &Path) -> (&[u8], &[u8]) {
    let bytes = path.as_os_str().as_bytes();
    let is_web = bytes.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"http"))
        && bytes.contains_str("://");
    bytes.split_at(bytes.find_byteset("?#").filter(|_| is_web).unwrap_or(bytes.len()))
}

/// A name made from that of `source`. Beside the local file `a:b`, `a:c` is local too.
fn path_beside(source: &Path, parts: &[&[u8]]) -> PathBuf {
    let path = PathBuf::from(OsStr::from_bytes(&parts.concat()));
    let seems_remote = Address::of(source).is_none() && Address::of(&path).is_some();
    if seems_remote { Path::new(".").join(path) } else { path }
}

/// Where the index of `archive` lies, if it is beside it.
pub fn index_path(archive: &Path) -> PathBuf {
    let (name, query) = split_query(archive);
    path_beside(archive, &[name, INDEX_SUFFIX.as_bytes(), query])
}

/// The archive that `index` is named for.
pub fn archive_path(index: &Path) -> Option<PathBuf> {
    let (name, query) = split_query(index);
    Some(path_beside(index, &[name.strip_suffix(INDEX_SUFFIX.as_bytes())?, query]))
}

/// The file called `name` in the folder of `index`. An index can't point anywhere else.
pub fn sibling(index: &Path, name: &str) -> Option<PathBuf> {
    let (path, query) = split_query(index);
    let separators = if Address::of(index).is_some() { "/:" } else { "/" };
    let folder = path
        .rfind_byteset(separators)
        .map_or(&b"./"[..], |last_separator| &path[..=last_separator]);
    let is_plain = !name.is_empty() && !name.contains(['/', '\\', '?', '#', '%']) && name != "..";
    is_plain.then(|| path_beside(index, &[folder, name.as_bytes(), query]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_suffix_goes_before_a_query_string() {
        let index = index_path("https://host/a.gz?key=1".as_ref());
        assert_eq!(index, Path::new("https://host/a.gz.dumpfs-index?key=1"));
        assert_eq!(archive_path(&index).unwrap(), Path::new("https://host/a.gz?key=1"));
        assert_eq!(index_path("a?b".as_ref()), Path::new("a?b.dumpfs-index"));
    }

    #[test]
    fn an_index_points_only_into_its_own_folder() {
        assert_eq!(sibling("dir/i".as_ref(), "a").unwrap(), Path::new("dir/a"));
        assert_eq!(sibling("i".as_ref(), "host:a").unwrap().as_os_str(), "./host:a");
        assert_eq!(sibling("dir/i".as_ref(), "../a"), None);
    }
}

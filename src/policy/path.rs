//! Absolute paths in the name space, as bytes: `/`, or `/a/b` with nothing to normalize.

pub fn names(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !name.is_empty())
}

pub fn push(path: &mut Vec<u8>, name: &[u8]) {
    if path != b"/" {
        path.push(b'/');
    }
    path.extend_from_slice(name);
}

/// The directory and the last name, which is empty for `/`.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', path) {
        Some(slash) => (&path[..slash.max(1)], &path[slash + 1..]),
        None => (b"/", path),
    }
}

/// Where `path` leads from the directory `base`, going by its text alone.
pub fn resolve(base: &[u8], path: &[u8]) -> Vec<u8> {
    let mut resolved = if path.starts_with(b"/") { b"/".to_vec() } else { base.to_vec() };
    for name in names(path) {
        match name {
            b"." => {}
            b".." => resolved.truncate(split(&resolved).0.len()),
            _ => push(&mut resolved, name),
        }
    }
    resolved
}

/// The rest of `path`, with no leading slash, if it is at or below `directory`.
pub fn below<'a>(directory: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    match path.strip_prefix(directory)? {
        rest if rest.is_empty() || directory == b"/" => Some(rest),
        rest => rest.strip_prefix(b"/"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dots_and_slashes_are_resolved_and_stop_at_the_root() {
        assert_eq!(resolve(b"/usr/src", b".//../lib/"), b"/usr/lib");
        assert_eq!(resolve(b"/usr", b"../../.."), b"/");
        assert_eq!(resolve(b"/usr", b"/etc/."), b"/etc");
    }

    #[test]
    fn below_takes_whole_names() {
        assert_eq!(below(b"/usr", b"/usr/a/b"), Some(&b"a/b"[..]));
        assert_eq!(below(b"/", b"/usr"), Some(&b"usr"[..]));
        assert_eq!(below(b"/usr", b"/usr2"), None);
    }
}

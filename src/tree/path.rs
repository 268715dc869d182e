//! Paths within a tree.

/// The names along a `/`-separated path. `.` and `..` are resolved as text, since no symlink is
/// ever followed.
pub fn names_along(path: &[u8]) -> Vec<&[u8]> {
    let mut names = Vec::new();
    for name in path.split(|&byte| byte == b'/') {
        match name {
            b"" | b"." => {}
            b".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names
}

//! What the kernel's mount table says of a mount point.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bstr::ByteSlice;
use nix::sys::stat::{major, minor};

/// The source of the dumpfs mount that is seen at `directory`, which is a real path.
pub fn source_mounted_on(directory: &Path) -> Option<Vec<u8>> {
    // The table also has mounts that others cover.
    let device = fs::metadata(directory).ok()?.dev();
    let device = format!("{}:{}", major(device), minor(device));
    let table = fs::read("/proc/self/mountinfo").ok()?;
    table.split_str("\n").find_map(|line| {
        let (place, kind) = line.split_once_str(" - ")?;
        let place: Vec<_> = place.split_str(" ").collect();
        let [_, _, numbers, _, point, ..] = place[..] else { return None };
        let source = kind.strip_prefix(b"fuse.dumpfs ")?.split_str(" ").next()?;
        (numbers == device.as_bytes() && unescape(point) == directory.as_os_str().as_bytes())
            .then(|| unescape(source))
    })
}

/// The kernel writes blanks and backslashes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> Vec<u8> {
    let mut parts = field.split_str("\\");
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.extend(u8::from_str_radix(&digits.to_str_lossy(), 8));
        bytes.extend(rest);
    }
    bytes
}

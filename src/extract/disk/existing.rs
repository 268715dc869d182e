//! Telling the files that were in the target from those that we have just made.
//!
//! On a target that ignores case, making `README` puts a file in the way of `readme`, and
//! `--overwrite` must not replace that one. Inode numbers can't tell, since FAT, SMB and many FUSE
//! file systems don't keep them stable. So each directory is listed before anything is made in it,
//! and each name in that list may be claimed once, in any case. With `README` there beforehand, the
//! first of the two names replaces it, and the second finds nothing left to claim.

use std::collections::{HashMap, HashSet};
use std::os::fd::OwnedFd;

use bstr::ByteSlice;
use parking_lot::Mutex;
use rustix::fs::{Dir, Mode, OFlags};

use crate::extract::plan::Link;

#[derive(Default)]
pub struct ExistingNames {
    /// By directory and lower-case name: how many such files are unclaimed.
    unclaimed: Mutex<HashMap<(usize, Vec<u8>), u32>>,
    /// Directories that we may enter but not list.
    unlisted: HashSet<usize>,
}

impl ExistingNames {
    /// `directory` is a position in the plan. `names` is `None` if it can't be listed.
    pub fn record(&mut self, directory: usize, names: Option<Vec<Vec<u8>>>) {
        let Some(names) = names else {
            self.unlisted.insert(directory);
            return;
        };
        for name in names {
            *self.unclaimed.get_mut().entry((directory, name.to_lowercase())).or_default() += 1;
        }
    }

    /// Whether the file that is in the way of `link` was there before we began.
    pub fn claim(&self, link: &Link) -> bool {
        match self.unclaimed.lock().get_mut(&(link.parent, link.name.to_lowercase())) {
            Some(count @ 1..) => {
                *count -= 1;
                true
            }
            _ => self.unlisted.contains(&link.parent),
        }
    }
}

/// Without `.` and `..`.
pub fn names_in(directory: &OwnedFd) -> rustix::io::Result<Vec<Vec<u8>>> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let mut names = Vec::new();
    for entry in Dir::new(rustix::fs::openat(directory, c".", flags, Mode::empty())?)? {
        names.push(entry?.file_name().to_bytes().to_vec());
    }
    names.retain(|name| name != b"." && name != b"..");
    Ok(names)
}

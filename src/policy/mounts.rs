//! Where one file system ends and another begins.
//!
//! A tree knows the mount points inside it. For a live directory, those at and above its top come
//! from the host's mount table, so that a verdict does not depend on which directory was named.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{Directory, path};
use crate::os;
use crate::tree::leads_into_own_mount;

/// The type of file system at each mount point of the host.
#[derive(Debug)]
pub struct MountTypes(HashMap<Vec<u8>, Vec<u8>>);

impl MountTypes {
    /// A later mount covers an earlier one.
    pub fn read() -> Self {
        Self(os::mount_table::types().into_iter().collect())
    }

    /// The type of the file system that holds `path`.
    fn around(&self, mut path: &[u8]) -> Option<&Vec<u8>> {
        while path != b"/" && !self.0.contains_key(path) {
            path = path::split(path).0;
        }
        self.0.get(path)
    }
}

impl Directory<'_> {
    /// Whether another file system begins here, as one does at the top of every dump.
    pub fn is_mount_point(&self) -> bool {
        let tree = self.space.tree();
        if self.path == b"/" {
            false
        } else if self.is_at_or_above_live_top() {
            self.mounted_type().is_some()
        } else if tree.is_live() {
            self.node.is_some_and(|node| tree.is_mount_point(node))
        } else {
            self.node == Some(tree.root())
        }
    }

    /// The type of the file system that the host has mounted here.
    pub fn mounted_type(&self) -> Option<Vec<u8>> {
        self.space.host().mount_types().0.get(&self.space.host_path(self.path)?).cloned()
    }

    /// Where bart stops.
    pub fn changes_file_system_type(&self) -> bool {
        if self.is_at_or_above_live_top() {
            let types = self.space.host().mount_types();
            return types.around(self.path) != types.around(path::split(self.path).0);
        }
        self.node.is_some_and(|node| self.space.tree().changes_file_system_type(node))
    }

    /// Where `rsync -x` stops. A bind mount of the same file system does not count.
    pub fn changes_device(&self) -> bool {
        if !self.is_at_or_above_live_top() && !self.is_mount_point() {
            return false;
        }
        let Some(real) = self.space.host_path(self.path) else { return true };
        let device = |path: &[u8]| {
            let path = Path::new(OsStr::from_bytes(path));
            if leads_into_own_mount(path) {
                return None;
            }
            fs::symlink_metadata(path).ok().map(|metadata| metadata.dev())
        };
        device(&real) != device(path::split(&real).0)
    }

    fn is_at_or_above_live_top(&self) -> bool {
        self.space.on_host && path::below(self.path, self.space.root()).is_some()
    }
}

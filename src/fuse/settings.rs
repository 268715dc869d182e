//! How a tree is mounted.

use std::sync::Arc;

use crate::os::Allowed;
use crate::tree::RestOfStream;
use crate::view::{Places, Readers, Totals};

#[derive(Clone)]
pub struct Settings {
    /// What the mount table gives as the source.
    pub source_name: String,
    pub readers: Readers,
    /// Lets root into another user's mount.
    pub also_root: bool,
    pub allowed: Allowed,
    /// The largest read request, in bytes.
    pub max_read: Option<u32>,
    /// SELinux options, such as `context`, and their labels.
    pub contexts: Vec<(String, String)>,
    /// Part of every file handle, so that a handle from a mount of something else is stale.
    pub generation: u32,
    /// If set, shown as the owner or group of every file.
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    /// The streams that are still arriving, under `--early`.
    pub arriving: Vec<RestOfStream>,
    /// The tree itself, if it is one of hosts, which may be updated while it is mounted.
    pub changing: Option<Arc<Places>>,
    /// For statfs.
    pub totals: Totals,
}

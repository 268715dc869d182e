//! What the layers above the formats may know of the program that wrote a dump.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    /// `Linux dump`.
    pub name: String,
    /// For people: `magic 60012, little-endian, 1024-byte records`.
    pub details: String,
    pub magic: Option<u32>,
    pub byte_order: String,
    /// `None` if it is not cut into records.
    pub record_len: Option<u64>,
    /// A name for the layout of the disk, which no upgrade of the system changes.
    pub disk: String,
    /// Set for a system whose disks no other system with this field set can mount.
    pub only_on: Option<String>,
    /// Whether a directory's size in the dump is its size on the disk.
    pub keeps_directory_sizes: bool,
    /// Whether the writer's system shows a device number with 18 bits of minor.
    pub has_wide_minors: bool,
    /// Whether a directory keeps the name of a file that was excluded.
    pub names_files_left_out: bool,
}

impl Format {
    /// Whether dumps in the two could be of one file system.
    pub fn may_share_disk(&self, other: &Self) -> bool {
        let systems = self.only_on.as_ref().zip(other.only_on.as_ref());
        self.disk == other.disk && systems.is_none_or(|(ours, theirs)| ours == theirs)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.details)
    }
}

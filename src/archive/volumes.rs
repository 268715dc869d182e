//! Which volumes a dump has, and which of them holds an inode.

use std::ops::RangeInclusive;

/// A forged volume number must not make `info` print without end.
pub const MAX_LISTED: usize = 1000;

/// What was given of a dump, and what was not.
#[derive(Clone, Debug, Default)]
pub struct Inventory {
    /// All that are known to exist, given or not.
    pub volumes: Vec<Volume>,
    pub table_of_contents: Option<Origin>,
    /// All that was given is a table of contents.
    pub has_only_names: bool,
    pub has_all_volumes: bool,
}

/// One volume, as `info` shows it.
#[derive(Clone, Debug)]
pub struct Volume {
    pub number: u32,
    /// `None` if it was not given.
    pub origin: Option<Origin>,
    /// The inode with which it begins, perhaps part of the way through.
    pub first_inode: Option<u64>,
}

/// Where a volume or a table of contents was found.
#[derive(Clone, Debug)]
pub struct Origin {
    pub name: String,
    pub wrappings: Vec<String>,
}

/// The volumes that hold a file, by the inodes with which they begin. A file that begins one
/// volume has most often begun on the one before.
pub fn holding(first_inodes: &[u32], inode: u32) -> Option<RangeInclusive<u32>> {
    let last = first_inodes.iter().rposition(|&first| first <= inode)?;
    let first = first_inodes[..=last].iter().rposition(|&first| first != inode).unwrap_or(0);
    Some(first as u32 + 1..=last as u32 + 1)
}

/// The inode with which some volumes begin, and that with which the volume after them does.
pub fn inodes_on(
    first_inodes: &[u32],
    volumes: &RangeInclusive<u32>,
) -> Option<(u32, Option<u32>)> {
    let first = first_inodes.get((*volumes.start() as usize).checked_sub(1)?)?;
    Some((*first, first_inodes.get(*volumes.end() as usize).copied()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_at_a_seam_needs_the_volumes_on_both_sides() {
        let found = [4, 5, 9, 3170, 4000].map(|inode| holding(&[2, 5, 5, 3170], inode).unwrap());
        assert_eq!(found, [1..=1, 1..=3, 3..=3, 3..=4, 4..=4]);
    }
}

//! The ways in which two files can differ, and those that their metadata shows.

use std::ops::BitOrAssign;

use crate::file::{FileKind, Metadata, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    Type,
    /// A file's bytes, a link's target or a device's number.
    Contents,
    Mode,
    Owner,
    Mtime,
    /// How many names it has, or which other paths are names of it.
    Links,
    Acl,
    Attributes,
    Flags,
}

/// In the order of [`Aspect`].
const WORDS: [&str; 9] =
    ["type", "contents", "mode", "owner", "mtime", "links", "acl", "attributes", "flags"];

/// A set of [`Aspect`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Aspects(u16);

impl Aspects {
    pub fn add_if(&mut self, differs: bool, aspect: Aspect) {
        self.0 |= u16::from(differs) << aspect as u16;
    }

    pub fn contains(self, aspect: Aspect) -> bool {
        self.0 & 1 << aspect as u16 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether one file can't stand in for the other at all.
    pub fn has_other_data(self) -> bool {
        self.contains(Aspect::Type) || self.contains(Aspect::Contents)
    }

    pub fn without_links(self) -> Self {
        Self(self.0 & !(1 << Aspect::Links as u16))
    }

    pub fn words(self) -> Vec<&'static str> {
        let present = WORDS.iter().enumerate().filter(|(bit, _)| self.0 & 1 << bit != 0);
        present.map(|(_, word)| *word).collect()
    }

    /// A directory's size, time and links only follow from its entries, which are compared
    /// themselves. A symlink's mode means nothing.
    pub(super) fn of_metadata(old: &Metadata, new: &Metadata) -> Self {
        let mut found = Self::default();
        found.add_if(old.kind != new.kind, Aspect::Type);
        if !found.is_empty() {
            return found;
        }
        found.add_if(old.mode != new.mode && old.kind != FileKind::Symlink, Aspect::Mode);
        found.add_if((old.uid, old.gid) != (new.uid, new.gid), Aspect::Owner);
        match old.kind {
            FileKind::Directory => return found,
            FileKind::File | FileKind::Symlink => {
                found.add_if(old.size != new.size, Aspect::Contents);
            }
            FileKind::CharDevice | FileKind::BlockDevice => {
                found.add_if(old.device != new.device, Aspect::Contents);
            }
            FileKind::Fifo | FileKind::Socket => {}
        }
        found.add_if(!is_same_time(old.modified, new.modified), Aspect::Mtime);
        found.add_if(old.links != new.links, Aspect::Links);
        found
    }
}

impl BitOrAssign for Aspects {
    fn bitor_assign(&mut self, more: Self) {
        self.0 |= more.0;
    }
}

/// Compares as finely as the coarser of the two was recorded: Linux dump keeps whole seconds, and
/// ufsdump microseconds.
pub fn is_same_time(a: Timestamp, b: Timestamp) -> bool {
    let is_multiple =
        |&unit: &u32| a.nanoseconds.is_multiple_of(unit) || b.nanoseconds.is_multiple_of(unit);
    let unit = [1_000_000_000, 1000].into_iter().find(is_multiple).unwrap_or(1);
    (a.seconds, a.nanoseconds / unit) == (b.seconds, b.nanoseconds / unit)
}

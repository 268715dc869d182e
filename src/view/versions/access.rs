//! Who may enter a directory that stands for several versions of one.
//!
//! It shows names and files from all of them. So it grants a user only what every version did: a
//! file that was once behind a closed directory stays closed, though the directory was opened later.

use crate::file::Acl;
use crate::history::{History, Timeline};
use crate::tree::Tree;

/// For the directory of a file's versions, each of which has a mode of its own.
const OPEN_TO_ALL: u16 = 0o555;

pub struct Access {
    pub uid: u32,
    pub gid: u32,
    pub mode: u16,
    pub acl: Option<Acl>,
}

pub fn common(history: &History, timeline: &Timeline) -> Access {
    let versions = timeline.spans.iter().filter_map(|span| {
        let record = span.directory()?;
        let (uid, gid, mode) = (record.metadata.uid, record.metadata.gid, record.metadata.mode);
        Some(match history.states[span.states.start].files.attributes(record.node()) {
            Ok(attributes) => Access { uid, gid, mode, acl: attributes.access_acl },
            // A lost ACL may have kept anyone but the owner out.
            Err(_) => Access { uid, gid, mode: mode & 0o700, acl: None },
        })
    });
    versions.reduce(Access::and).unwrap_or(Access { uid: 0, gid: 0, mode: OPEN_TO_ALL, acl: None })
}

impl Access {
    /// At most what both grant, under the owner of `newer`.
    fn and(self, newer: Self) -> Self {
        if (self.uid, self.gid, &self.acl) == (newer.uid, newer.gid, &newer.acl) {
            return Self { mode: self.mode & newer.mode, ..newer };
        }
        // A user may be in another class in each, and gets only what every such class has.
        let mut others = self.granted_to_all_but_owner() & newer.granted_to_all_but_owner();
        let mut owner = self.mode >> 6 & newer.mode >> 6 & 7;
        // Root needs no permission, so its share as an owner limits no one.
        if self.uid != newer.uid {
            owner = newer.mode >> 6 & self.granted_to_all_but_owner();
            if self.uid != 0 {
                others &= self.mode >> 6;
            }
        }
        Self { mode: owner << 6 | others << 3 | others, acl: None, ..newer }
    }

    fn granted_to_all_but_owner(&self) -> u16 {
        let by_mode = self.mode >> 3 & self.mode & 7;
        let entries = self.acl.iter().flat_map(Acl::entries);
        entries.fold(by_mode, |granted, entry| granted & u16::from(entry.permissions))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both(older: (u32, u32, u16), newer: (u32, u32, u16)) -> u16 {
        let access = |(uid, gid, mode)| Access { uid, gid, mode, acl: None };
        access(older).and(access(newer)).mode
    }

    #[test]
    fn no_user_gets_more_than_either_version_gave() {
        assert_eq!(both((5, 5, 0o750), (5, 5, 0o715)), 0o710);
        assert_eq!(both((5, 5, 0o750), (5, 6, 0o750)), 0o700);
        assert_eq!(both((5, 5, 0o700), (6, 5, 0o755)), 0);
        assert_eq!(both((0, 0, 0o755), (6, 6, 0o700)), 0o500);
        assert_eq!(both((5, 5, 0o705), (5, 6, 0o755)), 0o700);
    }
}

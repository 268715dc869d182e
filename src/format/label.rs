//! What a volume header says of the dump as a whole.

use bstr::ByteSlice;
use serde::{Deserialize, Serialize};

use super::fields::flags::{DR_HASMETA, DR_REDUMP};
use super::fields::{C_DEV, C_FILESYS, C_HOST, C_LABEL, C_LEVEL, Field, LABEL_FIELDS};
use super::header::{Header, RecordKind};
use super::quirks::AttributeFormat;
use crate::text::Escaped;

/// Text fields are empty where the format has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub date: i64,
    /// The date of the dump that this one builds on; zero for a full dump.
    pub base_date: i64,
    /// `None` for an incremental in a format that doesn't record it.
    pub level: Option<u32>,
    pub label: Vec<u8>,
    pub file_system: Vec<u8>,
    pub device: Vec<u8>,
    pub host: Vec<u8>,
    /// A Solaris pass that copies again the files that were changing.
    pub is_redump: bool,
    /// Only chosen subtrees were dumped, and `file_system` does not show it.
    pub is_partial: bool,
    /// Where the format has them.
    pub ids: Option<Ids>,
}

pub type Uuid = [u8; 16];

/// The UUIDs of a dump and of what it refers to. They outweigh all names and dates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ids {
    pub dump: Uuid,
    pub file_system: Uuid,
    pub base: Option<Uuid>,
    /// The interrupted run that this one finishes. Opened together, the two are one dump.
    pub resumes: Option<Uuid>,
}

impl Label {
    /// Whether the volumes with these labels have to be opened together.
    pub fn is_same_dump(&self, other: &Self) -> bool {
        match (self.ids, other.ids) {
            (Some(ours), Some(theirs)) => {
                ours.dump == theirs.dump
                    || ours.resumes == Some(theirs.dump)
                    || theirs.resumes == Some(ours.dump)
            }
            (None, None) => {
                (self.date, self.base_date) == (other.date, other.base_date)
                    && !self.contradicts(other)
            }
            _ => false,
        }
    }

    /// Whether it names `other` as its base.
    pub fn builds_on(&self, other: &Self) -> bool {
        match self.ids.zip(other.ids) {
            Some((ours, theirs)) => ours.base == Some(theirs.dump),
            None => self.base_date != 0 && self.base_date == other.date,
        }
    }

    /// `the level 0 dump of alpha:/home, 2026-12-22T02:15:00Z`, escaped.
    pub fn title(&self) -> String {
        let level = self.level.map_or("incremental".into(), |level| format!("level {level}"));
        let parts = [&self.host[..], self.mount_point().unwrap_or(&self.device)];
        let place = Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join(&b':');
        let place = if place.is_empty() { String::new() } else { format!("{}, ", Escaped(&place)) };
        format!("the {level} dump of {place}{}", crate::date::iso(self.date))
    }

    /// Where the file system was mounted, if the dump knew.
    pub fn mount_point(&self) -> Option<&[u8]> {
        let path =
            self.file_system.split_once_str(" (dir ").map_or(&*self.file_system, |(path, _)| path);
        path.starts_with(b"/").then_some(path)
    }

    /// Whether the host, the device and the file system are the same; `None` where either lacks it.
    fn agreement(&self, other: &Self) -> [Option<bool>; 3] {
        let same = |ours: &[u8], theirs: &[u8]| {
            (!ours.is_empty() && !theirs.is_empty()).then(|| ours == theirs)
        };
        let file_systems =
            self.mount_point().zip(other.mount_point()).map(|(ours, theirs)| ours == theirs);
        [same(&self.host, &other.host), same(&self.device, &other.device), file_systems]
    }

    pub fn names_same_file_system(&self, other: &Self) -> bool {
        // A clone of a disk keeps its UUID, so the names must agree too.
        if self.ids.zip(other.ids).is_some_and(|(a, b)| a.file_system != b.file_system) {
            return false;
        }
        matches!(self.agreement(other), [Some(true), Some(true), _] | [Some(true), _, Some(true)])
    }

    /// Any one name may change between two dumps of a file system, but hardly two at once.
    pub fn names_other_file_system(&self, other: &Self) -> bool {
        self.agreement(other).iter().filter(|&&same| same == Some(false)).count() > 1
    }

    /// Whether the two name different hosts, devices or file systems. A missing name doesn't count.
    pub fn contradicts(&self, other: &Self) -> bool {
        self.agreement(other).contains(&Some(false))
    }
}

impl Header {
    /// Every header repeats these fields, unless a Solaris ACL has taken their place.
    pub fn label(&self) -> Label {
        let quirks = self.dialect.quirks();
        let (date, base_date) = self.dates();
        let dates_only =
            Label { date, base_date, level: (base_date == 0).then_some(0), ..Label::default() };
        let is_solaris = quirks.attributes == AttributeFormat::Solaris;
        // A TS_ADDR keeps the ACL of its TS_INODE, but not the flag.
        let may_hold_acl = self.has_flag(DR_HASMETA) || self.kind() == RecordKind::Continuation;
        if !quirks.has_label || is_solaris && may_hold_acl {
            return dates_only;
        }
        let has_level = self.field(LABEL_FIELDS).iter().any(|&byte| byte != 0);
        Label {
            level: if has_level { Some(self.uint(C_LEVEL)) } else { dates_only.level },
            label: self.text(C_LABEL),
            file_system: self.text(C_FILESYS),
            device: self.text(C_DEV),
            host: self.text(C_HOST),
            is_redump: is_solaris && self.has_flag(DR_REDUMP),
            ..dates_only
        }
    }

    /// Text is padded with NULs, but may fill its field.
    fn text(&self, field: Field) -> Vec<u8> {
        self.field(field).iter().copied().take_while(|&byte| byte != 0).collect()
    }
}

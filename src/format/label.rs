//! What a volume header says of the dump as a whole.

use bstr::ByteSlice;
use serde::{Deserialize, Serialize};

use super::dialect::Family;
use super::header::{Header, RecordKind, flags};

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
}

impl Label {
    /// Where the file system was mounted, if the dump knew.
    pub fn mount_point(&self) -> Option<&[u8]> {
        let path =
            self.file_system.split_once_str(" (dir ").map_or(&*self.file_system, |(path, _)| path);
        path.starts_with(b"/").then_some(path)
    }

    /// Whether the host, the device and the file system are the same; `None` where either is silent.
    fn agreement(&self, other: &Self) -> [Option<bool>; 3] {
        let same = |ours: &[u8], theirs: &[u8]| {
            (!ours.is_empty() && !theirs.is_empty()).then(|| ours == theirs)
        };
        let file_systems =
            self.mount_point().zip(other.mount_point()).map(|(ours, theirs)| ours == theirs);
        [same(&self.host, &other.host), same(&self.device, &other.device), file_systems]
    }

    pub fn names_same_file_system(&self, other: &Self) -> bool {
        matches!(self.agreement(other), [Some(true), Some(true), _] | [Some(true), _, Some(true)])
    }

    /// Any one name may change between two dumps of a file system, but hardly two at once.
    pub fn names_other_file_system(&self, other: &Self) -> bool {
        self.agreement(other).iter().filter(|&&same| same == Some(false)).count() > 1
    }

    /// Whether the two name different hosts, devices or file systems. Silence contradicts nothing.
    pub fn contradicts(&self, other: &Self) -> bool {
        self.agreement(other).contains(&Some(false))
    }
}

impl Header {
    /// Other headers than a volume's repeat these fields, unless an ACL has taken their place.
    pub fn label(&self) -> Label {
        let (date, base_date) = self.dates();
        let mut label =
            Label { date, base_date, level: (base_date == 0).then_some(0), ..Label::default() };
        let is_solaris = self.dialect.family == Family::Solaris;
        let may_hold_acl =
            self.flags() & flags::HAS_META != 0 || self.kind() == RecordKind::Continuation;
        if self.dialect.is_ancient() || is_solaris && may_hold_acl {
            return label;
        }
        let text = |at: usize, len: usize| {
            self.bytes[at..at + len].iter().copied().take_while(|&byte| byte != 0).collect()
        };
        (label.label, label.file_system) = (text(676, 16), text(696, 64));
        (label.device, label.host) = (text(760, 64), text(824, 64));
        label.is_redump = is_solaris && self.flags() & flags::REDUMP != 0;
        if self.bytes[676..888].iter().any(|&byte| byte != 0) {
            label.level = Some(self.u32(692));
        }
        label
    }
}

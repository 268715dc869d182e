//! The events in the life of one path.

use super::timeline::{History, Span, Timeline};
use crate::backup::{Presence, Record};
use crate::damage::Damage;
use crate::file::{FileKind, Metadata};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// Each time that a path appeared, changed or went.
    Changes,
    /// The last state that held each path which the newest does not.
    Deleted,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Add(Summary),
    Modify(Summary),
    /// With the last version.
    Delete(Summary),
    /// The path may have appeared, changed or gone here, or not.
    Unknown(Damage),
}

/// What an event tells of a version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub inode: u64,
    pub kind: FileKind,
    pub size: u64,
    pub modified: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub path: Box<[u8]>,
    /// As `info` numbers the dumps.
    pub dump: usize,
    pub date: i64,
    pub change: Change,
    /// For a deletion: the inode is still in use, so the file may only have been excluded.
    pub may_be_left_out: bool,
}

impl Change {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Add(_) => "add",
            Self::Modify(_) => "modify",
            Self::Delete(_) => "delete",
            Self::Unknown(_) => "unknown",
        }
    }

    pub fn summary(&self) -> Result<&Summary, &Damage> {
        match self {
            Self::Add(summary) | Self::Modify(summary) | Self::Delete(summary) => Ok(summary),
            Self::Unknown(damage) => Err(damage),
        }
    }
}

impl From<&Record> for Summary {
    fn from(Record { metadata, .. }: &Record) -> Self {
        let Metadata { inode, kind, size, modified, .. } = *metadata;
        Self { inode, kind, size, modified: modified.seconds }
    }
}

impl Query {
    /// Leaves out what happened before the time `since`.
    pub fn events(
        self,
        history: &History,
        path: &[u8],
        timeline: &Timeline,
        since: i64,
    ) -> Vec<Event> {
        let mut changes = match self {
            Self::Changes => changes(timeline),
            Self::Deleted => Vec::from_iter(deletion(timeline)),
        };
        changes.retain(|(index, change)| {
            // This row names the last dump to hold the path, and the next is the first to lack it.
            let is_last_held = self == Self::Deleted && matches!(change, Change::Delete(_));
            history.states[index + usize::from(is_last_held)].dump.label.date >= since
        });
        let event = |(index, change): (usize, Change)| {
            let state = &history.states[index];
            let may_be_left_out = matches!(&change, Change::Delete(last) if {
                let first_without = &history.states[index + usize::from(self == Self::Deleted)];
                first_without.files.names().is_in_use_and_nameless(last.inode)
            });
            let (dump, date) = (state.number, state.dump.label.date);
            Event { path: path.into(), dump, date, change, may_be_left_out }
        };
        changes.into_iter().map(event).collect()
    }
}

/// After an unknown span, the comparison is with the last version known.
fn changes(timeline: &Timeline) -> Vec<(usize, Change)> {
    let mut changes = Vec::new();
    let mut known: Option<&Record> = None;
    for Span { states, presence } in &timeline.spans {
        let change = match presence {
            Presence::Held(record) => match known.replace(record) {
                None => Some(Change::Add(record.into())),
                Some(before) if before.is_same_version(record) => None,
                Some(_) => Some(Change::Modify(record.into())),
            },
            Presence::Absent => known.take().map(|before| Change::Delete(before.into())),
            Presence::Unknown(damage) => Some(Change::Unknown(damage.clone())),
        };
        changes.extend(change.map(|change| (states.start, change)));
    }
    changes
}

fn deletion(timeline: &Timeline) -> Option<(usize, Change)> {
    let unknown = |span: &Span| match &span.presence {
        Presence::Unknown(damage) => Some((span.states.start, Change::Unknown(damage.clone()))),
        Presence::Held(_) | Presence::Absent => None,
    };
    let held = |span: &Span| Some((span.states.end - 1, Change::Delete(span.record()?.into())));
    let (newest, older) = timeline.spans.split_last()?;
    match newest.presence {
        Presence::Held(_) => None,
        Presence::Unknown(_) if older.iter().any(|span| span.record().is_some()) => unknown(newest),
        Presence::Unknown(_) => None,
        Presence::Absent => older.iter().rev().find_map(held).or(older.iter().find_map(unknown)),
    }
}

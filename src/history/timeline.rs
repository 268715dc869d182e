//! What one path was in each state, and the step from a directory to its children.

use std::ops::Range;
use std::sync::Arc;

use crate::backup::{Presence, Record, State, names_missing};
use crate::damage::Damage;
use crate::format::Directory;

/// The states of one file system, oldest first. Never empty.
#[derive(Clone)]
pub struct History {
    pub states: Vec<State>,
}

/// Consecutive states in which a path was the same header, or absent, or unknown.
#[derive(Clone)]
pub struct Span {
    /// Indexes into [`History::states`].
    pub states: Range<usize>,
    pub presence: Presence,
}

/// Spans that cover every state, oldest first.
#[derive(Clone, Default)]
pub struct Timeline {
    pub spans: Vec<Span>,
}

impl Span {
    pub fn record(&self) -> Option<&Record> {
        match &self.presence {
            Presence::Held(record) => Some(record),
            Presence::Absent | Presence::Unknown(_) => None,
        }
    }

    pub fn directory(&self) -> Option<&Record> {
        self.record().filter(|record| record.is_directory())
    }
}

impl Timeline {
    fn push(&mut self, states: Range<usize>, presence: Presence) {
        if let Some(last) = self.spans.last_mut() {
            let continues = match (&last.presence, &presence) {
                (Presence::Held(last), Presence::Held(next)) => last.is_same_header(next),
                (Presence::Absent, Presence::Absent) => true,
                (Presence::Unknown(_), Presence::Unknown(_)) => true,
                _ => false,
            };
            if continues {
                last.states.end = states.end;
                return;
            }
        }
        self.spans.push(Span { states, presence });
    }

    /// False for a name that no state lists, such as that of a file marked `nodump`.
    pub fn may_have_existed(&self) -> bool {
        self.spans.iter().any(|span| !matches!(span.presence, Presence::Absent))
    }

    pub fn was_ever_directory(&self) -> bool {
        self.spans.iter().any(|span| span.directory().is_some())
    }

    /// Whether it was a directory that has since been dumped again, or has gone.
    pub fn may_have_lost_children(&self) -> bool {
        self.spans.iter().rev().skip(1).any(|span| span.directory().is_some())
    }
}

impl History {
    pub fn root(&self) -> Timeline {
        let mut timeline = Timeline::default();
        for (index, state) in self.states.iter().enumerate() {
            timeline.push(index..index + 1, state.files.names().presence_of_root());
        }
        timeline
    }

    /// The timeline at the end of a path's names.
    pub fn follow(&self, names: &[&[u8]]) -> Timeline {
        names.iter().fold(self.root(), |timeline, name| self.open(&timeline).child(self, name))
    }

    /// Reads the entries of each span in which the path was a directory.
    pub fn open(&self, timeline: &Timeline) -> OpenDirectory {
        let spans = timeline.spans.iter().map(|span| {
            let entries = match &span.presence {
                Presence::Held(record) if record.is_directory() => {
                    match self.states[span.states.start].files.names().entries_of(record) {
                        Ok(entries) => Entries::Read(record.clone(), entries),
                        Err(error) => Entries::Unknown((&error).into()),
                    }
                }
                Presence::Held(_) | Presence::Absent => Entries::None,
                Presence::Unknown(damage) => Entries::Unknown(damage.clone()),
            };
            (span.states.clone(), entries)
        });
        OpenDirectory { spans: spans.collect() }
    }
}

/// Every version of a directory's entries.
pub struct OpenDirectory {
    spans: Vec<(Range<usize>, Entries)>,
}

enum Entries {
    Read(Record, Arc<Directory>),
    /// The path was absent, or was not a directory.
    None,
    Unknown(Damage),
}

impl OpenDirectory {
    fn versions(&self) -> impl DoubleEndedIterator<Item = (usize, &Directory)> {
        self.spans.iter().filter_map(|(states, entries)| match entries {
            Entries::Read(_, directory) => Some((states.start, &**directory)),
            Entries::None | Entries::Unknown(_) => None,
        })
    }

    /// Every name that it ever had, in byte order, each with the inode that it last led to.
    fn names(&self) -> Vec<(&[u8], u64)> {
        let mut all: Vec<(&[u8], u64)> = Vec::new();
        for (_, directory) in self.versions().rev() {
            all.extend(directory.entries().iter().map(|it| (directory.name(it), it.inode)));
            // A stable sort merges the two sorted runs, and keeps the newer of a name first.
            all.sort_by_key(|&(name, _)| name);
            all.dedup_by_key(|&mut (name, _)| name);
        }
        all
    }

    pub fn has_name(&self, name: &[u8]) -> bool {
        self.versions().any(|(_, directory)| directory.find(name).is_some())
    }

    /// The first state in which it has lost some of its names, and why.
    pub fn missing_names(&self) -> Option<(usize, Damage)> {
        self.versions().find_map(|(state, directory)| Some((state, names_missing(directory)?)))
    }

    /// The timeline of each name that `is_wanted`, in byte order of the names.
    pub fn children(
        &self,
        history: &History,
        mut is_wanted: impl FnMut(&[u8]) -> bool,
    ) -> Vec<(Box<[u8]>, Timeline)> {
        let mut names = self.names();
        names.retain(|(name, _)| is_wanted(name));
        for (state, directory) in self.versions() {
            let inodes = names.iter().filter_map(|(name, _)| Some(directory.find(name)?.inode));
            history.states[state].files.names().prefetch(inodes);
        }
        // Inodes are cheapest to find in the order in which they are stored.
        names.sort_unstable_by_key(|&(_, inode)| inode);
        let mut children: Vec<(Box<[u8]>, Timeline)> =
            names.into_iter().map(|(name, _)| (name.into(), self.child(history, name))).collect();
        children.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        children
    }

    pub fn child(&self, history: &History, name: &[u8]) -> Timeline {
        let mut timeline = Timeline::default();
        for (states, entries) in &self.spans {
            let presence = match entries {
                Entries::Read(parent, directory) => {
                    history.states[states.start].files.names().presence_in(parent, directory, name)
                }
                Entries::None => Presence::Absent,
                Entries::Unknown(damage) => Presence::Unknown(damage.clone()),
            };
            timeline.push(states.clone(), presence);
        }
        timeline
    }

    /// Whether the name never led to a directory. This reads no header of a file, and may say no
    /// where the answer is yes.
    pub fn surely_names_no_directory(&self, history: &History, name: &[u8]) -> bool {
        self.versions().all(|(state, directory)| {
            let names = history.states[state].files.names();
            directory.find(name).is_none_or(|entry| names.surely_names_no_directory(entry))
        })
    }

    /// In the same way, whether nothing at or below the name is gone from the newest state.
    pub fn surely_keeps(&self, history: &History, name: &[u8]) -> bool {
        let Some((states, Entries::Read(_, newest))) = self.spans.last() else { return false };
        let names = history.states[states.start].files.names();
        newest.find(name).is_some_and(|entry| names.surely_lists_file(entry))
            && self.surely_names_no_directory(history, name)
    }
}

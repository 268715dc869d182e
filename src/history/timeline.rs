//! What one path was in each state, and the step from a directory to its children.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use crate::backup::{Presence, Record, State, names_missing};
use crate::damage::Damage;
use crate::format::{Directory, DirectoryEntry};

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
        if states.is_empty() {
            return;
        }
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

    fn at(&self, state: usize) -> Option<&Presence> {
        let span = self.spans.get(self.spans.partition_point(|span| span.states.end <= state))?;
        Some(&span.presence)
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
        let spans = Vec::from_iter(spans);
        let doubt = |(states, entries): &(Range<usize>, Entries)| match entries {
            Entries::Read(_, directory) => Some((states.clone(), names_missing(directory)?)),
            Entries::Unknown(damage) => Some((states.clone(), damage.clone())),
            Entries::None => None,
        };
        let doubts = spans.iter().filter_map(doubt).collect();
        OpenDirectory { spans, doubts, possible_directories: OnceCell::new() }
    }
}

/// Every version of a directory's entries.
pub struct OpenDirectory {
    spans: Vec<(Range<usize>, Entries)>,
    /// The spans in which a name with no entry may still have existed, and why.
    doubts: Vec<(Range<usize>, Damage)>,
    possible_directories: OnceCell<HashSet<Box<[u8]>>>,
}

enum Entries {
    Read(Record, Arc<Directory>),
    /// The path was absent, or was not a directory.
    None,
    Unknown(Damage),
}

impl OpenDirectory {
    fn read_spans(&self) -> impl Iterator<Item = (&Range<usize>, &Record, &Directory)> {
        self.spans.iter().filter_map(|(states, entries)| match entries {
            Entries::Read(record, directory) => Some((states, record, &**directory)),
            Entries::None | Entries::Unknown(_) => None,
        })
    }

    fn versions(&self) -> impl Iterator<Item = (usize, &Directory)> {
        self.read_spans().map(|(states, _, directory)| (states.start, directory))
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
        let mut children: HashMap<&[u8], Option<Timeline>> = HashMap::new();
        for (states, parent, directory) in self.read_spans() {
            let mut to_read = Vec::new();
            for entry in directory.entries() {
                let name = directory.name(entry);
                let child =
                    children.entry(name).or_insert_with(|| is_wanted(name).then(Timeline::default));
                let Some(timeline) = child else { continue };
                self.add_nameless(timeline, states.start);
                match self.carried_over(history, states.start, parent, name, entry, timeline) {
                    Some(presence) => timeline.push(states.clone(), presence),
                    None => to_read.push(entry),
                }
            }
            // Inodes are cheapest to find in the order in which they are stored.
            to_read.sort_unstable_by_key(|entry| entry.inode);
            let names = history.states[states.start].files.names();
            names.prefetch(to_read.iter().map(|entry| entry.inode));
            for name in to_read.into_iter().map(|entry| directory.name(entry)) {
                if let Some(Some(timeline)) = children.get_mut(name) {
                    timeline.push(states.clone(), names.presence_in(parent, directory, name));
                }
            }
        }
        let wanted = children.into_iter().filter_map(|(name, child)| Some((name.into(), child?)));
        let mut children: Vec<(Box<[u8]>, Timeline)> = wanted.collect();
        children.iter_mut().for_each(|(_, child)| self.add_nameless(child, history.states.len()));
        children.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        children
    }

    pub fn child(&self, history: &History, name: &[u8]) -> Timeline {
        let mut timeline = Timeline::default();
        for (states, parent, directory) in self.read_spans() {
            let Some(entry) = directory.find(name) else { continue };
            self.add_nameless(&mut timeline, states.start);
            let names = history.states[states.start].files.names();
            let carried = self.carried_over(history, states.start, parent, name, entry, &timeline);
            let presence = carried.unwrap_or_else(|| names.presence_in(parent, directory, name));
            timeline.push(states.clone(), presence);
        }
        self.add_nameless(&mut timeline, history.states.len());
        timeline
    }

    /// Extends a child's timeline up to the state `end`, over states that show no entry for it.
    fn add_nameless(&self, timeline: &mut Timeline, end: usize) {
        let mut next = timeline.spans.last().map_or(0, |span| span.states.end);
        let first = self.doubts.partition_point(|(states, _)| states.start < next);
        for (states, damage) in
            self.doubts[first..].iter().take_while(|(states, _)| states.end <= end)
        {
            timeline.push(next..states.start, Presence::Absent);
            timeline.push(states.clone(), Presence::Unknown(damage.clone()));
            next = states.end;
        }
        timeline.push(next..end, Presence::Absent);
    }

    /// What a name was in the state's base, if the state's own dump leaves it as it was. Without
    /// this, each dump would follow an old file all the way down its chain.
    fn carried_over(
        &self,
        history: &History,
        state: usize,
        parent: &Record,
        name: &[u8],
        entry: &DirectoryEntry,
        so_far: &Timeline,
    ) -> Option<Presence> {
        let state = &history.states[state];
        let base = state.base()?.checked_sub(history.states[0].number)?;
        let span = self.spans.partition_point(|(states, _)| states.end <= base);
        let (_, Entries::Read(old_parent, old_directory)) = &self.spans[span] else { return None };
        let facts = |entry: &DirectoryEntry| {
            (entry.inode, entry.generation, entry.kind, entry.is_further_name)
        };
        let is_same = old_parent.node() == parent.node()
            && facts(old_directory.find(name)?) == facts(entry)
            && state.files.names().is_left_to_base(entry.inode);
        let presence = so_far.at(base).filter(|presence| !matches!(presence, Presence::Unknown(_)));
        presence.filter(|_| is_same).cloned()
    }

    /// Whether the name never led to a directory. This reads no header of a file, and may say no
    /// where the answer is yes.
    pub fn surely_names_no_directory(&self, history: &History, name: &[u8]) -> bool {
        let possible_directories = self.possible_directories.get_or_init(|| {
            let mut found = HashSet::new();
            for (state, directory) in self.versions() {
                let names = history.states[state].files.names();
                let entries = directory.entries().iter();
                let unsure = entries.filter(|entry| !names.surely_names_no_directory(entry));
                found.extend(unsure.map(|entry| directory.name(entry).into()));
            }
            found
        });
        !possible_directories.contains(name)
    }

    /// In the same way, whether nothing at or below the name is gone from the newest state.
    pub fn surely_keeps(&self, history: &History, name: &[u8]) -> bool {
        let Some((states, Entries::Read(_, newest))) = self.spans.last() else { return false };
        let names = history.states[states.start].files.names();
        newest.find(name).is_some_and(|entry| names.surely_lists_file(entry))
            && self.surely_names_no_directory(history, name)
    }
}

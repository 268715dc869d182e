//! Collecting the events of the paths that the user chose.

use std::collections::HashSet;
use std::sync::Arc;

use super::changes::{Event, Query};
use super::timeline::{History, Timeline};
use crate::backup::{Backup, FileSystem};
use crate::damage::Damage;
use crate::file::FileKind;
use crate::select::{self, Glob};
use crate::tree::{Entry, Listing, NodeId, Step, Walker, names_along};

pub struct Search<'a> {
    query: Query,
    globs: &'a [Glob],
    /// The tops of the file systems. Each hides the directory that it is mounted on.
    tops: HashSet<Vec<u8>>,
    /// Oldest first, and then in the order of their paths.
    pub events: Vec<Event>,
    /// Directories that may have had more names than any state shows, with the number of a dump.
    pub unsearched: Vec<(Vec<u8>, usize, Damage)>,
}

/// A directory that the walk is in.
struct DirectoryState {
    /// An entry's node is an index into these.
    children: Vec<Timeline>,
    /// Whether all of it was chosen.
    is_chosen: bool,
}

/// Each file system that the job needs, up to the state shown, with the path of its top.
fn histories(backup: &Backup) -> impl Iterator<Item = (&[u8], History)> {
    backup.needed_file_systems().map(|file_system| (&*file_system.top, history_of(file_system)))
}

fn history_of(file_system: &FileSystem) -> History {
    History { states: file_system.states_up_to_shown().to_vec() }
}

/// The names along `path` below a file system's top: none if the path leads down to that top.
/// `None` if the path is elsewhere, or in a file system that is mounted on this one.
fn names_below<'p>(backup: &Backup, top: &[u8], path: &'p [u8]) -> Option<Vec<&'p [u8]>> {
    let normal = select::normal(path);
    if select::is_within(top, &normal) {
        return Some(Vec::new());
    }
    let is_owner = backup.file_system_at(&normal)?.top == top;
    is_owner.then(|| names_along(path).split_off(names_along(top).len()))
}

/// Whether any state had `path`, or may have.
pub fn is_known(backup: &Backup, path: &[u8]) -> bool {
    timelines(backup, path).any(|timeline| timeline.may_have_existed())
}

pub fn surely_existed(backup: &Backup, path: &[u8]) -> bool {
    let is_held = |timeline: Timeline| timeline.spans.iter().any(|span| span.record().is_some());
    timelines(backup, path).any(is_held)
}

fn timelines(backup: &Backup, path: &[u8]) -> impl Iterator<Item = Timeline> {
    backup.file_systems().iter().filter_map(|file_system| {
        let names = names_below(backup, &file_system.top, path)?;
        Some(history_of(file_system).follow(&names))
    })
}

impl<'a> Search<'a> {
    /// Each of `paths`, and each match of a pattern, stands for all that is below it too.
    pub fn run(backup: &Backup, query: Query, paths: Vec<Vec<u8>>, globs: &'a [Glob]) -> Self {
        let tops = backup.file_systems().iter().map(|each| each.top.clone()).collect();
        let mut search = Self { query, globs, tops, events: Vec::new(), unsearched: Vec::new() };
        let paths = select::outermost(paths);
        for (top, history) in histories(backup) {
            for names in paths.iter().filter_map(|path| names_below(backup, top, path)) {
                let below = names.iter().flat_map(|&name| [b"/", name]);
                let path = bstr::concat([top].into_iter().chain(below));
                let timeline = history.follow(&names);
                if !names.is_empty() {
                    search.events.extend(query.events(&history, &path, &timeline));
                }
                search.walk(&history, &path, &timeline, true);
            }
            if !globs.is_empty() {
                let is_chosen = memchr::memchr_iter(b'/', top)
                    .chain([top.len()])
                    .any(|end| search.matches(&top[..end], true));
                search.walk(&history, top, &history.root(), is_chosen);
            }
        }
        search.events.sort_by(|a, b| {
            let by_names =
                || a.path.split(|&byte| byte == b'/').cmp(b.path.split(|&byte| byte == b'/'));
            (a.date, a.dump).cmp(&(b.date, b.dump)).then_with(by_names)
        });
        // A path can be both named and matched.
        search.events.dedup();
        search
    }

    /// The patterns that chose no event.
    pub fn unmatched(&self) -> impl Iterator<Item = &'a Glob> {
        let chose = |glob: &Glob, Event { path, change, .. }: &Event| {
            let is_directory =
                change.summary().is_ok_and(|summary| summary.kind == FileKind::Directory);
            let mut ancestors = memchr::memchr_iter(b'/', path).map(|end| &path[..end]);
            glob.matches(path, is_directory) || ancestors.any(|above| glob.matches(above, true))
        };
        self.globs.iter().filter(move |glob| !self.events.iter().any(|event| chose(glob, event)))
    }

    fn matches(&self, path: &[u8], is_directory: bool) -> bool {
        self.globs.iter().any(|glob| glob.matches(path, is_directory))
    }

    fn may_match_below(&self, path: &[u8]) -> bool {
        self.globs.iter().any(|glob| glob.may_match_below(path))
    }

    /// Collects the events below `top`.
    fn walk(&mut self, history: &History, top: &[u8], timeline: &Timeline, is_chosen: bool) {
        let mut walker = Walker::new(top);
        if let Some((listing, frame)) = self.enter(history, top, timeline, is_chosen) {
            walker.descend(listing, frame);
        }
        while let Some(Step { path, entry, parent }) = walker.advance() {
            let timeline = &parent.children[entry.node.0 as usize];
            let is_chosen = parent.is_chosen || self.matches(path, timeline.was_ever_directory());
            if is_chosen {
                self.events.extend(self.query.events(history, path, timeline));
            }
            if let Some((listing, frame)) = self.enter(history, path, timeline, is_chosen) {
                walker.descend(listing, frame);
            }
        }
    }

    /// Opens a directory, unless there can be no event below it.
    fn enter(
        &mut self,
        history: &History,
        path: &[u8],
        timeline: &Timeline,
        is_chosen: bool,
    ) -> Option<(Arc<Listing>, DirectoryState)> {
        let may_have_events = match self.query {
            Query::Changes => timeline.was_ever_directory(),
            Query::Deleted => timeline.may_have_lost_children(),
        };
        if !may_have_events || !(is_chosen || self.may_match_below(path)) {
            return None;
        }
        let directory = history.open(timeline);
        if let Some((state, damage)) = directory.missing_names() {
            self.unsearched.push((select::normal(path), history.states[state].number, damage));
        }
        // A name that is sure to add no event is left out, so that its inodes are not read.
        let is_wanted = |name: &[u8]| {
            if self.query == Query::Deleted && directory.surely_keeps(history, name) {
                return false;
            }
            let child = [path, b"/", name].concat();
            if self.tops.contains(&child) {
                return false;
            }
            is_chosen
                || self.matches(&child, true)
                || self.may_match_below(&child)
                    && !directory.surely_names_no_directory(history, name)
        };
        let (mut listing, mut children) = (Listing::default(), Vec::new());
        for (index, (name, timeline)) in (0..).zip(directory.children(history, is_wanted)) {
            listing.entries.push(Entry { name, node: NodeId(index), kind: None });
            children.push(timeline);
        }
        Some((Arc::new(listing), DirectoryState { children, is_chosen }))
    }
}

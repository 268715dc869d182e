//! Collecting the events of the paths that the user chose.

use std::collections::HashSet;
use std::sync::Arc;

use super::changes::{Event, Query};
use super::timeline::{History, Timeline};
use crate::backup::{Backup, FileSystem, State};
use crate::damage::Damage;
use crate::file::FileKind;
use crate::select::{self, Glob};
use crate::tree::{Entry, Listing, NodeId, Step, Walker, names_along};

pub struct Search<'a> {
    query: Query,
    since: i64,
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

/// The states that a search reads: those up to the one shown, from the last before the time
/// `since` that has no problem. That one knows every path, so no earlier one can matter.
pub fn states_read(file_system: &FileSystem, since: i64) -> &[State] {
    let states = file_system.states_up_to_shown();
    let earlier = states.iter().take_while(|state| state.dump.label.date < since).count();
    let is_sound = |state: &State| !file_system.chain_of(state).any(State::has_problems);
    &states[states[..earlier].iter().rposition(is_sound).unwrap_or(0)..]
}

/// Whether any state had `path`, or may have.
pub fn is_known(backup: &Backup, path: &[u8]) -> bool {
    any_timeline(backup, path, Timeline::may_have_existed)
}

pub fn surely_existed(backup: &Backup, path: &[u8]) -> bool {
    any_timeline(backup, path, |timeline| timeline.spans.iter().any(|span| span.record().is_some()))
}

/// The state shown is asked first, which mostly spares opening the others.
fn any_timeline(backup: &Backup, path: &[u8], test: impl Fn(&Timeline) -> bool) -> bool {
    backup.file_systems().iter().any(|file_system| {
        let Some(within) = backup.path_within(file_system, &select::normal(path)) else {
            return false;
        };
        [std::slice::from_ref(&file_system.shown), file_system.states_up_to_shown()]
            .iter()
            .any(|states| test(&History { states: states.to_vec() }.follow(&names_along(&within))))
    })
}

impl<'a> Search<'a> {
    /// Each of `paths`, and each match of a pattern, stands for all that is below it too.
    pub fn run(
        backup: &Backup,
        query: Query,
        since: i64,
        paths: Vec<Vec<u8>>,
        globs: &'a [Glob],
    ) -> Self {
        let tops = backup.file_systems().iter().map(|each| each.top.clone()).collect();
        let mut search =
            Self { query, since, globs, tops, events: Vec::new(), unsearched: Vec::new() };
        let paths = select::outermost(paths);
        for file_system in backup.needed_file_systems() {
            let top = &*file_system.top;
            let history = History { states: states_read(file_system, since).to_vec() };
            for within in paths.iter().filter_map(|path| backup.path_within(file_system, path)) {
                let path = [top, &within].concat();
                let timeline = history.follow(&names_along(&within));
                if !within.is_empty() {
                    search.events.extend(query.events(&history, &path, &timeline, since));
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
                self.events.extend(self.query.events(history, path, timeline, self.since));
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

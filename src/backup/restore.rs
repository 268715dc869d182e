//! What restoring a state takes: which dumps, and whether they are fit for it.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::chain::Resolved;
use super::node::inode_of;
use super::{Backup, FileSystem, State, StateTree};
use crate::archive::Dump;
use crate::date;
use crate::error::Result;
use crate::folder::FailedDump;
use crate::tree::{NodeId, names_along};

impl Backup {
    /// Reads these dumps side by side, so that [`Backup::faults`] is then quick for the sound ones.
    pub fn check<'a>(&self, states: impl Iterator<Item = &'a State>) -> Result<()> {
        self.folder.as_ref().map_or(Ok(()), |folder| folder.check(states.map(|state| &state.dump)))
    }

    /// Why no state that has this dump in its chain can be restored.
    pub fn faults(&self, state: &State) -> Vec<String> {
        let mut faults = Vec::from_iter(state.missing_base().iter().map(ToString::to_string));
        let set = self.folder.as_ref().map(|folder| folder.set_of(&state.dump));
        if !set.is_some_and(|set| set.is_known_sound()) {
            let damage = self.source_damage.iter().cloned().chain(state.dump.problems());
            faults.extend(damage.map(|damage| damage.to_string()));
        }
        faults
    }

    /// Whether only a table of contents of the dump is at hand.
    pub fn has_only_names(&self, state: &State) -> bool {
        let set = self.folder.as_ref().map(|folder| folder.set_of(&state.dump));
        !set.is_some_and(|set| set.is_known_sound()) && state.dump.inventory().has_only_names
    }

    /// Whether the folder has only the dump's index files, which stand for archives kept elsewhere.
    pub fn is_kept_elsewhere(&self, state: &State) -> bool {
        self.folder.as_ref().is_some_and(|folder| folder.set_of(&state.dump).is_absent())
    }

    /// What lies in a file system of a path that starts with `/` and has no `.` or `..`. It is
    /// empty if the path leads down to its top, and `None` if the path is in another.
    pub fn path_within(&self, file_system: &FileSystem, path: &[u8]) -> Option<Vec<u8>> {
        if names_along(&file_system.top).starts_with(&names_along(path)) {
            return Some(Vec::new());
        }
        (self.file_system_at(path)?.top == file_system.top)
            .then(|| path[file_system.top.len()..].into())
    }

    /// Under `--host`, those that lie among other hosts' dumps are left out.
    pub fn failed_dumps(&self) -> Vec<&FailedDump> {
        let Some(folder) = &self.folder else { return Vec::new() };
        let ours: HashSet<_> = self.states.iter().map(|state| Arc::as_ptr(&state.dump)).collect();
        let is_ours = |failed: &&FailedDump| {
            ours.len() == folder.dumps.len()
                || folder
                    .dumps_around(&failed.path)
                    .iter()
                    .any(|dump| ours.contains(&Arc::as_ptr(dump)))
        };
        folder.failed.iter().filter(is_ours).collect()
    }
}

impl FileSystem {
    /// For each of `times`, which rise, the state that [`Moment::AsOf`](super::Moment) picks.
    pub fn at_each(&self, times: impl Iterator<Item = i64>) -> Vec<Option<&State>> {
        let mut by_date = Vec::from_iter(self.states.iter().filter(|state| !self.is_stray(state)));
        by_date.sort_by_key(|state| state.dump.label.date);
        let (mut waiting, mut picked) = (by_date.into_iter().peekable(), None::<&State>);
        let pick = |time: i64| {
            while let Some(state) = waiting.next_if(|state| state.dump.label.date <= time) {
                if picked.is_none_or(|picked| picked.number < state.number) {
                    picked = Some(state);
                }
            }
            picked
        };
        times.map(pick).collect()
    }
}

/// Each date on which one of these dumps began, in order, with its last second.
pub fn days<'a>(states: impl Iterator<Item = &'a State>, zone: &TimeZone) -> Vec<(Date, i64)> {
    let mut days =
        Vec::from_iter(states.filter_map(|state| date::day_of(state.dump.label.date, zone)));
    days.sort();
    days.dedup();
    days.into_iter().filter_map(|day| Some((day, *date::seconds_of(day, zone)?.end()))).collect()
}

impl StateTree {
    /// The dump that has a file's contents.
    pub fn holder(&self, file: NodeId) -> Result<Option<&Arc<Dump>>> {
        match self.chain().resolve(inode_of(file)) {
            Resolved::Found(found) => Ok(Some(found.holder)),
            Resolved::Lost(damage) => Err(damage.into()),
            Resolved::Freed { .. } | Resolved::Absent => Ok(None),
        }
    }
}

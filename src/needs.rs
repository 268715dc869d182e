//! Which archives a restore takes, and which may be deleted.
//!
//! People delete what [`spare`] gives, so it errs towards keeping. An archive is spare only if it
//! was read, if nothing in it is needed or unknown, and if every state to be kept of its file
//! system can be restored.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use crate::backup::{Backup, FileSystem, Moment, State};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::folder::Folder;
use crate::source::name_of;
use crate::status::faults_of;
use crate::text::{Escaped, counted};
use crate::tree::{Flow, NodeId, Visit};

/// The states that are to be restorable.
pub enum Kept {
    Shown,
    /// Those of these seconds and later, and the one that was in force at their end.
    Since(RangeInclusive<i64>),
}

#[derive(Default)]
pub struct Answer {
    /// With the date of the oldest dump that each was chosen for.
    archives: HashMap<PathBuf, i64>,
    /// Why the list may not do what was asked.
    pub problems: Vec<String>,
    pub notes: Vec<String>,
}

impl Answer {
    /// Oldest first.
    pub fn archives(&self) -> Vec<&PathBuf> {
        let mut archives = Vec::from_iter(self.archives.keys());
        archives.sort_by_key(|&path| (self.archives[path], path));
        archives
    }

    fn add(&mut self, archives: Vec<PathBuf>, date: i64) {
        for path in archives {
            let oldest = self.archives.entry(path).or_insert(date);
            *oldest = date.min(*oldest);
        }
    }

    fn add_problems(&mut self, state: &State, problems: impl IntoIterator<Item = String>) {
        let name = state.host_and_file_system();
        self.problems.extend(problems.into_iter().map(|problem| format!("{name}: {problem}")));
    }
}

impl Kept {
    fn states<'a>(&self, file_system: &'a FileSystem) -> &'a [State] {
        let states = file_system.states_up_to_shown();
        let Self::Since(span) = self else { return &states[states.len() - 1..] };
        let in_force = file_system.at(Moment::AsOf(*span.end())).map(|state| state.number);
        let is_kept = |state: &State| {
            state.dump.label.date >= *span.start() || Some(state.number) == in_force
        };
        &states[states.iter().position(is_kept).unwrap_or(states.len() - 1)..]
    }

    /// The dumps in their chains, by number.
    fn dumps<'a>(&self, file_system: &'a FileSystem) -> BTreeMap<usize, &'a State> {
        let chains = self.states(file_system).iter().flat_map(|state| file_system.chain_of(state));
        chains.map(|state| (state.number, state)).collect()
    }
}

fn folder_of(backup: &Backup) -> Result<&Folder> {
    backup.folder.as_deref().ok_or_else(|| {
        Error::invalid("a pipe or a drive has no archives to name")
            .with_hint("give files or folders")
    })
}

/// Every archive in the chains of the kept states.
pub fn for_states(backup: &Backup, kept: &Kept) -> Result<Answer> {
    let (folder, mut answer) = (folder_of(backup)?, Answer::default());
    let needed = backup.file_systems().iter().flat_map(|each| kept.dumps(each).into_values());
    let needed = Vec::from_iter(needed);
    backup.check(needed.iter().copied())?;
    for state in needed {
        answer.add(folder.set_of(&state.dump).archives(None), state.dump.label.date);
        let faults = backup.faults(state).into_iter();
        answer.add_problems(state, faults.map(|fault| format!("{}: {fault}", state.title())));
    }
    Ok(answer)
}

/// The archives with the data of the files at and below `paths`, in any of the kept states.
pub fn for_paths(backup: &Backup, kept: &Kept, paths: &[Vec<u8>]) -> Result<Answer> {
    let (folder, mut answer) = (folder_of(backup)?, Answer::default());
    let mut problems = BTreeSet::new();
    for path in paths {
        let mut exists = false;
        for file_system in backup.file_systems() {
            let Some(within) = backup.path_within(file_system, path) else { continue };
            for state in kept.states(file_system) {
                let mut add = |path: &[u8], file: Result<NodeId>| match file
                    .and_then(|file| Ok((file, state.files.holder(file)?)))
                {
                    Ok((file, Some(dump))) => {
                        let volumes = dump.volumes_of(file.inode());
                        answer.add(folder.set_of(dump).archives(volumes.as_ref()), dump.label.date);
                    }
                    Ok((_, None)) => {}
                    Err(error) => drop(problems.insert(format!("{}: {error}", Escaped(path)))),
                };
                exists |= visit_files(backup, file_system, state, &within, &mut add)?;
                let lacking = file_system.chain_of(state).last().and_then(State::missing_base);
                problems
                    .extend(lacking.map(|gap| format!("{}: {gap}", state.host_and_file_system())));
            }
        }
        if !exists {
            let error = Error::new(ErrorKind::NotFound, "no such file or directory");
            return Err(error.about(Escaped(path)));
        }
    }
    answer.problems.extend(problems);
    Ok(answer)
}

/// Visits all but the directories at and below a path of one state. False if it has no such path.
fn visit_files(
    backup: &Backup,
    file_system: &FileSystem,
    state: &State,
    within: &[u8],
    visit: &mut dyn FnMut(&[u8], Result<NodeId>),
) -> Result<bool> {
    let (tree, top) = (state.tree(), [&file_system.top, within].concat());
    match tree.resolve(within).and_then(|node| Ok((node, tree.metadata(node)?.kind))) {
        Ok((directory, FileKind::Directory)) => {
            tree.walk(directory, &top, |path, met| {
                if backup.file_system_at(path).is_some_and(|owner| owner.top != file_system.top) {
                    return Ok(Flow::Prune);
                }
                match met {
                    Visit::Found(_, facts) if facts.kind == FileKind::Directory => {}
                    Visit::Found(entry, _) => visit(path, Ok(entry.node)),
                    Visit::Lost(_, error) | Visit::Unlisted(_, error) => {
                        visit(path, Err(error.clone()))
                    }
                }
                Ok(Flow::Continue)
            })?;
        }
        Ok((file, _)) => visit(&top, Ok(file)),
        Err(error) if error.kind() == ErrorKind::Damaged => visit(&top, Err(error)),
        Err(_) => return Ok(false),
    }
    Ok(true)
}

/// The archives that no kept state needs.
pub fn spare(backup: &Backup, kept: &Kept) -> Result<Answer> {
    let (folder, mut answer) = (folder_of(backup)?, Answer::default());
    backup.check(backup.file_systems().iter().flat_map(|each| &each.states))?;
    answer.notes.extend(backup.future_dumps());
    let (mut unneeded, mut newer) = (HashMap::<_, Vec<&State>>::new(), 0);
    for file_system in backup.file_systems() {
        let mut needed = kept.dumps(file_system);
        if let Some(present) = file_system.newest_before_future() {
            needed.extend(file_system.chain_of(present).map(|state| (state.number, state)));
        }
        let mut faults = Vec::from_iter(needed.values().flat_map(|state| faults_of(backup, state)));
        // Nothing is given up for deletion on the word of an index.
        let elsewhere = needed.values().filter(|state| backup.is_kept_elsewhere(state));
        faults.extend(elsewhere.map(|state| format!("{}: only its index is here", state.title())));
        if !faults.is_empty() {
            let verdict = "none of its archives is spare, since a state to be kept is broken";
            answer.add_problems(&file_system.shown, faults.into_iter().chain([verdict.into()]));
            continue;
        }
        for state in file_system.states.iter().filter(|state| !needed.contains_key(&state.number)) {
            unneeded.entry(Arc::as_ptr(folder.set_of(&state.dump))).or_default().push(state);
            newer += u64::from(state.number > file_system.shown.number);
        }
    }
    for set in folder.sets().filter(|set| !set.is_absent()) {
        let Some(states) = unneeded.get(&Arc::as_ptr(set)) else { continue };
        if states.len() < set.dump_count {
            continue;
        }
        let archives = set.archives(None);
        if set.holds_only_its_dumps() {
            answer.add(archives, states[0].dump.label.date);
        } else {
            let why = "it can't be read, or holds more than the dumps that the folder shows";
            answer.problems.push(format!("{}: not listed: {why}", name_of(&archives[0])));
        }
    }
    for failed in backup.failed_dumps() {
        answer.problems.push(format!("{}: not listed: {}", name_of(&failed.path), failed.fault));
    }
    if newer > 0 {
        answer.notes.push(format!(
            "the list includes {} newer than the state kept; --since keeps those too",
            counted(newer, "dump")
        ));
    }
    Ok(answer)
}

//! Whether each file system can be restored, and to which days.
//!
//! A day can be restored if every dump in the chain of its last state is there, and shows no
//! damage when it is opened. That checks the headers, and a compressed stream's checksum. Only
//! `verify` reads the files.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::backup::{self, Backup, FileSystem, State};
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Ok,
    /// The newest dump is too old.
    Stale,
    /// The newest state can't be restored.
    Broken,
}

impl Condition {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Stale => "stale",
            Self::Broken => "broken",
        }
    }
}

pub struct Status<'a> {
    pub file_system: &'a FileSystem,
    pub condition: Condition,
    pub restorable: Vec<Date>,
    pub broken: Vec<Date>,
    /// Why days are broken, oldest first.
    pub problems: Vec<String>,
}

/// Dumps after `as_of` don't count. The newest is stale if it began before `fresh_from`.
pub fn of_each<'a>(
    backup: &'a Backup,
    as_of: i64,
    fresh_from: i64,
    zone: &TimeZone,
) -> Result<Vec<Status<'a>>> {
    let file_systems = backup.file_systems();
    backup.check(file_systems.iter().flat_map(FileSystem::states_up_to_shown))?;
    Ok(file_systems.iter().map(|each| of(backup, each, as_of, fresh_from, zone)).collect())
}

fn of<'a>(
    backup: &Backup,
    file_system: &'a FileSystem,
    as_of: i64,
    fresh_from: i64,
    zone: &TimeZone,
) -> Status<'a> {
    let mut faults: BTreeMap<usize, Vec<String>> = BTreeMap::new();
    let mut is_restorable = |state: &State| {
        let mut is_sound = true;
        for link in file_system.chain_of(state) {
            is_sound &=
                faults.entry(link.number).or_insert_with(|| faults_of(backup, link)).is_empty();
        }
        is_sound
    };
    let days = backup::days(file_system.states_up_to_shown().iter(), zone);
    let states = file_system.at_each(days.iter().map(|&(_, end)| end.min(as_of)));
    let (mut restorable, mut broken) = (Vec::new(), Vec::new());
    for (&(day, _), state) in days.iter().zip(states) {
        match state {
            Some(state) if is_restorable(state) => restorable.push(day),
            Some(_) => broken.push(day),
            None => {}
        }
    }
    // A dump dated in the future must not vouch for every night until then.
    let present = file_system.newest_before_future().unwrap_or(&file_system.shown);
    let condition = if !is_restorable(&file_system.shown) || !is_restorable(present) {
        Condition::Broken
    } else if present.dump.label.date < fresh_from {
        Condition::Stale
    } else {
        Condition::Ok
    };
    let problems = faults.into_values().flatten().collect();
    Status { file_system, condition, restorable, broken, problems }
}

/// Each says which dump it is about.
pub fn faults_of(backup: &Backup, state: &State) -> Vec<String> {
    let mut faults = backup.faults(state);
    if backup.has_only_names(state) {
        faults.push("only a table of contents of it is here".into());
    }
    faults.iter().map(|fault| format!("{}: {fault}", state.title())).collect()
}

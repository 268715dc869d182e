//! What is known to be wrong or unusual in a backup, without reading further.

use super::{Backup, Damaged, FileSystem, Layout, Moment, State};
use crate::damage::{Code, Damage};
use crate::date;
use crate::error::Error;
use crate::text::{Escaped, counted};

/// The warnings name this many problems of one dump, and count the rest.
const PROBLEMS_NAMED: usize = 4;
/// A host with the wrong time zone may be this far ahead, and still date its dumps in order.
const MAX_SECONDS_AHEAD: i64 = 86_400;

impl FileSystem {
    /// The newest state that is not dated in the future, if the one shown is. No label says which
    /// of the two was made last, so neither can be taken for the older.
    pub fn newest_before_future(&self) -> Option<&State> {
        let limit = date::now() + MAX_SECONDS_AHEAD;
        if self.shown.dump.label.date <= limit {
            return None;
        }
        self.at(Moment::AsOf(limit)).filter(|state| state.number < self.shown.number)
    }
}

impl Backup {
    fn shown_dumps(&self) -> impl Iterator<Item = &State> {
        self.needed_file_systems().flat_map(FileSystem::shown_chain)
    }

    /// Whether anything that the states shown need is known to be missing or damaged.
    pub fn is_wanting(&self) -> bool {
        // A drive holds one tape at a time. A file that needs another asks for it, or fails.
        let lacks_only_tapes = |state: &State| {
            let is_tape =
                |damage: &Damage| matches!(damage.code(), Code::Truncated | Code::VolumeMissing);
            state.dump.is_on_drive && !state.lacks_base && state.dump.problems().iter().all(is_tape)
        };
        !self.source_damage.is_empty()
            || self.shown_dumps().any(|state| state.has_problems() && !lacks_only_tapes(state))
    }

    /// The warnings about the sources and the states shown.
    pub fn warnings(&self) -> Vec<String> {
        [
            self.warnings_about(self.shown_dumps()),
            self.gaps_elsewhere(),
            self.unused_full_dumps(),
            self.missing_newer_dumps(),
            self.future_dumps(),
        ]
        .concat()
    }

    /// A warning for each state that may be the newest only because its host's clock was wrong.
    pub fn future_dumps(&self) -> Vec<String> {
        if self.moment != Moment::Newest {
            return Vec::new();
        }
        let warning = |file_system: &FileSystem| {
            let (shown, other) = (&file_system.shown, file_system.newest_before_future()?);
            Some(format!(
                "{}: {} is dated in the future, and may be older than {}; `--dump {}` shows that",
                shown.host_and_file_system(),
                shown.title(),
                other.title(),
                other.number
            ))
        };
        self.needed_file_systems().filter_map(warning).collect()
    }

    /// For a job that is yet to choose its files: the missing bases, which the labels alone show.
    fn gaps_elsewhere(&self) -> Vec<String> {
        if self.needed_file_systems().next().is_some() {
            return Vec::new();
        }
        let warning = |state: &State| {
            let note = format!("{}; {}", state.missing_base()?, self.consequence_of_gap(state));
            Some(self.about(state, &note))
        };
        self.file_systems().iter().flat_map(FileSystem::shown_chain).filter_map(warning).collect()
    }

    /// A warning for each full dump that a later one replaces, and each newer dump that is only
    /// stray blocks, unless the user chose the state.
    pub fn unused_full_dumps(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        // In a tree of hosts, a series of full dumps is the usual thing.
        if self.moment != Moment::Newest || self.layout != Layout::Numbered {
            return warnings;
        }
        for FileSystem { states, shown, .. } in self.file_systems() {
            let is_full = |state: &&State| state.dump.label.base_date == 0;
            let full_dumps = counted(states.iter().filter(is_full).count() as u64, "full dump");
            for state in states {
                let why = if state.number > shown.number {
                    format!("is only stray blocks: showing dump {}", shown.number)
                } else if is_full(&state) && !shown.chain.contains(&state.number) {
                    format!("is older: showing the newest of {full_dumps}")
                } else {
                    continue;
                };
                let (source, title, number) = (state.source_name(), state.title(), state.number);
                warnings.push(format!("{source}: {title} {why}; `--dump {number}` shows this one"));
            }
        }
        warnings
    }

    /// A warning for each dump that `--asof` would have shown, had it been given.
    pub fn missing_newer_dumps(&self) -> Vec<String> {
        let Moment::AsOf(time) = self.moment else { return Vec::new() };
        let warning = |FileSystem { states, shown, .. }: &FileSystem| {
            let is_missed = |date: &i64| {
                (shown.dump.label.date + 1..=time).contains(date)
                    && states.iter().all(|state| state.dump.label.date != *date)
            };
            let date =
                states.iter().map(|state| state.dump.label.base_date).filter(is_missed).max()?;
            Some(format!(
                "{}: showing {}, but a later one builds on the dump of {}, which was not given",
                shown.host_and_file_system(),
                shown.title(),
                date::iso(date)
            ))
        };
        self.needed_file_systems().filter_map(warning).collect()
    }

    /// The warnings about the sources and these dumps.
    pub fn warnings_about<'a>(&self, states: impl Iterator<Item = &'a State>) -> Vec<String> {
        let mut warnings: Vec<_> = self.source_damage.iter().map(ToString::to_string).collect();
        warnings.extend(self.source_remarks.iter().map(ToString::to_string));
        warnings.extend(self.left_out().iter().map(ToString::to_string));
        for state in states {
            let mut notes: Vec<_> = state.dump.problems().iter().map(ToString::to_string).collect();
            if notes.len() > PROBLEMS_NAMED + 1 {
                let more = counted(notes.drain(PROBLEMS_NAMED..).count() as u64, "fault");
                notes.push(format!("{more} more; `dumpfs verify` lists them"));
            }
            if let Some(missing) = state.missing_base() {
                notes.push(format!("{missing}; {}", self.consequence_of_gap(state)));
            }
            notes.extend(self.remarks(state));
            warnings.extend(notes.iter().map(|note| self.about(state, note)));
        }
        warnings
    }

    /// What is unusual about a state, and may be harmless.
    pub fn remarks(&self, state: &State) -> Vec<String> {
        let mut remarks = state.dump.remarks();
        let label = &state.dump.label;
        if label.date < label.base_date {
            remarks.push(format!(
                "it is dated before its base, of {}: the clock was set back, and a change made \
                 while it was wrong may be in no dump",
                date::iso(label.base_date)
            ));
        }
        let Some(base) = state.base().map(|number| self.state(number)) else { return remarks };
        let theirs = &base.dump.label;
        if theirs.date != label.base_date {
            let missing = date::iso(label.base_date);
            remarks.push(format!(
                "its base, of {missing}, is missing; using the later {}",
                base.title()
            ));
        }
        if !theirs.host.is_empty() && !label.host.is_empty() && theirs.host != label.host {
            let (ours, theirs) = (Escaped(&label.host), Escaped(&theirs.host));
            remarks.push(format!(
                "its host is {ours}, and its base's is {theirs}: taken for a new name"
            ));
        }
        remarks
    }

    /// What could not be read in a folder.
    pub fn left_out(&self) -> &[Error] {
        self.folder.as_ref().map_or(&[], |folder| &folder.warnings)
    }

    /// With one dump, a message need not say which it is about.
    pub fn title_if_several(&self, state: &State) -> Option<String> {
        match self.layout {
            Layout::Numbered => (self.states.len() > 1).then(|| state.title()),
            _ => Some(format!("{}, {}", state.host_and_file_system(), state.title())),
        }
    }

    /// `note`, saying which dump it is about if there are several.
    pub fn about(&self, state: &State, note: &str) -> String {
        match self.title_if_several(state) {
            Some(title) => format!("{title}: {note}"),
            None => note.into(),
        }
    }

    /// The newest state with no known problem, if that is not the one shown. Damage to one
    /// incremental can hide whole directories that the dumps before it still have.
    pub fn sound_older_state(&self) -> Option<&State> {
        let [only] = self.file_systems() else { return None };
        let is_sound = |&number: &usize| !self.state(number).has_problems();
        let newest_sound = only.shown_chain().find(|state| state.chain.iter().all(is_sound));
        newest_sound.filter(|state| state.number != only.shown.number)
    }

    fn consequence_of_gap(&self, state: &State) -> &'static str {
        match self.damaged {
            _ if state.chain.len() == 1 => "only what changed since then is shown",
            Damaged::Error => {
                "files that may have changed in the gap give an I/O error \
                 (damaged=zero serves their older versions)"
            }
            Damaged::Zero => {
                "files that may have changed in the gap are served from an older dump, \
                 and may be out of date"
            }
        }
    }
}

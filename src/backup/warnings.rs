//! What is known to be wrong or unusual in a backup, without reading further.

use super::{Backup, Damaged, FileSystem, Layout, Moment, State};
use crate::date;
use crate::text::counted;

/// The warnings name this many problems of one dump, and count the rest.
const PROBLEMS_NAMED: usize = 4;

impl Backup {
    fn shown_dumps(&self) -> impl Iterator<Item = &State> {
        self.needed_file_systems().flat_map(FileSystem::shown_chain)
    }

    /// Whether anything that the states shown need is known to be missing or damaged.
    pub fn is_wanting(&self) -> bool {
        !self.source_damage.is_empty() || self.shown_dumps().any(State::has_problems)
    }

    /// The warnings about the sources and the states shown.
    pub fn warnings(&self) -> Vec<String> {
        [self.warnings_about(self.shown_dumps()), self.unused_full_dumps()].concat()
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
            for state in states {
                let is_full = state.dump.label.base_date == 0;
                let is_stray = state.number > shown.number;
                if is_stray || is_full && !shown.chain.contains(&state.number) {
                    warnings.push(format!(
                        "{}: {} adds nothing to the tree, which is that of dump {}; \
                         `--dump {}` shows it",
                        state.source_name(),
                        state.title(),
                        shown.number,
                        state.number
                    ));
                }
            }
        }
        warnings
    }

    /// The warnings about the sources and these dumps.
    pub fn warnings_about<'a>(&self, states: impl Iterator<Item = &'a State>) -> Vec<String> {
        let mut warnings: Vec<_> = self.source_damage.iter().map(ToString::to_string).collect();
        warnings.extend(self.source_remarks.iter().map(ToString::to_string));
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
        let wanted = state.dump.label.base_date;
        if let Some(base) = state.base().map(|number| self.state(number))
            && base.dump.label.date != wanted
        {
            remarks.push(format!(
                "it builds on a dump of {}, and is laid over the later {} instead; \
                 that is right only if both are of one file system",
                date::iso(wanted),
                base.title()
            ));
        }
        remarks
    }

    /// With one dump, a message need not say which it is about.
    pub fn title_if_several(&self, state: &State) -> Option<String> {
        (self.states.len() > 1).then(|| state.title())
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

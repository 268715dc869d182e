//! Reporting the damage that turns up while a command runs.
//!
//! A large archive is opened on a few headers, and with `--early` before its checksum. So a command
//! may learn of damage that the warnings at its start did not give.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Outcome, output};
use crate::backup::Backup;

/// The backups that one command has opened, each with the warnings that it had then.
#[derive(Clone, Default)]
pub struct Opened(Arc<Mutex<Vec<WithWarnings>>>);

type WithWarnings = (Backup, Vec<String>);

impl Opened {
    pub fn add(&self, backup: &Backup) {
        self.0.lock().push((backup.clone(), backup.warnings()));
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }

    /// Prints the new warnings. A failed checksum may cover what the command has already used, so
    /// that is a finding.
    pub(super) fn conclude(&self, mut outcome: Outcome) -> Outcome {
        for (backup, warned) in std::mem::take(&mut *self.0.lock()) {
            for stream in backup.early_dumps().filter_map(|dump| dump.arrival()) {
                stream.finish_reading();
                if stream.has_doubtful_stream() {
                    outcome = Outcome::Findings;
                }
            }
            backup
                .warnings()
                .iter()
                .filter(|warning| !warned.contains(warning))
                .for_each(output::warn);
        }
        outcome
    }
}

impl fmt::Debug for Opened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Opened").finish_non_exhaustive()
    }
}

//! What commands say about `--early`.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Once};

use parking_lot::Mutex;

use super::{Outcome, output};
use crate::archive::Dump;
use crate::backup::Backup;
use crate::damage::Damage;
use crate::error::Result;

/// The arriving dumps that the command has opened, each with the problems known at that time.
/// Every command that takes sources takes the flag, and all are concluded here in one way.
static OPENED: Mutex<Vec<(Arc<Dump>, Vec<Damage>)>> = Mutex::new(Vec::new());

pub fn note_opened(backup: &Backup) {
    OPENED.lock().extend(backup.early_dumps().map(|dump| (dump.clone(), dump.problems())));
}

/// For a command that reports late damage by itself.
pub fn forget_opened() {
    OPENED.lock().clear();
}

/// Reports the damage that turned up in an arriving stream while a command ran. A failed checksum
/// may cover what the command has already used, so that is a finding.
pub fn conclude(mut outcome: Outcome) -> Result<Outcome> {
    for (dump, known) in std::mem::take(&mut *OPENED.lock()) {
        let Some(arrival) = dump.arrival() else { continue };
        arrival.finish_reading();
        for problem in dump.problems().iter().filter(|problem| !known.contains(problem)) {
            output::warn(problem);
        }
        if arrival.has_doubtful_stream() {
            outcome = Outcome::Findings;
        }
    }
    Ok(outcome)
}

/// For a command that has copied files out.
pub fn warn_if_unverified(backup: &Backup) {
    for name in backup.early_dumps().filter_map(|dump| dump.arrival()?.unverified_stream()) {
        output::warn(format_args!(
            "{name}: reading stopped before the checksum that covers these files, so they are \
             not verified; `dumpfs verify` checks the whole stream"
        ));
    }
}

/// Called when a first pass over a stream has taken a while.
pub fn suggest(stream: &str) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        if io::stderr().is_terminal() {
            // Clears the progress bar's line.
            eprint!("\r\x1b[K");
        }
        output::note(format_args!(
            "{stream} is being read to its end first; with --early (or -o early), its files are \
             used as they arrive"
        ));
    });
}

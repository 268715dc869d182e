//! What commands say about `--early`.

use std::io::{self, IsTerminal};
use std::sync::Once;

use super::output;
use crate::backup::Backup;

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

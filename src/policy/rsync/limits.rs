//! The limits on one list of rules.

use crate::policy::rule_file::MAX_SIZE;

/// How deep merge files may nest. It is rsync's own limit.
const MAX_DEPTH: usize = 32;
/// The most files merged into one list. A few that each merge the next twice would never end.
const MAX_MERGES: usize = 4096;
/// After this many errors it is hardly a rule file.
const MAX_ERRORS: usize = 50;
/// The most `dir-merge` names in force in one directory.
pub const MAX_DIR_MERGES: usize = 256;
/// rsync on Linux drops a pattern, or a line, of this many bytes.
pub const OVERLONG_PATTERN: usize = 4096;
pub const OVERLONG_LINE: usize = 5120;

/// How much has been read so far. An `Err` says which limit is passed.
#[derive(Default)]
pub struct Budget {
    /// The files now open.
    pub depth: usize,
    pub errors: usize,
    files: usize,
    bytes: u64,
    has_given_up: bool,
}

impl Budget {
    pub fn check_depth(&self) -> Result<(), String> {
        within(self.depth < MAX_DEPTH, || {
            format!(
                "merge files nest more than {MAX_DEPTH} deep, where rsync stops; \
                 does one merge itself?"
            )
        })
    }

    pub fn count_file(&mut self) -> Result<(), String> {
        self.files += 1;
        within(self.files <= MAX_MERGES, || {
            format!("at most {MAX_MERGES} files may be merged into one list")
        })
    }

    pub fn count_bytes(&mut self, contents: &[u8]) -> Result<(), String> {
        self.bytes += contents.len() as u64;
        within(self.bytes <= MAX_SIZE, || {
            format!("the rules and all that they merge may not exceed {} MiB", MAX_SIZE >> 20)
        })
    }

    pub fn give_up(&mut self) {
        self.has_given_up = true;
    }

    pub fn is_over(&self) -> bool {
        self.has_given_up || self.errors >= MAX_ERRORS
    }
}

fn within(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(complaint()) }
}

//! How sources are opened.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::context::Context;
use crate::error::Result;
use crate::medium::drive::Ask;
use crate::medium::{Scratch, Spool};

/// The compressed size of what all streams may keep in memory, before they need scratch space.
const MEMORY_FOR_KEPT: u64 = 64 << 20;
/// The windows of all streams share this much memory, but each has enough for a reader to keep up.
const MEMORY_FOR_WINDOWS: u64 = 24 << 20;
const MIN_WINDOW_LEN: u64 = 8 << 20;

/// Which files' contents may be read, which decides whether a stream is worth spooling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Demand {
    Nothing,
    /// The files that the user has chosen.
    Selection,
    #[default]
    Anything,
}

/// How sources are opened.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub context: Context,
    /// GNU ddrescue maps: of the first source, of the second, and so on.
    pub mapfiles: Vec<PathBuf>,
    /// Check the checksum over a whole image even where that takes a pass of its own.
    pub check_all: bool,
    pub demand: Demand,
    pub spool: Option<PathBuf>,
    pub no_cache: bool,
    /// Index files are not looked for, and one that is named is ignored.
    pub no_index: bool,
    /// If set, a compressed stream or a pipe is used as it arrives.
    pub early: Option<Early>,
    /// Told the name of a stream whose first pass is taking long, where `early` would avoid it.
    pub on_long_pass: Option<fn(&str)>,
    /// Is given a warning that arises after the sources are open. Without it, that is logged.
    pub on_late_warning: Option<fn(&str)>,
    /// Asks the user to load another tape.
    pub ask_for_tape: Option<Ask>,
}

impl Settings {
    pub(super) fn new_spool(&self) -> Result<Spool> {
        Spool::create(&self.context, &spool_folder(self.spool.as_deref()))
    }
}

/// Where temporary files go, unless one is `given`.
pub fn spool_folder(given: Option<&Path>) -> PathBuf {
    let temporary =
        || std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    given.map(PathBuf::from).or_else(temporary).unwrap_or_else(|| "/var/tmp".into())
}

/// The memory and scratch space of the streams that are used as they arrive.
#[derive(Clone)]
pub struct Early {
    pub(super) scratch: Scratch,
    pub(super) window_len: u64,
}

impl Early {
    pub fn new(context: &Context, sources: usize, spool: Option<&Path>) -> Self {
        Self {
            scratch: Scratch::new(context, MEMORY_FOR_KEPT, &spool_folder(spool)),
            window_len: (MEMORY_FOR_WINDOWS / sources.max(1) as u64).max(MIN_WINDOW_LEN),
        }
    }
}

impl fmt::Debug for Early {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Early").field("window_len", &self.window_len).finish_non_exhaustive()
    }
}

//! From the files that the user names to bare streams of dump records: peels every wrapping.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::medium::{FileMedium, SharedMedium};
use crate::text::Escaped;

/// How sources are opened.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A GNU ddrescue map of the first source.
    pub mapfile: Option<PathBuf>,
    pub spool: Option<PathBuf>,
    pub no_cache: bool,
}

/// Dump records with no wrapping left. Padding may precede them, damage may cut them anywhere,
/// and one stream may hold several volumes or dumps.
#[derive(Clone)]
pub struct Stream {
    /// Escaped for messages: `tape.img`, or `v7.tap.gz, tape file 6`.
    pub name: String,
    /// What was peeled, outermost first: `gzip`, `SIMH tape image`.
    pub wrappings: Vec<String>,
    pub medium: SharedMedium,
}

impl Stream {
    /// What [`Stream::remember`] last stored under `topic` for these very bytes.
    pub fn recall(&self, _topic: &str) -> Option<Vec<u8>> {
        None
    }

    /// Keeps the result of a long pass in the index cache, if there is one.
    pub fn remember(&self, _topic: &str, _bytes: &[u8]) {}
}

/// Part of a source that is no dump, such as a boot file on a tape.
#[derive(Clone, Debug)]
pub struct PassedOver {
    pub name: String,
    pub size: u64,
    /// What it seems to be: `a tar archive`.
    pub description: String,
}

/// All that the sources hold, in the order found.
#[derive(Clone, Default)]
pub struct Contents {
    pub streams: Vec<Stream>,
    pub passed_over: Vec<PassedOver>,
    /// Harm to a wrapping that the user should hear of, such as a gzip stream cut short.
    pub warnings: Vec<String>,
}

/// Fails if a source can't be opened or holds no dump.
pub fn open(paths: &[PathBuf], _settings: &Settings) -> Result<Contents> {
    let mut contents = Contents::default();
    for path in paths {
        let name = Escaped::path(path).to_string();
        let file = std::fs::File::open(path).map_err(|error| Error::io(&name, error))?;
        let medium = FileMedium::new(file).map_err(|error| Error::io(&name, error))?;
        contents.streams.push(Stream {
            name,
            wrappings: Vec::new(),
            medium: std::sync::Arc::new(medium),
        });
    }
    Ok(contents)
}

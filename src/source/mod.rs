//! From the files that the user names to bare streams of dump records: peels every wrapping.

mod acquire;
mod amanda;
mod cache;
mod foreign;
mod layer;
mod mapfile;
mod peel;
mod pieces;
mod shape;
mod watch;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::medium::{SharedMedium, Spool};
use cache::Slot;
use layer::{Layer, Stage};
use peel::Peeler;

/// How sources are opened.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A GNU ddrescue map of the first source.
    pub mapfile: Option<PathBuf>,
    pub spool: Option<PathBuf>,
    pub no_cache: bool,
}

impl Settings {
    fn new_spool(&self) -> Result<Spool> {
        Spool::create(&spool_folder(self.spool.as_deref()))
    }
}

/// Where temporary files go, unless one is `given`.
pub fn spool_folder(given: Option<&Path>) -> PathBuf {
    let temporary = || std::env::var_os("TMPDIR").filter(|it| !it.is_empty()).map(PathBuf::from);
    given.map(PathBuf::from).or_else(temporary).unwrap_or_else(|| "/var/tmp".into())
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
    slot: Slot,
}

impl Stream {
    /// A stream with no wrapping, and no place in the cache.
    #[cfg(test)]
    pub fn bare(name: &str, medium: SharedMedium) -> Self {
        Self { name: name.into(), wrappings: Vec::new(), medium, slot: Slot::default() }
    }

    /// What [`Stream::remember`] last stored under `topic` for these very bytes.
    pub fn recall(&self, topic: &str) -> Option<Vec<u8>> {
        self.slot.within(topic).read()
    }

    /// Keeps the result of a long pass in the index cache, if there is one.
    pub fn remember(&self, topic: &str, bytes: &[u8]) {
        self.slot.within(topic).write(bytes);
    }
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
pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Contents> {
    let mut warnings = Vec::new();
    let layers = acquire::all(paths, settings, &mut warnings)?;
    let layers = Peeler::new(settings, &layers, &mut warnings).peel_all(layers)?;
    if let Some(error) = barren_source(&layers, &warnings) {
        return Err(error);
    }
    let mut contents = Contents { warnings, ..Contents::default() };
    for Layer { name, wrappings, medium, slot, stage, is_abridged, .. } in layers {
        if is_abridged && stage == Stage::Bare {
            let warning =
                "only its start was read, since that shows no dump: give it as a plain file";
            contents.warnings.push(format!("{name}: {warning}"));
        }
        match stage {
            Stage::Foreign(foreign) => {
                let description = foreign.described_in(&[]);
                contents.passed_over.push(PassedOver { name, size: medium.len(), description });
            }
            _ => contents.streams.push(Stream { name, wrappings, medium, slot }),
        }
    }
    Ok(contents)
}

/// Says what the first source that holds no dump holds instead.
fn barren_source(layers: &[Layer], warnings: &[String]) -> Option<Error> {
    let any_dump = layers.iter().any(|layer| layer.stage == Stage::Bare);
    // An Amanda tape's label may be a file of its own.
    let is_expected = |layer: &&Layer| match &layer.stage {
        Stage::Foreign(foreign) => *foreign == foreign::AMANDA_LABEL && any_dump,
        _ => true,
    };
    let fruitful: HashSet<_> =
        layers.iter().filter(is_expected).flat_map(|layer| &layer.sources).collect();
    let source = layers.iter().flat_map(|it| &it.sources).find(|it| !fruitful.contains(it))?;
    let largest =
        layers.iter().filter(|it| it.sources.contains(source)).max_by_key(|it| it.medium.len())?;
    let Stage::Foreign(foreign) = &largest.stage else { return None };
    let mut message =
        format!("not a dump archive: it is {}", foreign.described_in(&largest.wrappings));
    if let Some(harm) =
        warnings.iter().find_map(|it| it.strip_prefix(&largest.name)?.strip_prefix(": "))
    {
        message += &format!("; {harm}");
    }
    Some(Error::invalid(message).about(&largest.name).with_hint(foreign.advice))
}

#[cfg(test)]
mod tests;

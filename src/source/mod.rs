//! From the files that the user names to bare streams of dump records.
//!
//! `acquire` opens each source as a [`Layer`]. `peel` then works in rounds: `split` joins the
//! layers that are pieces of one file, `shape` tells what each layer is, and one of `wrappings`
//! replaces it with the layers inside. For `v7.tap.gz`:
//!
//! ```text
//! round 1   v7.tap.gz               gzip
//! round 2   v7.tap.gz               SIMH tape image
//! round 3   v7.tap.gz, tape file 1  a boot block: passed over
//!           v7.tap.gz, tape file 6  dump records: a Stream
//! ```
//!
//! `DUMPFS_LOG=debug` prints each of these decisions, with its reason.

mod acquire;
mod cache;
mod checksum;
mod early;
mod foreign;
mod headers;
mod layer;
mod mapfile;
mod peel;
mod remote;
mod shape;
mod sieve;
mod split;
mod unused;
mod watch;
mod wrappings;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::context::Context;
use crate::damage::{Damage, SourceRemark, WrappingDamage};
use crate::error::Result;
use crate::medium::{Arriving, SharedMedium, Spool, bytes_at, is_zeros};
pub use acquire::name_of;
use cache::Slot;
pub use checksum::Deferred;

pub use early::Early;
use layer::{Layer, Stage};
use peel::Peeler;

/// Between a plain dump and a wrapped one.
const MAX_PADDING_LEN: usize = 128 << 10;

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
    /// If set, a compressed stream or a pipe is used as it arrives.
    pub early: Option<Early>,
    /// Told the name of a stream whose first pass is taking long, where `early` would avoid it.
    pub on_long_pass: Option<fn(&str)>,
}

impl Settings {
    fn new_spool(&self) -> Result<Spool> {
        Spool::create(&self.context, &spool_folder(self.spool.as_deref()))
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
    /// The same medium, if it is still arriving.
    pub arriving: Option<Arc<Arriving>>,
    /// Its headers and directories are cheap to read, and all else must be decoded.
    pub is_outlined: bool,
    pub context: Context,
    slot: Slot,
}

impl Stream {
    /// A stream with no wrapping, and no place in the cache.
    #[cfg(test)]
    pub fn bare(name: &str, medium: SharedMedium) -> Self {
        let (wrappings, slot) = (Vec::new(), Slot::default());
        Self {
            name: name.into(),
            wrappings,
            medium,
            arriving: None,
            is_outlined: false,
            context: Context::default(),
            slot,
        }
    }

    /// What lies from `offset` on, if it begins a wrapping or a dump. Anything else is left
    /// alone: it may be the rest of a disk.
    pub fn rest(&self, offset: u64, settings: &Settings) -> Result<Option<Streams>> {
        let head = bytes_at(&*self.medium, offset, MAX_PADDING_LEN);
        let padding = head.chunks(512).take_while(|sector| is_zeros(sector)).count() * 512;
        if !head.get(padding..).is_some_and(shape::has_signature) {
            return Ok(None);
        }
        let whole = Layer {
            wrappings: self.wrappings.clone(),
            slot: self.slot.clone(),
            ..Layer::new(self.name.clone(), self.medium.clone())
        };
        let (layers, mut warnings) = (vec![whole.rest(offset + padding as u64)], Vec::new());
        let layers = Peeler::new(settings, &layers, &mut warnings).peel_all(layers)?;
        Ok(Some(Streams::of(layers, warnings, &settings.context)))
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
pub struct Streams {
    pub streams: Vec<Stream>,
    pub passed_over: Vec<PassedOver>,
    /// Damage to a wrapping that the user should hear of, such as a gzip stream cut short.
    pub warnings: Vec<Damage>,
    pub remarks: Vec<SourceRemark>,
    /// Checksums over whole images, which only verification waits for.
    pub deferred: Vec<Arc<Deferred>>,
}

impl Streams {
    fn of(layers: Vec<Layer>, warnings: Vec<Damage>, context: &Context) -> Self {
        let mut found = Self { warnings, ..Self::default() };
        for layer in layers {
            let (is_outlined, arriving) = (layer.is_outlined, layer.arriving.clone());
            let Layer {
                name, wrappings, medium, slot, stage, is_abridged, deferred, remarks, ..
            } = layer;
            found.remarks.extend(remarks.into_iter().map(|remark| remark.about(&name)));
            for checksum in deferred {
                if !found.deferred.iter().any(|known| Arc::ptr_eq(known, &checksum)) {
                    found.deferred.push(checksum);
                }
            }
            if is_abridged && stage == Stage::Bare {
                found.warnings.push(WrappingDamage::OnlyStartRead.in_source(&name));
            }
            match stage {
                Stage::Foreign(foreign) => {
                    let description = foreign.described_in(&[]);
                    found.passed_over.push(PassedOver { name, size: medium.len(), description });
                }
                Stage::CopyOf(original) => {
                    let description = format!("a copy of {original}");
                    found.passed_over.push(PassedOver { name, size: medium.len(), description });
                }
                _ => {
                    let medium = arriving.clone().map_or(medium, |arriving| arriving);
                    found.streams.push(Stream {
                        name,
                        wrappings,
                        medium,
                        arriving,
                        is_outlined,
                        context: context.clone(),
                        slot,
                    });
                }
            }
        }
        found
    }
}

/// Fails if a source can't be opened, or is plainly something else, or if none holds a dump.
pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Streams> {
    let (mut warnings, mut remarks) = (Vec::new(), Vec::new());
    let maps = mapfile::read_all(&settings.mapfiles, paths)?;
    let mut layers = acquire::all(paths, settings, &mut warnings, &mut remarks)?;
    mapfile::attach_all(maps, paths, &mut layers, &mut warnings, &mut remarks)?;
    let layers = Peeler::new(settings, &layers, &mut warnings).peel_all(layers)?;
    if early::took_a_piece_for_a_whole(&layers, paths) {
        log::debug!("opening the sources again, since they may be the pieces of one stream");
        return open(paths, &Settings { early: None, ..settings.clone() });
    }
    unused::report(&layers, &mut warnings, &mut remarks)?;
    let mut found = Streams::of(layers, warnings, &settings.context);
    found.remarks.extend(remarks);
    Ok(found)
}

#[cfg(test)]
pub mod tests;

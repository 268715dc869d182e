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
//!
//! Each part imports only from those above it:
//!
//! | part | its job |
//! | --- | --- |
//! | `settings`, `cache`, `index_names` | what the caller asks for; where the results of long passes are kept |
//! | `headers` | the format recogniser. A new archive format is a row here |
//! | `foreign`, `shape` | telling from its bytes what a medium is |
//! | `watch`, `filter` | looking on while a stream is unpacked |
//! | `layer`, `trial` | a source on its way to being bare; peeling on the side |
//! | `checksum`, `mapfile`, `workspace` | what is known of the sources' damage |
//! | `split`, `wrappings`, `repairs` | making the next layer |
//! | `early`, `tape`, `acquire`, `peel`, `unused` | the steps of [`open`] |
//! | `index` | index files, which stand in for those steps |
//! | `start` | a quick look at one file |

mod acquire;
mod cache;
mod checksum;
mod early;
mod filter;
mod foreign;
mod headers;
mod index;
mod index_names;
mod layer;
mod mapfile;
mod peel;
mod repairs;
mod settings;
mod shape;
mod split;
mod start;
mod tape;
mod trial;
mod unused;
mod watch;
mod workspace;
mod wrappings;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::context::Context;
use crate::damage::{Damage, SourceRemark, WrappingDamage};
use crate::error::Result;
use crate::medium::drive::DriveFile;
use crate::medium::index::OtherEntry;
use crate::medium::{Arriving, SharedMedium, bytes_at, is_zeros};
pub use acquire::{name_of, name_of_argument, open_drive};
use cache::Slot;
pub use checksum::Deferred;
pub use headers::Format;
pub use index::{NewIndex, has_current_index, indexed_len};
pub use index_names::{INDEX_SUFFIX, index_path};
pub use layer::OnDrive;
use layer::{Layer, Stage};
pub use settings::{Demand, Early, Settings, spool_folder};
pub use start::{Start, first_header};
use workspace::Workspace;

/// Between a plain dump and a wrapped one.
const MAX_PADDING_LEN: usize = 128 << 10;

/// Dump records with no wrapping left. Padding may precede them, damage may cut them anywhere,
/// and one stream may hold several volumes or dumps.
#[derive(Clone)]
pub struct Stream {
    /// Escaped for messages: `tape.img`, or `v7.tap.gz, tape file 6`.
    pub name: String,
    /// What was peeled, outermost first: `gzip`, `SIMH tape image`.
    pub wrappings: Vec<String>,
    pub format: Format,
    pub medium: SharedMedium,
    /// If it has an index: the same, with zeros for the contents of files.
    indexed: Option<SharedMedium>,
    /// The same medium, if it is still arriving.
    pub arriving: Option<Arc<Arriving>>,
    /// Its headers and directories are cheap to read, and all else must be decoded.
    pub has_excerpt: bool,
    pub drive: Option<OnDrive>,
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
            format: Format::Bsd,
            medium,
            indexed: None,
            arriving: None,
            has_excerpt: false,
            drive: None,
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
        let mut work = Workspace::new(settings);
        let layers = peel::all(vec![whole.rest(offset + padding as u64)], &mut work)?;
        Ok(Some(Streams::of(layers, work)))
    }

    /// A stream that is made from this one and others, and so has no place in the cache.
    pub fn with_medium(&self, name: String, medium: SharedMedium) -> Self {
        let drive = self.drive.clone().map(|drive| OnDrive { file: None, ..drive });
        Self {
            name,
            medium,
            indexed: None,
            arriving: None,
            drive,
            slot: Slot::default(),
            ..self.clone()
        }
    }

    /// The tape file that it is, if that is read in place.
    pub fn drive_file(&self) -> Option<&Arc<DriveFile>> {
        self.drive.as_ref()?.file.as_ref()
    }

    /// The same, unless an index has its length and its headers.
    pub fn unindexed_drive_file(&self) -> Option<&Arc<DriveFile>> {
        self.drive_file().filter(|_| self.indexed.is_none())
    }

    /// What to read in a search for headers. With an index, that leaves the archive alone.
    pub fn without_data(&self) -> &SharedMedium {
        self.indexed.as_ref().unwrap_or(&self.medium)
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

impl OnDrive {
    /// What is on the tape that has been loaded since, up to the first dump that is not `wanted`.
    pub fn open_next(&self, wanted: tape::Filter, settings: &Settings) -> Result<Streams> {
        let mut work = Workspace::new(settings);
        let layers = tape::open_next(&self.lease, wanted, &mut work)?;
        let layers = peel::all(layers, &mut work)?;
        Ok(Streams::of(layers, work))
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
    fn of(layers: Vec<Layer>, work: Workspace) -> Self {
        let Workspace { settings, warnings, remarks, deferred, .. } = work;
        let mut found = Self { warnings, remarks, deferred, ..Self::default() };
        for Layer { name, wrappings, medium, slot, stage, origin, has_excerpt } in layers {
            let mut indexed = None;
            let (format, medium, arriving): (_, SharedMedium, _) = match stage {
                Stage::Indexed { format, without_data } => {
                    indexed = Some(without_data);
                    (format, medium, None)
                }
                Stage::Bare(format) => (format, medium, None),
                Stage::Arriving(arriving) => {
                    let format = Format::of(&bytes_at(&*medium, 0, headers::HEADER_LEN));
                    (format.unwrap_or(Format::Bsd), arriving.clone(), Some(arriving))
                }
                Stage::Foreign(foreign) => {
                    let description = foreign.described_in(&[]);
                    found.passed_over.push(PassedOver { name, size: medium.len(), description });
                    continue;
                }
                Stage::CopyOf(original) => {
                    let description = format!("a copy of {original}");
                    found.passed_over.push(PassedOver { name, size: medium.len(), description });
                    continue;
                }
                Stage::Unexamined | Stage::AmandaPart => unreachable!("peeling leaves neither"),
            };
            if origin.is_abridged {
                found.warnings.push(WrappingDamage::OnlyStartRead.in_source(&name));
            }
            let context = settings.context.clone();
            found.streams.push(Stream {
                name,
                wrappings,
                format,
                medium,
                indexed,
                arriving,
                has_excerpt,
                drive: origin.drive,
                context,
                slot,
            });
        }
        found
    }
}

/// Fails if a source can't be opened, or is plainly something else, or if none holds a dump.
pub fn open(paths: &[PathBuf], settings: &Settings) -> Result<Streams> {
    let mut work = Workspace::new(settings);
    let maps = mapfile::read_all(&settings.mapfiles, paths)?;
    work.tape_files = index::known_tape_files(paths, settings);
    let mut layers = acquire::all(paths, &mut work)?;
    let indexed = index::take_indexed(&mut layers, paths, &mut work)?;
    work.inner_maps =
        mapfile::attach_all(maps, paths, &mut layers, &mut work.warnings, &mut work.remarks)?;
    let mut layers = peel::all(layers, &mut work)?;
    if early::took_a_piece_for_a_whole(&layers, paths) {
        log::debug!("opening the sources again, since they may be the pieces of one stream");
        return open(paths, &Settings { early: None, ..settings.clone() });
    }
    for dump in indexed.dumps {
        let is_later = |layer: &Layer| layer.origin.sources.first() > dump.origin.sources.first();
        layers.insert(layers.iter().position(is_later).unwrap_or(layers.len()), dump);
    }
    unused::report(&layers, paths, &mut work.warnings, &mut work.remarks)?;
    let mut found = Streams::of(layers, work);
    for OtherEntry { name, length, description } in indexed.others {
        found.passed_over.push(PassedOver { name, size: length, description });
    }
    Ok(found)
}

/// As [`open`], for one source that is open already.
pub fn open_medium(name: String, medium: SharedMedium, settings: &Settings) -> Result<Streams> {
    let (mut work, mut layer) = (Workspace::new(settings), Layer::new(name.clone(), medium));
    layer.origin.sources = vec![0];
    let layers = peel::all(vec![layer], &mut work)?;
    unused::report(&layers, &[name.into()], &mut work.warnings, &mut work.remarks)?;
    Ok(Streams::of(layers, work))
}

/// Reads one archive to index it. What is then read of the streams goes into the index.
pub fn open_to_index(path: &Path, settings: &Settings) -> Result<(NewIndex, Streams)> {
    let mut work = Workspace::new(settings);
    let (mut new, layers) = NewIndex::read(path, &mut work)?;
    unused::report(&layers, &[path.into()], &mut work.warnings, &mut work.remarks)?;
    let found = Streams::of(layers, work);
    for other in &found.passed_over {
        new.add_other(&other.name, other.size, &other.description);
    }
    Ok((new, found))
}

#[cfg(test)]
pub mod tests;

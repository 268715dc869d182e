//! Making an archive's bare streams from its index.

use std::path::PathBuf;
use std::sync::{Arc, Once, OnceLock};

use super::find::{Archive, Pair, pair_up};
use super::media::{InUse, Lazy, Missing, UntilCorrupt};
use crate::damage::IndexDamage;
use crate::error::Result;
use crate::medium::index::{Checked, Excerpted, IndexFile, LayerEntry, OtherEntry, Skipped, State};
use crate::medium::unpack::SeekTable;
use crate::medium::{Severity, SharedMedium, bytes_at};
use crate::source::checksum::Deferred;
use crate::source::headers::{Format, HEADER_LEN};
use crate::source::layer::{Layer, Stage};
use crate::source::peel;
use crate::source::settings::Settings;
use crate::source::workspace::Workspace;
use crate::source::wrappings::compressed::spooling;

/// What indexes have given in place of some sources.
#[derive(Default)]
pub struct Indexed {
    pub dumps: Vec<Layer>,
    /// The parts that are no dumps, under their full names.
    pub others: Vec<OtherEntry>,
}

/// Takes the indexes out of `layers`, and each archive that needs no peeling thanks to one.
pub fn take_indexed(
    layers: &mut Vec<Layer>,
    paths: &[PathBuf],
    work: &mut Workspace,
) -> Result<Indexed> {
    let pairs = pair_up(layers, paths, work)?;
    // A dump that stops short may go on in a piece that has to be joined to it. Each archive with a
    // clean index begins a volume, so none of those is such a piece.
    let may_have_pieces =
        !layers.is_empty() || pairs.iter().any(|pair| pair.file.manifest.state == State::Damaged);
    let mut indexed = Indexed::default();
    for Pair { file, index_name, source, archive } in pairs {
        log::debug!("{index_name}: using this index, of an archive {:?}", file.manifest.state);
        let is_as_indexed = work.settings.mapfiles.is_empty()
            && match file.manifest.state {
                State::Intact => true,
                State::Unfinished => !may_have_pieces,
                State::Damaged => false,
            };
        let warn = work.settings.on_late_warning;
        let index = Arc::new(InUse { file, name: index_name, warn, warned: Once::new() });
        match archive {
            Archive::Present(archive) if !is_as_indexed => {
                let numbered = index.file.manifest.archive_layers().zip(archive);
                layers.extend(numbered.map(|(number, layer)| checked(&index, number, layer, work)));
            }
            archive => add_streams(&index, &archive, source, &mut indexed, work),
        }
    }
    layers.sort_by_key(|layer| layer.origin.sources[0]);
    Ok(indexed)
}

/// `medium`, compared with the checksums of layer `entry`. `verify` compares what no read has.
fn with_checksums(
    file: &IndexFile,
    entry: &LayerEntry,
    (name, medium): (&str, SharedMedium),
    work: &mut Workspace,
) -> Option<SharedMedium> {
    let mismatch = (Severity::Doubtful, IndexDamage::Mismatch.into());
    let checksums = file.checksums(entry)?;
    let checked = Arc::new(Checked::new(medium, checksums, mismatch, &work.settings.context));
    if work.settings.check_all {
        work.deferred.push(Arc::new(Deferred::of_index(name, checked.clone())));
    }
    Some(checked)
}

/// The archive's own bytes, to be peeled as if it had no index.
fn checked(index: &Arc<InUse>, number: usize, layer: Layer, work: &mut Workspace) -> Layer {
    let (file, raw) = (&index.file, layer.medium.clone());
    let entry = &file.manifest.layers[number];
    // A drive finds its own way about a tape file that is read in place.
    if layer.origin.drive_file().is_some() {
        return layer;
    }
    let Some(with_index) = with_checksums(file, entry, (&layer.name, raw.clone()), work) else {
        return layer;
    };
    let medium =
        UntilCorrupt { index: index.clone(), with_index, without_index: raw, is_searched: true };
    let slot = layer.slot.within(format!("checked by {}", file.crc32()));
    Layer { medium: Arc::new(medium), slot, ..layer }
}

fn add_streams(
    index: &Arc<InUse>,
    archive: &Archive,
    source: usize,
    indexed: &mut Indexed,
    work: &mut Workspace,
) {
    let (file, manifest) = (&index.file, &index.file.manifest);
    let (name, present) = match archive {
        Archive::Absent(name) => (name.clone(), None),
        Archive::Present(layers) => {
            // A tape file's name is the drive's, and then its number.
            let name = layers[0].name.split(", tape file ").next().unwrap_or_default();
            let name = if manifest.layers[0].tape_file.is_some() { name } else { &layers[0].name };
            (name.to_owned(), Some(Present::new(file, layers, work)))
        }
    };
    let mut entries: Vec<_> = manifest.layers.iter().enumerate().collect();
    entries.sort_by_key(|(_, entry)| entry.stream.as_ref().map(|stream| stream.number));
    for (number, entry) in entries {
        let (Some(stream), Some(excerpt)) = (&entry.stream, file.excerpt(entry)) else { continue };
        let stream_name = format!("{name}{}", stream.name);
        let (with_index, without_index): (SharedMedium, SharedMedium) = match &present {
            Some(present) => {
                let without_index = present.raw.stream(stream.number, entry.length);
                let direct = present.layers[number].as_ref().map(|layer| layer.medium.clone());
                let data =
                    direct.unwrap_or_else(|| present.decoded.stream(stream.number, entry.length));
                let checked = with_checksums(file, entry, (&stream_name, data), work);
                (checked.unwrap_or_else(|| without_index.clone()), without_index)
            }
            None => {
                let missing = |cause: IndexDamage| -> SharedMedium {
                    Arc::new(Missing { len: entry.length, cause: cause.into() })
                };
                let absent = missing(IndexDamage::ArchiveAbsent { archive: name.clone() });
                (absent.clone(), absent)
            }
        };
        let data =
            UntilCorrupt { index: index.clone(), with_index, without_index, is_searched: false };
        let (excerpt, data): (_, SharedMedium) = (Arc::new(excerpt), Arc::new(data));
        let through_excerpt = |skipped| {
            let (excerpt, inner) = (excerpt.clone(), data.clone());
            entry.flaws().over(Arc::new(Excerpted { excerpt, inner, skipped }))
        };
        let without_data = through_excerpt(Skipped::Zeros);
        let format = Format::of(&bytes_at(&*without_data, 0, HEADER_LEN)).unwrap_or(Format::Bsd);
        let mut layer = Layer::new(stream_name, through_excerpt(Skipped::Read));
        layer.wrappings.clone_from(&stream.wrappings);
        layer.stage = Stage::Indexed { format, without_data };
        // Only a full scan finds again the damage that was there.
        layer.has_excerpt = manifest.state == State::Damaged;
        layer.origin.sources = vec![source];
        let archive_layer = present.as_ref().and_then(|present| present.layers[number].as_ref());
        layer.origin.drive = archive_layer.and_then(|layer| layer.origin.drive.clone());
        indexed.dumps.push(layer);
    }
    work.warnings.extend(manifest.faults.iter().map(|fault| fault.to_damage().in_source(&name)));
    let full_name = |other: &OtherEntry| format!("{name}{}", other.name);
    let others = manifest.others.iter();
    indexed
        .others
        .extend(others.map(|other| OtherEntry { name: full_name(other), ..other.clone() }));
}

/// The ways to the data of an archive that is there.
struct Present {
    /// By their numbers in the manifest: the archive's layers, and those that are decoded from them.
    layers: Vec<Option<Layer>>,
    /// Other wrappings are peeled as usual, from below any compression that the index can enter.
    decoded: Arc<Peeling>,
    raw: Arc<Peeling>,
}

impl Present {
    fn new(file: &IndexFile, archive: &[Layer], work: &Workspace) -> Self {
        let manifest = &file.manifest;
        let (mut layers, mut innermost) = (vec![None; manifest.layers.len()], Vec::new());
        for (number, layer) in manifest.archive_layers().zip(archive) {
            layers[number] = Some(layer.clone());
            innermost.push(layer.clone());
            let Some(output) = manifest.decoding_of(number) else { continue };
            let Some(table) = SeekTable::load(file, &manifest.layers[output]) else { continue };
            let (compression, is_all) = (table.compression, table.rest.is_none());
            let spooling = spooling(compression, work.settings);
            let medium = table.open(layer.medium.clone(), &work.room.spool, spooling);
            let decoded = layer.unwrapped(&format!("indexed {}", compression.name()), medium);
            if is_all {
                innermost.pop();
                innermost.push(decoded.clone());
            }
            layers[output] = Some(decoded);
        }
        let peeling = |layers| {
            let settings = Settings { early: None, check_all: false, ..work.settings.clone() };
            Arc::new(Peeling { layers, settings, dumps: OnceLock::new() })
        };
        Self { layers, decoded: peeling(innermost), raw: peeling(archive.to_vec()) }
    }
}

/// Layers that are peeled when some data in them is first wanted.
struct Peeling {
    layers: Vec<Layer>,
    settings: Settings,
    dumps: OnceLock<Vec<SharedMedium>>,
}

impl Peeling {
    /// The dump stream with this place among them, which should be `len` bytes long.
    fn stream(self: &Arc<Self>, place: usize, len: u64) -> SharedMedium {
        let this = self.clone();
        Arc::new(Lazy::new(len, move || this.dumps.get_or_init(|| this.peel()).get(place).cloned()))
    }

    fn peel(&self) -> Vec<SharedMedium> {
        let peeled = peel::all(self.layers.clone(), &mut Workspace::new(&self.settings));
        let peeled = peeled.inspect_err(|error| log::warn!("{error}")).unwrap_or_default();
        peeled.into_iter().filter(Layer::is_dump).map(|layer| layer.medium).collect()
    }
}

//! Pairing indexes with archives: by what they hold, after their names have said where to look.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;

use crate::damage::SourceRemarkKind;
use crate::error::{Error, ErrorKind, Result};
use crate::medium::bytes_at;
use crate::medium::index::{Corrupt, IndexFile, LayerEntry, START_LEN, State, Unusable, is_index};
use crate::outage;
use crate::remote::Address;
use crate::source::acquire::{self, name_of};
use crate::source::index_names::{archive_path, index_path, sibling};
use crate::source::layer::Layer;
use crate::source::settings::Settings;
use crate::source::workspace::{KnownTapeFile, Workspace};

/// An index up to this long is checked in full before it is used, and any other block by block.
const MAX_CHECKED_LEN: u64 = 16 << 20;
const MAX_CHECKED_REMOTE_LEN: u64 = 256 << 10;
/// So many pieces at each end of an archive show whether an index is of it.
const PIECES_COMPARED: u64 = 4;
/// And so many more in between, where the dump may lie anywhere in the archive.
const INNER_PIECES_COMPARED: u64 = 8;
const OF_ANOTHER: &str = "it is of another archive, or the archive has changed";

/// An index, and the archive that it is of.
pub struct Pair {
    pub file: Arc<IndexFile>,
    pub index_name: String,
    /// The place among the arguments of one or the other.
    pub source: usize,
    pub archive: Archive,
}

pub enum Archive {
    /// A layer for each of the manifest's archive layers: several only on a tape.
    Present(Vec<Layer>),
    /// With the name that it would have.
    Absent(String),
}

/// Opens a regular file or remote object that the user did not name.
fn open_unnamed(path: &Path, settings: &Settings) -> Result<Layer> {
    if Address::of(path).is_none() && !path.metadata()?.is_file() {
        return Err(Error::invalid("it is no regular file"));
    }
    let settings = Settings { early: None, ..settings.clone() };
    let open = || acquire::all(&[path.into()], &mut Workspace::new(&settings));
    outage::attempt(open)?.pop().ok_or_else(|| Error::invalid("it is empty"))
}

fn load(layer: &Layer, path: &Path, settings: &Settings) -> Result<Arc<IndexFile>, Unusable> {
    let file = IndexFile::open(layer.medium.clone(), &settings.context)?;
    let limit = if Address::of(path).is_some() { MAX_CHECKED_REMOTE_LEN } else { MAX_CHECKED_LEN };
    if file.len() <= limit || settings.check_all {
        file.check()?;
    }
    Ok(Arc::new(file))
}

/// Whether `layer` has the bytes that `entry` describes.
///
/// Both ends of a dump hold its date, so another dump differs in several pieces. One piece that
/// differs is damage, which the index is there to locate. A compressed archive has checksums of its
/// own for that, and may differ in one piece for having been compressed again.
fn is_described(file: &IndexFile, number: usize, layer: &Layer) -> Result<bool, Corrupt> {
    let entry: &LayerEntry = &file.manifest.layers[number];
    let Some(checksums) = file.checksums(entry).filter(|_| entry.length == layer.medium.len())
    else {
        return Ok(false);
    };
    if entry.start_crc32 != Some(crc32fast::hash(&bytes_at(&*layer.medium, 0, START_LEN))) {
        return Ok(false);
    }
    let (count, is_compressed) =
        (checksums.piece_count(), file.manifest.decoding_of(number).is_some());
    let head = 0..count.min(PIECES_COMPARED);
    let mut changed = checksums.count_changed(&*layer.medium, head.clone())?;
    // The far end of a tape is minutes away.
    if layer.origin.drive.is_none() {
        let tail = count.saturating_sub(PIECES_COMPARED).max(head.end)..count;
        changed += checksums.count_changed(&*layer.medium, tail.clone())?;
        if entry.stream.is_none() && !is_compressed {
            let step = (tail.start - head.end).div_ceil(INNER_PIECES_COMPARED).max(1);
            for piece in (head.end + step / 2..tail.start).step_by(step as usize) {
                changed += checksums.count_changed(&*layer.medium, piece..piece + 1)?;
            }
        }
    }
    Ok(changed == 0 || changed == 1 && count > 2 && !is_compressed)
}

/// The places in `layers` of the archive that `file` is of.
fn find_archive(file: &IndexFile, layers: &[Layer]) -> Result<Option<Vec<usize>>, Corrupt> {
    let mut places = Vec::new();
    for number in file.manifest.archive_layers() {
        let mut found = None;
        for (place, layer) in layers.iter().enumerate() {
            if found.is_none() && !places.contains(&place) && is_described(file, number, layer)? {
                found = Some(place);
            }
        }
        let Some(place) = found else { return Ok(None) };
        places.push(place);
    }
    Ok(Some(places))
}

/// The index beside `archive`, if there is one. The error says why it is not to be used.
fn index_beside(
    archive: &Layer,
    path: &Path,
    settings: &Settings,
) -> Result<Option<Arc<IndexFile>>, SourceRemarkKind> {
    use SourceRemarkKind::{IndexPassedOver, IndexUnavailable};
    let (index_path, is_remote) = (index_path(path), Address::of(path).is_some());
    let layer = match open_unnamed(&index_path, settings) {
        Ok(layer) => layer,
        // There may be one, whose checksums would find damage that now goes unseen.
        Err(error) if is_remote && error.kind() == ErrorKind::Unavailable => {
            log::debug!("{error}");
            return Err(IndexUnavailable);
        }
        // A server has many ways to say that it has no such file.
        Err(error) if is_remote || !index_path.is_file() => {
            log::debug!("{}: no index is beside it: {error}", archive.name);
            return Ok(None);
        }
        Err(_) => return Err(IndexPassedOver("it can't be opened".into())),
    };
    if let (Ok(ours), Ok(theirs)) = (path.metadata(), index_path.metadata())
        && ![0, ours.uid(), nix::unistd::geteuid().as_raw()].contains(&theirs.uid())
    {
        let why = "it belongs neither to you, nor to root, nor to the archive's owner";
        return Err(IndexPassedOver(why.into()));
    }
    let judge = || {
        let file = load(&layer, &index_path, settings)?;
        let is_ours = find_archive(&file, std::slice::from_ref(archive))?.is_some();
        Ok(is_ours.then_some(file))
    };
    match outage::catch(judge).map_err(|error| IndexPassedOver(error.to_string()))? {
        Ok(Some(file)) => Ok(Some(file)),
        Ok(None) => Err(IndexPassedOver(OF_ANOTHER.into())),
        Err(Unusable::NoIndex) if is_remote => Ok(None),
        Err(unusable) => Err(IndexPassedOver(unusable.to_string())),
    }
}

/// The index beside `archive`, if it is whole and is of that archive.
pub fn current_index(archive: &Path, settings: &Settings) -> Option<Arc<IndexFile>> {
    if may_be_drive(archive) {
        return None;
    }
    let settings = Settings { check_all: true, no_cache: true, ..settings.clone() };
    index_beside(&open_unnamed(archive, &settings).ok()?, archive, &settings).ok()?
}

/// The index at `path`, if it is whole, whatever it is of.
pub fn index_at(path: &Path, settings: &Settings) -> Option<Arc<IndexFile>> {
    let settings = Settings { check_all: true, no_cache: true, ..settings.clone() };
    load(&open_unnamed(path, &settings).ok()?, path, &settings).ok()
}

pub fn has_current_index(archive: &Path, settings: &Settings) -> bool {
    current_index(archive, settings).is_some()
}

fn may_be_drive(path: &Path) -> bool {
    match path.metadata() {
        Ok(metadata) => metadata.file_type().is_char_device(),
        Err(_) => path.as_os_str().as_bytes().contains_str(":/dev/"),
    }
}

/// The length of the archive that the index at `path` is of.
pub fn indexed_len(path: &Path, settings: &Settings) -> Option<u64> {
    let file =
        IndexFile::open(open_unnamed(path, settings).ok()?.medium, &settings.context).ok()?;
    let lengths = file.manifest.archive_layers().map(|number| file.manifest.layers[number].length);
    Some(lengths.fold(0, u64::saturating_add))
}

/// What the local indexes among `paths` describe, if another of them may be a tape drive.
pub fn known_tape_files(paths: &[PathBuf], settings: &Settings) -> Vec<KnownTapeFile> {
    if settings.no_index || !paths.iter().any(|path| may_be_drive(path)) {
        return Vec::new();
    }
    let mut known = Vec::new();
    for path in paths.iter().filter(|path| path.is_file()) {
        let Ok(layer) = open_unnamed(path, settings) else { continue };
        let Ok(file) = load(&layer, path, settings) else { continue };
        let manifest = &file.manifest;
        // Only then is the index used in place of a look at the tape.
        if manifest.state != State::Intact {
            continue;
        }
        let last = manifest.archive_layers().last();
        known.extend(manifest.archive_layers().filter_map(|number| {
            let LayerEntry { start_crc32, length, tape_file, .. } = manifest.layers[number];
            let is_last = tape_file.is_some() && Some(number) == last;
            Some(KnownTapeFile { start_crc32: start_crc32?, len: length, is_last })
        }));
    }
    known
}

/// Takes the indexes out of `layers`, and with them each archive that has one.
pub fn pair_up(
    layers: &mut Vec<Layer>,
    paths: &[PathBuf],
    work: &mut Workspace,
) -> Result<Vec<Pair>> {
    let is_an_index = |layer: &mut Layer| {
        let is_named_so = archive_path(&paths[layer.origin.sources[0]]).is_some();
        layer.origin.drive.is_none() && (is_named_so || is_index(&*layer.medium))
    };
    let named: Vec<Layer> = layers.extract_if(.., is_an_index).collect();
    let mut finder = Finder { layers, paths, work, pairs: Vec::new(), refusal: None };
    named.iter().for_each(|index| finder.add_named(index));
    if !finder.work.settings.no_index {
        finder.add_those_beside();
    }
    match finder.refusal {
        Some(error) if finder.pairs.is_empty() && finder.layers.is_empty() => Err(error),
        _ => Ok(finder.pairs),
    }
}

struct Finder<'a, 'b> {
    /// The archives that have no index so far.
    layers: &'a mut Vec<Layer>,
    paths: &'a [PathBuf],
    work: &'a mut Workspace<'b>,
    pairs: Vec<Pair>,
    /// What to say if nothing is left to read.
    refusal: Option<Error>,
}

impl Finder<'_, '_> {
    fn pass_over(&mut self, index_name: &str, why: impl ToString) {
        self.remark(index_name, SourceRemarkKind::IndexPassedOver(why.to_string()));
    }

    fn remark(&mut self, index_name: &str, kind: SourceRemarkKind) {
        let remark = kind.about(index_name);
        if !self.work.remarks.contains(&remark) {
            self.work.remarks.push(remark);
        }
    }

    fn add_named(&mut self, index: &Layer) {
        let (source, settings) = (index.origin.sources[0], self.work.settings);
        let path = &self.paths[source];
        let why = if settings.no_index {
            "it is an index, and indexes are to be ignored".to_owned()
        } else {
            match load(index, path, settings).and_then(|file| self.add_loaded(file, index)) {
                Ok(()) => return,
                Err(unusable) => unusable.to_string(),
            }
        };
        // The archive can do without its index.
        let archive = archive_path(path).filter(|archive| !self.paths.contains(archive));
        self.layers.extend(archive.and_then(|archive| self.open_for(&archive, source)));
        if !settings.no_index {
            self.pass_over(&index.name, &why);
        }
        self.refusal = Some(Error::invalid(why).about(&index.name).with_hint("name its archive"));
    }

    /// Opens an archive for the index that is argument number `source`.
    fn open_for(&self, archive: &Path, source: usize) -> Option<Layer> {
        let opened = open_unnamed(archive, self.work.settings);
        let mut layer = opened.inspect_err(|error| log::debug!("{error}")).ok()?;
        layer.origin.sources = vec![source];
        Some(layer)
    }

    fn add_loaded(&mut self, file: Arc<IndexFile>, index: &Layer) -> Result<(), Unusable> {
        let source = index.origin.sources[0];
        for pair in &self.pairs {
            let is_repeated = match &pair.archive {
                Archive::Present(layers) => find_archive(&file, layers)?.is_some(),
                Archive::Absent(_) => pair.file.crc32() == file.crc32(),
            };
            if is_repeated {
                return Ok(());
            }
        }
        if let Some(archive) = self.archive_of(&file, index)? {
            self.pairs.push(Pair { file, index_name: index.name.clone(), source, archive });
        }
        Ok(())
    }

    /// `None` if the user has named the archive that it is named for, and that is another by now.
    fn archive_of(&mut self, file: &IndexFile, index: &Layer) -> Result<Option<Archive>, Corrupt> {
        if let Some(places) = find_archive(file, self.layers)? {
            let found = places.iter().map(|&place| self.layers[place].clone()).collect();
            let mut place = 0..;
            self.layers.retain(|_| place.next().is_some_and(|place| !places.contains(&place)));
            return Ok(Some(Archive::Present(found)));
        }
        let (source, recorded) = (index.origin.sources[0], &file.manifest.archive);
        let named_for = archive_path(&self.paths[source]);
        if named_for.as_ref().is_some_and(|archive| self.paths.contains(archive)) {
            self.pass_over(&index.name, OF_ANOTHER);
            return Ok(None);
        }
        let is_named_as_recorded = named_for.as_ref().is_some_and(|archive| {
            name_of(archive).rsplit(['/', ':']).next() == recorded.rsplit(':').next()
        });
        let as_recorded = sibling(&self.paths[source], recorded).filter(|_| !is_named_as_recorded);
        for path in named_for.iter().chain(&as_recorded) {
            let Some(layer) = self.open_for(path, source) else { continue };
            if find_archive(file, std::slice::from_ref(&layer))?.is_some() {
                return Ok(Some(Archive::Present(vec![layer])));
            }
            self.work.remark(&layer, SourceRemarkKind::NotAsIndexed(index.name.clone()));
        }
        Ok(Some(Archive::Absent(match named_for {
            Some(path) if is_named_as_recorded || recorded.is_empty() => name_of(&path),
            Some(path) => format!("{} (indexed as {recorded})", name_of(&path)),
            None if recorded.is_empty() => format!("the archive of {}", index.name),
            None => recorded.clone(),
        })))
    }

    fn add_those_beside(&mut self) {
        for layer in std::mem::take(self.layers) {
            let source = layer.origin.sources[0];
            let (path, index_name) =
                (&self.paths[source], name_of(&index_path(&self.paths[source])));
            let was_piped = self.work.remarks.iter().any(|remark| {
                remark.source == layer.name
                    && matches!(remark.kind, SourceRemarkKind::ReadAsPipe(_))
            });
            let may_have_one = layer.origin.drive.is_none()
                && !was_piped
                && archive_path(path).is_none()
                && (path.is_file() || Address::of(path).is_some());
            let found = if may_have_one {
                index_beside(&layer, path, self.work.settings)
            } else {
                Ok(None)
            };
            match found {
                Ok(Some(file)) => {
                    let archive = Archive::Present(vec![layer]);
                    self.pairs.push(Pair { file, index_name, source, archive });
                    continue;
                }
                Ok(None) => {}
                Err(why) => self.remark(&index_name, why),
            }
            self.layers.push(layer);
        }
    }
}

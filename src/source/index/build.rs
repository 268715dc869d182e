//! Making an index.
//!
//! The archive goes by once, for its checksums, its checkpoints and a rough excerpt, in which a
//! filter keeps whatever may be headers or directories. The caller then has the format's reader go
//! through each stream, which that excerpt answers, and a [`Recorder`] notes what is really needed.

use std::io::{self, Cursor, Read, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::find::{current_index, index_at};
use super::media::Missing;
use super::recorder::Recorder;
use crate::damage::{Code, Damage, IndexDamage};
use crate::error::{Error, Result};
use crate::medium::index::{
    Checked, ChecksumWriter, Checksums, Effort, Excerpt, ExcerptFilter, ExcerptWriter, Excerpted,
    Fault, FlawEntry, IndexWriter, LayerEntry, Manifest, OtherEntry, START_LEN, Skipped, State,
    StreamEntry, is_index,
};
use crate::medium::unpack::{Arrival, Compression, Findings, Indexer, Sequential, Spooling, Watch};
use crate::medium::{Flaw, Flaws, Medium, Scratch, Severity, SharedMedium, at_most, bytes_at};
use crate::progress::Progress;
use crate::source::acquire;
use crate::source::filter::MetadataFilter;
use crate::source::headers::HEADER_LEN;
use crate::source::layer::{Layer, OnDrive, Stage};
use crate::source::peel;
use crate::source::settings::Settings;
use crate::source::watch::Watcher;
use crate::source::workspace::{Pass, Workspace};

const READ_LEN: usize = 1 << 20;
/// So much of a pipe is read to tell what it holds. Any compressor has finished a block by then.
const PIPE_HEAD_LEN: u64 = 9 << 20;
/// A stream that can be entered only at its start is worth a word from this length on,
const MIN_NOTABLE_LEN: u64 = 256 << 10;
/// and so is one with parts of this length.
const LONG_UNIT_LEN: u64 = 256 << 20;

/// The archive itself, or one file on its tape.
struct ArchiveLayer {
    /// What was peeled.
    medium: SharedMedium,
    checksums: Sums,
    start_crc32: u32,
    drive: Option<OnDrive>,
}

enum Sums {
    Taken(Checksums),
    /// They are taken as it is read.
    Reading(Arc<Checked>),
}

impl Sums {
    fn of(medium: SharedMedium, settings: &Settings) -> Arc<Checked> {
        let (unknown, changed) = (Checksums::unknown(medium.len()), IndexDamage::Mismatch.into());
        Arc::new(Checked::new(medium, unknown, (Severity::Doubtful, changed), &settings.context))
    }

    fn get(&self) -> &Checksums {
        match self {
            Self::Taken(checksums) => checksums,
            Self::Reading(checked) => checked.checksums(),
        }
    }
}

struct NewStream {
    entry: StreamEntry,
    recorder: Arc<Recorder>,
    /// `None` if it is the archive, or a pass has taken them.
    checksums: Option<Arc<Checked>>,
}

/// An archive that has been read, and whose index is still to be written.
pub struct NewIndex {
    /// What messages call the archive.
    pub name: String,
    /// Bytes that could not be read or decoded, and that no warning may have told of.
    pub faults: Vec<Damage>,
    /// The parts of it that are no dumps.
    others: Vec<OtherEntry>,
    archive: Vec<ArchiveLayer>,
    passes: Vec<Pass>,
    streams: Vec<NewStream>,
    scratch: Scratch,
}

impl NewIndex {
    /// Reads the archive at `path`. The dumps among the layers record what is read of them.
    pub fn read(path: &Path, work: &mut Workspace) -> Result<(Self, Vec<Layer>)> {
        let name = acquire::name_of_argument(path);
        let mut new = Self {
            name: name.clone(),
            faults: Vec::new(),
            others: Vec::new(),
            archive: Vec::new(),
            passes: Vec::new(),
            streams: Vec::new(),
            scratch: work.room.index.clone(),
        };
        work.passes = Some(Vec::new());
        let mut layers = match acquire::open_pipe(path).map_err(|error| error.about(&name))? {
            Some(pipe) => new.read_pipe(pipe, work)?,
            None => new.read_layers(acquire::all(&[path.into()], work)?, work)?,
        };
        new.passes.extend(work.passes.take().unwrap_or_default());
        for layer in layers.iter_mut().filter(|layer| layer.is_dump()) {
            new.add_stream(layer, work.settings);
        }
        Ok((new, layers))
    }

    fn read_layers(&mut self, mut layers: Vec<Layer>, work: &mut Workspace) -> Result<Vec<Layer>> {
        for layer in &mut layers {
            if is_index(&*layer.medium) {
                return Err(Error::invalid("it is an index itself").about(&layer.name));
            }
            let drive = layer.origin.drive.take();
            let mut archive = self.read_layer(layer, work.settings);
            // Until a tape file has been read to its end, its length is only presumed.
            if let Some(file) = drive.as_ref().and_then(|drive| drive.file.as_ref()) {
                file.survey();
                if layer.medium.len() != archive.medium.len() {
                    archive = self.read_layer(layer, work.settings);
                }
                work.warn(layer, file.warning());
            }
            archive.drive = drive;
            layer.medium = archive.medium.clone();
            self.archive.push(archive);
        }
        let peeled = peel::all(layers, work)?;
        if peeled.iter().any(Layer::is_dump) {
            for archive in &self.archive {
                let Sums::Reading(checked) = &archive.checksums else { continue };
                self.faults.extend(read_rest(checked, &self.name));
            }
        }
        Ok(peeled)
    }

    fn read_layer(&self, layer: &Layer, settings: &Settings) -> ArchiveLayer {
        let checked = Sums::of(layer.medium.clone(), settings);
        let mut medium: SharedMedium = checked.clone();
        let start = bytes_at(&*medium, 0, START_LEN);
        let start_crc32 = crc32fast::hash(&start);
        // The pass over a compressed stream makes a rough excerpt of its own.
        if Compression::of(&start).is_none() {
            let excerpt =
                rough_excerpt(&*medium, &self.scratch, &layer.progress("Indexing")).into();
            medium = Arc::new(Excerpted { excerpt, inner: medium, skipped: Skipped::Read });
        }
        ArchiveLayer { medium, checksums: Sums::Reading(checked), start_crc32, drive: None }
    }

    /// A dump that is bare or under one compression needs no spool. Anything else has to be peeled.
    fn read_pipe(
        &mut self,
        mut pipe: impl Read + Send + 'static,
        work: &mut Workspace,
    ) -> Result<Vec<Layer>> {
        let mut head = Vec::new();
        let about = |error: Error| error.about(&self.name);
        pipe.by_ref()
            .take(PIPE_HEAD_LEN)
            .read_to_end(&mut head)
            .map_err(|error| about(error.into()))?;
        let compression = Compression::of(&head);
        let start_crc32 = crc32fast::hash(&head[..head.len().min(START_LEN)]);
        let format = match compression {
            Some(compression) => MetadataFilter::format_of(&decode_start(compression, &head)),
            None => MetadataFilter::format_of(&head),
        };
        let mut blank = Layer::blank(self.name.clone());
        blank.origin.sources = vec![0];
        let input = Cursor::new(head).chain(pipe);
        let Some(format) = format else {
            let spooled = acquire::read_stream(input, blank, work).map_err(about)?;
            return self.read_layers(vec![spooled], work);
        };
        let input = SummedPipe(Arc::new(Mutex::new((Box::new(input), ChecksumWriter::default()))));
        let layer = self.filter_pipe(input.clone(), compression, blank, work);
        // Whoever writes to the pipe may be writing the backup too, and must not be cut off.
        let drained = io::copy(&mut input.clone(), &mut io::sink());
        let about = |error: Error| error.about(&self.name);
        let layer = layer.map_err(about)?;
        drained.map_err(|error| about(error.into()))?;
        let checksums = Sums::Taken(std::mem::take(&mut input.0.lock().1).finish());
        let medium = self.passes.first().map_or(&layer.medium, |pass| &pass.input).clone();
        self.archive.push(ArchiveLayer { medium, checksums, start_crc32, drive: None });
        Ok(vec![Layer { stage: Stage::Bare(format), ..layer }])
    }

    /// Gives the dump in `input`, without the contents of its files.
    fn filter_pipe(
        &mut self,
        mut input: SummedPipe,
        compression: Option<Compression>,
        blank: Layer,
        work: &mut Workspace,
    ) -> Result<Layer> {
        let progress = Progress::start(format!("Indexing {}", self.name), None);
        let (mut watch, mut filter) = (Watcher::of_pipe(), MetadataFilter::new());
        let without_data = |excerpt, len| {
            let cause = IndexDamage::ArchiveAbsent { archive: blank.name.clone() }.into();
            let inner = Arc::new(Missing { len, cause });
            Arc::new(Excerpted { excerpt, inner, skipped: Skipped::Read })
        };
        let Some(compression) = compression else {
            let mut excerpt = ExcerptWriter::new(&self.scratch, Effort::Fast);
            let mut buffer = vec![0; READ_LEN];
            while let count @ 1.. = input.read(&mut buffer)? {
                filter.filter(&buffer[..count], &mut excerpt);
                progress.advance(count as u64);
                watch.see(&buffer[..count])?;
            }
            let (len, (excerpt, outcome)) = (excerpt.offset(), excerpt.finish());
            return outcome
                .map(|()| Layer { medium: without_data(Arc::new(excerpt), len), ..blank.clone() });
        };
        let indexer = Indexer {
            compression,
            effort: Effort::Small,
            room: &work.room,
            spooling: Spooling::OnRestart,
            watch: &mut watch,
            filter: &mut filter,
            progress: &progress,
        };
        let findings = indexer.run_on_pipe(input)?;
        let output =
            findings.flaws.clone().over(without_data(findings.excerpt.clone(), findings.table.len));
        work.warn(&blank, findings.warnings.clone());
        if let Some(at) = findings.table.rest {
            work.warn(&blank, [IndexDamage::RestOfPipe { at }]);
        }
        let Findings { table, checksums, longest_unit, .. } = findings;
        let input = blank.medium.clone();
        self.passes.push(Pass { input, output: output.clone(), table, checksums, longest_unit });
        Ok(blank.unwrapped(compression.name(), output))
    }

    fn add_stream(&mut self, layer: &mut Layer, settings: &Settings) {
        let is_archive =
            self.archive.iter().any(|archive| Arc::ptr_eq(&archive.medium, &layer.medium));
        let is_decoded = self
            .archive
            .iter()
            .filter_map(|archive| self.pass_over(archive))
            .any(|pass| pass.checksums.is_some() && Arc::ptr_eq(&pass.output, &layer.medium));
        let checksums =
            (!is_archive && !is_decoded).then(|| Sums::of(layer.medium.clone(), settings));
        self.faults.extend(checksums.as_ref().and_then(|checked| read_rest(checked, &layer.name)));
        let recorder = Arc::new(Recorder::new(layer.medium.clone()));
        layer.medium = recorder.clone();
        let entry = StreamEntry {
            number: self.streams.len(),
            name: self.suffix_of(&layer.name),
            wrappings: layer.wrappings.clone(),
        };
        self.streams.push(NewStream { entry, recorder, checksums });
    }

    pub fn add_other(&mut self, name: &str, length: u64, description: &str) {
        self.others.push(OtherEntry {
            name: self.suffix_of(name),
            length,
            description: description.into(),
        });
    }

    /// What follows the archive's name in that of one of its parts.
    fn suffix_of(&self, name: &str) -> String {
        name.strip_prefix(&self.name).unwrap_or_default().into()
    }

    /// The pass that decoded `archive`, if that is compressed.
    fn pass_over(&self, archive: &ArchiveLayer) -> Option<&Pass> {
        self.passes.iter().find(|pass| Arc::ptr_eq(&pass.input, &archive.medium))
    }

    /// The name of a compression that can't be entered midway, and a compressor that does better.
    pub fn solid_compression(&self) -> Option<(&'static str, &'static str)> {
        self.passes.iter().find_map(|Pass { table, longest_unit, .. }| {
            let is_whole = *longest_unit == table.len && table.len >= MIN_NOTABLE_LEN;
            let better = table.compression.seekable_compressor()?;
            (is_whole || *longest_unit >= LONG_UNIT_LEN)
                .then_some((table.compression.name(), better))
        })
    }

    /// Whether the archive has an index already, by which some of its bytes have changed.
    pub fn contradicts_earlier(&self, path: &Path, settings: &Settings) -> bool {
        let earlier = current_index(path, settings);
        let earlier = earlier.and_then(|file| file.checksums(&file.manifest.layers[0]));
        earlier.is_some_and(|earlier| earlier.differ_from(self.archive[0].checksums.get()))
    }

    /// Whether the index at `path` is of this archive as it was before bytes were cut off or changed.
    ///
    /// Ask only of an archive that shows damage: a sound one may be another that begins alike.
    pub fn was_sounder_in(&self, path: &Path, settings: &Settings) -> bool {
        let Some(earlier) = index_at(path, settings) else { return false };
        let (then, now) = (&earlier.manifest.layers[0], &self.archive[0]);
        let has_changed = |checksums: Checksums| checksums.differ_from(now.checksums.get());
        earlier.manifest.state != State::Damaged
            && then.start_crc32 == Some(now.start_crc32)
            && (now.medium.len() < then.length || earlier.checksums(then).is_some_and(has_changed))
    }

    /// Writes the index, once the streams have been read. Gives its length.
    pub fn write(
        &self,
        target: &mut dyn Write,
        archive: String,
        state: State,
        warnings: &[Damage],
    ) -> Result<u64> {
        let mut writer = IndexWriter::new(target)?;
        // The excerpts go first, since they are long, and a reader wants the rest with the end.
        let mut described = Vec::new();
        for stream in &self.streams {
            let (excerpt, flaws) = stream.excerpt(&self.scratch)?;
            described.push(LayerEntry {
                length: stream.recorder.len(),
                excerpt: Some(writer.excerpt(&excerpt, u64::MAX)?),
                stream: Some(stream.entry.clone()),
                flaws: flaws.as_slice().iter().map(FlawEntry::of).collect(),
                ..LayerEntry::default()
            });
        }
        let has_flaws = described.iter().any(|entry| !entry.flaws.is_empty());
        let layers = self.layers(described, &mut writer)?;
        let faults = warnings.iter().chain(&self.faults).map(Fault::of).collect();
        let state = if has_flaws { State::Damaged } else { state };
        writer.finish(&Manifest { archive, state, layers, faults, others: self.others.clone() })
    }

    /// The manifest's layers, given an entry for each stream. A stream that is a file of the archive,
    /// or what one decodes to, is that layer.
    fn layers(
        &self,
        streams: Vec<LayerEntry>,
        writer: &mut IndexWriter,
    ) -> Result<Vec<LayerEntry>> {
        let mut streams: Vec<_> = self.streams.iter().zip(streams).collect();
        for (stream, entry) in &mut streams {
            let checksums = stream.checksums.as_ref().map(|checked| checked.checksums());
            entry.checksums = checksums.map(|checksums| writer.checksums(checksums)).transpose()?;
        }
        let mut take = |is_it: &dyn Fn(&SharedMedium) -> bool| {
            let place = streams.iter().position(|(stream, _)| is_it(&stream.recorder.inner))?;
            Some(streams.remove(place).1)
        };
        let mut layers = Vec::new();
        for (number, archive) in (1..).zip(&self.archive) {
            let in_place = archive.drive.as_ref().and_then(|drive| drive.file.as_ref());
            let own = take(&|medium| Arc::ptr_eq(medium, &archive.medium)).unwrap_or_default();
            let (input, checksums) = (layers.len(), archive.checksums.get());
            let decoded = self.pass_over(archive).map(|pass| -> Result<_> {
                let mut entry =
                    take(&|medium| Arc::ptr_eq(medium, &pass.output)).unwrap_or_default();
                (entry.length, entry.compression) =
                    (pass.table.len, Some(pass.table.write(writer, input)?));
                if let (Some(checksums), Some(_)) = (&pass.checksums, &entry.stream) {
                    entry.checksums = Some(writer.checksums(checksums)?);
                }
                Ok(entry)
            });
            let decoded = decoded.transpose()?;
            layers.push(LayerEntry {
                length: checksums.len(),
                checksums: Some(writer.checksums(checksums)?),
                start_crc32: Some(archive.start_crc32),
                tape_file: archive.drive.is_some().then_some(number),
                tape_block: in_place.map(|file| file.first_block().len() as u64),
                ..own
            });
            layers.extend(decoded);
        }
        layers.extend(streams.into_iter().map(|(_, entry)| entry));
        Ok(layers)
    }
}

impl NewStream {
    /// Copies what the reader needed. Gives the stream's flaws too.
    fn excerpt(&self, scratch: &Scratch) -> Result<(Excerpt, Flaws)> {
        let medium = &self.recorder.inner;
        let mut excerpt = ExcerptWriter::new(scratch, Effort::Small);
        let (mut flaws, mut buffer) = (medium.known_flaws(), vec![0; READ_LEN]);
        for mut range in self.recorder.wanted() {
            while !range.is_empty() {
                let bytes = &mut buffer[..at_most(range.end - range.start, READ_LEN)];
                let (start, end) = (range.start, range.start + bytes.len() as u64);
                let flaw = medium.read_at(start, bytes).err();
                range.start =
                    flaw.as_ref().map_or(end, |flaw| flaw.range.end.clamp(start + 1, end));
                let kept_end = match flaw {
                    // The reader has looked at file data that went by in a pipe.
                    Some(flaw) if flaw.cause.code() == Code::ArchiveAbsent => flaw.range.start,
                    flaw => {
                        flaws.extend(flaw.filter(|flaw| !flaws.contains(flaw)));
                        range.start
                    }
                };
                excerpt.skip_to(start);
                excerpt.keep(&bytes[..(kept_end.clamp(start, end) - start) as usize]);
            }
        }
        excerpt.skip_to(medium.len());
        let (excerpt, outcome) = excerpt.finish();
        outcome.map(|()| (excerpt, flaws.into_iter().collect()))
    }
}

/// Takes the checksums that no read has. Gives the first fault, unless it was known.
fn read_rest(checked: &Checked, name: &str) -> Option<Damage> {
    let progress = Progress::start(format!("Reading {name}"), Some(checked.len()));
    let Flaw { range, cause, .. } = checked.check_rest(&|offset| progress.reach(offset)).err()?;
    let is_known = checked.known_flaws().iter().any(|known| known.range.contains(&range.start));
    (!is_known).then(|| cause.at_offset(name, range.start))
}

/// Reads `medium` once from its start, so that nothing later has to go back and forth in it.
fn rough_excerpt(medium: &dyn Medium, scratch: &Scratch, progress: &Progress) -> Excerpt {
    let (mut excerpt, mut filter) =
        (ExcerptWriter::new(scratch, Effort::Fast), MetadataFilter::new());
    let (mut watch, mut buffer) = (Watcher::of_unpacking(medium.len()), vec![0; READ_LEN]);
    for offset in (0..medium.len()).step_by(READ_LEN) {
        let bytes = &mut buffer[..at_most(medium.len() - offset, READ_LEN)];
        if medium.read_at(offset, bytes).is_ok() {
            filter.filter(bytes, &mut excerpt);
        } else {
            filter.lose_track();
            excerpt.skip_to(offset + bytes.len() as u64);
        }
        progress.reach(offset);
        if watch.see(bytes) != Ok(true) {
            break;
        }
    }
    excerpt.finish().0
}

/// The first bytes that `head` decodes to.
fn decode_start(compression: Compression, head: &[u8]) -> Vec<u8> {
    let mut start = Vec::new();
    for arrival in Sequential::start(compression, Cursor::new(head.to_vec())) {
        match arrival {
            Ok(Arrival::Data(bytes)) if start.len() < HEADER_LEN => start.extend(bytes),
            Ok(Arrival::Verified(_)) => {}
            _ => break,
        }
    }
    start
}

/// A pipe, and the checksums of all that has come through it. Its clones share both.
#[derive(Clone)]
struct SummedPipe(Arc<Mutex<(Box<dyn Read + Send>, ChecksumWriter)>>);

impl Read for SummedPipe {
    /// Fills `buffer` unless the pipe ends, so that the index does not depend on how it is written to.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (pipe, checksums) = &mut *self.0.lock();
        let mut done = 0;
        while done < buffer.len() {
            match pipe.read(&mut buffer[done..]) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        checksums.add(&buffer[..done]);
        Ok(done)
    }
}

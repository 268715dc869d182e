//! Finding the files on the tape in a drive, by spacing from each to the next.
//!
//! A file that begins with a plain dump is read as far as its first inode. Then the tape is spaced
//! to the next file, and the last few blocks before the mark are read. The record number of a
//! header there tells how long the file is, if no block is missing, and it is then read in place:
//!
//! ```text
//! | TS_TAPE maps directory ..................... header 81,900 TS_END | mark | next file
//!   read -----------------> spaced ----------->  read -------------->
//! ```
//!
//! The same goes for an xfsdump in tape [`records`]. Every other file goes to the spool, and is
//! examined like any source.

mod records;

use std::ops::Range;
use std::sync::Arc;

use super::headers::{self, Format, Run, Signature, SignatureAt, USUAL_REACH};
use super::layer::{Layer, OnDrive, Stage};
use super::settings::spool_folder;
use super::watch::Watcher;
use super::workspace::Workspace;
use crate::damage::{DriveFault, SourceRemarkKind, WrappingDamage};
use crate::error::{Error, Result};
use crate::medium::drive::{
    Bay, Deck, Drive, DriveFile, Head, Layout, Lease, Opener, Place, Reading, Sample, spool_file,
};
use crate::medium::unpack::Watch;
use crate::medium::{Scratch, SharedMedium, Spool};
use crate::progress::Progress;
use records::RecordLayout;

const MAX_FILES: usize = 10_000;
/// Room for the two longest inode maps.
const MAX_START_LEN: usize = 160 << 20;
/// How much of a file's end is read: enough for a TS_END, or else for any usual run of data.
const END_LENS: [usize; 2] = [16 << 10, 600 << 10];
/// For the headers and directories of each tape file, compressed, before they need scratch space.
const MEMORY_FOR_OUTLINE: u64 = 32 << 20;

/// Tells by its first block whether a tape file is wanted.
pub type Filter<'a> = &'a dyn Fn(&[u8]) -> bool;

/// Fills in `blank` once for each file from where the tape stands.
pub fn open(
    drive: Box<dyn Drive>,
    opener: Opener,
    blank: &Layer,
    work: &mut Workspace,
) -> Result<Vec<Layer>> {
    let mut head = Head::new(drive);
    let (home, has_passed_mark) =
        head.find_start().map_err(|error| DriveFault::of_move(error).into_error())?;
    let deck = Deck::new(&blank.name, head, home, opener, work.settings.ask_for_tape);
    let lease = Arc::new(Lease(Arc::new(deck)));
    let first = home - u64::from(has_passed_mark);
    let layers =
        Search::new(&lease, blank, work, first)?.run(&mut lease.0.lock(), home, &|_| true)?;
    match (layers.is_empty(), home) {
        (false, _) => Ok(layers),
        (true, 0) => Err(blank_tape()),
        (true, _) => Err(Error::invalid("nothing could be read from the tape")
            .with_hint("it is read from where it stands: try `mt rewind` first")),
    }
}

/// The same for a tape that has been loaded since, up to the first dump that is not `wanted`.
pub fn open_next(lease: &Arc<Lease>, wanted: Filter, work: &mut Workspace) -> Result<Vec<Layer>> {
    let mut bay = lease.0.lock();
    let head = bay.head()?;
    match head.read_first() {
        Reading::Block(block) if headers::starts_volume(&block) && !wanted(&block) => {
            return Err(Error::invalid(format!("it has {}", headers::title(&block))));
        }
        _ => {}
    }
    let blank = Layer::blank(lease.0.name.clone());
    let layers = Search::new(lease, &blank, work, 0)?.run(&mut bay, 0, wanted)?;
    if layers.is_empty() { Err(blank_tape()) } else { Ok(layers) }
}

fn blank_tape() -> Error {
    Error::invalid("the tape is blank").with_hint("load the tape that has the dump")
}

struct Search<'a, 'b> {
    lease: &'a Arc<Lease>,
    blank: &'a Layer,
    work: &'a mut Workspace<'b>,
    /// The file that is called tape file 1.
    first: u64,
    spool: Spool,
    layers: Vec<Layer>,
}

impl<'a, 'b> Search<'a, 'b> {
    fn new(
        lease: &'a Arc<Lease>,
        blank: &'a Layer,
        work: &'a mut Workspace<'b>,
        first: u64,
    ) -> Result<Self> {
        let spool = work.settings.new_spool()?;
        Ok(Self { lease, blank, work, first, spool, layers: Vec::new() })
    }

    /// Goes up to two marks in a row, or to blank tape.
    fn run(mut self, bay: &mut Bay, from: u64, wanted: Filter) -> Result<Vec<Layer>> {
        for file in from.. {
            if self.layers.len() == MAX_FILES {
                return Err(Error::invalid(format!("the tape has over {MAX_FILES} files")));
            }
            let head = bay.head()?;
            if let Err(error) = head.go_to(Place::start_of(file)) {
                let (tape_file, fault) = (self.number(file) - 1, DriveFault::of_move(error));
                self.work.warn(self.blank, [WrappingDamage::DriveStopped { tape_file, fault }]);
                break;
            }
            let goes_on = match head.read_first() {
                Reading::End => false,
                Reading::Mark => file == self.first,
                Reading::Block(block) if headers::starts_volume(&block) && !wanted(&block) => false,
                Reading::Block(block) if may_be_read_in_place(&block) && head.can_space() => {
                    self.add_dump(bay, file, block)?
                }
                reading => self.add_spooled(head, file, reading)?,
            };
            if !goes_on {
                break;
            }
        }
        if self.layers.iter().all(|layer| layer.origin.drive_file().is_none()) {
            bay.close();
        }
        self.offer_first_pieces(bay);
        Ok(self.layers)
    }

    fn number(&self, file: u64) -> usize {
        (file - self.first) as usize + 1
    }

    fn layer(&self, file: u64, on_drive: OnDrive, medium: SharedMedium) -> Layer {
        let name = format!("tape file {}", self.number(file));
        let mut layer = self.blank.unwrapped("tape", medium).part(&name);
        layer.origin.drive = Some(on_drive);
        layer
    }

    /// Each of these tells whether another file may follow.
    fn add_dump(&mut self, bay: &mut Bay, file: u64, first_block: Vec<u8>) -> Result<bool> {
        let head = bay.head()?;
        let (number, format) = (self.number(file), Format::of(&first_block).unwrap_or(Format::Bsd));
        let known =
            self.work.tape_files.iter().find(|known| known.begins_with(&first_block)).copied();
        let sampled: Option<(Sample, Box<dyn Layout>)> = match RecordLayout::of(&first_block) {
            Some(layout) => layout
                .sample(head, file, number, first_block)
                .map(|sample| (sample, Box::new(layout) as _)),
            None => take_sample(head, file, number, first_block, known.map(|known| known.len))
                .map(|(sample, layout)| (sample, Box::new(layout) as _)),
        };
        let Some((sample, layout)) = sampled else {
            head.go_to(Place::start_of(file))
                .map_err(|error| DriveFault::of_move(error).into_error())?;
            let reading = head.read(None);
            return self.add_spooled(head, file, reading);
        };
        let settings = self.work.settings;
        let folder = spool_folder(settings.spool.as_deref());
        let scratch = Scratch::new(&settings.context, MEMORY_FOR_OUTLINE, &folder);
        let has_end = sample.end.is_some();
        let in_place = DriveFile::new(&self.lease.0, bay, sample, layout, scratch)?;
        if !has_end {
            in_place.survey_in(bay);
        }
        let medium = in_place.medium();
        let on_drive = OnDrive { lease: self.lease.clone(), file: Some(in_place) };
        self.layers
            .push(Layer { stage: Stage::Bare(format), ..self.layer(file, on_drive, medium) });
        if known.is_some_and(|known| known.is_last) {
            self.work.remark(self.blank, SourceRemarkKind::LastIndexedTapeFile(number));
            return Ok(false);
        }
        Ok(has_end || bay.head()?.place() == Some(Place::start_of(file + 1)))
    }

    fn add_spooled(&mut self, head: &mut Head, file: u64, reading: Reading) -> Result<bool> {
        let progress = Progress::start(format!("Reading {}", self.blank.name), None);
        let mut watcher = Watcher::of_pipe();
        let see = |block: &[u8]| {
            progress.advance(block.len() as u64);
            watcher.see(block)
        };
        let spooled = spool_file(head, reading, &mut self.spool, see)?;
        let is_empty = spooled.medium.len() == 0;
        if let Some(fault) = spooled.stopped.clone().filter(|_| is_empty && self.layers.is_empty())
        {
            return Err(fault.into_error());
        }
        self.work.warn(self.blank, spooled.warning(self.number(file)));
        if !is_empty {
            let on_drive = OnDrive { lease: self.lease.clone(), file: None };
            let layer = self.layer(file, on_drive, spooled.medium);
            self.layers.push(layer);
        }
        Ok(!spooled.is_last)
    }

    /// A dump with a mark in its midst is joined again like any split file.
    fn offer_first_pieces(&mut self, bay: &mut Bay) {
        for next in 1..self.layers.len() {
            let Ok([first, next]) = self.layers.get_disjoint_mut([next - 1, next]) else {
                continue;
            };
            let (Some(file), None) = (first.origin.drive_file(), next.origin.drive_file()) else {
                continue;
            };
            let found = headers::first_header(&*next.medium, 0..USUAL_REACH, |_| true);
            if let (Some(ours), Some((_, theirs))) = (Signature::of(file.first_block()), found)
                && ours.date == theirs.date
                && !theirs.starts_volume
            {
                file.survey_in(bay);
                first.stage = Stage::Unexamined;
                first.origin.drive = next.origin.drive.clone();
            }
        }
    }
}

fn may_be_read_in_place(first_block: &[u8]) -> bool {
    RecordLayout::of(first_block).is_some()
        || Signature::of(first_block).is_some_and(|header| {
            let is_plain = header.compressed_block_len.is_none() && header.record_len.is_some();
            header.starts_volume && is_plain && first_block.len().is_multiple_of(512)
        })
}

/// Goes to the file's end, unless an index has given its length. `None` if the file needs the spool:
/// it is short, or something about it is amiss.
fn take_sample(
    head: &mut Head,
    file: u64,
    number: usize,
    first_block: Vec<u8>,
    known_len: Option<u64>,
) -> Option<(Sample, DumpLayout)> {
    let block_len = head.first_block_len();
    let address = head.note_address();
    let (start, layout) = read_start(head, first_block)?;
    let mut sample = Sample { file, number, block_len, start, end: None };
    sample.end = known_len.map(|len| (len, Vec::new()));
    if sample.end.is_some() || head.go_to(Place::start_of(file + 1)).is_err() {
        return Some((sample, layout));
    }
    // Record numbers start again at 2³², and only the drive can tell how often they have.
    let blocks = address.zip(head.note_address()).map_or(0, |(from, to)| to.saturating_sub(from));
    for len in END_LENS {
        let Some(end) = head.read_end_of_previous(len.div_ceil(block_len).max(2), block_len) else {
            break;
        };
        if let Some(offset) = layout.offset_of(&end, blocks * block_len as u64) {
            let offset = u64::try_from(offset).ok().filter(|at| at % block_len as u64 == 0)?;
            sample.end = Some((offset, end));
            return Some((sample, layout));
        }
    }
    // What was read may have been the end of an earlier file.
    head.doubt_place();
    Some((sample, layout))
}

/// Reads on as far as opening the dump will look, so that it need not come back for that.
fn read_start(head: &mut Head, mut start: Vec<u8>) -> Option<(Vec<u8>, DumpLayout)> {
    let (block_len, volume) = (head.first_block_len(), Run::of(&start)?.volume);
    let (chunk_len, date) = (DriveFile::chunk_len(head, block_len), Signature::of(&start)?.date);
    // The end is read by spacing back, which must not pass the start.
    let mut needed = END_LENS[0].max(2 * block_len) + 1;
    let (mut searched, mut anchor, mut has_inode) = (0, None::<SignatureAt>, false);
    while !has_inode || start.len() < needed {
        let missing = chunk_len - start.len() % chunk_len;
        let len = start.len() + missing;
        start.extend(head.read_together(missing / block_len, block_len).unwrap_or_default());
        while start.len() < len {
            if head.place().is_none() || len > MAX_START_LEN {
                return None;
            }
            match head.read(Some(block_len)) {
                Reading::Block(block) if block.len() == block_len => start.extend(block),
                _ => return None,
            }
        }
        let found = SignatureAt::all_in(searched as u64, &start[searched..]);
        for next in found.filter(|next| next.header.date == date && !next.header.starts_volume) {
            let first = *anchor.get_or_insert(next);
            let is_in_step = next.at == first.at || first.is_in_step_with(next);
            if !has_inode && (!is_in_step || next.at % 512 != 0) {
                return None;
            }
            has_inode |= Run::of(&start[next.at as usize..])?.is_of_inode;
            needed = needed.max(2 * first.at as usize + (8 << 10));
        }
        searched = len;
    }
    let (anchor, title) = (anchor?, headers::title(&start));
    let record_len = anchor.header.record_len?;
    Some((start, DumpLayout { anchor, record_len, volume, title, run_end: 0, is_contents: true }))
}

/// Where one volume's headers belong, and which bytes between them are a file's contents.
struct DumpLayout {
    /// The first header after the TS_TAPE.
    anchor: SignatureAt,
    record_len: u64,
    volume: u32,
    title: String,
    /// Of the last header that `contents` was shown.
    run_end: u64,
    is_contents: bool,
}

impl DumpLayout {
    /// Where `bytes` lie, by the first header in them. Of the places that a record number can mean,
    /// it is the nearest to `near` that is not before the start.
    fn offset_of(&self, bytes: &[u8], near: u64) -> Option<i128> {
        let found = SignatureAt::all_in(0, bytes).find(|found| {
            let volume = Run::of(&bytes[found.at as usize..]).map(|run| run.volume);
            found.is_of_same_dump(self.anchor) && volume == Some(self.volume)
        })?;
        let numbers = [found, self.anchor].map(|found| i128::from(found.header.record_number));
        let period = i128::from(self.record_len) << 32;
        let distance = ((numbers[0] - numbers[1]) * i128::from(self.record_len)).rem_euclid(period);
        let wraps = (i128::from(near) - distance + period / 2).div_euclid(period).max(0);
        Some(i128::from(self.anchor.at) + distance + wraps * period - i128::from(found.at))
    }
}

impl Layout for DumpLayout {
    fn is_in_place(&self, offset: u64, bytes: &[u8]) -> Option<bool> {
        Some(self.offset_of(bytes, offset)? == i128::from(offset))
    }

    fn contents(&mut self, offset: u64, bytes: &[u8]) -> Vec<Range<usize>> {
        let (mut contents, mut at) = (Vec::new(), 0);
        while at < bytes.len() {
            let here = offset + at as u64;
            let is_ours = || {
                Signature::of(&bytes[at..])
                    .is_some_and(|found| found.date == self.anchor.header.date)
            };
            if here >= self.run_end {
                // With no header, the record may be anything, and is not worth keeping.
                let run = Run::of(&bytes[at..]).filter(|_| is_ours());
                self.run_end = here + self.record_len + run.map_or(0, |run| run.len);
                self.is_contents = run.is_none_or(|run| run.is_contents);
                if run.is_some() {
                    at += headers::HEADER_LEN;
                    continue;
                }
            }
            let end = (self.run_end - offset).min(bytes.len() as u64) as usize;
            if self.is_contents {
                contents.push(at..end);
            }
            at = end;
        }
        contents
    }

    fn title(&self) -> String {
        self.title.clone()
    }

    fn title_of(&self, block: &[u8]) -> String {
        headers::title(block)
    }
}

//! A tape file as a medium, read in place.
//!
//! Its blocks are *presumed* to have one length, so an offset gives a block to space to. Its own
//! length is presumed too, since a drive does not say how many blocks it has spaced over. Whoever
//! reads it must check what it finds, and call [`DriveFile::survey`] at the first surprise. That
//! reads to the file's end. If the blocks turn out to differ, the file is copied to a spool.
//!
//! Blocks are read in *chunks*, which are single blocks unless those are very short. A read looks
//! in the deck's window of recent chunks, then in the file's outline, and only then moves the tape.
//!
//! A failed read should pass exactly one block. What follows is used only once a header there has
//! shown that it did, for otherwise every later byte would be taken from the wrong place.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::outline::{self, Outline, OutlineWriter};
use super::{Bay, Deck, Head, MAX_FAILURES, Place, Reading, SpooledFile, spool_file};
use crate::cache::Cache;
use crate::context::Context;
use crate::damage::{DriveFault, WrappingDamage};
use crate::error::{Error, ErrorKind, Result};
use crate::medium::ahead::{BLOCK_LEN, Latency, ReadAhead, Storage};
use crate::medium::{
    Access, Flaw, Flaws, Medium, Scratch, SharedMedium, Spool, at_most, copy_some, lose,
    read_in_steps,
};
use crate::outage;
use crate::progress::Progress;

/// Twice what the read-ahead may fetch.
const WINDOW_LEN: usize = 64 << 20;
const MIN_FIXED_CHUNK_LEN: usize = 16 << 10;
const MAX_REQUEST_LEN: u64 = 1 << 20;
/// A shorter gap is read, since spacing would stop the drive. Headers are closer than this.
const MAX_GAP_READ: u64 = 1 << 20;
/// The read-ahead may lead by this fraction of what has been read since the tape last moved.
const LEAD_DIVISOR: u64 = 8;

/// What the caller knows of the bytes in a tape file.
pub trait Layout: Send {
    /// Whether the first header in `bytes` stands where it belongs, if they are taken to lie at
    /// `offset`. `None` if there is no header.
    fn is_in_place(&self, offset: u64, bytes: &[u8]) -> Option<bool>;

    /// The parts of `bytes` that a listing does not need. It is shown the file in order.
    fn contents(&mut self, offset: u64, bytes: &[u8]) -> Vec<Range<usize>>;

    /// What this file is, to ask for its tape.
    fn title(&self) -> String;

    /// What another file is, by its first block.
    fn title_of(&self, block: &[u8]) -> String;
}

/// What has been read of a tape file when it is opened.
pub struct Sample {
    pub file: u64,
    /// What messages call it.
    pub number: usize,
    pub block_len: usize,
    /// Whole chunks, from its start.
    pub start: Vec<u8>,
    /// Its last blocks, and the offset that they are presumed to have.
    pub end: Option<(u64, Vec<u8>)>,
}

/// Recent chunks, by tape, file and offset.
pub(super) struct Window(Cache<(u64, u64, u64), Arc<Chunk>>);

impl Default for Window {
    fn default() -> Self {
        Self(Cache::new(WINDOW_LEN))
    }
}

struct Chunk {
    /// Short only at the end of the file.
    bytes: Vec<u8>,
    flaws: Vec<Flaw>,
}

pub struct DriveFile {
    deck: Arc<Deck>,
    tape: u64,
    file: u64,
    number: usize,
    block_len: usize,
    chunk_len: u64,
    /// By which its tape is known again.
    first_block: Vec<u8>,
    presumed_end: Option<(u64, Vec<u8>)>,
    len: AtomicU64,
    outline: Outline,
    scratch: Scratch,
    /// Only a thread that holds the deck's lock takes this one.
    pass: Mutex<Pass>,
    bad_blocks: Mutex<Vec<Flaw>>,
    first_fault: OnceLock<DriveFault>,
    /// A copy that stands in for the tape.
    spooled: OnceLock<SpooledFile>,
    /// Where the tape last moved to, and the end of the latest read since.
    run_start: AtomicU64,
    reader_at: AtomicU64,
    must_space: AtomicBool,
    is_irregular: AtomicBool,
}

/// The reading of the file in order from its start, which other reads may interrupt.
struct Pass {
    layout: Box<dyn Layout>,
    outline: OutlineWriter,
    reached: u64,
    has_ended: bool,
}

/// Why a chunk was not read.
enum Miss {
    PastEnd,
    /// A block has another length.
    Irregular,
    Failed(DriveFault),
}

impl DriveFile {
    /// A multiple of any header's length, so that none lies in two chunks.
    pub fn chunk_len(head: &Head, block_len: usize) -> usize {
        let blocks = head.fixed_block_len().map_or(1, |len| MIN_FIXED_CHUNK_LEN.div_ceil(len));
        let len = blocks * block_len;
        if len.is_multiple_of(1024) { len } else { 2 * len }
    }

    /// A file of the tape that is in `bay`. With no end in the sample, it must be surveyed.
    pub fn new(
        deck: &Arc<Deck>,
        bay: &mut Bay,
        sample: Sample,
        layout: Box<dyn Layout>,
        scratch: Scratch,
    ) -> Result<Arc<Self>> {
        let Sample { file, number, block_len, start, end } = sample;
        let (writer, outline) = outline::new(&scratch);
        let len = end.as_ref().map_or(start.len() as u64, |(at, bytes)| at + bytes.len() as u64);
        let this = Self {
            deck: deck.clone(),
            chunk_len: Self::chunk_len(bay.head()?, block_len) as u64,
            tape: bay.tape,
            file,
            number,
            block_len,
            first_block: start[..block_len.max(1024)].to_vec(),
            presumed_end: end,
            len: len.into(),
            outline,
            scratch,
            pass: Mutex::new(Pass { layout, outline: writer, reached: 0, has_ended: false }),
            bad_blocks: Mutex::default(),
            first_fault: OnceLock::new(),
            spooled: OnceLock::new(),
            run_start: 0.into(),
            reader_at: 0.into(),
            must_space: false.into(),
            is_irregular: false.into(),
        };
        this.publish(0, &start, &[]);
        Ok(Arc::new(this))
    }

    pub fn first_block(&self) -> &[u8] {
        &self.first_block
    }

    pub fn medium(self: &Arc<Self>) -> SharedMedium {
        Arc::new(ReadAhead::new(Blocks(self.clone())))
    }

    /// For a first look that moves no tape: the file, with the blocks that were read at its end
    /// where they are presumed to be, and their offset. No data may be served from this.
    pub fn with_presumed_end(self: &Arc<Self>) -> Option<(impl Medium + use<>, u64)> {
        self.presumed_end.as_ref().map(|(offset, _)| (WithPresumedEnd(self.clone()), *offset))
    }

    /// Has a search space to a file even where reading on would be quicker.
    pub fn prefer_spacing(&self) {
        self.must_space.store(true, Relaxed);
    }

    /// Reads what has not been read in order yet. Its length and flaws are then certain.
    pub fn survey(&self) {
        self.survey_in(&mut self.deck.lock());
    }

    pub fn survey_in(&self, bay: &mut Bay) {
        let total = self.presumed_end.as_ref().map(|_| self.len());
        let progress = Progress::start(format!("Reading {}", self.deck.name), total);
        while self.spooled.get().is_none() {
            let Pass { reached, has_ended, .. } = *self.pass.lock();
            if has_ended {
                return self.len.store(reached, Relaxed);
            }
            progress.reach(reached);
            match self.read_from(self.head(bay), reached, reached + MAX_REQUEST_LEN) {
                Ok(()) | Err(Miss::PastEnd) => {}
                Err(Miss::Irregular | Miss::Failed(_)) => self.spool(bay),
            }
        }
        self.len.store(self.spooled.get().map_or(0, |copy| copy.medium.len()), Relaxed);
    }

    /// Before its tape is taken out, reads what joining it to the next volume will look at.
    pub fn finish_if_near_end(&self) {
        let mut bay = self.deck.lock();
        let Some(head) = bay.head_over(self.tape) else { return };
        let Some((end_start, _)) = self.presumed_end else { return };
        let near = |at: &u64| self.len().saturating_sub(*at) <= 2 * MAX_GAP_READ;
        let from = self.offset_under(head).filter(near).unwrap_or(end_start);
        let mut at = Some(from - from % self.chunk_len).filter(|_| !self.pass.lock().has_ended);
        while let Some(start) = at.filter(|&at| at <= self.len()) {
            at =
                self.read_from(head, start, self.len()).ok().and_then(|()| self.offset_under(head));
        }
    }

    /// What to say of the failures so far.
    pub fn warning(&self) -> Option<WrappingDamage> {
        let tape_file = self.number;
        if let Some(copy) = self.spooled.get() {
            return copy.warning(tape_file);
        }
        let fault = self.first_fault.get()?.clone();
        Some(WrappingDamage::DriveSkipped { tape_file, fault })
    }

    fn len(&self) -> u64 {
        self.len.load(Relaxed)
    }

    fn flaws(&self) -> Vec<Flaw> {
        match self.spooled.get() {
            Some(copy) => copy.medium.known_flaws(),
            None => Flaws::from_iter(self.bad_blocks.lock().clone()).as_slice().to_vec(),
        }
    }

    fn recall(&self, offset: u64) -> Option<Arc<Chunk>> {
        self.deck.window.0.get(&(self.tape, self.file, offset - offset % self.chunk_len))
    }

    /// Where in this file the head is, if it is known to be in it.
    fn offset_under(&self, head: &Head) -> Option<u64> {
        let place = head.place().filter(|place| place.file == self.file)?;
        Some(place.block * self.block_len as u64).filter(|at| at.is_multiple_of(self.chunk_len))
    }

    /// A step for [`read_in_steps`].
    fn read_part(&self, at: u64, rest: &mut [u8]) -> (usize, Result<(), Flaw>) {
        if let Some(copy) = self.spooled.get() {
            return (rest.len(), copy.medium.read_at(at, rest));
        }
        let start = at - at % self.chunk_len;
        let end = (start + self.chunk_len).min(at + rest.len() as u64);
        let part = &mut rest[..(end - at) as usize];
        let chunk = match self.recall(at) {
            Some(chunk) => Ok(chunk),
            None if self.outline.read(at, part) => return (part.len(), Ok(())),
            None => self.fetch(&mut self.deck.lock(), start, at + rest.len() as u64),
        };
        match chunk {
            Ok(chunk) if at < start + chunk.bytes.len() as u64 => {
                let count = copy_some(&chunk.bytes[(at - start) as usize..], rest);
                let touches =
                    |flaw: &&Flaw| flaw.range.start < at + count as u64 && at < flaw.range.end;
                (count, chunk.flaws.iter().find(touches).cloned().map_or(Ok(()), Err))
            }
            Ok(_) | Err(Miss::PastEnd) => lose(at..u64::MAX, rest, WrappingDamage::PastEnd),
            Err(Miss::Failed(fault)) => lose(at..end, rest, WrappingDamage::DriveFailed(fault)),
            Err(Miss::Irregular) => {
                self.spool(&mut self.deck.lock());
                self.read_part(at, rest)
            }
        }
    }

    /// Reads the chunk at `start`, and perhaps those after it up to `end`.
    fn fetch(&self, bay: &mut Bay, start: u64, end: u64) -> Result<Arc<Chunk>, Miss> {
        loop {
            if let Some(chunk) = self.recall(start) {
                return Ok(chunk);
            }
            let head = self.head(bay);
            let near = |&at: &u64| at <= start && start - at <= MAX_GAP_READ;
            // Going on with the pass costs less than coming back for what a move has left out.
            let reached =
                Some(self.pass.lock().reached).filter(|_| self.offset_under(head).is_none());
            let from = self.offset_under(head).or(reached).filter(near).unwrap_or(start);
            match self.read_from(head, from, end) {
                Ok(()) => {}
                // The failure may lie before the chunk that is wanted.
                Err(Miss::Failed(_)) if from < start && self.recall(start).is_none() => {
                    self.read_from(head, start, end)?;
                }
                Err(miss) => return self.recall(start).ok_or(miss),
            }
        }
    }

    /// Reads at least one chunk from `start` into the window, and none that begins after `end`.
    fn read_from(&self, head: &mut Head, start: u64, end: u64) -> Result<(), Miss> {
        if self.is_irregular.load(Relaxed) {
            return Err(Miss::Irregular);
        }
        if self.offset_under(head) != Some(start) {
            self.run_start.store(start, Relaxed);
        }
        let place = Place { file: self.file, block: start / self.block_len as u64 };
        let go = |head: &mut Head| head.go_to(place).map_err(DriveFault::of_move);
        go(head).map_err(Miss::Failed)?;
        let end = end.min(start + MAX_REQUEST_LEN).next_multiple_of(self.chunk_len);
        let len = end.min(self.len() - self.len() % self.chunk_len).saturating_sub(start);
        match head.read_together(len as usize / self.block_len, self.block_len) {
            Some(bytes) => {
                self.publish(start, &bytes, &[]);
                Ok(())
            }
            None if head.place() == Some(place) => self.read_singly(head, start),
            None => {
                // Something among them is amiss, and asking for them together would meet it again.
                go(head).map_err(Miss::Failed)?;
                while let Some(at) = self.offset_under(head).filter(|&at| at < start + len) {
                    self.read_singly(head, at)?;
                }
                Ok(())
            }
        }
    }

    /// Reads the chunk under the head, and after a bad block as many more as confirm the place.
    fn read_singly(&self, head: &mut Head, start: u64) -> Result<(), Miss> {
        let (mut bytes, mut flaws) = (Vec::new(), Vec::new());
        // The first failure that no header has confirmed, and the end of the last.
        let mut unconfirmed: Option<(DriveFault, u64)> = None;
        loop {
            let at = start + bytes.len() as u64;
            if let Some((fault, since)) = &unconfirmed {
                if flaws.len() >= MAX_FAILURES || at - since > MAX_GAP_READ {
                    head.doubt_place();
                    return Err(Miss::Failed(fault.clone()));
                }
            } else if !bytes.is_empty() && at.is_multiple_of(self.chunk_len) {
                self.publish(start, &bytes, &flaws);
                return Ok(());
            }
            let is_after_short_block = !bytes.len().is_multiple_of(self.block_len);
            match head.read(Some(self.block_len)) {
                Reading::Mark | Reading::End => break,
                Reading::Bad(fault @ DriveFault::NoTape) => self.fail(fault.into_error()),
                Reading::Bad(DriveFault::BlockTooLong { .. }) => return Err(self.irregular(head)),
                _ if is_after_short_block => return Err(self.irregular(head)),
                Reading::Block(block) => {
                    bytes.extend(block);
                    let Some((fault, since)) = &unconfirmed else { continue };
                    let later = &bytes[(since - start) as usize..];
                    match self.pass.lock().layout.is_in_place(*since, later) {
                        Some(true) => unconfirmed = None,
                        Some(false) => {
                            head.doubt_place();
                            return Err(Miss::Failed(fault.clone()));
                        }
                        None => {}
                    }
                }
                Reading::Bad(fault) => {
                    self.first_fault.get_or_init(|| fault.clone());
                    let end = at + self.block_len as u64;
                    flaws.push(Flaw::lost(at..end, WrappingDamage::DriveFailed(fault.clone())));
                    bytes.resize(bytes.len() + self.block_len, 0);
                    unconfirmed = Some((fault, end));
                }
            }
        }
        let end = start + bytes.len() as u64;
        if end != self.len() && self.presumed_end.is_some() {
            // Some drives space over a mark without a word, so this may be another file's.
            head.doubt_place();
        }
        if let Some((fault, _)) = unconfirmed.filter(|_| end != self.len()) {
            return Err(Miss::Failed(fault));
        }
        self.publish(start, &bytes, &flaws);
        let mut pass = self.pass.lock();
        pass.has_ended |= pass.reached == end;
        Err(Miss::PastEnd)
    }

    /// From now on, no offset gives a block.
    fn irregular(&self, head: &mut Head) -> Miss {
        head.doubt_place();
        self.is_irregular.store(true, Relaxed);
        Miss::Irregular
    }

    fn publish(&self, start: u64, bytes: &[u8], flaws: &[Flaw]) {
        self.bad_blocks.lock().extend_from_slice(flaws);
        let mut pass = self.pass.lock();
        let offsets = (start..).step_by(self.chunk_len as usize);
        for (at, bytes) in offsets.zip(bytes.chunks(self.chunk_len as usize)) {
            let end = at + bytes.len() as u64;
            let within = flaws.iter().filter(|flaw| (at..end).contains(&flaw.range.start));
            let flaws: Vec<Flaw> = within.cloned().collect();
            if at == pass.reached {
                let contents = pass.layout.contents(at, bytes);
                let lost = flaws.iter().map(|flaw| &flaw.range);
                let lost = lost.map(|range| (range.start - at) as usize..(range.end - at) as usize);
                pass.outline.push(bytes, contents.into_iter().chain(lost));
                pass.reached = end;
            } else if flaws.is_empty() && self.outline.contradicts(at, bytes) {
                let error =
                    Error::new(ErrorKind::Io, "a block differs from when it was first read");
                self.fail(
                    error.with_hint("the drive may miscount; copy the tape with `dumpfs image`"),
                );
            }
            let chunk = Arc::new(Chunk { bytes: bytes.to_vec(), flaws });
            self.deck.window.0.put((self.tape, self.file, at), chunk, bytes.len());
        }
    }

    fn spool(&self, bay: &mut Bay) {
        self.spooled.get_or_init(|| {
            log::debug!(
                "{}: blocks can't be found by counting, so they are spooled",
                self.deck.name
            );
            let head = self.head(bay);
            head.doubt_place();
            let progress = Progress::start(format!("Reading {}", self.deck.name), None);
            let see = |block: &[u8]| {
                progress.advance(block.len() as u64);
                Ok(true)
            };
            head.go_to(Place::start_of(self.file))
                .map_err(|error| DriveFault::of_move(error).into_error())
                .and_then(|()| {
                    let first = head.read(None);
                    spool_file(head, first, &mut Spool::new(&self.scratch), see)
                })
                .unwrap_or_else(|error| self.fail(error))
        });
    }

    /// The head, once this file's tape is under it.
    fn head<'a>(&self, bay: &'a mut Bay) -> &'a mut Head {
        let mut has_asked = false;
        while bay.head_over(self.tape).is_none() {
            let found = self.recognise(bay);
            let Err(complaint) = found else { break };
            let (title, drive) = (self.pass.lock().layout.title(), &self.deck.name);
            let complaint = if has_asked { format!("{complaint}.\n") } else { String::new() };
            if !bay.ask(&format!("{complaint}Load {title} into {drive} again")) {
                self.fail(Error::new(
                    ErrorKind::Io,
                    format!("{title} is needed, and is not loaded"),
                ));
            }
            has_asked = true;
        }
        bay.tape = self.tape;
        bay.head().unwrap_or_else(|error| self.fail(error))
    }

    /// Says what is wrong, unless this file is on the tape that is loaded.
    fn recognise(&self, bay: &mut Bay) -> Result<(), String> {
        let head = bay.head().map_err(|error| format!("{}: {error}", self.deck.name))?;
        let reading = head.go_to(Place::start_of(self.file)).map(|()| head.read_first());
        let title = match reading {
            Ok(Reading::Block(block)) if block == self.first_block => return Ok(()),
            Ok(Reading::Block(block)) => self.pass.lock().layout.title_of(&block),
            _ => "nothing that can be read".into(),
        };
        Err(format!("That is the wrong tape: it has {title}"))
    }

    /// The drive's own trouble says nothing of what is on the tape, so it is no flaw.
    fn fail(&self, error: Error) -> ! {
        outage::raise(error.about(&self.deck.name))
    }
}

struct Blocks(Arc<DriveFile>);

impl Medium for Blocks {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.0.reader_at.store(offset + buffer.len() as u64, Relaxed);
        read_in_steps(self.len(), offset, buffer, |at, rest| self.0.read_part(at, rest))
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.0.flaws()
    }

    fn latency(&self) -> Latency {
        match self.0.spooled.get() {
            // This also sets aside the headers that were kept from the wrong places.
            Some(_) => Latency::MEMORY,
            None if self.0.must_space.load(Relaxed) => Latency::DISK,
            None => Latency::TAPE,
        }
    }
}

impl Storage for Blocks {
    fn context(&self) -> &Context {
        self.0.scratch.context()
    }

    fn is_cached(&self, block: u64) -> bool {
        let offsets = [block * BLOCK_LEN, (block + 1) * BLOCK_LEN - 1];
        offsets.iter().all(|&at| self.0.recall(at).is_some())
    }

    /// Only keeps the tape going. It never moves it, and wastes little if the reader stops.
    fn load(&self, bytes: Range<u64>) -> bool {
        let file = &self.0;
        let mut bay = file.deck.lock();
        let Some(head) = bay.head_over(file.tape) else { return true };
        let reader_at = file.reader_at.load(Relaxed);
        let lead = reader_at.saturating_sub(file.run_start.load(Relaxed)) / LEAD_DIVISOR;
        let end = bytes.end.min(reader_at + lead);
        while let Some(at) = file.offset_under(head)
            && (bytes.start.saturating_sub(MAX_GAP_READ)..end).contains(&at)
            && file.read_from(head, at, end).is_ok()
        {}
        true
    }
}

struct WithPresumedEnd(Arc<DriveFile>);

impl Medium for WithPresumedEnd {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| match &self.0.presumed_end {
            Some((start, end)) if at >= *start && at - start < end.len() as u64 => {
                (copy_some(&end[(at - start) as usize..], rest), Ok(()))
            }
            _ => {
                let count = at_most(self.0.chunk_len - at % self.0.chunk_len, rest.len());
                self.0.read_part(at, &mut rest[..count])
            }
        })
    }
}

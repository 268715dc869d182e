//! Following a volume's headers as its stream arrives, for `--early`.
//!
//! # Design
//!
//! This is a third way to find inodes, beside the table of a full scan and bisection. Like a quick
//! scan, it presumes that the volume is sound, and the reader checks each run by the header after
//! it before serving it. Unlike a quick scan it skips nothing: a thread takes the ordinary
//! [`VolumeWalker`] from header to header, and a lookup waits until the walker has passed its key.
//!
//! The follower has no rules for damage. At the first surprise it stops, and whoever needs more
//! gets [`NeedsFullScan`]. The rest of the stream is then kept, and the full scan judges it all.
//!
//! The thread goes only a little beyond what has been asked for. So a command stops reading when
//! it has what it wants, and its data is still in the medium's window when it comes to read it.
//!
//! A *long run* would not fit in that window, so the walker stops before it until the header after
//! it is needed. If its reader will discard a file that is damaged anywhere, the checks of its long
//! runs are *deferred* until they have been read, so they need not be kept in between.
//!
//! After an outage the walker waits. Those who were waiting for it get the error, and the next
//! request makes it try again.
//!
//! # Example
//!
//! `cat --early --path /etc/motd`, where that is inode 40. Opening the dump waits for the first
//! file's header, and so for all directories. The lookup of inode 40 lets the walker pass inodes 12
//! to 39, whose data is dropped. Reading the file waits for the header after its run. Nothing more
//! is asked, and the walker stops a mebibyte further on.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::contents::CurrentFile;
use super::identity::{HeaderAt, Identity};
use super::search::Candidate;
use super::volume::{DumpEnd, KeyAt, VolumeScan};
use super::walker::{Mode, VolumeWalker};
use super::{CLASSIC_RUN, NeedsFullScan, dialect};
use crate::archive::bsd::units::{RecordNumber, StreamOffset};
use crate::archive::retention::WantedData;
use crate::error::Error;
use crate::format::{HEADER_LEN, Header, Key, Phase};
use crate::medium::{Access, Arriving, Flaw, Medium};
use crate::outage;

/// In records. The walker goes this far beyond the last request, so that decoding overlaps the
/// reader's work.
const LEAD: u64 = 1024;
/// In records: twice as many as a header without run lengths can announce.
const LONG_RUN: u64 = 2 * CLASSIC_RUN;
/// The length presumed of a stream whose end has not been seen.
const ENDLESS: u64 = 1 << 60;

pub struct Follower {
    shared: Arc<FollowerShared>,
    pub wanted_data: Arc<WantedData>,
}

struct FollowerShared {
    medium: Arc<Arriving>,
    state: Mutex<FollowerState>,
    /// For those who wait for the walker.
    advanced: Condvar,
    /// For the walker, when it waits for a request.
    requested: Condvar,
}

#[derive(Default)]
struct FollowerState {
    /// In order.
    keys: Vec<KeyAt<RecordNumber>>,
    /// The last header accepted.
    last: RecordNumber,
    last_offset: StreamOffset,
    /// Where the header after it is due.
    next: RecordNumber,
    stop: Option<Stop>,
    /// How many outages there have been, and the latest.
    outages: Option<(u64, Error)>,
    /// Nothing has been asked since the latest outage.
    is_stalled: bool,
    deferred: Option<Deferred>,
    /// The volume as it is presumed to be, once the maps have passed.
    presumed: Option<VolumeScan>,
    highest_key_asked: Option<Key>,
    highest_number_asked: RecordNumber,
    /// Someone has waited for the walker to get here.
    awaited: RecordNumber,
    /// The walker may go on to here unasked.
    horizon: RecordNumber,
    is_dropped: bool,
}

enum Stop {
    End,
    Surprise(NeedsFullScan),
}

struct Deferred {
    inode: u32,
    /// The header after the last long run that was read unchecked.
    unchecked_until: Option<RecordNumber>,
}

/// The first header of an arriving stream.
fn first_header(medium: &Arriving) -> Option<(Identity, HeaderAt)> {
    let mut first = Candidate { offset: StreamOffset(0), bytes: vec![0; HEADER_LEN] };
    medium.read_at(0, &mut first.bytes).ok()?;
    let dialect = dialect::of_volume(&Endless { medium, readers: None }, &first)?;
    let header = Header::parse(&first.bytes, dialect)?;
    let identity = Identity { dialect, dates: header.dates() };
    Some((
        identity,
        HeaderAt { offset: first.offset, number: RecordNumber(header.number()), header },
    ))
}

/// Stands in for the quick scan of an arriving stream. A first volume gets a follower, and is
/// presumed sound. Of a later volume only the TS_TAPE is read, until a full scan needs more.
pub fn begin(medium: &Arc<Arriving>) -> Result<(Option<Follower>, VolumeScan), NeedsFullScan> {
    let (identity, first) = first_header(medium).ok_or(NeedsFullScan("no header begins it"))?;
    if first.header.volume() > 1 {
        let medium = Endless { medium, readers: None };
        let walker = VolumeWalker::new(&medium, Mode::Quick, identity, first, StreamOffset(0));
        return Ok((None, walker.scan));
    }
    let (follower, presumed) = Follower::start(medium.clone(), identity, first)?;
    Ok((Some(follower), presumed))
}

impl Follower {
    /// Returns once the directories have arrived, with the volume as it is presumed to be.
    fn start(
        medium: Arc<Arriving>,
        identity: Identity,
        first: HeaderAt,
    ) -> Result<(Self, VolumeScan), NeedsFullScan> {
        let wanted_data = Arc::new(WantedData::default());
        medium.set_retention(wanted_data.clone());
        let (advanced, requested) = (Condvar::new(), Condvar::new());
        let shared =
            Arc::new(FollowerShared { medium, state: Mutex::default(), advanced, requested });
        let follower = Self { shared: shared.clone(), wanted_data: wanted_data.clone() };
        let follow = move || {
            let walk = || shared.follow(identity, first, &wanted_data);
            let stop = catch_unwind(AssertUnwindSafe(walk))
                .unwrap_or(Stop::Surprise(NeedsFullScan("of an internal error")));
            shared.state.lock().stop = Some(stop);
            shared.advanced.notify_all();
        };
        let started = thread::Builder::new().name("follower".into()).spawn(follow);
        started.map_err(|_| NeedsFullScan("no thread could be started"))?;

        follower.find(Key::first(Phase::Files, 0))?;
        let presumed = follower.shared.state.lock().presumed.take();
        Ok((follower, presumed.ok_or(NeedsFullScan("it holds no inode"))?))
    }

    pub fn medium(&self) -> &Arriving {
        &self.shared.medium
    }

    /// Waits for the first header at or above `key`. Returns the one before it, and that one.
    pub fn find(&self, key: Key) -> Result<[Option<KeyAt<RecordNumber>>; 2], NeedsFullScan> {
        let mut state = self.shared.state.lock();
        if state.highest_key_asked < Some(key) {
            state.highest_key_asked = Some(key);
            self.shared.requested.notify_one();
        }
        self.wait(&mut state, |state| state.has_passed(key))?;
        let at = state.keys.partition_point(|entry| entry.key < key);
        let before = at.checked_sub(1).map(|before| state.keys[before]);
        Ok([before, state.keys.get(at).copied()])
    }

    /// Waits until the walker has accepted the header with this number, or a later one.
    pub fn reach(&self, number: RecordNumber) -> Result<(), NeedsFullScan> {
        let mut state = self.shared.state.lock();
        state.highest_number_asked = state.highest_number_asked.max(number);
        self.advance_to(&mut state, number)
    }

    pub fn defer_checks(&self, inode: u32) {
        self.shared.state.lock().deferred = Some(Deferred { inode, unchecked_until: None });
    }

    /// Whether the run before header `next` is a long one whose check is deferred, and may be read at once.
    pub fn defer_check(&self, inode: u32, next: RecordNumber) -> bool {
        let mut state = self.shared.state.lock();
        let is_ahead = state.stop.is_none() && state.next == next && state.is_before_long_run();
        match &mut state.deferred {
            Some(deferred) if is_ahead && deferred.inode == inode => {
                deferred.unchecked_until = Some(next);
                true
            }
            _ => false,
        }
    }

    /// Makes the checks that were deferred.
    pub fn make_deferred_checks(&self) -> Result<(), NeedsFullScan> {
        let deferred = self.shared.state.lock().deferred.take();
        match deferred.and_then(|pending| pending.unchecked_until) {
            Some(next) => self.reach(next),
            None => Ok(()),
        }
    }

    /// Waits until the walker is a little past everything that has been asked for.
    pub fn look_ahead(&self) -> Result<(), NeedsFullScan> {
        let mut state = self.shared.state.lock();
        let Some(key) = state.highest_key_asked else { return Ok(()) };
        let at = state.keys.partition_point(|entry| entry.key < key);
        let found = state.keys.get(at).map_or(state.last, |entry| entry.at);
        let from = found.max(state.highest_number_asked);
        self.advance_to(&mut state, from + LEAD)
    }

    /// Lets the walker go to the TS_END, and waits for that.
    pub fn reach_end(&self) -> Result<(), NeedsFullScan> {
        self.advance_to(&mut self.shared.state.lock(), RecordNumber::MAX)
    }

    /// Where the TS_END is, if it has been reached.
    pub fn end(&self) -> Option<StreamOffset> {
        let state = self.shared.state.lock();
        matches!(state.stop, Some(Stop::End)).then_some(state.last_offset)
    }

    /// The highest inode that has been looked for among the files.
    pub fn highest_file_asked(&self) -> u32 {
        self.shared.state.lock().highest_key_asked.map_or(0, |key| key.inode)
    }

    /// All data that has been served lies before this offset.
    pub fn served_until(&self, record_len: u64) -> StreamOffset {
        let state = self.shared.state.lock();
        state.offset_of(state.highest_number_asked, record_len)
    }

    /// The bytes from the end of an inode's first header to the next inode, as far as they have
    /// been followed.
    pub fn extent_of(&self, key: Key, record_len: u64) -> Option<Range<u64>> {
        let state = self.shared.state.lock();
        let from = &state.keys[state.keys.partition_point(|entry| entry.key < key)..];
        let first = from.first().filter(|entry| entry.key.same_inode(key))?;
        let next = from
            .iter()
            .find(|entry| !entry.key.same_inode(key))
            .map_or(state.last, |entry| entry.at);
        Some(state.offset_of(first.at + 1, record_len).0..state.offset_of(next, record_len).0)
    }

    /// Whether any of the keys followed so far satisfies `test`.
    pub fn any_key(&self, test: impl Fn(Key) -> bool) -> bool {
        self.shared.state.lock().keys.iter().any(|entry| test(entry.key))
    }

    fn advance_to(
        &self,
        state: &mut MutexGuard<'_, FollowerState>,
        number: RecordNumber,
    ) -> Result<(), NeedsFullScan> {
        // The horizon moves in steps, so that the walker is not woken for every header.
        if state.horizon < number.saturating_add(LEAD / 2) {
            state.horizon = number.saturating_add(LEAD);
            self.shared.requested.notify_one();
        }
        if state.last < number && state.awaited < number {
            state.awaited = number;
            self.shared.requested.notify_one();
        }
        self.wait(state, |state| state.last >= number)
    }

    fn wait(
        &self,
        state: &mut MutexGuard<'_, FollowerState>,
        is_done: impl Fn(&FollowerState) -> bool,
    ) -> Result<(), NeedsFullScan> {
        let earlier_outages = state.outage_count();
        while !is_done(state) {
            match &state.stop {
                None => {}
                Some(Stop::End) => break,
                Some(Stop::Surprise(reason)) => return Err(*reason),
            }
            if let Some((count, error)) = &state.outages
                && *count > earlier_outages
            {
                outage::raise(error.clone());
            }
            if std::mem::take(&mut state.is_stalled) {
                self.shared.requested.notify_one();
            }
            self.shared.advanced.wait(state);
        }
        Ok(())
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.shared.state.lock().is_dropped = true;
        self.shared.requested.notify_one();
    }
}

impl FollowerState {
    fn has_passed(&self, key: Key) -> bool {
        self.keys.last().is_some_and(|last| last.key >= key)
    }

    fn outage_count(&self) -> u64 {
        self.outages.as_ref().map_or(0, |(count, _)| *count)
    }

    fn is_before_long_run(&self) -> bool {
        self.next.saturating_since(self.last) > LONG_RUN
    }

    fn is_wanted_further(&self) -> bool {
        let is_needed = self.last < self.awaited
            || self.highest_key_asked.is_some_and(|key| !self.has_passed(key));
        let may_lead = self.last < self.horizon && !self.is_before_long_run();
        !self.is_stalled && (is_needed || may_lead)
    }

    /// All headers that have been followed are in step with the last.
    fn offset_of(&self, number: RecordNumber, record_len: u64) -> StreamOffset {
        self.last_offset.saturating_sub(self.last.saturating_since(number) * record_len)
    }
}

impl FollowerShared {
    /// The walker's thread.
    fn follow(&self, identity: Identity, first: HeaderAt, wanted_data: &WantedData) -> Stop {
        let medium = Endless { medium: &self.medium, readers: Some(&self.advanced) };
        let mut walker = VolumeWalker::new(&medium, Mode::Quick, identity, first, StreamOffset(0));
        let mut file = CurrentFile::default();
        loop {
            match outage::catch(|| self.step(&mut walker, &mut file, wanted_data)) {
                Ok(Ok(())) => {}
                Ok(Err(reason)) => {
                    log::debug!(
                        "following stops after record {}: {}",
                        walker.last.number,
                        reason.0
                    );
                    wanted_data.keep_from(walker.last.offset.0);
                    return Stop::Surprise(reason);
                }
                Err(error) => {
                    let mut state = self.state.lock();
                    state.outages = Some((state.outage_count() + 1, error));
                    state.is_stalled = true;
                    self.advanced.notify_all();
                }
            }
            if walker.scan.end.is_some() {
                wanted_data.note_end(walker.last.data_offset().0);
                return Stop::End;
            }
            let mut state = self.state.lock();
            if !state.is_wanted_further() {
                self.advanced.notify_all();
            }
            self.requested
                .wait_while(&mut state, |state| !state.is_wanted_further() && !state.is_dropped);
            if state.is_dropped {
                return Stop::End;
            }
        }
    }

    /// Accepts the next header, and publishes it.
    fn step(
        &self,
        walker: &mut VolumeWalker<'_>,
        file: &mut CurrentFile,
        wanted_data: &WantedData,
    ) -> Result<(), NeedsFullScan> {
        if self.medium.has_flaws() {
            return Err(NeedsFullScan("its wrapping reports damage"));
        }
        if !walker.step() || !walker.scan.breaks.is_empty() {
            return Err(NeedsFullScan("a header is not where it is due"));
        }
        let mut state = self.state.lock();
        if let Some(&new) = walker.scan.keys.last() {
            match state.keys.last() {
                Some(last) if new.key < last.key => {
                    return Err(NeedsFullScan("the inodes are out of order"));
                }
                Some(_) => {}
                None => state.presumed = Some(presume_sound(walker)),
            }
            state.keys.append(&mut walker.scan.keys);
        }
        file.note(&walker.last, wanted_data);
        (state.last, state.last_offset) = (walker.last.number, walker.last.offset);
        state.next = walker.last.next_number();
        Ok(())
    }
}

/// The volume that `walker` would find if it were the only one, and went on in step for ever.
fn presume_sound(walker: &mut VolumeWalker<'_>) -> VolumeScan {
    let end = StreamOffset(ENDLESS);
    let at = walker.last.number + (end - walker.last.offset) / walker.record_len();
    walker.close_extent(end);
    let end = Some(DumpEnd { at, volume: walker.scan.volume, first_inodes: None });
    VolumeScan { end, ..walker.scan.clone() }
}

/// An arriving stream, for code that asks for its length but must not wait for its end.
struct Endless<'a> {
    medium: &'a Arriving,
    /// Woken before each wait for input. Waking them for each header would cost more than the walk.
    readers: Option<&'a Condvar>,
}

impl Medium for Endless<'_> {
    fn len(&self) -> u64 {
        self.medium.len_if_ended().unwrap_or(ENDLESS)
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        if let Some(readers) = self.readers
            && offset.saturating_add(buffer.len() as u64) > self.medium.arrived()
        {
            readers.notify_all();
        }
        self.medium.read_at(offset, buffer)
    }
}

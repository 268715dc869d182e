//! A stream that is read once, from its start, while it is being used.
//!
//! A read waits until its bytes have arrived. The newest bytes stay in a *window* in memory. When
//! a chunk leaves the window, a [`Retention`] says which parts of it are still needed. Those go to
//! a spool, and the rest are gone for good:
//!
//! ```text
//! stream   |hdr|dir|hdr| unwanted data |hdr| wanted data |hdr| ....... | not yet arrived
//!          \__________ has left the window _____________/\__ window __/
//! spool    |hdr|dir|hdr|hdr| wanted data |
//! ```
//!
//! A reader that keeps up with the stream has used its data before that leaves the window. Then
//! the spool gets only headers and directories, which compress well enough to stay in memory.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::unpack::Arrival;
use super::{Access, Flaw, Flaws, Medium, SharedMedium, Spool, at_most, lose, read_in_steps};
use crate::damage::{Damage, WrappingDamage};
use crate::error::{Error, ErrorKind, Result};
use crate::outage;

/// An error ends the stream. After an outage, the iterator is asked again.
pub type Arrivals = Box<dyn Iterator<Item = Result<Arrival>> + Send>;

/// Decides what is kept of the bytes that leave the window.
pub trait Retention: Send + Sync {
    /// The parts of `range` to keep, in order. Successive ranges adjoin.
    fn parts_to_keep(&self, range: Range<u64>) -> Vec<Range<u64>>;
}

pub struct Arriving {
    state: Mutex<ArrivalState>,
    advanced: Condvar,
}

struct ArrivalState {
    /// `None` while a thread is waiting on it. The others then wait for that thread.
    input: Option<Arrivals>,
    /// `Some` once the input has ended or failed.
    end: Option<Result<()>>,
    arrived: u64,
    /// Checksums have been checked up to here.
    verified: u64,
    flaws: Flaws,
    /// How many times a checksum or the decoder has failed. Each time may bring many flaws.
    failures: usize,
    warnings: Vec<Damage>,
    window: VecDeque<ArrivedChunk>,
    window_len: u64,
    /// Without one, everything is kept.
    retention: Option<Arc<dyn Retention>>,
    kept: Kept,
}

struct ArrivedChunk {
    offset: u64,
    bytes: Vec<u8>,
}

/// The parts of the stream that are in the spool.
struct Kept {
    spool: Spool,
    reader: SharedMedium,
    /// In order. Each reaches, in the spool, to the start of the next.
    parts: Vec<KeptPart>,
}

#[derive(Clone, Copy)]
struct KeptPart {
    in_stream: u64,
    in_spool: u64,
}

impl Arriving {
    pub fn new(input: Arrivals, spool: Spool, window_len: u64) -> Self {
        let state = ArrivalState {
            input: Some(input),
            end: None,
            arrived: 0,
            verified: 0,
            flaws: Flaws::default(),
            failures: 0,
            window_len,
            warnings: Vec::new(),
            window: VecDeque::new(),
            retention: None,
            kept: Kept { reader: spool.reader(), spool, parts: Vec::new() },
        };
        Self { state: Mutex::new(state), advanced: Condvar::new() }
    }

    pub fn set_retention(&self, retention: Arc<dyn Retention>) {
        self.state.lock().retention = Some(retention);
    }

    /// How many bytes have arrived so far.
    pub fn arrived(&self) -> u64 {
        self.state.lock().arrived
    }

    /// The stream's length, if its end has been seen.
    pub fn len_if_ended(&self) -> Option<u64> {
        let state = self.state.lock();
        state.end.as_ref().map(|_| state.arrived)
    }

    /// Whether every checksum over the first `len` bytes has been checked, pass or fail.
    pub fn is_verified(&self, len: u64) -> bool {
        let state = self.state.lock();
        state.verified >= len || state.end == Some(Ok(()))
    }

    /// Reads on until the first `len` bytes are verified, but not past `limit`.
    pub fn verify(&self, len: u64, limit: u64) {
        drop(self.wait_until(|state| state.verified >= len || state.arrived >= limit));
    }

    pub fn has_flaws(&self) -> bool {
        !self.state.lock().flaws.as_slice().is_empty()
    }

    /// The flaws known so far that touch `range`.
    pub fn flaws_in(&self, range: Range<u64>) -> Vec<Flaw> {
        self.state.lock().flaws_in(range).cloned().collect()
    }

    /// Reads on until a checksum or the decoder has failed more than `known` times, and returns how
    /// many. `None` if the stream ends first.
    pub fn wait_for_failures(&self, known: usize) -> Option<usize> {
        let count = self.wait_until(|state| state.failures > known).failures;
        (count > known).then_some(count)
    }

    /// What has been found wrong with the stream so far.
    pub fn warnings(&self) -> Vec<Damage> {
        self.state.lock().warnings.clone()
    }

    /// Reads the input until `is_done`, or to its end. A failure of the input is an outage: it says
    /// nothing about the archive, so it must not be taken for the archive's end.
    fn wait_until(&self, is_done: impl Fn(&ArrivalState) -> bool) -> MutexGuard<'_, ArrivalState> {
        let mut state = self.state.lock();
        while !is_done(&state) {
            match &state.end {
                Some(Ok(())) => break,
                Some(Err(error)) => outage::raise(error.clone()),
                None => {}
            }
            let Some(mut input) = state.input.take() else {
                self.advanced.wait(&mut state);
                continue;
            };
            let next = MutexGuard::unlocked(&mut state, || next_arrival(&mut input));
            state.input = Some(input);
            self.advanced.notify_all();
            state.end = match next {
                Ok(Some(arrival)) => arrival.and_then(|arrived| state.add(arrived)).err().map(Err),
                Ok(None) => Some(Ok(())),
                Err(outage) => outage::raise(outage),
            };
        }
        state
    }

    /// Fills the start of `buffer`, all of which has arrived, and returns how much that was.
    fn read_part(&self, offset: u64, buffer: &mut [u8]) -> (usize, Result<(), Flaw>) {
        let state = self.state.lock();
        let after = state.window.partition_point(|chunk| chunk.offset <= offset);
        if let Some(chunk) = after.checked_sub(1).map(|at| &state.window[at]) {
            let bytes = &chunk.bytes[(offset - chunk.offset) as usize..];
            let count = bytes.len().min(buffer.len());
            buffer[..count].copy_from_slice(&bytes[..count]);
            return (count, Ok(()));
        }
        let location = state.kept.locate(offset, state.window_start());
        let spool = state.kept.reader.clone();
        drop(state);
        match location {
            ByteLocation::InSpool(range) => {
                let count = at_most(range.end - range.start, buffer.len());
                let read = spool.read_at(range.start, &mut buffer[..count]);
                (count, read.map_err(|flaw| flaw.at(offset..offset + count as u64)))
            }
            ByteLocation::GoneUntil(end) => lose(offset..end, buffer, WrappingDamage::NotKept),
        }
    }
}

/// Never unwinds, since other threads are waiting for the outcome. The outer error is an outage.
fn next_arrival(input: &mut Arrivals) -> Result<Option<Result<Arrival>>> {
    catch_unwind(AssertUnwindSafe(|| outage::catch(|| input.next()))).unwrap_or_else(|_| {
        Ok(Some(Err(Error::new(ErrorKind::Io, "internal error in reading the stream"))))
    })
}

impl Medium for Arriving {
    /// Waits for the end of the stream.
    fn len(&self) -> u64 {
        self.wait_until(|_| false).arrived
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let end = offset.saturating_add(buffer.len() as u64);
        let arrived = self.wait_until(|state| state.arrived >= end).arrived;
        let read = read_in_steps(arrived, offset, buffer, |at, rest| self.read_part(at, rest));
        match (self.state.lock().flaws_in(offset..end).next(), read) {
            (None, read) => read,
            (Some(first), Ok(())) => Err(first.clone()),
            // Only one flaw can be returned, and a milder one must not hide that bytes are missing.
            (Some(first), Err(missing)) => {
                let range = first.range.start.min(missing.range.start)..missing.range.end;
                Err(missing.at(range))
            }
        }
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.state.lock().flaws.as_slice().to_vec()
    }
}

impl ArrivalState {
    fn window_start(&self) -> u64 {
        self.window.front().map_or(self.arrived, |chunk| chunk.offset)
    }

    fn flaws_in(&self, range: Range<u64>) -> impl Iterator<Item = &Flaw> {
        let flaws = self.flaws.as_slice();
        let from = &flaws[flaws.partition_point(|flaw| flaw.range.end <= range.start)..];
        from.iter().take_while(move |flaw| flaw.range.start < range.end)
    }

    fn add(&mut self, arrival: Arrival) -> Result<(), Error> {
        match arrival {
            Arrival::Data(bytes) if bytes.is_empty() => {}
            Arrival::Data(bytes) => {
                self.shrink_window()?;
                let offset = self.arrived;
                self.arrived += bytes.len() as u64;
                self.window.push_back(ArrivedChunk { offset, bytes });
            }
            Arrival::Verified(len) => {
                let last_flaw = self.flaws.as_slice().last();
                self.failures +=
                    usize::from(last_flaw.is_some_and(|flaw| flaw.range.end > self.verified));
                self.verified = len;
            }
            Arrival::Flaw(flaw) => self.flaws.push(flaw),
            Arrival::Warning(warning) => self.warnings.push(warning),
        }
        Ok(())
    }

    fn shrink_window(&mut self) -> Result<()> {
        while self.arrived - self.window_start() > self.window_len
            && let Some(ArrivedChunk { offset, bytes }) = self.window.front()
        {
            let whole = *offset..offset + bytes.len() as u64;
            let parts = match &self.retention {
                Some(retention) => retention.parts_to_keep(whole),
                None => vec![whole],
            };
            for part in parts {
                let within = (part.start - offset) as usize..(part.end - offset) as usize;
                self.kept.add(part.start, &bytes[within])?;
            }
            self.window.pop_front();
        }
        Ok(())
    }
}

enum ByteLocation {
    InSpool(Range<u64>),
    /// The bytes up to this offset of the stream were not kept.
    GoneUntil(u64),
}

impl Kept {
    fn add(&mut self, in_stream: u64, bytes: &[u8]) -> Result<()> {
        let in_spool = self.spool.len();
        self.spool.write(bytes)?;
        let adjoins = |last: &KeptPart| in_stream - last.in_stream == in_spool - last.in_spool;
        if !self.parts.last().is_some_and(adjoins) {
            self.parts.push(KeptPart { in_stream, in_spool });
        }
        Ok(())
    }

    /// `offset` lies before `window_start`.
    fn locate(&self, offset: u64, window_start: u64) -> ByteLocation {
        let after = self.parts.partition_point(|part| part.in_stream <= offset);
        let end = KeptPart { in_stream: window_start, in_spool: self.spool.len() };
        let next = self.parts.get(after).copied().unwrap_or(end);
        if let Some(part) = after.checked_sub(1).map(|at| self.parts[at]) {
            let start = part.in_spool + (offset - part.in_stream);
            if start < next.in_spool {
                return ByteLocation::InSpool(start..next.in_spool);
            }
        }
        ByteLocation::GoneUntil(next.in_stream)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::Scratch;

    const MIB: u64 = 1 << 20;

    /// Keeps the first 100 bytes of each even mebibyte.
    struct Sparing;

    impl Retention for Sparing {
        fn parts_to_keep(&self, range: Range<u64>) -> Vec<Range<u64>> {
            let start = range.start..range.start + 100;
            if (range.start / MIB).is_multiple_of(2) { vec![start] } else { Vec::new() }
        }
    }

    /// Mebibyte `n` is filled with `n + 1`.
    fn stream(mebibytes: u8, last: Result<Arrival>) -> Arriving {
        let chunks = (1..=mebibytes).map(|byte| Ok(Arrival::Data(vec![byte; MIB as usize])));
        let spool = Spool::new(&Scratch::new(
            &Default::default(),
            1 << 20,
            std::path::Path::new("/nonexistent"),
        ));
        Arriving::new(Box::new(chunks.chain([last])), spool, 24 * MIB)
    }

    #[test]
    fn what_was_not_kept_is_an_error_and_never_zeros() {
        let medium = stream(40, Ok(Arrival::Verified(40 * MIB)));
        medium.set_retention(Arc::new(Sparing));
        let mut bytes = [9; 4];
        assert_eq!((medium.read_at(MIB - 2, &mut bytes), bytes), (Ok(()), [1, 1, 2, 2]));
        assert_eq!((medium.arrived(), medium.is_verified(1)), (2 * MIB, false));

        assert_eq!((medium.len(), medium.is_verified(1)), (40 * MIB, true));
        assert_eq!((medium.read_at(2 * MIB + 96, &mut bytes), bytes), (Ok(()), [3; 4]));
        let gone = Flaw::lost(2 * MIB + 100..4 * MIB, WrappingDamage::NotKept);
        assert_eq!(medium.read_at(2 * MIB + 98, &mut bytes), Err(gone));
        assert_eq!((medium.read_at(39 * MIB, &mut bytes), bytes), (Ok(()), [40; 4]));
    }

    #[test]
    fn a_failed_input_is_not_taken_for_the_end() {
        let failure = Error::new(crate::ErrorKind::Io, "the pipe broke");
        let medium = stream(1, Err(failure.clone()));
        assert_eq!(outage::catch(|| medium.len()), Err(failure));
        assert_eq!(medium.read_at(0, &mut [0; 4]), Ok(()));
        assert!(!medium.is_verified(1));
    }
}

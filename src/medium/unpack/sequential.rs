//! A pass over input that can't be read at random, for a caller who takes the output as it comes.
//!
//! It is the same pass as any other, and so judges damage in the same way. It runs on the caller's
//! thread, and reads only when it has no output left to give.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::Arc;

use parking_lot::Mutex;

use super::Compression;
use super::input::{Fetched, Input, Packed};
use super::ledger::{Arrival, Event};
use super::pass::Pass;
use super::unit::Inline;
use crate::damage::WrappingDamage;
use crate::error::{Error, Result};
use crate::medium::Flaw;
use crate::medium::chunk_cache::Chunk;
use crate::medium::input::READ_LEN;

/// How far a search for an entry can go back after damage.
const HISTORY_LEN: u64 = 12 << 20;

/// Gives the output of all members. An error is a failed read or an unsupported feature.
pub struct Sequential {
    pass: Pass<Inline>,
    pipe: Arc<Pipe>,
}

impl Sequential {
    pub fn start(compression: Compression, reader: impl Read + Send + 'static) -> Self {
        let pipe = Pipe::new(reader);
        let (codec, input) = (compression.codec(), Input::new(pipe.clone()));
        Self { pass: Pass::new(codec, input.fork(0), Inline::new(codec, input)), pipe }
    }
}

impl Iterator for Sequential {
    type Item = Result<Arrival>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let event = self.pass.next(&|head| Compression::of(head).is_some());
            if let Some(error) = self.pipe.take_error() {
                self.pass.stop();
                return Some(Err(error));
            }
            match event.transpose()? {
                Ok(Event::Arrival(arrival)) => return Some(Ok(arrival)),
                Ok(Event::Unit(..) | Event::Checkpoint(..)) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

pub(super) struct Pipe(Mutex<Received>);

impl Pipe {
    pub fn new(reader: impl Read + Send + 'static) -> Arc<Self> {
        let (reader, recent) = (Some(Box::new(reader) as _), VecDeque::new());
        Arc::new(Self(Mutex::new(Received { reader, recent, len: 0, error: None })))
    }

    /// Why it ended, if a read failed.
    pub fn take_error(&self) -> Option<Error> {
        self.0.lock().error.take()
    }
}

struct Received {
    /// `None` once it has ended.
    reader: Option<Box<dyn Read + Send>>,
    /// The last reads, each with its offset.
    recent: VecDeque<(u64, Chunk)>,
    len: u64,
    error: Option<Error>,
}

impl Received {
    fn read_more(&mut self) {
        let Some(reader) = &mut self.reader else { return };
        let mut bytes = vec![0; READ_LEN];
        match reader.read(&mut bytes) {
            Ok(0) => self.reader = None,
            Ok(count) => {
                bytes.truncate(count);
                bytes.shrink_to_fit();
                self.recent.push_back((self.len, Arc::new(bytes)));
                self.len += count as u64;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => (self.reader, self.error) = (None, Some(error.into())),
        }
        while self.recent.front().is_some_and(|(start, _)| self.len - start > HISTORY_LEN) {
            self.recent.pop_front();
        }
    }
}

impl Packed for Pipe {
    fn fetch(&self, offset: u64) -> Fetched {
        let mut received = self.0.lock();
        while offset >= received.len {
            if received.reader.is_none() {
                return Fetched::End;
            }
            received.read_more();
        }
        let after = received.recent.partition_point(|(start, _)| *start <= offset);
        let Some(index) = after.checked_sub(1) else {
            let reason = "the pipe has moved on".into();
            let range = offset..received.recent[0].0;
            return Fetched::Lost(Flaw::lost(range, WrappingDamage::ReadFailed { reason }));
        };
        let (start, bytes) = received.recent[index].clone();
        Fetched::Bytes { start, bytes, doubt: None }
    }
}

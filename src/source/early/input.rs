//! A pipe that feeds an arriving stream.

use std::io::{self, Cursor, Read};
use std::iter;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::medium::Arrivals;
use crate::medium::unpack::Arrival;
use crate::outage;

const PIPE_READ_LEN: usize = 256 << 10;
/// A decoder that has read this much and given no header is not reading a dump.
const MAX_REPLAY_LEN: usize = 32 << 20;

pub type Pipe = Box<dyn Read + Send>;

/// A pipe has no checksum, so there is nothing left to verify.
pub fn plain(mut pipe: impl Read + Send + 'static) -> Arrivals {
    let mut buffer = vec![0; PIPE_READ_LEN];
    let chunks = iter::from_fn(move || match pipe.read(&mut buffer) {
        Ok(0) => None,
        Ok(count) => Some(Ok(Arrival::Data(buffer[..count].to_vec()))),
        Err(error) => Some(Err(error.into())),
    });
    Box::new(iter::once(Ok(Arrival::Verified(u64::MAX))).chain(chunks))
}

/// A pipe can't be read again, so an outage in it ends the stream.
pub fn failing_at_outage(mut arrivals: Arrivals) -> Arrivals {
    let next = move || outage::catch(|| arrivals.next()).unwrap_or_else(|error| Some(Err(error)));
    Box::new(iter::from_fn(next))
}

/// A pipe that can be taken back from a decoder, and read again from its start.
#[derive(Clone)]
pub struct Replayable(Arc<Mutex<Recorded>>);

struct Recorded {
    pipe: Pipe,
    /// All that has been read, until it is no longer needed.
    bytes: Option<Vec<u8>>,
}

impl Replayable {
    pub fn new(pipe: Pipe) -> Self {
        Self(Arc::new(Mutex::new(Recorded { pipe, bytes: Some(Vec::new()) })))
    }

    pub fn stop_recording(&self) {
        self.0.lock().bytes = None;
    }

    pub fn rewind(self) -> Pipe {
        let bytes = self.0.lock().bytes.take().unwrap_or_default();
        Box::new(Cursor::new(bytes).chain(self))
    }
}

impl Read for Replayable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Recorded { pipe, bytes } = &mut *self.0.lock();
        if bytes.as_ref().is_some_and(|bytes| bytes.len() > MAX_REPLAY_LEN) {
            return Err(io::Error::other("no dump header begins it"));
        }
        let count = loop {
            match pipe.read(buffer) {
                // A named pipe is opened without blocking, and its next read waits.
                Err(error) if is_transient(&error) => {}
                result => break result?,
            }
        };
        if let Some(bytes) = bytes {
            bytes.extend_from_slice(&buffer[..count]);
        }
        Ok(count)
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock)
}

//! Decoding a file or a remote object in order, across network faults.
//!
//! An outage unwinds whatever is reading, and a decoder can't be unwound and then go on. So the
//! decoder has a thread of its own. When its input has an outage, that thread passes the error to
//! the caller and waits. The caller's next request makes it try the same read again.

use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::{iter, thread};

use crate::error::{Error, ErrorKind, Result};
use crate::medium::unpack::Arrival;
use crate::medium::{Arrivals, SharedMedium, at_most};
use crate::outage;

/// How many arrivals the decoder may be ahead of the caller.
const LEAD: usize = 4;

enum Message {
    /// `None` at the end.
    Next(Option<Result<Arrival>>),
    Outage(Error),
}

/// Reads a medium from its start to its end, and waits out its outages.
pub struct MediumReader {
    medium: SharedMedium,
    offset: u64,
    messages: SyncSender<Message>,
    retries: Receiver<()>,
}

/// The arrivals of the decoder that `start` makes. They can be asked again after an outage.
pub fn decode(
    medium: SharedMedium,
    start: impl FnOnce(MediumReader) -> Arrivals + Send + 'static,
) -> Result<Arrivals> {
    let ((messages, inbox), (retry, retries)) = (mpsc::sync_channel(LEAD), mpsc::channel());
    let reader = MediumReader { medium, offset: 0, messages: messages.clone(), retries };
    thread::Builder::new().name("decoder".into()).spawn(move || {
        for next in start(reader).map(Some).chain(iter::once(None)) {
            if messages.send(Message::Next(next)).is_err() {
                break;
            }
        }
    })?;
    Ok(Box::new(Decoded { inbox, retry, is_stalled: false }))
}

struct Decoded {
    inbox: Receiver<Message>,
    retry: Sender<()>,
    is_stalled: bool,
}

impl Iterator for Decoded {
    type Item = Result<Arrival>;

    fn next(&mut self) -> Option<Self::Item> {
        if std::mem::take(&mut self.is_stalled) {
            // If the decoder has gone, receiving fails too.
            let _ = self.retry.send(());
        }
        match self.inbox.recv() {
            Ok(Message::Next(next)) => next,
            Ok(Message::Outage(error)) => {
                self.is_stalled = true;
                outage::raise(error)
            }
            Err(_) => Some(Err(Error::new(ErrorKind::Io, "internal error in decoding the stream"))),
        }
    }
}

impl Read for MediumReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = at_most(self.medium.len() - self.offset, buffer.len());
        let outcome = loop {
            match outage::catch(|| self.medium.read_at(self.offset, &mut buffer[..count])) {
                Ok(outcome) => break outcome,
                Err(error) => {
                    self.messages.send(Message::Outage(error)).map_err(|_| abandoned())?;
                    self.retries.recv().map_err(|_| abandoned())?;
                }
            }
        };
        if let Err(flaw) = outcome {
            let advice = "without --early, what follows may be recovered";
            let message = format!("byte {}: {}; {advice}", flaw.range.start, flaw.cause);
            return Err(io::Error::other(message));
        }
        self.offset += count as u64;
        Ok(count)
    }
}

fn abandoned() -> io::Error {
    io::Error::other("the stream is no longer wanted")
}

//! A quick look at the start of one file, for a caller who has thousands to sort.

use std::io::{self, Cursor, Read};
use std::path::Path;

use super::acquire;
use super::headers::{Format, Signature};
use super::settings::Settings;
use super::shape::{SAMPLE_LEN, foreign_start};
use super::workspace::Workspace;
use crate::error::Result;
use crate::medium::unpack::{Arrival, Compression, Sequential};
use crate::medium::{SharedMedium, at_most};

/// Enough for the first header of any format.
const HEAD_LEN: usize = 4096;
/// Any more are left to [`open`](super::open).
const MAX_COMPRESSIONS: usize = 4;

/// What a file begins with, under any compressions.
pub enum Start {
    /// `head` begins with the volume's header. `len` is the length of the file.
    Volume { format: Format, head: Vec<u8>, len: u64 },
    /// It may hold dumps, but only opening it can tell: a tape image, a tar file, a damaged start.
    Wrapped,
    /// No dump. It is `empty`, `text (inside gzip)`, and so on.
    Other { description: String },
}

/// Reads and decodes only as much of a file or remote object as it takes to tell.
pub fn first_header(path: &Path, settings: &Settings) -> Result<Start> {
    let settings = Settings { no_cache: true, early: None, ..settings.clone() };
    let layers = acquire::all(&[path.into()], &mut Workspace::new(&settings))?;
    let [layer] = &layers[..] else { return Ok(Start::Wrapped) };
    let input = MediumReader { medium: layer.medium.clone(), offset: 0 };
    // Opening it tells what is wrong with bytes that can't be read or decoded.
    Ok(look_at(Box::new(input), layer.medium.len()).unwrap_or(Start::Wrapped))
}

fn look_at(mut input: Box<dyn Read + Send>, len: u64) -> io::Result<Start> {
    let mut compressions = Vec::new();
    while compressions.len() <= MAX_COMPRESSIONS {
        let mut head = Vec::with_capacity(HEAD_LEN);
        input.by_ref().take(HEAD_LEN as u64).read_to_end(&mut head)?;
        if let Some(format) = Format::of(&head) {
            let may_be_swapped =
                Signature::of(&head).is_some_and(|header| header.swappable_order.is_some());
            return Ok(if may_be_swapped {
                Start::Wrapped
            } else {
                Start::Volume { format, head, len }
            });
        }
        let Some(compression) = Compression::of(&head) else {
            input.take((SAMPLE_LEN - head.len()) as u64).read_to_end(&mut head)?;
            let Some(foreign) = foreign_start(head) else { break };
            return Ok(Start::Other { description: foreign.described_in(&compressions) });
        };
        compressions.push(compression.name().into());
        let arrivals = Sequential::start(compression, Cursor::new(head).chain(input));
        input = Box::new(Decoder { arrivals, held: Cursor::default() });
    }
    Ok(Start::Wrapped)
}

struct MediumReader {
    medium: SharedMedium,
    offset: u64,
}

impl Read for MediumReader {
    /// The reads begin small and grow, since a decoder asks for far more than a header takes.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let step = self.offset.max(HEAD_LEN as u64);
        let count = at_most(step.min(self.medium.len() - self.offset), buffer.len());
        self.medium
            .peek_at(self.offset, &mut buffer[..count])
            .map_err(|_| io::ErrorKind::InvalidData)?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// Fails at the first damage.
struct Decoder {
    arrivals: Sequential,
    held: Cursor<Vec<u8>>,
}

impl Read for Decoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.held.position() == self.held.get_ref().len() as u64 {
            match self.arrivals.next() {
                Some(Ok(Arrival::Data(bytes))) => self.held = Cursor::new(bytes),
                Some(Ok(Arrival::Verified(_))) => {}
                Some(_) => return Err(io::ErrorKind::InvalidData.into()),
                None => return Ok(0),
            }
        }
        self.held.read(buffer)
    }
}

//! A quick look at the start of one file, for a caller who has thousands to sort.

use std::io::{self, Cursor, Read};
use std::path::Path;

use super::acquire;
use super::cache::{self, Slot};
use super::foreign::{self, Foreign};
use super::headers::{Format, Signature, find_header};
use super::settings::Settings;
use super::shape::{AMANDA_MAGIC, SAMPLE_LEN, TAR_BLOCK_LEN, foreign_start, is_tar_header};
use super::workspace::Workspace;
use super::wrappings::amanda::header::{self, Header};
use crate::error::Result;
use crate::medium::unpack::{Arrival, Compression, Sequential};
use crate::medium::{InMemory, SharedMedium, at_most, is_zeros};

/// Enough for the first header of any format.
const HEAD_LEN: usize = 4096;
/// Any more are left to [`open`](super::open).
const MAX_COMPRESSIONS: usize = 4;

/// What a file begins with, under any compressions.
pub enum Start {
    /// `head` begins with the volume's header.
    Volume { head: Vec<u8> },
    /// All parts of one of Amanda's images have the same `image`. `head` is as for a volume, or empty.
    AmandaPart { image: Vec<u8>, head: Vec<u8> },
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
    Ok(look_at(Box::new(input), true).unwrap_or(Start::Wrapped))
}

fn look_at(mut input: Box<dyn Read + Send>, is_outermost: bool) -> io::Result<Start> {
    let mut compressions = Vec::new();
    while compressions.len() <= MAX_COMPRESSIONS {
        let mut head = Vec::with_capacity(HEAD_LEN);
        input.by_ref().take(HEAD_LEN as u64).read_to_end(&mut head)?;
        if Format::of(&head).is_some() {
            let may_be_swapped =
                Signature::of(&head).is_some_and(|header| header.swappable_order.is_some());
            return Ok(if may_be_swapped { Start::Wrapped } else { Start::Volume { head } });
        }
        if is_outermost && head.starts_with(AMANDA_MAGIC) {
            return look_at_amanda(head, input);
        }
        let Some(compression) = Compression::of(&head) else {
            input.take((SAMPLE_LEN - head.len()) as u64).read_to_end(&mut head)?;
            // Backups made with tar lie beside dumps, and searching one means decoding all of it.
            let is_other_tar = !compressions.is_empty()
                && head.get(..TAR_BLOCK_LEN as usize).is_some_and(is_tar_header)
                && find_header(&head).is_none();
            let foreign = if is_other_tar { Some(foreign::TAR) } else { foreign_start(head) };
            let Some(foreign) = foreign else { break };
            return Ok(Start::Other { description: foreign.described_in(&compressions) });
        };
        compressions.push(compression.name().into());
        let arrivals = Sequential::start(compression, Cursor::new(head).chain(input));
        input = Box::new(Decoder { arrivals, held: Cursor::default() });
    }
    Ok(Start::Wrapped)
}

fn look_at_amanda(mut head: Vec<u8>, mut input: Box<dyn Read + Send>) -> io::Result<Start> {
    let usual_len = header::USUAL_LEN as usize;
    input.by_ref().take(header::USUAL_LEN).read_to_end(&mut head)?;
    // On a device with larger blocks, the padding goes on.
    if head.get(usual_len..).is_some_and(is_zeros) {
        input.by_ref().take(SAMPLE_LEN as u64).read_to_end(&mut head)?;
    }
    let file = InMemory(head);
    let other = |foreign: Foreign| Ok(Start::Other { description: foreign.described_in(&[]) });
    let part = match Header::read(&file) {
        Header::Label if header::measured_len(&file).is_some() => return Ok(Start::Wrapped),
        Header::Label => return other(foreign::AMANDA_LABEL),
        Header::Encrypted => return other(foreign::ENCRYPTED_AMANDA),
        Header::NoDump(program) => return other(Foreign::amanda_image_of(&program)),
        Header::Part(part) => part,
    };
    let mut head = Vec::new();
    if part.number == Some(1)
        && let Some(len) = header::measured_len(&file)
    {
        let payload = Cursor::new(file.0[len as usize..].to_vec()).chain(input);
        if let Ok(Start::Volume { head: first }) = look_at(Box::new(payload), false) {
            head = first;
        }
    }
    Ok(Start::AmandaPart { image: part.image.join(&0), head })
}

impl Settings {
    fn slot_for(&self, identity: &str) -> Slot {
        match cache::folder() {
            Some(folder) if !self.no_cache => {
                Slot::of_object(&folder, identity, &InMemory(Vec::new()))
            }
            _ => Slot::default(),
        }
    }

    /// What this build last gave [`Settings::remember`] for `identity`, if the cache still has it.
    pub fn recall(&self, identity: &str) -> Option<Vec<u8>> {
        self.slot_for(identity).read()
    }

    pub fn remember(&self, identity: &str, bytes: &[u8]) {
        self.slot_for(identity).write(bytes);
    }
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

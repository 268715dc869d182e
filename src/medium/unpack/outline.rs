//! The outline of a stream: chosen ranges of its output, kept so that reading them decodes nothing.
//!
//! A [`Sieve`] sees all output, and says of each byte whether to keep it. Of the rest, only runs of
//! 0x00 or 0xFF are noted, which is all that `verify` wants to know of a file's contents.
//!
//! Ranges are gathered into pages of about 32 KiB, each compressed on its own in a [`Store`]. Only
//! the table of pages is in memory. A page is its ranges, then their bytes, then a count:
//!
//! ```text
//! offset 0, 1024 bytes at 0 | offset 3700, 1420 zeros | offset 5120, 1024 bytes at 1024 | bytes | 3
//! ```

use std::io::{self, Write};
use std::sync::Arc;

use byteorder::{ByteOrder, LittleEndian};
use serde::{Deserialize, Serialize};

use crate::medium::chunk_cache::{Chunk, ChunkCache};
use crate::medium::store::Store;
use crate::medium::{at_most, copy_some};

const PAGE_LEN: usize = 32 << 10;
const RANGE_LEN: usize = 16;
/// Every run of one filler byte that is at least this long is noted.
const SHORTEST_RUN: usize = 512;
/// Where a run follows filler of the other kind, so much of that is kept.
const EDGE_LEN: usize = 8;
/// In a range's place in its page: it has no bytes there, but is a run of the lowest byte.
const RUN: u32 = 1 << 31;
/// What [`Outline::skim`] gives for a byte that was not kept. It is no filler.
const PLACEHOLDER: u8 = 0x55;

/// Picks the bytes that an outline keeps.
pub trait Sieve {
    /// Passes each of `bytes`, in order, to [`OutlineWriter::keep`] or [`OutlineWriter::skip`].
    fn sift(&mut self, bytes: &[u8], outline: &mut OutlineWriter);

    /// What comes next does not follow on from what came before.
    fn lose_track(&mut self);
}

#[derive(Clone, Copy)]
struct KeptRange {
    offset: u64,
    len: u32,
    /// The place of its bytes among the page's, or [`RUN`] and a byte.
    place: u32,
}

impl KeptRange {
    fn end(self) -> u64 {
        self.offset + u64::from(self.len)
    }

    fn parse(bytes: &[u8; RANGE_LEN]) -> Self {
        let (len, place) =
            (LittleEndian::read_u32(&bytes[8..]), LittleEndian::read_u32(&bytes[12..]));
        Self { offset: LittleEndian::read_u64(bytes), len, place }
    }

    fn to_bytes(self) -> Vec<u8> {
        [&self.offset.to_le_bytes()[..], &self.len.to_le_bytes(), &self.place.to_le_bytes()]
            .concat()
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Page {
    /// It tells all that is known of the output from the end of the page before up to here.
    end: u64,
    /// Its offset in the store.
    blob: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Pages(Vec<Page>);

pub struct OutlineWriter {
    outline: Outline,
    /// The offset of the next byte.
    offset: u64,
    ranges: Vec<KeptRange>,
    bytes: Vec<u8>,
    /// There was no room for a page, so the outline ends there.
    is_full: bool,
}

impl OutlineWriter {
    pub fn new(store: Store) -> Self {
        let outline = Outline::new(Pages::default(), store);
        Self { outline, offset: 0, ranges: Vec::new(), bytes: Vec::new(), is_full: false }
    }

    /// How many bytes have gone by.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn keep(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(PAGE_LEN) {
            let place = self.bytes.len() as u32;
            self.bytes.extend_from_slice(part);
            self.add(part.len(), place);
        }
    }

    pub fn skip(&mut self, bytes: &[u8]) {
        let start = self.offset;
        let mut done = 0;
        while let Some(run) = next_run(bytes, done) {
            let before = &bytes[done.max(run.start.saturating_sub(EDGE_LEN))..run.start];
            self.offset = start + run.start as u64;
            if before.last().is_some_and(is_filler) {
                self.offset -= before.len() as u64;
                self.keep(before);
            }
            self.add(run.len(), RUN | u32::from(bytes[run.start]));
            done = run.end;
        }
        self.offset = start + bytes.len() as u64;
    }

    pub fn finish(mut self) -> Outline {
        self.write_page();
        self.outline
    }

    fn add(&mut self, len: usize, place: u32) {
        let len = len as u32;
        let continues = |last: &KeptRange| {
            let next_place = if last.place & RUN == 0 { last.place + last.len } else { last.place };
            last.end() == self.offset && next_place == place && last.len < u32::MAX - len
        };
        match self.ranges.last_mut() {
            Some(last) if continues(last) => last.len += len,
            _ => self.ranges.push(KeptRange { offset: self.offset, len, place }),
        }
        self.offset += u64::from(len);
        if self.bytes.len() + self.ranges.len() * RANGE_LEN >= PAGE_LEN {
            self.write_page();
        }
    }

    fn write_page(&mut self) {
        let count = (self.ranges.len() as u32).to_le_bytes();
        let mut page: Vec<u8> = self.ranges.drain(..).flat_map(KeptRange::to_bytes).collect();
        page.append(&mut self.bytes);
        page.extend(count);
        if self.is_full {
            return;
        }
        match self.outline.store.put(&page) {
            Ok(blob) => self.outline.pages.push(Page { end: self.offset, blob }),
            Err(error) => {
                log::debug!("the outline ends before byte {}: {error}", self.offset);
                self.is_full = true;
            }
        }
    }
}

fn is_filler(byte: &u8) -> bool {
    matches!(byte, 0 | 0xff)
}

/// The first run of filler from `from` on that is long enough. One that touches `from` or the end
/// counts too: it may be part of a longer one, or the neighbour of one.
fn next_run(bytes: &[u8], from: usize) -> Option<std::ops::Range<usize>> {
    let last = bytes.len().checked_sub(1)?;
    // A long run can't lie between two of these samples.
    let samples = (from..last).step_by(SHORTEST_RUN).chain((from <= last).then_some(last));
    samples.filter(|&at| is_filler(&bytes[at])).find_map(|at| {
        let before = bytes[from..at].iter().rev().take_while(|&&byte| byte == bytes[at]).count();
        let run = at - before..at + run_len(&bytes[at..]);
        (run.len() >= SHORTEST_RUN || run.start == from || run.end == bytes.len()).then_some(run)
    })
}

/// How many bytes at the start are alike.
fn run_len(bytes: &[u8]) -> usize {
    let (words, _) = bytes.as_chunks::<32>();
    let whole = words.iter().take_while(|&&word| word == [bytes[0]; 32]).count() * 32;
    whole + bytes[whole..].iter().take_while(|&&byte| byte == bytes[0]).count()
}

pub struct Outline {
    pages: Vec<Page>,
    store: Store,
    cache: ChunkCache,
}

impl Outline {
    pub fn new(Pages(pages): Pages, store: Store) -> Self {
        Self { pages, cache: ChunkCache::new(store.context()), store }
    }

    /// What it takes, compressed.
    pub fn stored_len(&self) -> u64 {
        self.store.len()
    }

    /// As many of the first pages as take at most `room`, and what they take.
    pub fn first_pages(&self, room: u64) -> (Pages, u64) {
        if self.stored_len() <= room {
            return (Pages(self.pages.clone()), self.stored_len());
        }
        let count = self.pages.partition_point(|page| page.blob <= room) - 1;
        (Pages(self.pages[..count].to_vec()), self.pages[count].blob)
    }

    pub fn copy_to(&self, target: &mut dyn Write, len: u64) -> io::Result<()> {
        self.store.copy_to(target, len)
    }

    /// Fills the start of `buffer` if the byte at `offset` is kept, and tells how much that was.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Option<usize> {
        self.fill(offset, buffer)?.ok()
    }

    /// As [`Outline::read`], with a placeholder for the bytes that were skipped.
    pub fn skim(&self, offset: u64, buffer: &mut [u8]) -> Option<usize> {
        Some(self.fill(offset, buffer)?.unwrap_or_else(|next_kept| {
            let count = at_most(next_kept - offset, buffer.len());
            buffer[..count].fill(PLACEHOLDER);
            count
        }))
    }

    /// Gives the count filled, or else the offset up to which nothing is kept.
    fn fill(&self, offset: u64, buffer: &mut [u8]) -> Option<Result<usize, u64>> {
        let page = *self.pages.get(self.pages.partition_point(|page| page.end <= offset))?;
        let loaded = self.load(page)?;
        let (body, count) = loaded.split_last_chunk()?;
        let (ranges, bytes) =
            body.split_at_checked(u32::from_le_bytes(*count) as usize * RANGE_LEN)?;
        let (ranges, _) = ranges.as_chunks();
        let index = ranges.partition_point(|range| KeptRange::parse(range).end() <= offset);
        let Some(range) = ranges.get(index).map(KeptRange::parse) else {
            return Some(Err(page.end));
        };
        if range.offset > offset {
            return Some(Err(range.offset));
        }
        let count = at_most(range.end() - offset, buffer.len());
        if range.place & RUN != 0 {
            buffer[..count].fill(range.place as u8);
            return Some(Ok(count));
        }
        let start = range.place as usize + (offset - range.offset) as usize;
        Some(Ok(copy_some(bytes.get(start..start + count)?, buffer)))
    }

    fn load(&self, page: Page) -> Option<Chunk> {
        if let Some(loaded) = self.cache.get(page.blob) {
            return Some(loaded);
        }
        let loaded = Arc::new(self.store.get(page.blob).ok()?);
        self.cache.put(page.blob, loaded.clone());
        Some(loaded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::Scratch;

    #[test]
    fn skimming_gives_what_was_kept_and_every_long_run() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut stream, mut is_owed) = (Vec::new(), Vec::new());
        while stream.len() < 2 << 20 {
            let (filler, len) = ([0, 0xff][rng.usize(..2)], rng.usize(1..1200));
            stream.extend(std::iter::repeat_n(filler, len));
            is_owed.resize(stream.len(), len >= SHORTEST_RUN);
            stream.extend((0..rng.usize(1..900)).map(|_| rng.u8(1..PLACEHOLDER)));
            is_owed.resize(stream.len(), false);
        }
        let mut writer = OutlineWriter::new(Store::new(&Scratch::new(
            &Default::default(),
            1 << 30,
            "/absent".as_ref(),
        )));
        let mut done = 0;
        while done < stream.len() {
            let part = done..stream.len().min(done + rng.usize(..3000));
            if rng.u8(..4) == 0 {
                writer.keep(&stream[part.clone()]);
                is_owed[part.clone()].fill(true);
            } else {
                writer.skip(&stream[part.clone()]);
            }
            done = part.end;
        }
        let (outline, mut skimmed) = (writer.finish(), vec![1; stream.len()]);
        done = 0;
        while done < stream.len() {
            done += outline.skim(done as u64, &mut skimmed[done..]).unwrap();
        }
        for (at, &byte) in skimmed.iter().enumerate() {
            assert!(byte == stream[at] || byte == PLACEHOLDER && !is_owed[at], "byte {at}");
        }
        let skipped = skimmed.iter().position(|&byte| byte == PLACEHOLDER).unwrap();
        assert_eq!(outline.read(skipped as u64, &mut [0]), None);
    }
}

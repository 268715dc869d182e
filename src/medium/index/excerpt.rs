//! An excerpt: a copy of some ranges of a layer, so that reading them needs no archive.
//!
//! Its writer is told of each byte whether to keep it. Of bytes that are skipped it can note the
//! runs of 0x00 or 0xFF, which is all that `verify` wants to know of a file's contents.
//!
//! A page covers one part of the layer. It lists the ranges kept there, and then has their bytes.
//! Those may be stored in columns: byte 0 of every record, then byte 1, and so on. Headers differ
//! in few fields, so that makes them compress to about half.

use std::ops::Range;

use super::block::{Corrupt, Effort};
use super::manifest::MAX_LAYER_LEN;
use super::table::{Entry, Page, Table, TableWriter, stored_len};
use crate::error::{Error, Result};
use crate::medium::{Scratch, at_most};

const PAGE_LEN: usize = 128 << 10;
/// What a range counts for in a page's length.
const RANGE_COST: usize = 16;
/// Every run of one filler byte that is at least this long is noted.
const MIN_RUN_LEN: usize = 512;
/// Where a run follows filler of the other kind, so much of that is kept.
const EDGE_LEN: usize = 8;
/// The record length for which columns are tried, or a half or a quarter of it.
const MAX_COLUMNS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    /// The page's bytes, from this one on.
    Bytes(usize),
    Run(u8),
}

#[derive(Clone)]
struct KeptRange {
    range: Range<u64>,
    content: Content,
}

impl KeptRange {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

#[derive(Default)]
pub struct ExcerptPage {
    covered: Range<u64>,
    ranges: Vec<KeptRange>,
    bytes: Vec<u8>,
}

impl ExcerptPage {
    fn to_bytes(&self, columns: usize) -> Vec<u8> {
        let mut page = Vec::with_capacity(self.bytes.len() + self.ranges.len() * RANGE_COST);
        put_number(&mut page, self.covered.end - self.covered.start);
        put_number(&mut page, columns as u64);
        put_number(&mut page, self.ranges.len() as u64);
        let mut end = self.covered.start;
        for kept in &self.ranges {
            let kind = match kept.content {
                Content::Bytes(_) => 0,
                Content::Run(0) => 1,
                Content::Run(_) => 2,
            };
            put_number(&mut page, kept.range.start - end);
            put_number(&mut page, kept.len() << 2 | kind);
            end = kept.range.end;
        }
        page.extend(transpose(&self.bytes, self.bytes.len() / columns, columns));
        page
    }

    /// The length of the records that its bytes seem to be.
    fn record_len(&self) -> Option<usize> {
        let mut stored =
            self.ranges.iter().filter(|kept| matches!(kept.content, Content::Bytes(_)));
        let lengths = stored.by_ref().fold(MAX_COLUMNS as u64, |all, kept| all | kept.len());
        Some(1 << lengths.trailing_zeros()).filter(|&len| len >= MAX_COLUMNS / 4)
    }
}

impl Page for ExcerptPage {
    fn parse(key: u64, page: Vec<u8>) -> Option<Self> {
        let rest = &mut &page[..];
        let covered =
            key..key.checked_add(take_number(rest)?).filter(|&end| end <= MAX_LAYER_LEN)?;
        let columns = usize::try_from(take_number(rest)?).ok()?;
        let (mut ranges, mut end, mut stored) = (Vec::new(), key, 0_usize);
        for _ in 0..take_number(rest).filter(|&count| count <= 1 << 16)? {
            let start = end.checked_add(take_number(rest)?)?;
            let (len, kind) = take_number(rest).map(|number| (number >> 2, number & 3))?;
            end = start.checked_add(len).filter(|&end| len > 0 && end <= covered.end)?;
            let content = *[Content::Bytes(stored), Content::Run(0), Content::Run(0xff)]
                .get(kind as usize)?;
            if kind == 0 {
                stored = stored.checked_add(len.try_into().ok()?)?;
            }
            ranges.push(KeptRange { range: start..end, content });
        }
        let rows = rest.len().checked_div(columns).filter(|_| stored == rest.len())?;
        Some(Self { covered, ranges, bytes: transpose(rest, columns, rows) })
    }

    fn memory(&self) -> usize {
        self.bytes.len() + size_of_val(&self.ranges[..])
    }
}

/// LEB128: seven bits to a byte, the lowest first.
fn put_number(target: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        target.push(number as u8 | 0x80);
        number >>= 7;
    }
    target.push(number as u8);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// The start of `bytes` is a matrix, row by row. Gives it column by column, and then the rest.
fn transpose(bytes: &[u8], rows: usize, columns: usize) -> Vec<u8> {
    let mut result = bytes.to_vec();
    if rows > 1 && columns > 1 {
        for (column, target) in result.chunks_exact_mut(rows).take(columns).enumerate() {
            for (byte, row) in target.iter_mut().zip(bytes.chunks_exact(columns)) {
                *byte = row[column];
            }
        }
    }
    result
}

/// What an excerpt has at some offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// It has filled so many bytes, at least one.
    Kept(usize),
    /// Its writer skipped the bytes up to this offset.
    SkippedUntil(u64),
    /// It ends before that offset.
    Unknown,
}

pub struct Excerpt(pub(super) Table<ExcerptPage>);

impl Excerpt {
    /// Fills the start of `buffer`, which is not empty, if the byte at `offset` is kept.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<Lookup, Corrupt> {
        let Some(page) = self.0.page_at(offset)?.filter(|page| offset < page.covered.end) else {
            return Ok(Lookup::Unknown);
        };
        let next = page.ranges.get(page.ranges.partition_point(|kept| kept.range.end <= offset));
        let Some(kept) = next.filter(|kept| kept.range.start <= offset) else {
            return Ok(Lookup::SkippedUntil(
                next.map_or(page.covered.end, |kept| kept.range.start),
            ));
        };
        let count = at_most(kept.range.end - offset, buffer.len());
        match kept.content {
            Content::Run(byte) => buffer[..count].fill(byte),
            Content::Bytes(first) => {
                let start = first + (offset - kept.range.start) as usize;
                buffer[..count].copy_from_slice(&page.bytes[start..start + count]);
            }
        }
        Ok(Lookup::Kept(count))
    }

    /// About what it takes in a file, if it was just built.
    pub fn stored_len(&self) -> u64 {
        stored_len(self.0.built_entries())
    }

    /// As many of the first pages as take at most `room`.
    pub(super) fn first_pages(&self, room: u64) -> &[Entry] {
        let (entries, mut total) = (self.0.built_entries(), 0);
        let fits = |entry: &&Entry| {
            total += stored_len(&[**entry]);
            total <= room
        };
        &entries[..entries.iter().take_while(fits).count()]
    }
}

pub struct ExcerptWriter {
    table: TableWriter,
    effort: Effort,
    /// The page in hand. What it covers ends at the next byte.
    page: ExcerptPage,
    /// Why a page could not be stored. The excerpt ends there.
    failure: Option<Error>,
}

impl ExcerptWriter {
    pub fn new(scratch: &Scratch, effort: Effort) -> Self {
        Self { table: TableWriter::new(scratch), effort, page: Default::default(), failure: None }
    }

    /// How many bytes have gone by.
    pub fn offset(&self) -> u64 {
        self.page.covered.end
    }

    pub fn keep(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(PAGE_LEN) {
            let first = self.page.bytes.len();
            self.page.bytes.extend_from_slice(part);
            self.add(part.len(), Content::Bytes(first));
        }
    }

    /// Notes nothing of the bytes before `offset`.
    pub fn skip_to(&mut self, offset: u64) {
        self.page.covered.end = offset;
    }

    /// Notes only the runs of filler in `bytes`.
    pub fn skip(&mut self, bytes: &[u8]) {
        let start = self.offset();
        let mut done = 0;
        while let Some(run) = next_run(bytes, done) {
            let before = &bytes[done.max(run.start.saturating_sub(EDGE_LEN))..run.start];
            if before.last().is_some_and(is_filler) {
                self.skip_to(start + (run.start - before.len()) as u64);
                self.keep(before);
            }
            self.skip_to(start + run.start as u64);
            self.add(run.len(), Content::Run(bytes[run.start]));
            done = run.end;
        }
        self.skip_to(start + bytes.len() as u64);
    }

    /// Gives the excerpt, and the reason if it ends early.
    pub fn finish(mut self) -> (Excerpt, Result<()>) {
        self.write_page();
        (Excerpt(self.table.finish()), self.failure.map_or(Ok(()), Err))
    }

    fn add(&mut self, len: usize, content: Content) {
        let range = self.offset()..self.offset() + len as u64;
        let goes_on = |last: &KeptRange| match (last.content, content) {
            (Content::Bytes(_), Content::Bytes(_)) => true,
            (last, content) => last == content,
        };
        self.page.covered.end = range.end;
        match self.page.ranges.last_mut() {
            Some(last) if last.range.end == range.start && goes_on(last) => {
                last.range.end = range.end;
            }
            _ => self.page.ranges.push(KeptRange { range, content }),
        }
        if self.page.bytes.len() + self.page.ranges.len() * RANGE_COST >= PAGE_LEN {
            self.write_page();
        }
    }

    fn write_page(&mut self) {
        if self.failure.is_none() && !self.page.covered.is_empty() {
            let key = self.page.covered.start;
            self.failure = self.compress().and_then(|frame| self.table.push(key, &frame)).err();
        }
        self.page.covered.start = self.offset();
        self.page.ranges.clear();
        self.page.bytes.clear();
    }

    fn compress(&self) -> Result<Vec<u8>> {
        let in_rows = self.effort.compress(&self.page.to_bytes(1))?;
        let (Effort::Small, Some(columns)) = (self.effort, self.page.record_len()) else {
            return Ok(in_rows);
        };
        let in_columns = self.effort.compress(&self.page.to_bytes(columns))?;
        Ok(if in_columns.len() < in_rows.len() { in_columns } else { in_rows })
    }
}

fn is_filler(byte: &u8) -> bool {
    matches!(byte, 0 | 0xff)
}

/// The first run of filler from `from` on that is long enough. One that touches `from` or the end
/// counts too: it may be part of a longer one, or the neighbour of one.
fn next_run(bytes: &[u8], from: usize) -> Option<Range<usize>> {
    let last = bytes.len().checked_sub(1)?;
    // A long run can't lie between two of these samples.
    let samples = (from..last).step_by(MIN_RUN_LEN).chain((from <= last).then_some(last));
    samples.filter(|&at| is_filler(&bytes[at])).find_map(|at| {
        let before = bytes[from..at].iter().rev().take_while(|&&byte| byte == bytes[at]).count();
        let run = at - before..at + run_len(&bytes[at..]);
        (run.len() >= MIN_RUN_LEN || run.start == from || run.end == bytes.len()).then_some(run)
    })
}

/// How many bytes at the start are alike.
fn run_len(bytes: &[u8]) -> usize {
    let (words, _) = bytes.as_chunks::<32>();
    let whole = words.iter().take_while(|&&word| word == [bytes[0]; 32]).count() * 32;
    whole + bytes[whole..].iter().take_while(|&&byte| byte == bytes[0]).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::Context;

    const SKIPPED: u8 = 0x55;

    #[test]
    fn it_gives_what_was_kept_and_every_long_run() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut stream, mut is_owed) = (Vec::new(), Vec::new());
        while stream.len() < 2 << 20 {
            let (filler, len) = ([0, 0xff][rng.usize(..2)], rng.usize(1..1200));
            stream.extend(std::iter::repeat_n(filler, len));
            is_owed.resize(stream.len(), len >= MIN_RUN_LEN);
            stream.extend((0..rng.usize(1..900)).map(|_| rng.u8(1..SKIPPED)));
            is_owed.resize(stream.len(), false);
        }
        let scratch = Scratch::new(&Context::default(), 1 << 30, "/absent".as_ref());
        let mut writer = ExcerptWriter::new(&scratch, Effort::Fast);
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
        let (excerpt, mut read) = (writer.finish().0, vec![SKIPPED; stream.len()]);
        done = 0;
        while done < stream.len() {
            done = match excerpt.read(done as u64, &mut read[done..]).unwrap() {
                Lookup::Kept(count) => done + count,
                Lookup::SkippedUntil(end) => end as usize,
                Lookup::Unknown => panic!("it ends at byte {done}"),
            };
        }
        for (at, &byte) in read.iter().enumerate() {
            assert!(byte == stream[at] || byte == SKIPPED && !is_owed[at], "byte {at}");
        }
        assert!(read.contains(&SKIPPED));
    }

    #[test]
    fn columns_are_turned_back_into_rows() {
        assert_eq!(transpose(b"abcdefg", 2, 3), b"adbecfg");
        assert_eq!(transpose(b"adbecfg", 3, 2), b"abcdefg");
    }
}

//! The plain bytes of one media file, and how far each can be believed.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::records::{Payload, Records};
use crate::context::{Pool, Pooled};
use crate::damage::{Damage, DamagedRange};
use crate::format::xfs::MediaHeader;
use crate::medium::{Access, Flaw, Latency, Severity, SharedMedium, at_most, slice};
use crate::source::Stream;

const BLOCK_LEN: u64 = 4096;

pub struct Bytes {
    /// With an index it has zeros for the contents of files, so that a search leaves the archive alone.
    pub medium: SharedMedium,
    data: SharedMedium,
    pub records: Option<Arc<Records>>,
    /// Where the media file begins in its stream.
    start: u64,
    /// Directory entries are tiny and are read more than once, so they come from whole blocks.
    blocks: Pooled<Vec<u8>>,
    directories_end: AtomicU64,
    /// What a scan has shown to lie before a fault that the wrapping could not locate.
    pub cleared: OnceLock<Vec<Range<u64>>>,
}

impl Bytes {
    /// `header` is at `start` in `stream`.
    pub fn new(stream: &Stream, start: u64, header: &MediaHeader) -> Self {
        let records =
            header.record_len.map(|len| Arc::new(Records::open(stream, start, header, len)));
        let plain = |stream: &SharedMedium| -> SharedMedium {
            match &records {
                Some(records) => {
                    Arc::new(Payload { records: records.clone(), stream: stream.clone() })
                }
                // A stream that is still arriving must not be asked for its length.
                None if start == 0 => stream.clone(),
                None => slice(stream, start..stream.len()),
            }
        };
        Self {
            medium: plain(stream.without_data()),
            data: plain(&stream.medium),
            records,
            start,
            blocks: stream.context.cache(Pool::Metadata),
            directories_end: u64::MAX.into(),
            cleared: OnceLock::new(),
        }
    }

    pub fn latency(&self) -> Latency {
        self.medium.latency()
    }

    /// For messages.
    pub fn in_stream(&self, offset: u64) -> u64 {
        match &self.records {
            Some(records) => records.in_stream(offset),
            None => offset.saturating_add(self.start),
        }
    }

    pub fn note_end_of_directories(&self, offset: u64) {
        self.directories_end.fetch_min(offset, Ordering::Relaxed);
    }

    /// For a header or an entry. Fills `buffer`, and gives the first flaw in it.
    pub fn read_small(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        if offset < self.directories_end.load(Ordering::Relaxed)
            && self.read_from_blocks(offset, buffer).is_some()
        {
            return Ok(());
        }
        self.medium.read_at(offset, buffer)
    }

    /// `None` if a block has a flaw, which only an exact read can place.
    fn read_from_blocks(&self, mut offset: u64, mut buffer: &mut [u8]) -> Option<()> {
        while !buffer.is_empty() {
            let (number, within) = (offset / BLOCK_LEN, offset % BLOCK_LEN);
            let block = self.blocks.get(number).or_else(|| {
                let mut block = vec![0; BLOCK_LEN as usize];
                self.medium.read_at(number * BLOCK_LEN, &mut block).ok()?;
                let block = Arc::new(block);
                self.blocks.put(number, block.clone(), BLOCK_LEN as usize);
                Some(block)
            })?;
            let (part, rest) = buffer.split_at_mut(at_most(BLOCK_LEN - within, buffer.len()));
            part.copy_from_slice(&block[within as usize..][..part.len()]);
            (offset, buffer) = (offset.checked_add(part.len() as u64)?, rest);
        }
        Some(())
    }

    /// For a name or an attribute, which has no checksum. Gives the reason to doubt it, if any.
    pub fn read_checked(&self, offset: u64, buffer: &mut [u8]) -> Option<Damage> {
        if self.read_small(offset, buffer).is_err() {
            return self.read_all(Access::Read, offset, buffer).pop().map(|found| found.damage);
        }
        let range = offset..offset + buffer.len() as u64;
        self.records.as_ref()?.check(range).next().map(|flaw| flaw.cause)
    }

    /// Fills `buffer` with the best guess, and gives all the ranges that can't be trusted, in order.
    pub fn read_all(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Vec<DamagedRange> {
        let (mut from, end) = (offset, offset.saturating_add(buffer.len() as u64));
        let mut flaws = Vec::new();
        while from < end
            && let Err(flaw) = self.data.fill(access, from, &mut buffer[(from - offset) as usize..])
        {
            let start = self.past_cleared(&flaw, flaw.range.start.max(from));
            from = flaw.range.end.max(from + 1);
            flaws.push(Flaw { range: start..from, ..flaw });
        }
        flaws.extend(self.records.iter().flat_map(|records| records.check(offset..end)));
        flaws.sort_by_key(|flaw| flaw.range.start);
        let mut from = offset;
        let within = flaws.into_iter().filter_map(|flaw| {
            let range = flaw.range.start.max(from)..flaw.range.end.min(end);
            from = from.max(range.end);
            (!range.is_empty()).then_some(DamagedRange { range, damage: flaw.cause })
        });
        within.collect()
    }

    /// The first offset from `start` on that `flaw` still puts in doubt.
    pub fn past_cleared(&self, flaw: &Flaw, start: u64) -> u64 {
        let cleared = self.cleared.get().filter(|_| flaw.severity == Severity::Unlocated);
        let around = cleared.and_then(|ranges| ranges.iter().find(|range| range.contains(&start)));
        around.map_or(start, |range| range.end)
    }
}

//! Reading the contents of one inode: its data, its holes, and what is lost of them.
//!
//! Offsets here count bytes of the file, unless their type says otherwise.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use parking_lot::Mutex;

use super::block_map::{BlockExtent, BlockMap, Storage};
use crate::archive::VisitData;
use crate::archive::bsd::lookup::{Index, Stored};
use crate::archive::bsd::scan::NeedsFullScan;
use crate::archive::bsd::sequence::HeaderRead;
use crate::archive::bsd::units::{FileBlock, LogicalOffset, RecordIndex};
use crate::damage::{Damage, DamagedRange, DumpDamage};

/// Well within what an arriving stream or a remote source keeps in memory.
const HOLE_SEARCH_STEP: u64 = 4 << 20;
/// These bound the work done, and the memory held, under the block map's lock.
const EXTENTS_AT_A_TIME: usize = 256;
const BLOCKS_AT_A_TIME: u64 = 1 << 16;

/// A range of a file that is not known to be a hole.
struct FileExtent {
    range: Range<u64>,
    /// Where its bytes are, if anywhere.
    stored_at: Option<LogicalOffset>,
    /// The run of which they are a part.
    run: Range<LogicalOffset>,
    doubt: Option<Damage>,
}

impl FileExtent {
    fn not_stored(range: Range<u64>, doubt: Option<Damage>) -> Self {
        Self { range, stored_at: None, run: Range::default(), doubt }
    }
}

pub struct InodeReader<'a> {
    pub index: &'a Index,
    pub stored: &'a Stored,
    pub(super) block_map: Arc<Mutex<BlockMap>>,
}

impl<'a> InodeReader<'a> {
    pub fn new(index: &'a Index, stored: &'a Stored) -> Self {
        let block_map = index.block_maps.get(&stored.at).unwrap_or_else(|| {
            index.block_maps.put(stored.at, Arc::new(Mutex::new(BlockMap::new(index, stored))), 1)
        });
        Self { index, stored, block_map }
    }

    pub fn size(&self) -> u64 {
        self.stored.inode.metadata.size
    }

    /// Fills `buffer`, which ends within the file, with the best guess. Returns the ranges that
    /// can't be trusted.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<Vec<DamagedRange>, NeedsFullScan> {
        let Some(start) = &self.stored.inode.inline_start else {
            return self.read_blocks(offset, buffer);
        };
        let (bytes, damage) = self.inline_data(start)?;
        let known = bytes.get(offset as usize..).unwrap_or_default();
        let len = known.len().min(buffer.len());
        buffer[..len].copy_from_slice(&known[..len]);
        buffer[len..].fill(0);
        Ok(damaged_range(offset + len as u64..offset + buffer.len() as u64, damage))
    }

    /// As [`InodeReader::read`], without regard to the file's size.
    pub(super) fn read_blocks(
        &self,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<Vec<DamagedRange>, NeedsFullScan> {
        let mut damaged = Vec::new();
        let mut filled = 0;
        self.each_extent(offset..offset + buffer.len() as u64, |mut extent| {
            let mut found = Vec::new();
            if let Some(stored_at) = extent.stored_at {
                let start = (extent.range.start - offset) as usize;
                buffer[filled..start].fill(0);
                filled = (extent.range.end - offset) as usize;
                let bytes = &mut buffer[start..filled];
                found = self.index.records().read(stored_at, bytes);
                if extent.doubt.is_none() {
                    let read = stored_at..stored_at + bytes.len() as u64;
                    let stray = self.stray_in(stored_at, bytes);
                    let stray = stray.or_else(|| self.stray_near(read, extent.run.clone()));
                    self.doubt_run(&mut extent, stray);
                }
            }
            note_damage(&mut damaged, extent, found);
            ControlFlow::Continue(())
        })?;
        buffer[filled..].fill(0);
        Ok(damaged)
    }

    /// Reads everything, and returns the ranges that can't be trusted.
    pub fn check(&self, visit: VisitData<'_>) -> Result<Vec<DamagedRange>, NeedsFullScan> {
        if let Some(start) = &self.stored.inode.inline_start {
            let (bytes, damage) = self.inline_data(start)?;
            return Ok(damaged_range(bytes.len() as u64..self.size(), damage));
        }
        let mut damaged = Vec::new();
        self.each_extent(0..self.size(), |mut extent| {
            let mut found = Vec::new();
            if let (Some(start), None) = (extent.stored_at, &extent.doubt) {
                let read = start..start + (extent.range.end - extent.range.start);
                let mut stray = None;
                found = self.index.records().check(read.clone(), |offset, bytes| {
                    stray = stray.take().or_else(|| self.stray_in(offset, bytes));
                    visit(extent.range.start + (offset - start), bytes);
                });
                let stray = stray.or_else(|| self.stray_near(read, extent.run.clone()));
                self.doubt_run(&mut extent, stray);
            }
            note_damage(&mut damaged, extent, found);
            ControlFlow::Continue(())
        })?;
        Ok(damaged)
    }

    /// Nothing tells how far an overwrite reaches, so later reads of the same run fail too.
    fn doubt_run(&self, extent: &mut FileExtent, stray: Option<Damage>) {
        let Some(damage) = stray else { return };
        log::debug!("inode {}: {damage}", self.stored.key.inode);
        let block = FileBlock(extent.range.start / self.index.records().record_len());
        self.block_map.lock().doubt(block, &damage);
        extent.doubt = Some(damage);
    }

    /// The header of the first run that the scan has put in doubt.
    pub fn first_damaged_run(&self) -> Result<Option<RecordIndex>, NeedsFullScan> {
        let (records, mut header) = (self.index.records(), self.stored.at);
        let mut is_damaged = false;
        self.each_extent(0..self.size(), |FileExtent { range, stored_at, doubt, .. }| {
            is_damaged = doubt.is_some();
            if let Some(stored_at) = stored_at {
                let first = stored_at.record(records.record_len());
                let count = (range.end - range.start).div_ceil(records.record_len());
                header = first - 1;
                is_damaged |= records.damage_in(first..first + count).is_some();
            }
            if is_damaged { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        Ok(is_damaged.then_some(header))
    }

    /// The first range from `offset` on that is not known to be a hole. A long range comes in
    /// parts: looking for its end would pass over its data, which may then have to be fetched again.
    pub fn next_data(&self, mut offset: u64) -> Result<Option<Range<u64>>, NeedsFullScan> {
        if self.stored.inode.inline_start.is_some() {
            return Ok((offset < self.size()).then_some(offset..self.size()));
        }
        let is_read_once = self.index.is_read_once();
        let mut step = HOLE_SEARCH_STEP;
        while offset < self.size() {
            let end = offset.saturating_add(step).min(self.size());
            if let Some(data) = self.first_data_in(offset..end)? {
                return Ok(Some(data));
            }
            offset = end;
            // A hole may be exabytes long. After a file's last header, no data can be passed over.
            if !is_read_once || self.block_map.lock().settled() == FileBlock::MAX {
                step = step.saturating_mul(2);
            }
        }
        Ok(None)
    }

    fn first_data_in(&self, range: Range<u64>) -> Result<Option<Range<u64>>, NeedsFullScan> {
        let mut data: Option<Range<u64>> = None;
        self.each_extent(range, |extent| {
            match &mut data {
                None => data = Some(extent.range),
                Some(data) if data.end == extent.range.start => data.end = extent.range.end,
                Some(_) => return ControlFlow::Break(()),
            }
            ControlFlow::Continue(())
        })?;
        Ok(data)
    }

    /// What ext4 kept in the inode, and why the rest of the file is unknown if it is.
    fn inline_data(&self, start: &[u8]) -> Result<(Vec<u8>, Option<Damage>), NeedsFullScan> {
        if self.size() <= start.len() as u64 {
            return Ok((start.to_vec(), None));
        }
        let (attributes, damage) = self.attributes()?;
        Ok(match attributes.inline_rest {
            Some(rest) => ([start, &rest].concat(), None),
            None => (start.to_vec(), damage.or(Some(DumpDamage::InlineDataMissing.into()))),
        })
    }

    /// Visits the extents within `range`, in order and cut to it.
    fn each_extent(
        &self,
        mut range: Range<u64>,
        mut visit: impl FnMut(FileExtent) -> ControlFlow<()>,
    ) -> Result<(), NeedsFullScan> {
        let len = self.index.records().record_len();
        while !range.is_empty() {
            let blocks = FileBlock(range.start / len)..FileBlock(range.end.div_ceil(len));
            let (batch, reached) = self.block_extents(blocks)?;
            for mut extent in batch.into_iter().flat_map(|extent| self.file_extents(extent)) {
                let start = extent.range.start.max(range.start);
                extent.stored_at = extent.stored_at.map(|at| at + (start - extent.range.start));
                extent.range = start..extent.range.end.min(range.end);
                if extent.range.is_empty() {
                    continue;
                }
                range.start = extent.range.end;
                if visit(extent).is_break() {
                    return Ok(());
                }
            }
            range.start = range.start.max(reached.offset(len));
        }
        Ok(())
    }

    /// The first few extents among `blocks`, and the block up to which there are no others.
    fn block_extents(
        &self,
        blocks: Range<FileBlock>,
    ) -> Result<(Vec<BlockExtent>, FileBlock), NeedsFullScan> {
        let mut map = self.block_map.lock();
        let settled = map.settle(self.index, blocks.end.min(blocks.start + BLOCKS_AT_A_TIME))?;
        let end = blocks.end.min(settled);
        let first = map.extents.partition_point(|extent| extent.blocks.end <= blocks.start);
        let within = map.extents[first..].iter().take_while(|extent| extent.blocks.start < end);
        let batch: Vec<BlockExtent> = within.take(EXTENTS_AT_A_TIME).cloned().collect();
        let reached = batch.get(EXTENTS_AT_A_TIME - 1).map_or(end, |last| last.blocks.end);
        Ok((batch, reached))
    }

    /// Splits one header's blocks at their holes. A doubtful hole is an extent too.
    fn file_extents(&self, BlockExtent { blocks, storage, doubt }: BlockExtent) -> Vec<FileExtent> {
        let records = self.index.records();
        let len = records.record_len();
        let range = blocks.start.offset(len)..blocks.end.offset(len);
        let at = match storage {
            Storage::Lost => return vec![FileExtent::not_stored(range, doubt)],
            Storage::Dense(at) => {
                let run =
                    records.offset(at + 1)..records.offset(at + 1 + (blocks.end - blocks.start));
                return vec![FileExtent { range, stored_at: Some(run.start), run, doubt }];
            }
            Storage::Sparse(at) => at,
        };
        let header = match records.read_header(at) {
            HeaderRead::Found(header) => header,
            HeaderRead::Lost(damage) | HeaderRead::Unexpected(damage) => {
                match records.corrupt_header(at) {
                    Some(header) if doubt.is_some() => Arc::new(header),
                    _ => return vec![FileExtent::not_stored(range, Some(damage))],
                }
            }
        };
        let (mut block, mut record) = (blocks.start, at + 1);
        let mut extents = Vec::new();
        let run = records.offset(record)..records.offset(record + header.data_records());
        for alike in header.slot_runs() {
            let end = block.saturating_add(alike.slots);
            let range = block.offset(len)..end.offset(len);
            if alike.stored {
                let stored_at = Some(records.offset(record));
                extents.push(FileExtent {
                    range,
                    stored_at,
                    run: run.clone(),
                    doubt: doubt.clone(),
                });
                record += alike.slots;
            } else if doubt.is_some() {
                extents.push(FileExtent::not_stored(range, doubt.clone()));
            }
            block = end;
        }
        extents
    }
}

fn damaged_range(range: Range<u64>, damage: Option<Damage>) -> Vec<DamagedRange> {
    match damage {
        Some(damage) if !range.is_empty() => vec![DamagedRange { range, damage }],
        _ => Vec::new(),
    }
}

/// Adds the damage to an extent, merging neighbours. `found` is what reading it turned up, counted
/// from its start.
fn note_damage(damaged: &mut Vec<DamagedRange>, extent: FileExtent, found: Vec<DamagedRange>) {
    let found = match extent.doubt {
        Some(damage) => vec![DamagedRange { range: extent.range, damage }],
        None => found.into_iter().map(|damaged| damaged.shifted(extent.range.start)).collect(),
    };
    for next in found {
        match damaged.last_mut() {
            Some(last) if last.range.end == next.range.start && last.damage == next.damage => {
                last.range.end = next.range.end;
            }
            _ => damaged.push(next),
        }
    }
}

//! Reading the contents of one inode: its data, its holes, and what is lost of them.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::index::{Index, OutOfStep, Stored};
use super::layout::{Body, Layout, Mark};
use super::records::{Cause, Step, Trouble};

/// Bounds the portions held at once, in a file of any size.
const MARKS_AT_A_TIME: usize = 256;

/// A range of a file that is not a sure hole.
struct Portion {
    range: Range<u64>,
    /// Where its bytes are, if anywhere.
    address: Option<u64>,
    doubt: Option<Cause>,
}

pub struct Contents<'a> {
    pub index: &'a Index,
    pub stored: &'a Stored,
    pub layout: Arc<Mutex<Layout>>,
}

impl<'a> Contents<'a> {
    pub fn new(index: &'a Index, stored: &'a Stored) -> Self {
        let layout = index.layouts.get(&stored.position).unwrap_or_else(|| {
            index.layouts.put(stored.position, Arc::new(Mutex::new(Layout::new(index, stored))), 1)
        });
        Self { index, stored, layout }
    }

    pub fn size(&self) -> u64 {
        self.stored.inode.metadata.size
    }

    /// Fills `buffer`, which ends within the file, with the best guess. Tells what can't be vouched for.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<Vec<Trouble>, OutOfStep> {
        let Some(start) = &self.stored.inode.inline_start else {
            return self.read_slots(offset, buffer);
        };
        let (bytes, loss) = self.inline(start)?;
        let known = bytes.get(offset as usize..).unwrap_or_default();
        let len = known.len().min(buffer.len());
        buffer[..len].copy_from_slice(&known[..len]);
        buffer[len..].fill(0);
        let range = offset + len as u64..offset + buffer.len() as u64;
        Ok(Vec::from_iter(loss.filter(|_| !range.is_empty()).map(|cause| Trouble { range, cause })))
    }

    /// As [`Contents::read`], without regard to the file's size.
    pub fn read_slots(&self, offset: u64, buffer: &mut [u8]) -> Result<Vec<Trouble>, OutOfStep> {
        let mut troubles = Vec::new();
        let mut filled = 0;
        self.each_portion(
            offset..offset + buffer.len() as u64,
            |Portion { range, address, doubt }| {
                let part = (range.start - offset) as usize..(range.end - offset) as usize;
                let mut found = Vec::new();
                if let Some(address) = address {
                    buffer[filled..part.start].fill(0);
                    filled = part.end;
                    found = self.index.records().read(address, &mut buffer[part]);
                }
                note(&mut troubles, Portion { range, address, doubt }, found);
                true
            },
        )?;
        buffer[filled..].fill(0);
        Ok(troubles)
    }

    /// Reads everything, and tells what can't be vouched for.
    pub fn check(&self) -> Result<Vec<Trouble>, OutOfStep> {
        if let Some(start) = &self.stored.inode.inline_start {
            let (bytes, loss) = self.inline(start)?;
            let range = bytes.len() as u64..self.size();
            return Ok(Vec::from_iter(
                loss.filter(|_| !range.is_empty()).map(|cause| Trouble { range, cause }),
            ));
        }
        let mut troubles = Vec::new();
        self.each_portion(0..self.size(), |portion| {
            let len = portion.range.end - portion.range.start;
            let address = portion.address.filter(|_| portion.doubt.is_none());
            let found = address.map(|address| self.index.records().check(address..address + len));
            note(&mut troubles, portion, found.unwrap_or_default());
            true
        })?;
        Ok(troubles)
    }

    /// The position of the header of the first run that the survey has put in doubt.
    pub fn first_known_loss(&self) -> Result<Option<u64>, OutOfStep> {
        let (records, mut position) = (self.index.records(), self.stored.position);
        let mut is_sound = true;
        self.each_portion(0..self.size(), |Portion { range, address, doubt }| {
            let first = address.map(|address| address / records.record_len());
            position = first.map_or(position, |first| first - 1);
            let count = (range.end - range.start).div_ceil(records.record_len());
            is_sound = doubt.or_else(|| records.loss_in(first?..first? + count)).is_none();
            is_sound
        })?;
        Ok((!is_sound).then_some(position))
    }

    /// The first stretch from `offset` on that is not a sure hole.
    pub fn next_data(&self, offset: u64) -> Result<Option<Range<u64>>, OutOfStep> {
        if self.stored.inode.inline_start.is_some() {
            return Ok(Some(offset..self.size()).filter(|rest| !rest.is_empty()));
        }
        let mut data: Option<Range<u64>> = None;
        self.each_portion(offset..self.size(), |portion| match &mut data {
            Some(data) if data.end != portion.range.start => false,
            Some(data) => {
                data.end = portion.range.end;
                true
            }
            None => data.replace(portion.range).is_none(),
        })?;
        Ok(data)
    }

    /// What ext4 kept in the inode, and why the rest of the file is unknown if it is.
    fn inline(&self, start: &[u8]) -> Result<(Vec<u8>, Option<Cause>), OutOfStep> {
        if self.size() <= start.len() as u64 {
            return Ok((start.to_vec(), None));
        }
        let (attributes, loss) = self.attributes()?;
        Ok(match attributes.inline_rest {
            Some(rest) => ([start, &rest].concat(), None),
            None => (
                start.to_vec(),
                loss.or(Some("the attribute that holds its inline data is missing".into())),
            ),
        })
    }

    /// Visits the portions within `bytes`, in order, for as long as `visit` says to go on.
    fn each_portion(
        &self,
        mut bytes: Range<u64>,
        mut visit: impl FnMut(Portion) -> bool,
    ) -> Result<(), OutOfStep> {
        let len = self.index.records().record_len();
        while !bytes.is_empty() {
            let (marks, reached) = self.marks_from(bytes.start / len, bytes.end.div_ceil(len))?;
            for mut portion in marks.into_iter().flat_map(|mark| self.portions(mark)) {
                let start = portion.range.start.max(bytes.start);
                portion.address =
                    portion.address.map(|address| address + (start - portion.range.start));
                portion.range = start..portion.range.end.min(bytes.end);
                if portion.range.is_empty() {
                    continue;
                }
                bytes.start = portion.range.end;
                if !visit(portion) {
                    return Ok(());
                }
            }
            bytes.start = bytes.start.max(reached.saturating_mul(len));
        }
        Ok(())
    }

    /// The next few marks between two slots, and the slot up to which they tell all.
    fn marks_from(&self, first: u64, end: u64) -> Result<(Vec<Mark>, u64), OutOfStep> {
        let mut layout = self.layout.lock();
        layout.settle(self.index, end.min(first + (1 << 16)))?;
        let end = end.min(layout.settled());
        let from = layout.marks.partition_point(|mark| mark.slots.end <= first);
        let within = layout.marks[from..].iter().take_while(|mark| mark.slots.start < end);
        let marks: Vec<Mark> = within.take(MARKS_AT_A_TIME).cloned().collect();
        let reached = marks.get(MARKS_AT_A_TIME - 1).map_or(end, |last| last.slots.end);
        Ok((marks, reached))
    }

    fn portions(&self, Mark { slots, body, doubt }: Mark) -> Vec<Portion> {
        let records = self.index.records();
        let whole = |address, doubt| {
            vec![Portion {
                range: records.address(slots.start)..records.address(slots.end),
                address,
                doubt,
            }]
        };
        let position = match body {
            Body::Lost => return whole(None, doubt),
            Body::Dense(position) => return whole(Some(records.address(position + 1)), doubt),
            Body::Mixed(position) => position,
        };
        let header = match records.step(position) {
            Step::Header(header) => header,
            Step::Lost(cause) | Step::Unexpected(cause) => {
                match records.spoiled_header(position).filter(|_| doubt.is_some()) {
                    Some(header) => Arc::new(header),
                    None => return whole(None, Some(cause)),
                }
            }
        };
        let (mut offset, mut address) =
            (records.address(slots.start), records.address(position + 1));
        let mut portions = Vec::new();
        for run in header.slot_runs() {
            let len = records.address(run.slots);
            if run.stored || doubt.is_some() {
                let range = offset..offset.saturating_add(len);
                portions.push(Portion {
                    range,
                    address: run.stored.then_some(address),
                    doubt: doubt.clone(),
                });
            }
            offset = offset.saturating_add(len);
            address += if run.stored { len } else { 0 };
        }
        portions
    }
}

/// Adds the troubles of a portion, given those `found` in reading it, joining like to like.
fn note(
    troubles: &mut Vec<Trouble>,
    Portion { range, address, doubt }: Portion,
    found: Vec<Trouble>,
) {
    let found = match doubt {
        Some(cause) => vec![Trouble { range, cause }],
        None => found.into_iter().map(|it| it.moved(address.unwrap_or(0), range.start)).collect(),
    };
    for trouble in found {
        match troubles.last_mut() {
            Some(last) if last.range.end == trouble.range.start && last.cause == trouble.cause => {
                last.range.end = trouble.range.end
            }
            _ => troubles.push(trouble),
        }
    }
}

//! A dump's records as one sequence, without volume headers and repeats: reading data, and reading
//! the header that is due at an index.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::copies;
use super::group::VolumeRef;
use super::stand_in::StandIn;
use crate::archive::bsd::scan::Identity;
use crate::archive::bsd::units::{
    LogicalOffset, RecordIndex, RecordNumber, Renumbering, StreamOffset,
};
use crate::cache::Slots;
use crate::context::Context;
use crate::damage::{Damage, DamagedRange, DumpDamage};
use crate::format::{HEADER_LEN, Header};
use crate::medium::{Access, at_most};

/// A prime, since the headers of a long file stand at even steps.
const RECENT_HEADERS: usize = 1021;
const CHECKED_AT_ONCE: usize = 256 << 10;

/// Where an extent's bytes lie.
#[derive(Clone)]
pub struct Backing {
    pub volume: VolumeRef,
    pub offset: StreamOffset,
    pub renumbering: Renumbering,
}

/// Consecutive bytes of the sequence that share one verdict.
#[derive(Clone)]
pub struct LogicalExtent {
    pub range: Range<LogicalOffset>,
    /// `None` if the bytes are lost; `doubt` then says why.
    pub backing: Option<Backing>,
    pub doubt: Option<Damage>,
}

/// What stands where a header is due.
pub enum HeaderRead {
    Found(Arc<Header>),
    /// The scan knew that it is missing, and has judged the run before it.
    Lost(Damage),
    /// It is missing, and the scan did not know.
    Unexpected(Damage),
}

pub struct Records {
    pub identity: Identity,
    /// In order. Once the volumes are joined, they cover every offset.
    pub extents: Vec<LogicalExtent>,
    /// The first header after each loss, in order.
    pub resync_points: Vec<RecordIndex>,
    /// Headers made in place of lost ones.
    pub stand_ins: BTreeMap<RecordIndex, StandIn>,
    /// A header is wanted three times: to find a file, to read it, and to check the run before.
    recent: Slots<Arc<Header>>,
}

/// Building the sequence.
impl Records {
    pub(super) fn new(identity: Identity, context: &Context) -> Self {
        let recent = Slots::sharing(context.shared(), RECENT_HEADERS);
        Self {
            identity,
            extents: Vec::new(),
            resync_points: Vec::new(),
            stand_ins: BTreeMap::new(),
            recent,
        }
    }

    pub(super) fn end(&self) -> LogicalOffset {
        self.extents.last().map_or(LogicalOffset(0), |extent| extent.range.end)
    }

    /// Adds the part of `range` beyond the extents so far, which must reach at least to its start.
    pub(super) fn append(
        &mut self,
        range: Range<LogicalOffset>,
        mut backing: Backing,
        doubt: Option<Damage>,
    ) {
        let start = self.end();
        if range.contains(&start) {
            backing.offset += start - range.start;
            let (range, backing) = (start..range.end, Some(backing));
            self.extents.push(LogicalExtent { range, backing, doubt });
        }
    }

    /// Marks everything from the extents so far up to `end` as lost.
    pub(super) fn lose_up_to(&mut self, end: LogicalOffset, damage: &Damage) {
        let range = self.end()..end;
        if !range.is_empty() {
            self.extents.push(LogicalExtent { range, backing: None, doubt: Some(damage.clone()) });
        }
    }

    pub(super) fn truncate(&mut self, end: LogicalOffset) {
        self.extents.truncate(self.extents.partition_point(|extent| extent.range.start < end));
        if let Some(last) = self.extents.last_mut() {
            last.range.end = last.range.end.min(end);
        }
        let end = end.record(self.record_len());
        self.resync_points.truncate(self.resync_points.partition_point(|&point| point < end));
    }
}

impl Records {
    pub fn record_len(&self) -> u64 {
        self.identity.dialect.record_len()
    }

    pub fn offset(&self, index: RecordIndex) -> LogicalOffset {
        index.offset(self.record_len())
    }

    /// The extents that overlap `range`, each with the overlap.
    fn extents_in(
        &self,
        range: Range<LogicalOffset>,
    ) -> impl Iterator<Item = (&LogicalExtent, Range<LogicalOffset>)> {
        let first = self.extents.partition_point(|extent| extent.range.end <= range.start);
        self.extents[first..].iter().map_while(move |extent| {
            let part = extent.range.start.max(range.start)..extent.range.end.min(range.end);
            (!part.is_empty()).then_some((extent, part))
        })
    }

    fn extent_at(&self, index: RecordIndex) -> &LogicalExtent {
        let at = self.extents.partition_point(|extent| extent.range.end <= self.offset(index));
        &self.extents[at.min(self.extents.len() - 1)]
    }

    /// Fills `buffer` with the best guess. Returns the parts that can't be trusted, counted from
    /// the start of `buffer`.
    pub fn read(&self, offset: LogicalOffset, buffer: &mut [u8]) -> Vec<DamagedRange> {
        self.fill(Access::Read, offset, buffer)
    }

    /// As [`Records::read`], for a random read: no read-ahead.
    pub fn peek(&self, offset: LogicalOffset, buffer: &mut [u8]) -> Vec<DamagedRange> {
        self.fill(Access::Peek, offset, buffer)
    }

    /// As [`Records::peek`], for a reader who is only looking for headers. An index answers that
    /// with zeros for the contents of files, and leaves the archive alone.
    pub fn probe(&self, offset: LogicalOffset, buffer: &mut [u8]) {
        for (extent, part) in self.extents_in(offset..offset.saturating_add(buffer.len() as u64)) {
            let bytes = &mut buffer[(part.start - offset) as usize..(part.end - offset) as usize];
            match &extent.backing {
                Some(Backing { volume, offset, .. }) if volume.duplicates.is_empty() => {
                    let at = *offset + (part.start - extent.range.start);
                    let _ = volume.source.stream.without_data().peek_at(at.0, bytes);
                }
                _ => drop(self.peek(part.start, bytes)),
            }
        }
    }

    fn fill(&self, access: Access, offset: LogicalOffset, buffer: &mut [u8]) -> Vec<DamagedRange> {
        let mut damaged = Vec::new();
        for (extent, part) in self.extents_in(offset..offset.saturating_add(buffer.len() as u64)) {
            let range = part.start - offset..part.end - offset;
            let bytes = &mut buffer[range.start as usize..range.end as usize];
            let flaws = match &extent.backing {
                Some(backing) => backing.fill(access, part.start - extent.range.start, bytes),
                None => {
                    bytes.fill(0);
                    Vec::new()
                }
            };
            match &extent.doubt {
                Some(damage) => damaged.push(DamagedRange { range, damage: damage.clone() }),
                None => damaged.extend(flaws.into_iter().map(|flaw| flaw.shifted(range.start))),
            }
        }
        damaged
    }

    /// Reads all of `range` that might be sound, and shows it to `inspect`. Returns the parts that
    /// are not sound, counted from its start.
    pub fn check(
        &self,
        range: Range<LogicalOffset>,
        mut inspect: impl FnMut(LogicalOffset, &[u8]),
    ) -> Vec<DamagedRange> {
        let mut damaged = Vec::new();
        let mut buffer = vec![0; at_most(range.end - range.start, CHECKED_AT_ONCE)];
        for (extent, mut part) in self.extents_in(range.clone()) {
            if let Some(damage) = extent.doubt.clone() {
                let range = part.start - range.start..part.end - range.start;
                damaged.push(DamagedRange { range, damage });
                continue;
            }
            while !part.is_empty() {
                let len = at_most(part.end - part.start, buffer.len());
                let found = self.fill(Access::Skim, part.start, &mut buffer[..len]);
                inspect(part.start, &buffer[..len]);
                damaged
                    .extend(found.into_iter().map(|flaw| flaw.shifted(part.start - range.start)));
                part.start += len as u64;
            }
        }
        damaged
    }

    /// The first damage known among these records.
    pub fn damage_in(&self, records: Range<RecordIndex>) -> Option<Damage> {
        self.extents_in(self.offset(records.start)..self.offset(records.end))
            .find_map(|(extent, _)| extent.doubt.clone())
    }

    pub fn resync_point_after(&self, index: RecordIndex) -> Option<RecordIndex> {
        let points = &self.resync_points;
        points.get(points.partition_point(|&point| point <= index)).copied()
    }

    pub fn volume_at(&self, index: RecordIndex) -> Option<u32> {
        Some(self.extent_at(index).backing.as_ref()?.volume.volume)
    }

    /// The volume that holds a record, and its number there.
    pub fn origin_of(&self, index: RecordIndex) -> Option<(u32, RecordNumber)> {
        self.volume_at(index).zip(self.number_at(index))
    }

    fn number_at(&self, index: RecordIndex) -> Option<RecordNumber> {
        self.extent_at(index).backing.as_ref()?.renumbering.number(index)
    }

    /// The header in `bytes`, if it is the one that belongs at `index`.
    pub fn parse_header(&self, bytes: &[u8], index: RecordIndex) -> Option<Header> {
        let header = self.identity.header(bytes)?;
        let RecordNumber(number) = self.number_at(index)?;
        (header.number_near(number) == number).then_some(header)
    }

    pub fn read_header(&self, index: RecordIndex) -> HeaderRead {
        if let Some(header) = self.recent.get(index.0) {
            return HeaderRead::Found(header);
        }
        if let Some(stand_in) = self.stand_ins.get(&index) {
            return HeaderRead::Found(stand_in.header.clone());
        }
        let extent = self.extent_at(index);
        let backing = match (&extent.backing, &extent.doubt) {
            (_, Some(damage)) => return HeaderRead::Lost(damage.clone()),
            (None, None) => return HeaderRead::Lost(DumpDamage::PastEnd.into()),
            (Some(backing), None) => backing,
        };
        let mut bytes = [0; HEADER_LEN];
        let bytes = &mut bytes[..self.identity.dialect.header_len()];
        let damaged = self.peek(self.offset(index), bytes);
        if let Some(header) = self.parse_header(bytes, index) {
            return HeaderRead::Found(self.recent.put(index.0, Arc::new(header)));
        }
        if let Some(first) = damaged.into_iter().next() {
            return HeaderRead::Unexpected(first.damage);
        }
        let StreamOffset(offset) = backing.offset + (self.offset(index) - extent.range.start);
        HeaderRead::Unexpected(backing.volume.locate(DumpDamage::UnexpectedRecord { offset }))
    }

    /// The first record among `bytes`, which are data read at `offset`, that is a header of this
    /// dump, or one of another dump with the number of the place where it lies.
    pub fn stray_header(&self, offset: LogicalOffset, bytes: &[u8]) -> Option<Damage> {
        let len = self.record_len();
        let skip = offset.0.next_multiple_of(len) - offset.0;
        let records = bytes.get(skip as usize..)?.chunks(len as usize);
        records.zip((offset + skip).record(len).0..).find_map(|(record, index)| {
            let index = RecordIndex(index);
            let header = self.header_beginning_with(record, index)?;
            let extent = self.extent_at(index);
            let backing = extent.backing.as_ref()?;
            let RecordNumber(number) = backing.renumbering.number(index)?;
            let offset = (backing.offset + (self.offset(index) - extent.range.start)).0;
            let damage = if header.has_dates(self.identity.dates) {
                DumpDamage::MisplacedHeader { record: header.number_near(number), offset }
            } else if header.number_near(number) == number {
                DumpDamage::ForeignHeader { date: header.dates().0, offset }
            } else {
                return None;
            };
            Some(backing.volume.locate(damage))
        })
    }

    /// The header of any dump at `index`. A read may end within it, at the end of a file for one,
    /// and then the rest is fetched.
    fn header_beginning_with(&self, start: &[u8], index: RecordIndex) -> Option<Header> {
        let dialect = self.identity.dialect;
        if start.len() >= dialect.header_len() || !Header::unchecked(start, dialect).has_magic() {
            return Header::parse(start, dialect);
        }
        let mut bytes = vec![0; dialect.header_len()];
        self.peek(self.offset(index), &mut bytes);
        Header::parse(&bytes, dialect)
    }

    /// The record at `index`, if it is a header that fails only its checksum.
    pub fn corrupt_header(&self, index: RecordIndex) -> Option<Header> {
        let mut bytes = [0; HEADER_LEN];
        self.peek(self.offset(index), &mut bytes);
        self.identity.corrupt_header(&bytes, self.number_at(index)?)
    }
}

impl Backing {
    /// Reads from `skip` bytes in. Returns what the medium doubts or a spare copy contradicts,
    /// counted from the start of `buffer`.
    fn fill(&self, access: Access, skip: u64, buffer: &mut [u8]) -> Vec<DamagedRange> {
        let offset = self.offset + skip;
        if self.volume.duplicates.is_empty() {
            return self.volume.fill(access, offset, buffer);
        }
        // Skimming may give placeholders, which can't be compared.
        let damaged = self.volume.fill(Access::Read, offset, buffer);
        copies::reconcile(&self.volume, offset, buffer, damaged)
    }
}

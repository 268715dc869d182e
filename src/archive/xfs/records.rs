//! A media file that is cut into tape records, as the plain bytes that they carry.
//!
//! The first record is the media header. Each other one has a header of its own, which names the
//! session and the record's position. So where the last record is in step with the first, all are
//! presumed to be, and each is checked when its contents are used. Otherwise bisection finds the
//! last that is, and what follows it: the next media file, or the records after some damage.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::cache::Slots;
use crate::damage::{Damage, DumpDamage};
use crate::format::Uuid;
use crate::format::xfs::{
    MAGIC, MEDIA_HEADER_LEN, MediaHeader, RECORD_FIELDS_LEN, RECORD_HEADER_LEN, RECORD_MAGIC,
    RecordHeader, sums_to_zero,
};
use crate::medium::{
    Access, Flaw, Latency, Medium, SharedMedium, at_most, bytes_at, read_in_steps, windows,
};

use crate::source::Stream;

const REMEMBERED_CHECKS: usize = 1024;
/// Keeps every offset far from overflow.
const MAX_LEN: u64 = 1 << 60;

pub struct Records {
    /// It may have zeros for the contents of files, which `data` has.
    stream: SharedMedium,
    data: SharedMedium,
    session: Uuid,
    record_len: u64,
    /// In order. Whatever lies between two is lost.
    pieces: Vec<Piece>,
    checks: Slots<Option<Damage>>,
    breaks: Vec<Damage>,
    /// By number, the records that have failed a check.
    faults: Mutex<BTreeMap<u64, Damage>>,
    /// Where in the stream the last record ends, or the next media file begins.
    pub end_in_stream: u64,
}

/// Records that are in step.
struct Piece {
    /// The plain bytes that they carry.
    range: Range<u64>,
    first: Record,
}

#[derive(Clone, Copy)]
struct Record {
    number: u64,
    in_stream: u64,
}

/// What follows a record that is the last in step.
enum Next {
    Record(Record),
    MediaFile(u64),
}

impl Records {
    /// `header` is at `start` in `stream`.
    pub fn open(stream: &Stream, start: u64, header: &MediaHeader, record_len: u64) -> Self {
        let mut records = Self {
            end_in_stream: stream.medium.len(),
            stream: stream.without_data().clone(),
            data: stream.medium.clone(),
            session: header.ids.dump,
            record_len,
            pieces: Vec::new(),
            checks: Slots::new(REMEMBERED_CHECKS),
            breaks: Vec::new(),
            faults: Mutex::default(),
        };
        let mut first = Some(Record { number: 0, in_stream: start });
        while let Some(record) = first {
            first = records.add_piece(record, header.index);
        }
        records
    }

    /// Returns the record that begins the piece after it.
    fn add_piece(&mut self, first: Record, index: u32) -> Option<Record> {
        let (mut last, mut next);
        let mut from = first;
        // A record whose own header is corrupt does not end the piece.
        loop {
            last = self.last_in_step(from);
            next = self.after(last, index);
            match next {
                Some(Next::Record(next)) if self.is_in_step(last, next) => from = next,
                _ => break,
            }
        }
        let limit = match next {
            Some(Next::Record(Record { in_stream, .. }) | Next::MediaFile(in_stream)) => in_stream,
            None => self.stream.len(),
        };
        let mut present = self.record_len.min(limit - last.in_stream);
        let following = match next {
            Some(Next::Record(next)) => {
                let boundary = last.in_stream + self.record_len;
                let is_whole = self.header_in_stream(boundary).is_some();
                // A gap, however short, marks the place where the records stop being in step.
                present = if is_whole { present } else { present.min(self.record_len - 1) };
                self.breaks.push(if is_whole && next.number == last.number + 1 {
                    let count = next.in_stream.saturating_sub(boundary);
                    DumpDamage::BytesRepeated { count, offset: boundary }.into()
                } else {
                    DumpDamage::RecordsMissing { offset: next.in_stream }.into()
                });
                Some(next)
            }
            _ => {
                present = present.min(self.header_of(last).map_or(present, |header| header.used));
                self.end_in_stream = match next {
                    Some(_) => limit,
                    None => limit.min(last.in_stream + self.record_len),
                };
                None
            }
        };
        let start = self.start_of(first.number);
        let end = match last.number {
            0 => MEDIA_HEADER_LEN as u64,
            number => self.start_of(number) + present.saturating_sub(RECORD_HEADER_LEN),
        };
        self.pieces.push(Piece { range: start..end, first });
        following
    }

    fn last_in_step(&self, first: Record) -> Record {
        let nth = |count: u64| Record {
            number: first.number + count,
            in_stream: first.in_stream + count * self.record_len,
        };
        let count = (self.stream.len() - first.in_stream).div_ceil(self.record_len);
        let (mut good, mut bad, mut probe) = (0, count, count.saturating_sub(1));
        while bad - good > 1 {
            match self.header_of(nth(probe)) {
                Some(_) => good = probe,
                None => bad = probe,
            }
            probe = good + (bad - good) / 2;
        }
        nth(good)
    }

    fn is_in_step(&self, earlier: Record, later: Record) -> bool {
        later.in_stream - earlier.in_stream == (later.number - earlier.number) * self.record_len
    }

    /// A media header of another session may be in some file's data, so it counts only if no
    /// record of ours comes after it.
    fn after(&self, last: Record, index: u32) -> Option<Next> {
        let boundary = last.in_stream + self.record_len;
        let media_at = |at| MediaHeader::parse(&bytes_at(&*self.stream, at, MEDIA_HEADER_LEN));
        if media_at(boundary).is_some() {
            return Some(Next::MediaFile(boundary));
        }
        let is_final = self.header_of(last).is_some_and(|header| header.used < self.record_len);
        if boundary == self.stream.len() || is_final && boundary < self.stream.len() {
            return None;
        }
        let mut other_session = None;
        for window in windows(&*self.stream, last.in_stream + 1, RECORD_FIELDS_LEN) {
            let own_len = (window.end - window.offset) as usize;
            for at in memchr::memchr2_iter(MAGIC[0], RECORD_MAGIC[0], &window.bytes[..own_len]) {
                let (bytes, in_stream) = (&window.bytes[at..], window.offset + at as u64);
                if let Some(header) = RecordHeader::parse(bytes) {
                    let number = header.offset / self.record_len;
                    let record = Record { number, in_stream };
                    if number > last.number && self.is_header_of(&header, record) {
                        return Some(Next::Record(record));
                    }
                } else if let Some(media) =
                    bytes.starts_with(MAGIC).then(|| media_at(in_stream)).flatten()
                {
                    if media.ids.dump == self.session && media.index > index {
                        return Some(Next::MediaFile(in_stream));
                    } else if media.record_len.is_some() {
                        other_session = other_session.or(Some(in_stream));
                    }
                }
            }
        }
        other_session.map(Next::MediaFile)
    }

    fn header_in_stream(&self, in_stream: u64) -> Option<RecordHeader> {
        let mut bytes = [0; RECORD_FIELDS_LEN];
        // A flaw shows when the record's contents are read.
        let _ = self.stream.peek_at(in_stream, &mut bytes);
        RecordHeader::parse(&bytes)
    }

    fn is_header_of(&self, header: &RecordHeader, record: Record) -> bool {
        header.session == self.session
            && header.offset == record.number * self.record_len
            && header.offset < MAX_LEN
    }

    fn header_of(&self, record: Record) -> Option<RecordHeader> {
        self.header_in_stream(record.in_stream).filter(|header| self.is_header_of(header, record))
    }

    /// What has been found wrong with the records so far.
    pub fn problems(&self) -> Vec<Damage> {
        self.breaks.iter().chain(self.faults.lock().values()).cloned().collect()
    }

    fn len(&self) -> u64 {
        self.pieces.last().map_or(0, |piece| piece.range.end)
    }

    pub fn payload_len(&self) -> u64 {
        self.record_len - RECORD_HEADER_LEN
    }

    /// The plain offset at which a record's payload begins.
    fn start_of(&self, number: u64) -> u64 {
        number.checked_sub(1).map_or(0, |before| RECORD_HEADER_LEN + before * self.payload_len())
    }

    /// The record with the byte at `offset`, and the plain bytes that it has. Or else the gap there.
    fn locate(&self, offset: u64) -> Result<(Record, Range<u64>), Flaw> {
        let after = self.pieces.partition_point(|piece| piece.range.start <= offset);
        let piece = &self.pieces[after - 1];
        if offset >= piece.range.end {
            return Err(self.gap_after(after - 1));
        }
        let number =
            offset.checked_sub(RECORD_HEADER_LEN).map_or(0, |past| 1 + past / self.payload_len());
        let in_stream = piece.first.in_stream + (number - piece.first.number) * self.record_len;
        let range = self.start_of(number)..self.start_of(number + 1).min(piece.range.end);
        Ok((Record { number, in_stream }, range))
    }

    fn gap_after(&self, piece: usize) -> Flaw {
        let next = self.pieces.get(piece + 1);
        let range = self.pieces[piece].range.end..next.map_or(u64::MAX, |next| next.range.start);
        let offset = next.map_or(self.end_in_stream, |next| next.first.in_stream);
        Flaw::lost(range, DumpDamage::RecordsMissing { offset })
    }

    /// The places where records are missing. The record before each may end with a later one's bytes.
    pub fn gaps(&self) -> impl Iterator<Item = Flaw> {
        let gaps = (1..self.pieces.len()).map(|next| self.gap_after(next - 1));
        gaps.filter(|gap| !gap.range.is_empty())
    }

    /// For messages.
    pub fn in_stream(&self, offset: u64) -> u64 {
        match self.locate(offset) {
            Ok((record, range)) => payload_in_stream(record) + (offset - range.start),
            Err(gap) if gap.range.end < u64::MAX => self.in_stream(gap.range.end),
            Err(_) => self.end_in_stream,
        }
    }

    /// Each record that has some of `range`, with all the plain bytes that it has.
    fn records_in(&self, range: Range<u64>) -> impl Iterator<Item = (Record, Range<u64>)> {
        let mut offset = range.start.max(RECORD_HEADER_LEN);
        std::iter::from_fn(move || {
            while offset < range.end {
                match self.locate(offset) {
                    Ok((record, plain)) => {
                        offset = plain.end;
                        return Some((record, plain));
                    }
                    Err(gap) => offset = gap.range.end,
                }
            }
            None
        })
    }

    /// The records with some of `range` that are out of place, or fail their checksums.
    pub fn check(&self, range: Range<u64>) -> impl Iterator<Item = Flaw> {
        self.records_in(range).filter_map(|(record, plain)| {
            let known = self.checks.get(record.number);
            let fault =
                known.unwrap_or_else(|| self.checks.put(record.number, self.fault_in(record)));
            let fault = fault?;
            self.faults.lock().insert(record.number, fault.clone());
            Some(Flaw::doubtful(plain, fault))
        })
    }

    pub fn check_all(&self) {
        self.check(0..self.len()).for_each(drop);
    }

    fn fault_in(&self, record: Record) -> Option<Damage> {
        let offset = record.in_stream;
        let Some(header) = self.header_of(record) else {
            return Some(DumpDamage::RecordOutOfPlace { offset }.into());
        };
        let mut bytes = vec![0; if header.has_checksum { self.record_len as usize } else { 0 }];
        // If some of it can't be read, the checksum says nothing of the rest.
        let is_wrong = self.data.read_at(offset, &mut bytes).is_ok() && !sums_to_zero(&bytes);
        is_wrong.then(|| DumpDamage::RecordChecksum { offset }.into())
    }

    /// The first file header in `range` that a record header points to. No file's data can pass for one.
    pub fn first_mark(&self, range: Range<u64>) -> Option<u64> {
        self.records_in(range.clone()).find_map(|(record, plain)| {
            let header = self.header_of(record)?;
            let within = header.first_mark?.checked_sub(header.offset + RECORD_HEADER_LEN)?;
            Some(plain.start.checked_add(within)?).filter(|mark| range.contains(mark))
        })
    }

    /// Where a flaw of the stream shows among the plain bytes of one piece.
    fn place(&self, piece: &Piece, flaw: &Flaw) -> Option<Flaw> {
        let plain = |in_stream: u64| {
            let past = in_stream.saturating_sub(piece.first.in_stream).min(MAX_LEN);
            let (number, within) =
                (piece.first.number + past / self.record_len, past % self.record_len);
            let within = match number {
                0 => within.min(RECORD_HEADER_LEN),
                _ => within.saturating_sub(RECORD_HEADER_LEN),
            };
            (self.start_of(number) + within).min(piece.range.end)
        };
        let range = plain(flaw.range.start)..plain(flaw.range.end);
        (!range.is_empty()).then(|| Flaw { range, ..flaw.clone() })
    }
}

fn payload_in_stream(record: Record) -> u64 {
    record.in_stream + if record.number == 0 { 0 } else { RECORD_HEADER_LEN }
}

/// The plain bytes in the records of `stream`.
pub struct Payload {
    pub records: Arc<Records>,
    pub stream: SharedMedium,
}

impl Medium for Payload {
    fn len(&self) -> u64 {
        self.records.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| match self.records.locate(at) {
            Ok((record, plain)) => {
                let count = at_most(plain.end - at, rest.len());
                let from = payload_in_stream(record) + (at - plain.start);
                let read = self.stream.fill(access, from, &mut rest[..count]).map_err(|flaw| {
                    let piece = Piece { range: plain, first: record };
                    self.records.place(&piece, &flaw).unwrap_or(Flaw { range: piece.range, ..flaw })
                });
                (count, read)
            }
            Err(gap) => {
                let count = at_most(gap.range.end - at, rest.len());
                rest[..count].fill(0);
                (count, Err(gap))
            }
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let below = self.stream.known_flaws();
        let placed = self
            .records
            .pieces
            .iter()
            .flat_map(|piece| below.iter().filter_map(|flaw| self.records.place(piece, flaw)));
        let mut flaws: Vec<Flaw> = placed.chain(self.records.gaps()).collect();
        flaws.sort_by_key(|flaw| flaw.range.start);
        flaws
    }

    fn latency(&self) -> Latency {
        self.stream.latency()
    }
}

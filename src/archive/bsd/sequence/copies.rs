//! Copies of one volume: how much of each is sound, and what each read learns from the others.
//!
//! The copy with the most sound bytes is read, and the others are *spares*. Data has no checksum, so
//! a spare is the only witness to bytes that were altered in place. Each read is therefore compared
//! with the spares wherever both seem sound, and what the medium can't deliver is taken from them.
//!
//! Say that copy A has a sector of zeros within a file, and copy B is cut off after that file. A is
//! read. The sector is doubtful, as nothing tells which copy is right, and the rest is sound. Had A's
//! medium reported the sector as bad, B's would be used.

use std::collections::BTreeMap;
use std::ops::Range;

use super::group::VolumeRef;
use crate::archive::bsd::units::{StreamOffset, TapeOffset};
use crate::damage::{DamagedRange, DumpDamage, WrappingDamage};
use crate::format::Part;
use crate::medium::{Access, Flaw};

/// Bytes that differ put this much around them in doubt.
const COMPARED_AT_ONCE: u64 = 512;

/// Consecutive bytes of a volume that are sound, unless their medium reports a flaw.
#[derive(Clone, Copy)]
pub struct Segment {
    pub start: TapeOffset,
    pub offset: StreamOffset,
    pub len: u64,
    pub evidence: Evidence,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    /// They are runs between headers that stand where they are due.
    Headers,
    /// They are known to lie in their place, but their header is not at hand.
    Position,
}

impl Segment {
    fn end(&self) -> TapeOffset {
        self.start + self.len
    }

    pub fn places(&self) -> Range<TapeOffset> {
        self.start..self.end()
    }

    fn offset_of(&self, place: TapeOffset) -> StreamOffset {
        self.offset + (place - self.start)
    }

    /// The parts that none of `flaws`, which are in order, touches.
    pub fn without(self, flaws: &[Flaw]) -> Vec<Self> {
        let (start, end) = (self.offset.0, self.offset.0 + self.len);
        let later = &flaws[flaws.partition_point(|flaw| flaw.range.end <= start)..];
        let parts = outside(start..end, later.iter().map(|flaw| flaw.range.clone()));
        let segment = |part: Range<u64>| Self {
            start: self.start + (part.start - start),
            offset: StreamOffset(part.start),
            len: part.end - part.start,
            ..self
        };
        parts.into_iter().map(segment).collect()
    }
}

/// The parts of `range` that none of `others`, which are in order, covers.
fn outside(mut range: Range<u64>, others: impl Iterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let (mut parts, end) = (Vec::new(), range.end);
    for other in others.take_while(|other| other.start < end) {
        parts.push(range.start..other.start);
        range.start = range.start.max(other.end);
    }
    parts.push(range);
    parts.retain(|part| !part.is_empty());
    parts
}

/// Bytes of a volume that a spare has too.
pub struct Duplicate {
    range: Range<StreamOffset>,
    spare: VolumeRef,
    /// Where `range` begins in the spare.
    spare_offset: StreamOffset,
}

/// How many bytes of `volume` neither its scan nor its medium doubts.
pub fn merit(volume: &VolumeRef) -> u64 {
    let flaws = volume.medium().known_flaws();
    let sound = segments(volume, true).into_iter().flat_map(|segment| segment.without(&flaws));
    sound.map(|part| part.len).sum()
}

/// The parts of `volume` that can be compared with `spare`.
pub fn duplicates(volume: &VolumeRef, spare: &VolumeRef) -> Vec<Duplicate> {
    if is_another_attempt(volume, spare) {
        return Vec::new();
    }
    // Only the next volume could vouch for a tail, but two of one length vouch for each other.
    let with_tail = volume.tail.len == spare.tail.len;
    let (ours, theirs) = (segments(volume, with_tail), segments(spare, with_tail));
    let mut found = Vec::new();
    for ours in &ours {
        let later = &theirs[theirs.partition_point(|segment| segment.end() <= ours.start)..];
        for theirs in later.iter().take_while(|segment| segment.start < ours.end()) {
            let (start, end) = (ours.start.max(theirs.start), ours.end().min(theirs.end()));
            if start < end {
                found.push(Duplicate {
                    range: ours.offset_of(start)..ours.offset_of(end),
                    spare: spare.clone(),
                    spare_offset: theirs.offset_of(start),
                });
            }
        }
    }
    found
}

/// `dump` writes a volume anew after a tape error, and files may have changed size meanwhile.
pub fn is_another_attempt(volume: &VolumeRef, spare: &VolumeRef) -> bool {
    // Which later header of a file is the first one seen depends on what is lost.
    let firsts = |copy: &VolumeRef| {
        let keys = copy.keys.iter().filter(|known| known.key.part == Part::First);
        BTreeMap::from_iter(keys.map(|known| (known.key, known.at)))
    };
    let places = firsts(volume);
    firsts(spare).iter().any(|(key, at)| places.get(key).is_some_and(|ours| ours != at))
}

/// In the order of the dump.
pub fn segments(volume: &VolumeRef, with_tail: bool) -> Vec<Segment> {
    // Headers in step on both sides show that no byte is missing, and the medium shows which are bad.
    let is_located = |at: usize| {
        let damage = volume.breaks.get(at).map(|found| &found.damage);
        matches!(damage, Some(DumpDamage::HeaderCorrupt { cause: Some(_), .. }))
    };
    let mut found = Vec::new();
    let mut add =
        |start, offset, len, evidence| found.push(Segment { start, offset, len, evidence });
    // The head is whole if the headers on both sides of it are in step.
    if let Some(first) = volume.extents.first()
        && (volume.tape_header_is_numbered.is_some() || volume.has_head_in_place())
    {
        let len = (volume.head.end - volume.head.start).min(first.start.0);
        add(first.start - len, volume.head.end - len, len, Evidence::Position);
    }
    for extent in &volume.extents {
        match (extent.offset, extent.doubt) {
            (Some(offset), None) => add(extent.start, offset, extent.len, Evidence::Headers),
            (Some(offset), Some(at)) if is_located(at) => {
                add(extent.start, offset, extent.len, Evidence::Position);
            }
            _ => {}
        }
    }
    if with_tail {
        let (start, tail) = (volume.numbers().end.offset(volume.record_len()), &volume.tail);
        add(start, tail.offset, tail.len.min(tail.run_len.unwrap_or(u64::MAX)), Evidence::Position);
    }
    found
}

/// `bytes` were read from `volume` at `offset`, and its medium reported `flawed`. Fills those ranges
/// from the spares, and returns what is still flawed or is contradicted, in order. All ranges count
/// from the start of `bytes`.
pub fn reconcile(
    volume: &VolumeRef,
    offset: StreamOffset,
    bytes: &mut [u8],
    mut flawed: Vec<DamagedRange>,
) -> Vec<DamagedRange> {
    let mut contradicted: Vec<DamagedRange> = Vec::new();
    for Duplicate { range, spare, spare_offset } in volume.duplicates.iter() {
        let (start, end) = (range.start.max(offset), range.end.min(offset + bytes.len() as u64));
        if start >= end {
            continue;
        }
        let (skip, mut theirs) = (start - offset, vec![0; (end - start) as usize]);
        let spare_flaws =
            spare.fill(Access::Read, *spare_offset + (start - range.start), &mut theirs);
        let spare_flaws = spare_flaws.into_iter().map(|flaw| flaw.shifted(skip).range);
        let theirs =
            |part: &Range<u64>| &theirs[(part.start - skip) as usize..(part.end - skip) as usize];
        let index = |part: &Range<u64>| part.start as usize..part.end as usize;
        for sound in outside(skip..end - offset, spare_flaws) {
            let both = outside(sound.clone(), flawed.iter().map(|flaw| flaw.range.clone()));
            for part in outside(sound.clone(), both.iter().cloned()) {
                bytes[index(&part)].copy_from_slice(theirs(&part));
            }
            flawed = flawed.into_iter().flat_map(|flaw| without(flaw, &sound)).collect();
            let sectors = both.into_iter().flat_map(|part| {
                let starts = part.clone().step_by(COMPARED_AT_ONCE as usize);
                starts.map(move |at| at..part.end.min(at + COMPARED_AT_ONCE))
            });
            for sector in sectors.filter(|sector| bytes[index(sector)] != *theirs(sector)) {
                let damage = WrappingDamage::CopiesDiffer { copy: spare.name().into() };
                contradicted
                    .push(DamagedRange { range: sector, damage: damage.in_source(volume.name()) });
            }
        }
    }
    flawed.extend(contradicted);
    flawed.sort_by_key(|found| found.range.start);
    let mut merged: Vec<DamagedRange> = Vec::new();
    for next in flawed {
        match merged.last_mut() {
            Some(last)
                if next.range.start < last.range.end
                    || next.range.start == last.range.end && next.damage == last.damage =>
            {
                last.range.end = last.range.end.max(next.range.end);
            }
            _ => merged.push(next),
        }
    }
    merged
}

fn without(flaw: DamagedRange, sound: &Range<u64>) -> Vec<DamagedRange> {
    let parts = outside(flaw.range, std::iter::once(sound.clone())).into_iter();
    parts.map(|range| DamagedRange { range, damage: flaw.damage.clone() }).collect()
}

//! Two copies of one volume: which to read, and where they contradict each other.
//!
//! The copy with more sound bytes is read, and the other is a *spare*. Copies are never spliced.
//! But data has no checksum, so a spare is the only witness to bytes that were altered in place.
//! Each read is therefore compared with the spare, wherever both seem sound.
//!
//! Say that copy A has a sector of zeros within a file, and copy B is cut off after that file. A is
//! read. The sector is doubtful, as nothing tells which copy is right, and the rest is sound.

use std::collections::BTreeMap;
use std::ops::Range;

use super::group::VolumeRef;
use crate::archive::units::{StreamOffset, TapeOffset};
use crate::damage::{DamagedRange, WrappingDamage};
use crate::medium::Access;

/// Bytes that differ put this much around them in doubt.
const COMPARED_AT_ONCE: u64 = 512;

/// Consecutive bytes of a volume in which its scan found nothing wrong.
struct Stretch {
    start: TapeOffset,
    offset: StreamOffset,
    len: u64,
}

impl Stretch {
    fn end(&self) -> TapeOffset {
        self.start + self.len
    }

    fn offset_of(&self, place: TapeOffset) -> StreamOffset {
        self.offset + (place - self.start)
    }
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
    let unflawed = |stretch: &Stretch| {
        let (start, end) = (stretch.offset.0, stretch.offset.0 + stretch.len);
        let later = &flaws[flaws.partition_point(|flaw| flaw.range.end <= start)..];
        let within = later.iter().take_while(|flaw| flaw.range.start < end);
        let flawed =
            within.map(|it| it.range.end.min(end).saturating_sub(it.range.start.max(start)));
        stretch.len.saturating_sub(flawed.sum())
    };
    stretches(volume, true).iter().map(unflawed).sum()
}

/// The parts of `volume` that can be compared with `spare`.
pub fn duplicates(volume: &VolumeRef, spare: &VolumeRef) -> Vec<Duplicate> {
    if is_another_attempt(volume, spare) {
        return Vec::new();
    }
    // Only the next volume could vouch for a tail, but two of one length vouch for each other.
    let with_tail = volume.tail.len == spare.tail.len;
    let (ours, theirs) = (stretches(volume, with_tail), stretches(spare, with_tail));
    let mut found = Vec::new();
    for ours in &ours {
        let later = &theirs[theirs.partition_point(|it| it.end() <= ours.start)..];
        for theirs in later.iter().take_while(|it| it.start < ours.end()) {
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
fn is_another_attempt(volume: &VolumeRef, spare: &VolumeRef) -> bool {
    let places: BTreeMap<_, _> = volume.keys.iter().map(|it| (it.key, it.at)).collect();
    spare.keys.iter().any(|it| places.get(&it.key).is_some_and(|&at| at != it.at))
}

/// In the order of the dump.
fn stretches(volume: &VolumeRef, with_tail: bool) -> Vec<Stretch> {
    let mut found = Vec::new();
    // The head is whole if the headers on both sides of it are in step.
    if let (Some(first), Some(_)) = (volume.extents.first(), volume.tape_header_is_numbered) {
        let len = (volume.head.end - volume.head.start).min(first.start.0);
        found.push(Stretch { start: first.start - len, offset: volume.head.end - len, len });
    }
    for extent in &volume.extents {
        if let (Some(offset), None) = (extent.offset, extent.doubt) {
            found.push(Stretch { start: extent.start, offset, len: extent.len });
        }
    }
    if with_tail {
        let (start, tail) = (volume.numbers().end.offset(volume.record_len()), &volume.tail);
        let len = tail.len.min(tail.run_len.unwrap_or(u64::MAX));
        found.push(Stretch { start, offset: tail.offset, len });
    }
    found
}

/// Where the spares contradict `bytes`, which were read from `volume` at `offset`. The ranges count
/// from the start of `bytes`, are in order, and stay clear of those in `flawed`.
pub fn contradictions(
    volume: &VolumeRef,
    offset: StreamOffset,
    bytes: &[u8],
    flawed: &[DamagedRange],
) -> Vec<DamagedRange> {
    let mut found: Vec<DamagedRange> = Vec::new();
    for Duplicate { range, spare, spare_offset } in volume.duplicates.iter() {
        let (start, end) = (range.start.max(offset), range.end.min(offset + bytes.len() as u64));
        if start >= end {
            continue;
        }
        let skip = start - offset;
        let mut theirs = vec![0; (end - start) as usize];
        let spare_flaws =
            spare.fill(Access::Read, *spare_offset + (start - range.start), &mut theirs);
        let spare_flaws: Vec<_> = spare_flaws.into_iter().map(|it| it.shifted(skip)).collect();

        let mut differing: Vec<Range<u64>> = Vec::new();
        let ours = bytes[skip as usize..][..theirs.len()].chunks(COMPARED_AT_ONCE as usize);
        let pairs = ours.zip(theirs.chunks(COMPARED_AT_ONCE as usize));
        for ((ours, theirs), at) in pairs.zip((skip..).step_by(COMPARED_AT_ONCE as usize)) {
            let part = at..at + ours.len() as u64;
            let touches =
                |it: &DamagedRange| it.range.start < part.end && part.start < it.range.end;
            if ours == theirs || flawed.iter().chain(&spare_flaws).chain(&found).any(touches) {
                continue;
            }
            match differing.last_mut() {
                Some(last) if last.end == part.start => last.end = part.end,
                _ => differing.push(part),
            }
        }
        found.extend(differing.into_iter().map(|range| {
            let damage = WrappingDamage::CopiesDiffer { copy: spare.name().into() };
            DamagedRange { range, damage: damage.in_source(volume.name()) }
        }));
    }
    found.sort_by_key(|it| it.range.start);
    found
}

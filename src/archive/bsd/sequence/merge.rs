//! Making one volume of several damaged copies, such as two readings of a tape.
//!
//! Record numbers give every sound byte of a copy its place in the dump. The copies are laid over
//! each other by those places, the most trustworthy bytes on top, and the result is scanned like
//! any stream. So a header from one copy can vouch for data from another:
//!
//! ```text
//! first    [hdr] data ????? data [hdr] data [hdr]
//! second   [hdr] data data  data ????? data [hdr]
//! merged   [hdr] data data  data [hdr] data [hdr]
//! ```
//!
//! The copies remain spares of the result, so each read is still compared with them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::copies::{self, Evidence, Segment};
use super::group::VolumeRef;
use crate::archive::Search;
use crate::archive::bsd::scan::{ScanExtent, ScannedStream};
use crate::archive::bsd::units::{StreamOffset, TapeOffset};
use crate::damage::{Damage, DumpDamage};
use crate::medium::{Flaw, Flaws, Joined, SharedMedium, slice};

/// `None` if the copies together have no more than `best`, which is the first of them.
pub fn merge(copies: &[&VolumeRef]) -> Option<VolumeRef> {
    let best = *copies.first()?;
    let last =
        *copies.iter().rev().max_by_key(|copy| (copy.numbers().end, sound_tail_len(copy)))?;
    // A tail is in its place if the copy is as long as the one that reaches furthest.
    let segments = |copy: &VolumeRef| copies::segments(copy, end_of(copy) == end_of(last));
    let mut canvas = Canvas::default();
    for evidence in [Evidence::Headers, Evidence::Position] {
        for &copy in copies {
            let segments =
                segments(copy).into_iter().filter(|segment| segment.evidence == evidence);
            let flaws = copy.medium().known_flaws();
            for part in segments.flat_map(|segment| segment.without(&flaws)) {
                canvas.paint(part.places(), Paint::of(copy, part.offset));
            }
        }
    }
    if canvas.len() <= copies::merit(best) {
        return None;
    }
    // The rest is the best guess. A medium reports its own flaws.
    for &copy in copies {
        for segment in segments(copy) {
            canvas.paint(segment.places(), Paint::of(copy, segment.offset));
        }
    }
    let tail = tail_of(last);
    canvas.paint(tail.places(), Paint::of(last, tail.offset));
    for &copy in copies {
        for extent in &copy.extents {
            let doubt = extent.doubt.and_then(|at| copy.breaks.get(at));
            let doubt = doubt.map(|found| copy.locate(found.damage.clone()));
            let bytes = extent.offset.map(|offset| (copy.source.stream.medium.clone(), offset));
            canvas.paint(extent.start..extent.start + extent.len, Paint { bytes, doubt });
        }
    }
    let name = format!("{} merged with {}", best.name(), names(&copies[1..]));
    let stream = best.source.stream.with_medium(name, canvas.into_medium(copies));
    let source = Arc::new(ScannedStream::new(stream, Search::Scan));
    let found = VolumeRef::all_in(&source, source.full_scan());
    let ours =
        found.filter(|found| found.identity.matches(&best.identity) && found.volume == best.volume);
    ours.max_by_key(copies::merit).filter(|merged| copies::merit(merged) > copies::merit(best))
}

fn names(copies: &[&VolumeRef]) -> String {
    Vec::from_iter(copies.iter().map(|copy| copy.name())).join(" and ")
}

fn tail_of(volume: &VolumeRef) -> Segment {
    let (start, tail) = (volume.numbers().end.offset(volume.record_len()), &volume.tail);
    Segment { start, offset: tail.offset, len: tail.len, evidence: Evidence::Position }
}

/// The place in the dump at which the copy ends, with any padding.
fn end_of(volume: &VolumeRef) -> TapeOffset {
    match volume.extents.last().filter(|_| volume.end.is_some()) {
        Some(&ScanExtent { start, offset: Some(offset), .. }) => {
            start + volume.medium().len().saturating_sub(offset.0)
        }
        _ => tail_of(volume).places().end,
    }
}

fn sound_tail_len(volume: &VolumeRef) -> u64 {
    tail_of(volume).without(&volume.medium().known_flaws()).iter().map(|part| part.len).sum()
}

/// What fills a range of the merged volume.
struct Paint {
    /// `None` if they are lost.
    bytes: Option<(SharedMedium, StreamOffset)>,
    doubt: Option<Damage>,
}

impl Paint {
    fn of(copy: &VolumeRef, offset: StreamOffset) -> Self {
        Self { bytes: Some((copy.source.stream.medium.clone(), offset)), doubt: None }
    }
}

/// Ranges that do not overlap, each by its start and with its end.
#[derive(Default)]
struct Canvas(BTreeMap<TapeOffset, (TapeOffset, Paint)>);

impl Canvas {
    /// Fills those parts of `places` that are still empty.
    fn paint(&mut self, places: Range<TapeOffset>, paint: Paint) {
        let before = self.0.range(..=places.start).next_back();
        let mut at = before.map_or(places.start, |(_, &(end, _))| end.max(places.start));
        while at < places.end {
            let next = self.0.range(at..places.end).next().map(|(&start, &(end, _))| start..end);
            let filled = next.unwrap_or(places.end..places.end);
            if at < filled.start {
                let bytes = paint.bytes.clone();
                let bytes = bytes.map(|(medium, offset)| (medium, offset + (at - places.start)));
                self.0.insert(at, (filled.start, Paint { bytes, doubt: paint.doubt.clone() }));
            }
            at = filled.end;
        }
    }

    fn len(&self) -> u64 {
        self.0.iter().map(|(&start, &(end, _))| end - start).sum()
    }

    /// A TS_TAPE has no place of its own, since not every writer numbers it.
    fn into_medium(self, copies: &[&VolumeRef]) -> SharedMedium {
        let (mut medium, mut flaws) = (Joined::default(), Flaws::default());
        let with_start = copies.iter().filter(|copy| copy.tape_header.is_some());
        let first = with_start.min_by_key(|copy| copy.tape_header_is_numbered.is_none());
        let (mut len, mut reached) = (0, self.0.keys().next().copied().unwrap_or_default());
        if let Some(first) = first {
            len = first.record_len();
            medium.push(slice(&first.source.stream.medium, first.offset.0..first.offset.0 + len));
            let numbered = u64::from(first.tape_header_is_numbered != Some(false));
            reached = (first.numbers().start + numbered).offset(len);
        }
        for (start, (end, Paint { bytes, doubt })) in self.0 {
            let (gap, skip) = (start.saturating_since(reached), reached.saturating_since(start));
            let lost = || copies[0].locate(DumpDamage::StartMissing { volume: copies[0].volume });
            let Some(count @ 1..) = (end - start).checked_sub(skip) else { continue };
            if gap > 0 {
                medium.push_zeros(gap);
                flaws.push(Flaw::lost(len..len + gap, lost()));
            }
            let range = len + gap..len + gap + count;
            match bytes {
                Some((bytes, StreamOffset(at))) => {
                    medium.push(slice(&bytes, at + skip..at + skip + count));
                    if let Some(doubt) = doubt {
                        flaws.push(Flaw::doubtful(range.clone(), doubt));
                    }
                }
                None => {
                    medium.push_zeros(count);
                    flaws.push(Flaw::lost(range.clone(), doubt.unwrap_or_else(lost)));
                }
            }
            (len, reached) = (range.end, end);
        }
        flaws.over(Arc::new(medium))
    }
}

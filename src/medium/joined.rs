//! Ranges of other media, end to end.

use std::ops::Range;
use std::sync::Arc;

use super::{Access, Flaw, Latency, Medium, SharedMedium, at_most, read_in_steps};
use crate::damage::WrappingDamage;

#[derive(Clone)]
enum SegmentContent {
    Bytes { medium: SharedMedium, from: u64 },
    Missing { cause: WrappingDamage },
    Zeros,
}

#[derive(Clone)]
struct Segment {
    range: Range<u64>,
    content: SegmentContent,
}

#[derive(Clone, Default)]
pub struct Joined {
    parts: Vec<Segment>,
}

/// Just `range` of `medium`.
pub fn slice(medium: &SharedMedium, range: Range<u64>) -> SharedMedium {
    if range == (0..medium.len()) {
        return medium.clone();
    }
    fixed_slice(medium, range)
}

/// As [`slice`], for a medium that may yet grow.
pub fn fixed_slice(medium: &SharedMedium, range: Range<u64>) -> SharedMedium {
    let mut joined = Joined::default();
    let content = SegmentContent::Bytes { medium: medium.clone(), from: range.start };
    joined.push_content(range.end.min(medium.len()).saturating_sub(range.start), content);
    Arc::new(joined)
}

impl Joined {
    pub fn push(&mut self, medium: SharedMedium) {
        self.push_content(medium.len(), SegmentContent::Bytes { medium, from: 0 });
    }

    pub fn push_gap(&mut self, len: u64, cause: WrappingDamage) {
        self.push_content(len, SegmentContent::Missing { cause });
    }

    /// A hole, which is no loss.
    pub fn push_zeros(&mut self, len: u64) {
        self.push_content(len, SegmentContent::Zeros);
    }

    fn push_content(&mut self, len: u64, content: SegmentContent) {
        let start = self.len();
        if len > 0 {
            self.parts.push(Segment { range: start..start.saturating_add(len), content });
        }
    }
}

impl Segment {
    /// Where a flaw of the part's medium shows in the whole. It is empty if it lies outside.
    fn place(&self, from: u64, flaw: Flaw) -> Flaw {
        let len = self.range.end - self.range.start;
        let moved = |offset: u64| self.range.start + offset.saturating_sub(from).min(len);
        let range = moved(flaw.range.start)..moved(flaw.range.end);
        flaw.at(range)
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        match &self.content {
            SegmentContent::Bytes { medium, from } => {
                let placed = medium.known_flaws().into_iter().map(|flaw| self.place(*from, flaw));
                placed.filter(|flaw| !flaw.range.is_empty()).collect()
            }
            SegmentContent::Zeros => Vec::new(),
            SegmentContent::Missing { cause } => {
                vec![Flaw::lost(self.range.clone(), cause.clone())]
            }
        }
    }
}

impl Medium for Joined {
    fn len(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.range.end)
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let part = &self.parts[self.parts.partition_point(|part| part.range.end <= at)];
            let count = at_most(part.range.end - at, rest.len());
            let outcome = match &part.content {
                SegmentContent::Bytes { medium, from } => medium
                    .fill(access, from + (at - part.range.start), &mut rest[..count])
                    .map_err(|flaw| part.place(*from, flaw)),
                SegmentContent::Zeros => {
                    rest[..count].fill(0);
                    Ok(())
                }
                SegmentContent::Missing { cause } => {
                    rest[..count].fill(0);
                    Err(Flaw::lost(part.range.clone(), cause.clone()))
                }
            };
            (count, outcome)
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.parts.iter().flat_map(Segment::known_flaws).collect()
    }

    fn latency(&self) -> Latency {
        let latencies = self.parts.iter().map(|part| match &part.content {
            SegmentContent::Bytes { medium, .. } => medium.latency(),
            SegmentContent::Missing { .. } | SegmentContent::Zeros => Latency::MEMORY,
        });
        // There may be thousands of parts, and the first few speak for the rest.
        latencies.take(8).max().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::damage::WrappingDamage::{NotInMap, NotRescued};
    use crate::medium::{Flaws, InMemory};

    #[test]
    fn flaws_move_with_their_bytes() {
        let flaws: Flaws = [Flaw::doubtful(0..3, NotInMap)].into_iter().collect();
        let letters = flaws.over(Arc::new(InMemory(b"abcdef".to_vec())));
        let mut joined = Joined::default();
        joined.push(slice(&letters, 4..6));
        joined.push_gap(1, NotRescued);
        joined.push(slice(&letters, 2..5));
        let mut buffer = [1; 6];
        assert_eq!(joined.read_at(0, &mut buffer), Err(Flaw::lost(2..3, NotRescued)));
        assert_eq!(&buffer, b"ef\0cde");
        assert_eq!(
            joined.known_flaws(),
            [Flaw::lost(2..3, NotRescued), Flaw::doubtful(3..4, NotInMap)]
        );
    }
}

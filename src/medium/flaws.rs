//! Flaws that are known beforehand, laid over a medium.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Access, Flaw, Latency, Medium, Severity, SharedMedium, at_most, read_in_steps};

/// The length of the lost range that stands for an unknown number of missing bytes.
pub const UNKNOWN_GAP: u64 = 1024;

/// Flaws in order, none overlapping another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flaws(Vec<Flaw>);

impl Flaws {
    /// Adds what lies beyond the flaws so far.
    pub fn push(&mut self, mut flaw: Flaw) {
        if let Some(last) = self.0.last_mut() {
            flaw.range.start = flaw.range.start.max(last.range.end);
            let alike = last.severity == flaw.severity && last.cause == flaw.cause;
            // Each failed checksum is evidence of its own.
            if alike && last.range.end == flaw.range.start && flaw.severity != Severity::Unlocated {
                last.range.end = last.range.end.max(flaw.range.end);
                return;
            }
        }
        if !flaw.range.is_empty() {
            self.0.push(flaw);
        }
    }

    pub fn as_slice(&self) -> &[Flaw] {
        &self.0
    }

    /// `medium` with these flaws as well as its own. Lost ranges are not read from it.
    pub fn over(self, medium: SharedMedium) -> SharedMedium {
        if self.0.is_empty() { medium } else { Arc::new(Marked { inner: medium, flaws: self }) }
    }

    /// The first flaw that ends after `offset`.
    fn next_from(&self, offset: u64) -> Option<&Flaw> {
        self.0.get(self.0.partition_point(|flaw| flaw.range.end <= offset))
    }

    /// The parts of `range` that no flaw covers.
    fn clear_parts(&self, mut range: Range<u64>) -> Vec<Range<u64>> {
        let mut parts = Vec::new();
        while let Some(flaw) =
            self.next_from(range.start).filter(|flaw| flaw.range.start < range.end)
        {
            parts.push(range.start..flaw.range.start);
            range.start = flaw.range.end;
        }
        parts.push(range);
        parts.retain(|part| !part.is_empty());
        parts
    }
}

/// Takes flaws in any order. Where they overlap, the more severe one wins.
impl FromIterator<Flaw> for Flaws {
    fn from_iter<I: IntoIterator<Item = Flaw>>(flaws: I) -> Self {
        let all: Vec<Flaw> = flaws.into_iter().collect();
        let mut merged = Self::default();
        for severity in [Severity::Lost, Severity::Doubtful, Severity::Unlocated] {
            let mut kept = merged.0.clone();
            for flaw in all.iter().filter(|flaw| flaw.severity == severity) {
                let parts = merged.clear_parts(flaw.range.clone());
                kept.extend(parts.into_iter().map(|part| flaw.clone().at(part)));
            }
            kept.sort_by_key(|flaw| flaw.range.start);
            merged.0.clear();
            kept.into_iter().for_each(|flaw| merged.push(flaw));
        }
        merged
    }
}

struct Marked {
    inner: SharedMedium,
    flaws: Flaws,
}

impl Medium for Marked {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| match self.flaws.next_from(at) {
            Some(flaw) if flaw.range.start <= at => {
                let count = at_most(flaw.range.end - at, rest.len());
                let part = &mut rest[..count];
                if flaw.severity == Severity::Lost {
                    part.fill(0);
                    return (count, Err(flaw.clone()));
                }
                // A failed checksum, which locates nothing, must not hide a located flaw below.
                let below = self.inner.fill(access, at, part).err().filter(|below| {
                    flaw.severity == Severity::Unlocated && below.severity != Severity::Unlocated
                });
                let widened = |below: Flaw| Flaw::doubtful(at..below.range.end, below.cause);
                (count, Err(below.map_or_else(|| flaw.clone(), widened)))
            }
            next => {
                let count =
                    next.map_or(rest.len(), |flaw| at_most(flaw.range.start - at, rest.len()));
                (count, self.inner.fill(access, at, &mut rest[..count]))
            }
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.flaws.0.iter().cloned().chain(self.inner.known_flaws()).collect::<Flaws>().0
    }

    fn latency(&self) -> Latency {
        self.inner.latency()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::damage::WrappingDamage::{NotInMap, NotRescued};
    use crate::medium::InMemory;

    #[test]
    fn the_most_severe_of_overlapping_flaws_wins() {
        let flaws: Flaws = [
            Flaw::doubtful(0..50, NotInMap),
            Flaw::lost(10..20, NotRescued),
            Flaw::lost(15..30, NotRescued),
        ]
        .into_iter()
        .collect();
        let expected = [
            Flaw::doubtful(0..10, NotInMap),
            Flaw::lost(10..30, NotRescued),
            Flaw::doubtful(30..50, NotInMap),
        ];
        assert_eq!(flaws.as_slice(), expected);
    }

    #[test]
    fn lost_bytes_read_as_zeros_and_doubtful_ones_as_they_are() {
        let flaws: Flaws =
            [Flaw::doubtful(2..3, NotInMap), Flaw::lost(4..6, NotRescued)].into_iter().collect();
        let medium = flaws.over(Arc::new(InMemory(vec![7; 8])));
        let mut buffer = [1; 9];
        assert_eq!(medium.read_at(0, &mut buffer), Err(Flaw::doubtful(2..3, NotInMap)));
        assert_eq!(buffer, [7, 7, 7, 7, 0, 0, 7, 7, 0]);
        assert_eq!(medium.read_at(6, &mut buffer[..2]), Ok(()));
    }
}

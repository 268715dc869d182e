//! A medium with ranges cut out of it: padding, or text that got mixed in.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Access, Flaw, Latency, Medium, SharedMedium, at_most, read_in_steps};

/// The most input that is fetched at once, cuts included.
const MAX_READ_LEN: u64 = 4 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Cuts {
    /// Of every `period` bytes, the first `kept` stay.
    Periodic {
        kept: u64,
        period: u64,
    },
    Listed(Vec<Cut>),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Cut {
    /// Where the bytes after the cut begin, in the input and in the output.
    input: u64,
    output: u64,
}

impl Cuts {
    /// The ranges must be in order, and apart.
    pub fn of(ranges: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut removed = 0;
        let cut = |range: Range<u64>| {
            removed += range.end - range.start;
            Cut { input: range.end, output: range.end - removed }
        };
        Self::Listed(ranges.into_iter().map(cut).collect())
    }

    /// The input from the byte at `output` up to the next cut.
    fn kept_from(&self, output: u64) -> Range<u64> {
        match self {
            Self::Periodic { kept, period } => {
                let start = output / kept * period;
                start + output % kept..start + kept
            }
            Self::Listed(cuts) => {
                let (before, after) =
                    cuts.split_at(cuts.partition_point(|cut| cut.output <= output));
                let start = output + before.last().map_or(0, |cut| cut.input - cut.output);
                start..after.first().map_or(u64::MAX, |cut| start + (cut.output - output))
            }
        }
    }

    /// The offset in the output of the first byte that is kept, at or after `input`.
    pub fn output_of(&self, input: u64) -> u64 {
        match self {
            Self::Periodic { kept, period } => input / period * kept + (input % period).min(*kept),
            Self::Listed(cuts) => {
                let (before, after) = cuts.split_at(cuts.partition_point(|cut| cut.input <= input));
                let output = input - before.last().map_or(0, |cut| cut.input - cut.output);
                after.first().map_or(output, |cut| output.min(cut.output))
            }
        }
    }
}

pub struct Excised {
    pub inner: SharedMedium,
    pub cuts: Cuts,
}

impl Excised {
    fn place(&self, flaw: Flaw) -> Flaw {
        let range = self.cuts.output_of(flaw.range.start)..self.cuts.output_of(flaw.range.end);
        flaw.at(range)
    }

    /// The ranges of input that hold the first of `len` bytes at `at`, as many as lie close.
    fn ranges(&self, mut at: u64, len: usize) -> Vec<Range<u64>> {
        let (mut ranges, end) = (Vec::<Range<u64>>::new(), at + len as u64);
        while at < end {
            let kept = self.cuts.kept_from(at);
            let count = (kept.end - kept.start).min(end - at);
            if ranges.first().is_some_and(|first| kept.start + count - first.start > MAX_READ_LEN) {
                break;
            }
            ranges.push(kept.start..kept.start + count);
            at += count;
        }
        ranges
    }

    /// Fills the start of `data` from `input`, which lies at `start`, and tells how much that was.
    fn copy_kept(&self, at: u64, input: &[u8], start: u64, data: &mut [u8]) -> usize {
        let mut done = 0;
        for range in self.ranges(at, data.len()) {
            let bytes = &input[(range.start - start) as usize..(range.end - start) as usize];
            data[done..done + bytes.len()].copy_from_slice(bytes);
            done += bytes.len();
        }
        done
    }
}

impl Medium for Excised {
    fn len(&self) -> u64 {
        self.cuts.output_of(self.inner.len())
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let mut is_flawed = false;
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            if !is_flawed && let [first, .., last] = &self.ranges(at, rest.len())[..] {
                let mut input = vec![0; (last.end - first.start) as usize];
                is_flawed = self.inner.fill(access, first.start, &mut input).is_err();
                if !is_flawed {
                    return (self.copy_kept(at, &input, first.start, rest), Ok(()));
                }
            }
            // One range at a time, so that a flaw inside a cut does not count.
            let kept = self.cuts.kept_from(at);
            let count = at_most(kept.end - kept.start, rest.len());
            (
                count,
                self.inner
                    .fill(access, kept.start, &mut rest[..count])
                    .map_err(|flaw| self.place(flaw)),
            )
        })
    }

    fn latency(&self) -> Latency {
        self.inner.latency()
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let placed = self.inner.known_flaws().into_iter().map(|flaw| self.place(flaw));
        placed.filter(|flaw| !flaw.range.is_empty()).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::damage::WrappingDamage::NotRescued;
    use crate::medium::{Flaws, InMemory};

    #[test]
    fn flaws_move_with_the_kept_bytes_and_vanish_with_the_rest() {
        let flaws: Flaws =
            [3..5, 11..13].map(|range| Flaw::doubtful(range, NotRescued)).into_iter().collect();
        let inner = flaws.over(Arc::new(InMemory(b"abc..def..ghi..".to_vec())));
        for cuts in [Cuts::Periodic { kept: 3, period: 5 }, Cuts::of([3..5, 8..10, 13..15])] {
            let medium = Excised { inner: inner.clone(), cuts };
            let mut buffer = [0; 9];
            assert_eq!(medium.read_at(1, &mut buffer[..6]), Ok(()));
            assert_eq!(medium.read_at(0, &mut buffer), Err(Flaw::doubtful(7..9, NotRescued)));
            assert_eq!((&buffer, medium.len()), (b"abcdefghi", 9));
            assert_eq!(medium.known_flaws(), [Flaw::doubtful(7..9, NotRescued)]);
        }
    }
}

//! Narrowing down where a compressed stream went wrong, by where its headers stop being sound.
//!
//! When a checksum or a decoder fails, all that was decoded since the last good checksum is suspect.
//! The medium calls a range of that `Unlocated` only if a fault in it would have moved or corrupted
//! every header after it. So such a range is cleared by a later header that stands in its place. The
//! rest it calls `Doubtful`, and nothing here clears that.
//!
//! For example, a gzip stream breaks at 10 MB, and the last header in step is at 9.8 MB. Its text
//! files before that are served. Those that gzip stored as they were, such as photographs, are not.

use std::ops::Range;

use crate::medium::{Flaw, Medium, Severity};

/// Bytes that are copied from before a fault can pass for sound output this far after it.
const MARGIN: u64 = 32 << 10;

/// For each failure, the range before the first sign of damage. `breaks` are the last sound headers
/// before damage, and `tails` those before the end of the stream.
pub fn cleared_before(medium: &dyn Medium, breaks: &[u64], tails: &[u64]) -> Vec<Range<u64>> {
    let flaws = medium.known_flaws();
    let is_same_failure =
        |one: &Flaw, next: &Flaw| one.range.end == next.range.start && one.cause == next.cause;
    flaws
        .chunk_by(is_same_failure)
        .filter_map(|failure| cleared_in(failure, breaks, tails))
        .collect()
}

fn cleared_in(failure: &[Flaw], breaks: &[u64], tails: &[u64]) -> Option<Range<u64>> {
    let start = failure.iter().find(|flaw| flaw.severity == Severity::Unlocated)?.range.start;
    // A decoder that gave up leaves a gap. After a wrong checksum, the stream may go on or end.
    let last = failure.last()?;
    let has_gap = last.severity == Severity::Lost;
    let suspect = failure[0].range.start..if has_gap { last.range.start } else { last.range.end };
    let (breaks, tails) = (breaks.iter().copied(), tails.iter().copied().filter(|_| has_gap));
    let last_sound = breaks.chain(tails).filter(|offset| suspect.contains(offset)).min()?;
    let cleared = start..last_sound.saturating_sub(MARGIN);
    log::debug!("headers show {cleared:?} to lie before the fault in {suspect:?}");
    Some(cleared).filter(|range| !range.is_empty())
}

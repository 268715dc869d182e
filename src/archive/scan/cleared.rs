//! Narrowing down where a compressed stream went wrong, by where its headers stop being sound.

use std::ops::Range;

use super::volume::VolumeScan;
use crate::medium::{Flaw, Medium, Severity};

/// A fault in a deflate stream can show this far from where it lies.
const DEFLATE_WINDOW: u64 = 32 << 10;

/// For each range over which a checksum failed, the part before the first sign of damage.
pub fn cleared_ranges(medium: &dyn Medium, volumes: &[VolumeScan]) -> Vec<Range<u64>> {
    let flaws = medium.known_flaws();
    let mut cleared = Vec::new();
    for (at, flaw) in flaws.iter().enumerate() {
        if flaw.severity != Severity::Unlocated {
            continue;
        }
        let broke_at = decoder_failure(&flaws[at..]);
        let reach = flaw.range.start..broke_at.unwrap_or(flaw.range.end);
        let breaks = volumes.iter().flat_map(|volume| &volume.breaks).map(|it| it.after.0);
        let tails = volumes
            .iter()
            .filter(|volume| broke_at.is_some() && volume.tail.run_len.is_some())
            .map(|volume| volume.tail.offset.0);
        if let Some(last_sound) = breaks.chain(tails).filter(|it| reach.contains(it)).min() {
            let end = last_sound.saturating_sub(DEFLATE_WINDOW).min(flaw.range.end);
            cleared.push(flaw.range.start..end);
        }
    }
    cleared.retain(|range| !range.is_empty());
    cleared
}

/// Where the decoder gave up after the first of `flaws`. One that gave up leaves more flaws
/// directly behind, and a failed checksum leaves none.
fn decoder_failure(flaws: &[Flaw]) -> Option<u64> {
    let adjoining = flaws.windows(2).take_while(|pair| {
        pair[0].range.end == pair[1].range.start && pair[1].severity != Severity::Unlocated
    });
    let lost = adjoining.map(|pair| &pair[1]).find(|flaw| flaw.severity == Severity::Lost)?;
    Some(lost.range.start)
}

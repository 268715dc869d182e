//! Swapped 16-bit words, which fall out of step wherever an odd number of bytes is lost or added.

use std::sync::Arc;

use super::shape::{FAR, first_header};
use crate::medium::{Joined, SharedMedium, Swapped, slice};

/// The end of a dump is all headers.
const TAIL_LEN: u64 = 1 << 20;

/// Swaps back the words that begin at `skip`. If the last headers are in words that begin a byte
/// later, then so is everything from the first such header on.
pub fn unswap(medium: &SharedMedium, skip: u64) -> SharedMedium {
    let words = |start, end| -> SharedMedium { Arc::new(Swapped(slice(medium, start..end))) };
    let len = medium.len();
    let (first, other) = (words(skip, len), words((skip + 1).min(len), len));
    let header_from = |medium: &SharedMedium, from: u64| {
        let found = first_header(&**medium, from..from + FAR, |header| header.makes_sense);
        found.map(|(at, _)| at).filter(|at| at % 2 == 0)
    };
    let slipped = header_from(&other, len.saturating_sub(TAIL_LEN) & !1)
        .and_then(|_| (0..len).step_by(FAR as usize).find_map(|from| header_from(&other, from)));
    let Some(at) = slipped.map(|at| skip + 1 + at) else { return first };
    let mut joined = Joined::default();
    joined.push(words(skip, at));
    joined.push(words(at, len));
    Arc::new(joined)
}

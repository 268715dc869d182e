//! Swapped 16-bit words, which fall out of step wherever an odd number of bytes is lost or added.

use std::sync::Arc;

use crate::medium::{Joined, SharedMedium, Swapped, slice};
use crate::source::headers::{FAR, first_header};
use crate::source::layer::Layer;

/// The end of a dump is all headers.
const TAIL_LEN: u64 = 1 << 20;

pub fn take_off(layer: &Layer, first_word: u64) -> Layer {
    layer.unwrapped("swapped bytes", unswap(&layer.medium, first_word))
}

/// Swaps back the words that begin at `skip`. If the last headers are in words that begin a byte
/// later, then so is everything from the first such header on.
fn unswap(medium: &SharedMedium, skip: u64) -> SharedMedium {
    let words = |start, end| -> SharedMedium { Arc::new(Swapped(slice(medium, start..end))) };
    let len = medium.len();
    let (first, other) = (words(skip, len), words((skip + 1).min(len), len));
    let header_from = |medium: &SharedMedium, from: u64| {
        let found = first_header(&**medium, from..from + FAR, |header| header.is_plausible);
        found.map(|(at, _)| at).filter(|at| at % 2 == 0)
    };
    if header_from(&other, len.saturating_sub(TAIL_LEN) & !1).is_none() {
        return first;
    }
    let Some(slip) = (0..len).step_by(FAR as usize).find_map(|from| header_from(&other, from))
    else {
        return first;
    };
    let at = skip + 1 + slip;
    log::debug!("the swapped words shift by one byte before byte {at}");
    let mut joined = Joined::default();
    joined.push(words(skip, at));
    joined.push(words(at, len));
    Arc::new(joined)
}

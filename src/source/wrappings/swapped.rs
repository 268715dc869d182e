//! Swapped 16-bit words, which fall out of step wherever an odd number of bytes is lost or added.

use std::sync::Arc;

use super::{Detected, Peeled, Wrapping};
use crate::error::Result;
use crate::format::{ByteOrder, Signature, WordOrder};
use crate::medium::{Joined, Medium, SharedMedium, Swapped, bytes_at, slice};
use crate::source::layer::Layer;
use crate::source::peel::Peeler;
use crate::source::shape::{FAR, HEADER_LEN, NEAR, first_header};

/// The end of a dump is all headers.
const TAIL_LEN: u64 = 1 << 20;

#[derive(Debug)]
pub struct SwappedWords {
    /// Where the first word begins: 0 or 1.
    pub skip: u64,
}

/// A PDP-11 dump that has been swapped has the valid headers of a big-endian one, and the reverse.
pub fn detect_in_16_bit_dump(medium: &dyn Medium) -> Detected {
    let (start, first) = match Signature::of(&bytes_at(medium, 0, HEADER_LEN)) {
        Some(first) => (0, first),
        None => first_header(medium, 0..FAR, |_| true)?,
    };
    let order = first.swappable_order?;
    let evidence = word_order(medium, start, first.date);
    log::debug!("the byte strings of this {} 16-bit dump are: {evidence:?}", order.name());
    let is_swapped = match evidence {
        Some(evidence) => evidence == WordOrder::Swapped,
        // The PDP-11 was by far the commoner machine.
        None => order == ByteOrder::Big,
    };
    if is_swapped { Some(Box::new(SwappedWords { skip: start % 2 })) } else { None }
}

/// The first directory decides. A volume that has none goes by the majority of its files.
fn word_order(medium: &dyn Medium, start: u64, date: i64) -> Option<WordOrder> {
    const MAX_HEADERS: usize = 256;
    const DECISIVE_LEAD: i32 = 16;
    let (mut from, mut lead) = (start, 0i32);
    for _ in 0..MAX_HEADERS {
        let next = first_header(medium, from..start + NEAR, |header| header.date == date);
        let Some((at, _)) = next else { break };
        let bytes = bytes_at(medium, at, 2 * HEADER_LEN);
        if let Some(order) = WordOrder::by_directory(&bytes) {
            return Some(order);
        }
        match WordOrder::by_slots(&bytes) {
            Some(WordOrder::AsWritten) => lead += 1,
            Some(WordOrder::Swapped) => lead -= 1,
            None => {}
        }
        if lead.abs() >= DECISIVE_LEAD {
            break;
        }
        from = at + 1;
    }
    match lead {
        0 => None,
        1.. => Some(WordOrder::AsWritten),
        _ => Some(WordOrder::Swapped),
    }
}

impl Wrapping for SwappedWords {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        Ok(layer.unwrapped("swapped bytes", unswap(&layer.medium, self.skip)).into())
    }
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

//! Checkpoints for a decoder that knows only whole bytes.
//!
//! Deflate blocks begin at any bit. zlib-rs is half as fast again as the other decoder, but its safe
//! interface neither tells that bit nor starts at one. Both are worked around here.
//!
//! *Finding the bit.* When zlib-rs stops after a block, between none and seven bits of the last byte
//! belong to the next. Each count is tried on the kilobyte that follows, and the wrong ones soon
//! make no sense. Once zlib-rs has got through that kilobyte as well, the true count is sure to have
//! passed. So if only one passed, it is the true one. If several did, the next block is tried.
//!
//! *Starting at it.* Empty blocks are put in front, as many as bring the spare bits to the end of a
//! byte. For example, three empty blocks of ten bits and two spare bits make four bytes.

use super::probe::{Probe, SpareBits};
use crate::medium::unpack::codec::{CHECKPOINT_SPACING, Entry};
use crate::medium::unpack::input::Input;

const TRIAL_LEN: usize = 1024;
/// How far the library may have read beyond what it has decoded.
const READ_AHEAD: u64 = 16;
/// The output between two trials. It bounds their cost where blocks are tiny.
const RETRY_SPACING: u64 = 64 << 10;

#[derive(Default)]
pub struct Checkpoints {
    probe: Option<Probe>,
    /// The last trial found nothing.
    is_retry: bool,
    /// The length of the output at the last trial.
    last_trial: u64,
    /// The checkpoint that the last trial found, with the length of the output before it.
    found: Option<(u64, Entry)>,
    is_certain: bool,
}

impl Checkpoints {
    pub fn is_due(&self, len: u64) -> bool {
        let spacing = if self.is_retry { RETRY_SPACING } else { CHECKPOINT_SPACING };
        self.found.is_none() && len - self.last_trial >= spacing
    }

    /// Tries for a checkpoint after the block that ended in `last_byte`, just before `input`.
    pub fn try_at(&mut self, len: u64, input: &Input, last_byte: u8, window: Vec<u8>) {
        (self.last_trial, self.is_retry) = (len, true);
        let Some(ahead) = input.buffered().get(..TRIAL_LEN) else { return };
        let probe = self.probe.get_or_insert_with(Probe::new);
        let candidates = (0..8).map(|count| SpareBits::of(last_byte, count));
        let mut passed = candidates.filter(|&spare| probe.accepts(spare, ahead));
        let Some(spare) = passed.next() else { return };
        let stored = stored_block_at(spare, ahead[0]);
        if passed.all(|other| stored.is_some() && stored_block_at(other, ahead[0]) == stored) {
            let entry = Entry { window, ..Entry::block(input.position(), spare.to_context()) };
            (self.found, self.is_certain, self.is_retry) = (Some((len, entry)), false, false);
        }
    }

    /// Notes that the library has come to `offset` without an error or the end of the stream.
    pub fn pass(&mut self, offset: u64) {
        if let Some((_, entry)) = &self.found {
            self.is_certain = offset >= entry.offset + TRIAL_LEN as u64 + READ_AHEAD;
        }
    }

    pub fn take(&mut self) -> Option<(u64, Entry)> {
        if self.is_certain { self.found.take() } else { None }
    }
}

/// If `spare` and `next` begin a stored block that is not the last: whether its length starts at
/// `next`, rather than a byte later. Padding follows the three bits of such a block's header, so
/// counts that agree on this are the same block.
fn stored_block_at(spare: SpareBits, next: u8) -> Option<bool> {
    let bits = u16::from(next) << spare.count | u16::from(spare.value);
    (bits & 7 == 0).then_some(spare.count >= 3)
}

/// Whole bytes that decode to nothing and end with `spare`.
pub fn lead_in(spare: SpareBits) -> Vec<u8> {
    // Fields as (value, width). The usual empty block: fixed codes, and at once the end code.
    const EVEN_BLOCK: &[(u8, u8)] = &[(0b010, 3), (0, 7)];
    // One of 93 bits, with codes of its own in which only the end code exists.
    #[rustfmt::skip]
    const ODD_BLOCK: &[(u8, u8)] = &[
        (0b100, 3), (0, 5), (0, 5), (15, 4), // 257 literal codes, one distance, 19 length codes
        (0, 6), (1, 3),                      // of which "many zeros" has one bit,
        (0, 42), (1, 3), (0, 3),             // and so has "length 1"
        (1, 1), (127, 7), (1, 1), (107, 7),  // 138 and 118 literals are unused
        (0, 1), (0, 1),                      // the end code and the distance have length 1
        (0, 1),                              // the end code
    ];
    let mut bits = Vec::new();
    let append = |bits: &mut Vec<bool>, fields: &[(u8, u8)]| {
        for &(value, width) in fields {
            bits.extend((0..width).map(|bit| u64::from(value) >> bit & 1 == 1));
        }
    };
    if spare.count % 2 == 1 {
        append(&mut bits, ODD_BLOCK);
    }
    while !(bits.len() + usize::from(spare.count)).is_multiple_of(8) {
        append(&mut bits, EVEN_BLOCK);
    }
    append(&mut bits, &[(spare.value, spare.count)]);
    let byte = |bits: &[bool]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
    bits.chunks(8).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_block_can_be_entered_at_every_bit() {
        // `printf hello | gzip`, without its header and trailer.
        let block = u64::from_le_bytes([0xcb, 0x48, 0xcd, 0xc9, 0xc9, 0x07, 0x00, 0]);
        for count in 0..8 {
            let spare = SpareBits { count, value: block as u8 & ((1 << count) - 1) };
            let stream = [&lead_in(spare)[..], &(block >> count).to_le_bytes()].concat();
            let mut text = String::new();
            flate2::read::DeflateDecoder::new(&stream[..]).read_to_string(&mut text).unwrap();
            assert_eq!(text, "hello", "{count} spare bits");
        }
    }
}

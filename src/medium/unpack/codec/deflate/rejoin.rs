//! Taking up a deflate stream after a break.
//!
//! A block refers to the 32 KiB before it, which are lost. So the stream is decoded twice, after
//! two made-up histories that differ in every byte. Once the last 32 KiB of both agree, nothing
//! made up can show any more.

use super::probe::{Probe, SpareBits, Stop, WINDOW_LEN};
use super::starts_gzip;
use crate::medium::unpack::codec::Entry;
use crate::medium::unpack::input::Input;

/// Enough for the start of a block, or of a member.
const HEAD_LEN: usize = 24;
/// After so many false starts, only the start of a member is looked for.
const MAX_TRIALS: usize = 100_000;

enum Trial {
    Rejoined(Entry),
    /// Real blocks, which ended or broke here before the histories agreed.
    Tainted(u64),
    Nonsense,
}

/// The first place from `from` on where decoding gives only right bytes.
pub fn find(input: &Input, mut from: u64, is_gzip: bool) -> Option<Entry> {
    let mut twins = Twins::new(input, is_gzip);
    loop {
        match input.search(from..u64::MAX, HEAD_LEN, |at, window| twins.first_in(at, window))? {
            Trial::Rejoined(entry) => return Some(entry),
            Trial::Tainted(end) => from = end.max(from + 1),
            Trial::Nonsense => return None,
        }
    }
}

pub fn holds_block(input: &Input) -> bool {
    let mut twins = Twins::new(input, true);
    input.search(0..u64::MAX, HEAD_LEN, |at, window| twins.first_in(at, window)).is_some()
}

struct Twins {
    input: Input,
    is_gzip: bool,
    probes: [Probe; 2],
    trials: usize,
}

impl Twins {
    fn new(input: &Input, is_gzip: bool) -> Self {
        Self { input: input.fork(0), is_gzip, probes: [Probe::new(), Probe::new()], trials: 0 }
    }

    fn first_in(&mut self, offset: u64, window: &[u8]) -> Option<Trial> {
        window.windows(HEAD_LEN).zip(offset..).find_map(|(head, at)| {
            if self.is_gzip && starts_gzip(head) {
                return Some(Trial::Rejoined(Entry::member(at)));
            }
            let bits = u128::from_le_bytes(*head.first_chunk()?);
            if bits == 0 || self.trials >= MAX_TRIALS {
                return None;
            }
            // A stored block that follows another: a zero byte, a length, and its complement.
            let is_stored = head[0] == 0 && head[1..3] == [!head[3], !head[4]];
            let skips =
                (0..8).filter(|&skip| starts_coded_block(bits >> skip) || is_stored && skip == 0);
            let mut trials = skips.map(|skip| match skip {
                0 => self.follow(at, SpareBits::default()),
                _ => self.follow(at + 1, SpareBits::of(head[0], 8 - skip)),
            });
            trials.find(|trial| !matches!(trial, Trial::Nonsense))
        })
    }

    fn follow(&mut self, start: u64, spare: SpareBits) -> Trial {
        self.trials += 1;
        self.input.seek(start);
        let [one, other] = &mut self.probes;
        one.resume(spare, &[0; WINDOW_LEN]);
        other.resume(spare, &[0xff; WINDOW_LEN]);
        let (mut crc, mut tainted) = (crc32fast::Hasher::new(), false);
        let (mut witnesses, mut is_fixed) = (0, false);
        loop {
            let packed = self.input.fill();
            let (stop, used, bytes) = one.step(packed);
            tainted |= other.step(packed).2 != bytes;
            crc.update(bytes);
            self.input.consume(used);
            // One block is met by chance, and nearly any bits are a block with the fixed codes.
            witnesses +=
                usize::from(matches!(stop, Stop::BetweenBlocks | Stop::Finished) && !is_fixed);
            let is_real = witnesses >= 2;
            let agreed = match stop {
                Stop::InBlock => continue,
                Stop::BetweenBlocks => is_real && one.window() == other.window(),
                Stop::Finished => {
                    !tainted
                        && (is_real || self.input.look(4) == crc.clone().finalize().to_le_bytes())
                }
                Stop::Starved | Stop::Broken => false,
            };
            if agreed {
                if !tainted {
                    return Trial::Rejoined(Entry::block(start, spare.to_context()));
                }
                let entry = Entry::block(self.input.position(), one.spare_bits().to_context());
                return Trial::Rejoined(Entry { window: one.window().to_vec(), ..entry });
            }
            if stop != Stop::BetweenBlocks {
                return if is_real {
                    Trial::Tainted(self.input.position())
                } else {
                    Trial::Nonsense
                };
            }
            let SpareBits { count, value } = one.spare_bits();
            let next = self.input.look(1).first().map_or(0, |&byte| u16::from(byte) << count);
            is_fixed = (next | u16::from(value)) >> 1 & 3 == 1;
        }
    }
}

/// Whether `bits` can begin a block with codes of its own: its first code must be complete.
fn starts_coded_block(bits: u128) -> bool {
    let field = |at: u32, width: u32| (bits >> at) as u32 & ((1 << width) - 1);
    if field(1, 2) != 2 || field(3, 5) > 29 || field(8, 5) > 29 {
        return false;
    }
    let lengths = (0..field(13, 4) + 4).map(|index| field(17 + 3 * index, 3));
    lengths.filter(|&length| length > 0).map(|length| 128 >> length).sum::<u32>() == 128
}

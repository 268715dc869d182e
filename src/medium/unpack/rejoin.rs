//! Taking up a gzip stream after a break.
//!
//! A block refers to the 32 KiB before it, which are lost. So the stream is decoded twice, after
//! two made-up histories that differ in every byte. Once the last 32 KiB of both agree, nothing
//! made up can show any more.

use super::Compression;
use super::inflater::{Inflater, SpareBits, Step, WINDOW_LEN};
use crate::medium::input::Input;
use crate::medium::{SharedMedium, search};
use crate::progress::Progress;

/// Enough for the start of a block, or of a member.
const HEAD_LEN: usize = 24;
/// After so many false starts, only the start of a member is looked for.
const MOST_TRIALS: usize = 100_000;

pub struct Resumption {
    pub spare: SpareBits,
    pub window: Vec<u8>,
}

pub struct Restart {
    pub input: u64,
    /// `None` at the start of a member.
    pub resumption: Option<Resumption>,
}

enum Trial {
    Rejoined(Restart),
    /// Real blocks, which ended or broke here before the histories agreed.
    Tainted(u64),
    Nonsense,
}

/// The first place from `from` on where decoding gives only right bytes.
pub fn find(packed: &SharedMedium, mut from: u64, progress: &Progress) -> Option<Restart> {
    let mut twins = Twins::new(packed);
    loop {
        let found = search(&**packed, from..u64::MAX, HEAD_LEN, |offset, window| {
            progress.reach(offset);
            twins.first_in(offset, window)
        });
        match found? {
            Trial::Rejoined(restart) => return Some(restart),
            Trial::Tainted(end) => from = end.max(from + 1),
            Trial::Nonsense => return None,
        }
    }
}

pub fn holds_deflate(packed: &SharedMedium) -> bool {
    let mut twins = Twins::new(packed);
    search(&**packed, 0..u64::MAX, HEAD_LEN, |offset, window| twins.first_in(offset, window))
        .is_some()
}

struct Twins {
    input: Input,
    inflaters: [Inflater; 2],
    trials: usize,
}

impl Twins {
    fn new(packed: &SharedMedium) -> Self {
        let inflaters = [Inflater::new(), Inflater::new()];
        Self { input: Input::new(packed.clone(), 0), inflaters, trials: 0 }
    }

    fn first_in(&mut self, offset: u64, window: &[u8]) -> Option<Trial> {
        window.windows(HEAD_LEN).zip(offset..).find_map(|(head, at)| {
            if Compression::Gzip.starts(head) {
                return Some(Trial::Rejoined(Restart { input: at, resumption: None }));
            }
            let bits = u128::from_le_bytes(*head.first_chunk()?);
            if bits == 0 || self.trials >= MOST_TRIALS {
                return None;
            }
            // A stored block that follows another: a zero byte, a length, and its complement.
            let is_stored = head[0] == 0 && head[1..3] == [!head[3], !head[4]];
            let skips =
                (0..8).filter(|&skip| starts_coded_block(bits >> skip) || is_stored && skip == 0);
            let mut trials = skips.map(|skip| match skip {
                0 => self.follow(at, SpareBits::default()),
                _ => self.follow(at + 1, SpareBits { count: 8 - skip, value: head[0] >> skip }),
            });
            trials.find(|trial| !matches!(trial, Trial::Nonsense))
        })
    }

    fn follow(&mut self, start: u64, spare: SpareBits) -> Trial {
        self.trials += 1;
        self.input.seek(start);
        let [one, other] = &mut self.inflaters;
        one.resume(spare, &[0; WINDOW_LEN]);
        other.resume(spare, &[0xff; WINDOW_LEN]);
        let (mut crc, mut tainted) = (crc32fast::Hasher::new(), false);
        let (mut witnesses, mut is_fixed) = (0, false);
        loop {
            let packed = self.input.fill();
            let (step, used, bytes) = one.step_over(packed, usize::MAX);
            tainted |= other.step_over(packed, usize::MAX).2 != bytes;
            crc.update(bytes);
            self.input.consume(used);
            // One block is met by chance, and nearly any bits are a block with the fixed codes.
            witnesses +=
                usize::from(matches!(step, Step::BetweenBlocks | Step::Finished) && !is_fixed);
            let is_real = witnesses >= 2;
            let agreed = match step {
                Step::InBlock => continue,
                Step::BetweenBlocks => is_real && one.window() == other.window(),
                Step::Finished => {
                    !tainted
                        && (is_real || self.input.look(4) == crc.clone().finalize().to_le_bytes())
                }
                Step::Starved | Step::Broken => false,
            };
            if agreed {
                let (input, spare, window) = match tainted {
                    true => (self.input.position(), one.spare_bits(), one.window().to_vec()),
                    false => (start, spare, Vec::new()),
                };
                return Trial::Rejoined(Restart {
                    input,
                    resumption: Some(Resumption { spare, window }),
                });
            }
            if step != Step::BetweenBlocks {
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

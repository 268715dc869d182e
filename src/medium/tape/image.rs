//! Recognising a tape image, and finding sound frames in it.

use super::frame::{Block, Frame, Framing, SIMH_GAP};
use crate::medium::{Medium, bytes_at, search};

/// After this many blocks alike, the indexer jumps ahead.
pub const UNIFORM_BLOCKS: u64 = 256;
/// How many frames must agree where a jump lands, or where indexing resumes after damage.
const WITNESSES: u64 = 3;
/// How many frames are followed to recognise an image.
const TRIAL_FRAMES: usize = 64;
/// Zeros parse as tape marks. A longer row than this is taken for zeroed bytes.
pub const MAX_MARKS: usize = 16;
/// The most gaps and private frames in a row.
const MAX_SKIPPED: usize = 64;
const MAX_RIVALS: usize = 256;
/// The blocks of a dump are multiples of this.
const MIN_RECORD_LEN: u32 = 512;
const MAX_BLOCK_LEN: u32 = 2 << 20;

#[derive(Clone, Copy)]
pub struct Image<'a> {
    pub medium: &'a dyn Medium,
    pub framing: Framing,
}

impl Image<'_> {
    pub fn lead(self, at: u64) -> Option<Frame> {
        self.framing.parse(&bytes_at(self.medium, at, self.framing.lead_len()))
    }

    /// The frame at `at` and the offset of the next, if it is whole and agrees with itself.
    pub fn frame(self, at: u64) -> Option<(Frame, u64)> {
        let frame = self.lead(at)?;
        let len = match frame {
            Frame::Block(block) => {
                let echo = self.framing.echo_range(block.len);
                let echo = bytes_at(self.medium, at + echo.start, (echo.end - echo.start) as usize);
                if !self.framing.echoes(block, &echo) {
                    return None;
                }
                self.framing.stride(block.len)
            }
            Frame::PrivateRecord(len) => {
                let stride = self.framing.stride(len);
                if self.lead(at + stride - 4) != Some(frame) {
                    return None;
                }
                stride
            }
            Frame::Gap(len) => u64::from(len) + self.gap_len(at + u64::from(len)),
            Frame::PrivateMarker | Frame::Mark | Frame::EndOfMedium => {
                self.framing.lead_len() as u64
            }
        };
        (at + len <= self.medium.len()).then_some((frame, at + len))
    }

    /// The length of the erased tape at `at`, which may be any.
    fn gap_len(self, at: u64) -> u64 {
        const READ_LEN: usize = 4096;
        let mut len = 0;
        loop {
            let bytes = bytes_at(self.medium, at + len, READ_LEN);
            let words = bytes
                .chunks_exact(4)
                .take_while(|word| self.framing.word(word) == SIMH_GAP)
                .count();
            len += 4 * words as u64;
            if 4 * words < READ_LEN {
                return len;
            }
        }
    }

    /// The sound blocks and marks from `at` on, each with the offset of the next frame.
    pub fn frames(self, at: u64) -> impl Iterator<Item = (Frame, u64)> {
        let recorded =
            move |at| self.all_frames(at).take(MAX_SKIPPED).find(|(frame, _)| frame.is_recorded());
        let mut next = at;
        std::iter::from_fn(move || recorded(next).inspect(|&(_, end)| next = end))
    }

    /// As [`Image::frames`], with the gaps and private frames too.
    fn all_frames(self, mut at: u64) -> impl Iterator<Item = (Frame, u64)> {
        std::iter::from_fn(move || self.frame(at).inspect(|&(_, next)| at = next))
    }

    /// How many blocks follow from `at` without a break, if enough to be no accident.
    fn trial(self, at: u64) -> Option<usize> {
        let mut frames: Vec<_> = self.frames(at).take(TRIAL_FRAMES).collect();
        if let Some(end) = frames.iter().position(|(frame, _)| *frame == Frame::EndOfMedium) {
            frames.truncate(end + 1);
        }
        let blocks = |frames: &[(Frame, u64)]| -> Vec<u32> {
            let len = |(frame, _): &(Frame, u64)| match frame {
                Frame::Block(block) => Some(block.len),
                _ => None,
            };
            frames.iter().filter_map(len).filter(|&len| len > 0).collect()
        };
        let lens = blocks(&frames);
        // Behind zeros may lie anything.
        frames.iter().take(4).find(|(frame, _)| *frame != Frame::Mark)?;
        let ends_well = frames.last().is_some_and(|&(frame, next)| {
            next == self.medium.len() || frame == Frame::EndOfMedium && self.framing != Framing::Tpc
        });
        let convincing = match self.framing {
            Framing::Simh | Framing::SimhBigEndian | Framing::E11 | Framing::Aws => {
                let starts_well =
                    matches!(frames[0].0, Frame::Block(block) if is_records(block.len));
                lens.len() >= 2 || ends_well || starts_well
            }
            // Any two bytes are a TPC frame, so only lengths such as tapes have can tell.
            Framing::Tpc => {
                let uniform =
                    |lens: &[u32]| lens.iter().all(|&len| len == lens[0] && is_records(len));
                let marks = frames
                    .iter()
                    .rev()
                    .take_while(|(frame, _)| !matches!(frame, Frame::Block(_)))
                    .count();
                let is_usual = lens.first().is_some_and(|&len| is_records(len));
                let in_step =
                    frames.split(|(frame, _)| *frame == Frame::Mark).take(MAX_MARKS).flatten();
                let in_step = blocks(&in_step.copied().collect::<Vec<_>>());
                in_step.windows(WITNESSES as usize).any(uniform)
                    || ends_well && (is_usual || (1..=3).contains(&marks))
            }
        };
        (convincing && !lens.is_empty()).then_some(lens.len())
    }

    /// The first block in `range` that the frames after it confirm. `usual` is the length of the
    /// blocks so far.
    pub fn find_block(self, range: std::ops::Range<u64>, usual: Option<u32>) -> Option<u64> {
        let likely = |block: Block| match self.framing {
            Framing::Aws if block.packing.is_some() => true,
            _ => Some(block.len) == usual || is_records(block.len),
        };
        let is_confirmed = |at: u64, block: Block| {
            if self.framing == Framing::Tpc {
                return self.is_confirmed_in_tpc(at, block);
            }
            // Data that repeats can look like one frame, unless it is just like the others.
            let mut frames = self.frames(at).take(MAX_MARKS);
            frames
                .next()
                .is_some_and(|(_, next)| Some(block.len) == usual || next == self.medium.len())
                || frames.any(|(frame, next)| {
                    matches!(frame, Frame::Block(_)) || next == self.medium.len()
                })
        };
        let candidates = |offset: u64, window: &[u8]| -> Vec<u64> {
            let is_sound = |&(index, at): &(usize, u64)| match self.framing.parse(&window[index..])
            {
                Some(Frame::Block(block)) => likely(block) && is_confirmed(at, block),
                _ => false,
            };
            (0..window.len())
                .zip(offset..)
                .filter(is_sound)
                .map(|(_, at)| at)
                .take(MAX_RIVALS)
                .collect()
        };
        let lead_len = self.framing.lead_len();
        let first = search(self.medium, range, lead_len, |at, window| {
            candidates(at, window).first().copied()
        })?;
        if self.framing != Framing::Tpc {
            return Some(first);
        }
        // Data that repeats from block to block looks like TPC frames, but not for as long.
        let rivals = candidates(first, &bytes_at(self.medium, first, 1 << 16));
        let reach = |&at: &u64| {
            let run = self.frames(at).take_while(|&(frame, _)| Some(frame) == self.lead(at));
            run.map(|(_, next)| next).take_while(|&next| next < first + (4 << 20)).last()
        };
        rivals.into_iter().rev().max_by_key(reach)
    }

    /// Zeros abound in data, so a mark confirms a TPC block only at the end of the image.
    fn is_confirmed_in_tpc(self, at: u64, block: Block) -> bool {
        let alike = self.frames(at).take_while(|&(frame, _)| frame == Frame::Block(block));
        let ends: Vec<_> = alike.take(WITNESSES as usize).map(|(_, next)| next).collect();
        ends.len() == WITNESSES as usize
            || ends.last().is_some_and(|end| self.medium.len() - end <= 8)
    }

    /// How many blocks like `block` follow from `at`, judged by ever longer jumps. A tape mark or
    /// a block of another length would put all later frames out of step.
    pub fn count_alike(self, at: u64, block: Block) -> u64 {
        let stride = self.framing.stride(block.len);
        let lands = |count: u64| {
            let witnesses =
                self.all_frames(at + (count - WITNESSES) * stride).take(WITNESSES as usize);
            witnesses.filter(|&(frame, _)| frame == Frame::Block(block)).count() as u64 == WITNESSES
        };
        // So few blocks can't hold enough marks to add up to a whole stride.
        let max_jump = (stride / self.framing.lead_len() as u64).max(UNIFORM_BLOCKS);
        let (mut count, mut jump, mut growing) = (0, 4 * WITNESSES, true);
        while jump >= WITNESSES {
            let landed = lands(count + jump);
            count += if landed { jump } else { 0 };
            growing &= landed;
            jump = if growing { (jump * 2).min(max_jump) } else { jump / 2 };
        }
        count
    }
}

pub fn is_records(len: u32) -> bool {
    len > 0 && len <= MAX_BLOCK_LEN && len.is_multiple_of(MIN_RECORD_LEN)
}

/// The framing that `medium` begins with.
pub fn recognise(medium: &dyn Medium) -> Option<Framing> {
    let trial = |framing| Some((Image { medium, framing }.trial(0)?, framing));
    // SIMH and E11 differ only after a block of odd length; in a tie the last wins.
    let best = [Framing::SimhBigEndian, Framing::Aws, Framing::E11, Framing::Simh]
        .into_iter()
        .filter_map(trial);
    best.max_by_key(|&(blocks, _)| blocks)
        .or_else(|| trial(Framing::Tpc).filter(|_| !is_swapped_big_endian(medium)))
        .map(|(_, framing)| framing)
}

/// A big-endian SIMH image with its bytes swapped begins as a TPC image does, with a tape mark and a
/// length. But the same four bytes follow the block, and the next length's two zeros after them.
fn is_swapped_big_endian(medium: &dyn Medium) -> bool {
    let [0, 0, low, high] = bytes_at(medium, 0, 4)[..] else { return false };
    let len = u64::from(u16::from_le_bytes([low, high])).next_multiple_of(2);
    len > 0 && bytes_at(medium, 4 + len, 6) == [0, 0, low, high, 0, 0]
}

/// Where the first block of an image ends, with its framing.
pub fn first_block_end(medium: &dyn Medium, framing: Framing) -> Option<u64> {
    let mut frames = Image { medium, framing }.frames(0).take(TRIAL_FRAMES);
    frames.find(|(frame, _)| matches!(frame, Frame::Block(_))).map(|(_, end)| end)
}

/// The framing of an image that, behind a label or damage, has a block in `range`. As it might be
/// merely a file in a dump, one of the blocks that follow must be `wanted`.
pub fn recognise_further_in(
    medium: &dyn Medium,
    range: std::ops::Range<u64>,
    wanted: impl Fn(&[u8]) -> bool,
) -> Option<Framing> {
    const MAX_BLOCKS: usize = 1024;
    [Framing::Simh, Framing::SimhBigEndian, Framing::Aws, Framing::Tpc].into_iter().find(
        |&framing| {
            let image = Image { medium, framing };
            let Some(start) = image.find_block(range.clone(), None) else { return false };
            let is_in_step = |&(frame, _): &(Frame, u64)| {
                framing != Framing::Tpc || Some(frame) == image.lead(start)
            };
            image.frames(start).take(MAX_BLOCKS).take_while(is_in_step).any(|(frame, next)| {
                let Frame::Block(block) = frame else { return false };
                let data = next - framing.stride(block.len) + framing.lead_len() as u64;
                let data = bytes_at(medium, data, block.len as usize);
                match block.packing {
                    Some(packing) => packing.method().may_start(&data),
                    None => wanted(&data),
                }
            })
        },
    )
}

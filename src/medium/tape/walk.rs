//! Recognising a tape image, and following its frames from start to end.

use super::frame::{Block, Frame, Framing};
use super::framed::{MISREAD, Run};
use super::{TapeFile, TapeIndex};
use crate::error::{Error, Result};
use crate::medium::{Flaw, Medium, UNKNOWN_GAP, bytes_at, search};
use crate::progress::Progress;

const MOST_FILES: usize = 10_000;
/// Changes of block length in one image. Each costs 32 bytes.
const MOST_RUNS: usize = 2 << 20;
/// After this many blocks alike, the walk jumps ahead.
const UNIFORM_BLOCKS: u64 = 256;
/// How many frames must agree where a jump lands, or where the walk is taken up after damage.
const WITNESSES: u64 = 3;
/// How many frames are followed to recognise an image.
const TRIAL_FRAMES: usize = 64;
/// The blocks of a dump are multiples of this.
const SHORTEST_RECORD: u32 = 512;
const LONGEST_BLOCK: u32 = 2 << 20;

#[derive(Clone, Copy)]
pub struct Image<'a> {
    pub medium: &'a dyn Medium,
    pub framing: Framing,
}

impl Image<'_> {
    fn lead(self, at: u64) -> Option<Frame> {
        self.framing.parse(&bytes_at(self.medium, at, self.framing.lead_len()))
    }

    /// The frame at `at` and the offset of the next, if it is whole and agrees with itself.
    pub fn frame(self, at: u64) -> Option<(Frame, u64)> {
        let frame = self.lead(at)?;
        let len = match frame {
            Frame::Block(block) => {
                let echo = self.framing.echo_range(block.len);
                let echo = bytes_at(self.medium, at + echo.start, (echo.end - echo.start) as usize);
                block.is_echoed_by(&echo).then(|| self.framing.stride(block.len))?
            }
            Frame::Gap(len) => len.into(),
            Frame::Mark | Frame::EndOfMedium => self.framing.lead_len() as u64,
        };
        (at + len <= self.medium.len()).then_some((frame, at + len))
    }

    /// The sound frames from `at` on, each with the offset of the next.
    fn frames(self, at: u64) -> impl Iterator<Item = (Frame, u64)> {
        std::iter::successors(self.frame(at), move |&(_, next)| self.frame(next))
    }

    /// How many blocks follow from `at` without a break, if enough to be no accident.
    fn trial(self, at: u64) -> Option<usize> {
        let frames: Vec<_> = self.frames(at).take(TRIAL_FRAMES).collect();
        let blocks = |frames: &[(Frame, u64)]| -> Vec<u32> {
            let len = |(frame, _): &(Frame, u64)| match frame {
                Frame::Block(block) => Some(block.len),
                _ => None,
            };
            frames.iter().filter_map(len).filter(|&len| len > 0).collect()
        };
        let lens = blocks(&frames);
        let ends_well = frames.last().is_some_and(|&(_, next)| next == self.medium.len());
        let convincing = match self.framing {
            Framing::Simh | Framing::E11 | Framing::Aws => {
                lens.len() >= 2 || ends_well || lens.iter().any(|&len| is_records(len))
            }
            // Any two bytes are a TPC frame, so only lengths such as tapes have can tell.
            Framing::Tpc => {
                let usual = lens.iter().take_while(|&&len| is_records(len) || len <= 80).count();
                let uniform = |lens: &[u32]| lens.iter().all(|&it| it == lens[0] && is_records(it));
                let marked = matches!(frames.last(), Some((Frame::Mark | Frame::EndOfMedium, _)));
                lens.windows(WITNESSES as usize).any(uniform)
                    || ends_well && marked && usual > 0 && lens.iter().any(|&len| is_records(len))
            }
        };
        (convincing && !lens.is_empty()).then_some(lens.len())
    }

    /// The first block in `range` that the frames after it bear out. `usual` is the length of the
    /// blocks so far.
    pub fn find_block(self, range: std::ops::Range<u64>, usual: Option<u32>) -> Option<u64> {
        let likely = |block: Block| match self.framing {
            Framing::Tpc => Some(block.len) == usual,
            Framing::Aws if block.packing != 0 => true,
            _ => Some(block.len) == usual || is_records(block.len),
        };
        let borne_out = |at: u64, block: Block| {
            let mut frames = self.frames(at).take(WITNESSES as usize).map(|(frame, _)| frame);
            match self.framing {
                Framing::Simh | Framing::E11 => frames.next().is_some(),
                Framing::Aws => frames.count() >= 2,
                Framing::Tpc => self.tpc_bears_out(at, block),
            }
        };
        search(self.medium, range, self.framing.lead_len(), |offset, window| {
            (0..window.len()).find_map(|index| match self.framing.parse(&window[index..]) {
                Some(Frame::Block(block)) if likely(block) => {
                    Some(offset + index as u64).filter(|&at| borne_out(at, block))
                }
                _ => None,
            })
        })
    }

    /// Zeros abound in data, so a mark bears a TPC block out only at the end of the image.
    fn tpc_bears_out(self, at: u64, block: Block) -> bool {
        let alike = self.frames(at).take_while(|&(frame, _)| frame == Frame::Block(block));
        let ends: Vec<_> = alike.take(WITNESSES as usize).map(|(_, next)| next).collect();
        ends.len() == WITNESSES as usize
            || ends.last().is_some_and(|end| self.medium.len() - end <= 8)
    }

    /// How many blocks like `block` follow from `at`, judged by ever longer jumps. A tape mark or
    /// a block of another length would put all later frames out of step.
    fn count_alike(self, at: u64, block: Block) -> u64 {
        let stride = self.framing.stride(block.len);
        let lands = |count: u64| {
            let witnesses = self.frames(at + (count - WITNESSES) * stride).take(WITNESSES as usize);
            witnesses.filter(|&(frame, _)| frame == Frame::Block(block)).count() as u64 == WITNESSES
        };
        // So few blocks can't hold enough marks to add up to a whole stride.
        let longest_jump = (stride / self.framing.lead_len() as u64).max(UNIFORM_BLOCKS);
        let (mut count, mut jump, mut growing) = (0, 4 * WITNESSES, true);
        while jump >= WITNESSES {
            let landed = lands(count + jump);
            count += if landed { jump } else { 0 };
            growing &= landed;
            jump = if growing { (jump * 2).min(longest_jump) } else { jump / 2 };
        }
        count
    }
}

fn is_records(len: u32) -> bool {
    len > 0 && len <= LONGEST_BLOCK && len.is_multiple_of(SHORTEST_RECORD)
}

/// The framing that `medium` begins with.
pub fn recognise(medium: &dyn Medium) -> Option<Framing> {
    let trial = |framing| Some((Image { medium, framing }.trial(0)?, framing));
    // SIMH and E11 differ only after a block of odd length; in a tie the last wins.
    let best = [Framing::Aws, Framing::E11, Framing::Simh].into_iter().filter_map(trial);
    best.max_by_key(|&(blocks, _)| blocks).or_else(|| trial(Framing::Tpc)).map(|(_, it)| it)
}

/// The framing of an image whose first block, behind a label or damage, starts in `range`.
pub fn recognise_further_in(medium: &dyn Medium, range: std::ops::Range<u64>) -> Option<Framing> {
    [Framing::Simh, Framing::Aws].into_iter().find(|&framing| {
        let image = Image { medium, framing };
        // A tape image that is merely a file in a dump breaks off soon.
        let lasts = |at| {
            let (count, end) = image
                .frames(at)
                .take(TRIAL_FRAMES)
                .fold((0, at), |(count, _), it| (count + 1, it.1));
            count == TRIAL_FRAMES || count > 1 && end == medium.len()
        };
        image.find_block(range.clone(), None).is_some_and(lasts)
    })
}

/// Finds the tape files of an image whose blocks are not compressed.
pub fn index(medium: &dyn Medium, framing: Framing, progress: &Progress) -> Result<TapeIndex> {
    let file = TapeFile { number: 1, ..TapeFile::default() };
    let mut walk = Walk {
        image: Image { medium, framing },
        index: TapeIndex::default(),
        file,
        runs: 0,
        last: None,
    };
    let mut next = Some(0);
    while let Some(at) = next.filter(|&at| at < medium.len()) {
        progress.reach(at);
        next = walk.step(at);
        if walk.index.files.len() > MOST_FILES || walk.runs > MOST_RUNS {
            return Err(Error::invalid(format!(
                "the tape image has over {MOST_FILES} files, or its block length changes over {MOST_RUNS} times"
            )));
        }
    }
    walk.end_file();
    Ok(walk.index)
}

struct Walk<'a> {
    image: Image<'a>,
    index: TapeIndex,
    file: TapeFile,
    runs: usize,
    /// The last block read, and its offset.
    last: Option<(u64, Block)>,
}

impl Walk<'_> {
    /// Takes in what stands at `at`, and tells where to go on.
    fn step(&mut self, at: u64) -> Option<u64> {
        let frame = self.image.frame(at).filter(|&(frame, next)| self.is_credible(frame, at, next));
        match frame {
            Some((Frame::Block(block), next)) => Some(self.take_blocks(at, block, next)),
            Some((Frame::Gap(_), next)) => Some(next),
            Some((Frame::Mark, next)) => {
                self.end_file();
                Some(next)
            }
            Some((Frame::EndOfMedium, _)) => None,
            None => self.recover(at),
        }
    }

    /// Zeroed bytes read as marks, and any bytes as a TPC block: what follows must make sense.
    fn is_credible(&self, frame: Frame, at: u64, next: u64) -> bool {
        const MOST_MARKS: usize = 16;
        let usual = self.last.map(|(_, block)| block.len);
        let is_block = |&(frame, _): &(Frame, u64)| matches!(frame, Frame::Block(_));
        match frame {
            Frame::Mark | Frame::EndOfMedium => {
                let block = self.image.frames(next).take(MOST_MARKS).find(is_block);
                block.is_some() && self.image.framing != Framing::Tpc
                    || self.tpc_goes_on(next)
                    || self.file.len == 0 && self.image.frames(at).nth(MOST_MARKS).is_none()
                    || self.image.medium.len() - next <= (MOST_MARKS * 6) as u64
            }
            Frame::Block(block) if self.image.framing == Framing::Tpc => {
                usual.is_none_or(|usual| usual == block.len) || self.tpc_goes_on(next)
            }
            _ => true,
        }
    }

    /// Whether the frames from `at` soon come to a likely block, or to the end.
    fn tpc_goes_on(&self, at: u64) -> bool {
        let likely = |(frame, next)| {
            next == self.image.medium.len()
                || matches!(frame, Frame::Block(it) if is_records(it.len))
        };
        let len = self.image.medium.len();
        self.image.framing == Framing::Tpc
            && (at == len || self.image.frames(at).take(16).any(likely))
    }

    fn take_blocks(&mut self, at: u64, block: Block, next: u64) -> u64 {
        self.last = Some((at, block));
        let start = self.file.len;
        self.push(at, block.len, 1);
        if block.misread {
            self.warn("some blocks are marked as read with errors".into());
            match block.len {
                0 => self.push_gap(UNKNOWN_GAP, MISREAD),
                _ => self.file.flaws.push(Flaw::doubtful(start..self.file.len, MISREAD)),
            }
            return next;
        }
        if self.file.runs.last().is_none_or(|run| run.count < UNIFORM_BLOCKS) {
            return next;
        }
        let count = self.image.count_alike(next, block);
        self.push(next, block.len, count);
        if let Some(run) = self.file.runs.last_mut() {
            run.presumed |= count > 0;
        }
        self.last = Some((at + count * (next - at), block));
        next + count * (next - at)
    }

    fn push(&mut self, input: u64, block_len: u32, count: u64) {
        let output = self.file.len;
        self.file.len += count * u64::from(block_len);
        let stride = self.image.framing.stride(block_len);
        match self.file.runs.last_mut() {
            _ if self.file.len == output => {}
            Some(run)
                if run.block_len == block_len
                    && run.input + run.count * stride == input
                    && run.output + run.count * u64::from(block_len) == output =>
            {
                run.count += count;
            }
            _ => {
                self.file.runs.push(Run { output, input, block_len, count, presumed: false });
                self.runs += 1;
            }
        }
    }

    fn push_gap(&mut self, len: u64, cause: &str) {
        self.file.flaws.push(Flaw::lost(self.file.len..self.file.len + len, cause));
        self.file.len += len;
    }

    /// Goes on after a frame that makes no sense.
    fn recover(&mut self, at: u64) -> Option<u64> {
        let usual = self.last.map(|(_, block)| block.len);
        let cause = format!("the tape image's framing is broken at byte {at}");
        // With no trailer, nothing shows that the last TPC block had all its bytes.
        let unsure = self.last.filter(|_| self.image.framing == Framing::Tpc && self.file.len > 0);
        let from = unsure.map_or(at, |(start, _)| start) + 1;
        let Some(found) = self.image.find_block(from..u64::MAX, usual) else {
            self.take_tail(at);
            return None;
        };
        if let Some((_, block)) = unsure {
            let start = self.file.len.saturating_sub(block.len.into());
            self.file.flaws.push(Flaw::doubtful(start..self.file.len, &cause));
        }
        let Some(Frame::Block(block)) = self.image.lead(found) else { return None };
        let (block_len, skipped) = (usual.unwrap_or(block.len), found.saturating_sub(at));
        let stride = self.image.framing.stride(block_len);
        if skipped > 0 && skipped.is_multiple_of(stride) {
            // The blocks are in place, and each is judged by its own frame when it is read.
            self.push(at, block_len, skipped / stride);
            if let Some(run) = self.file.runs.last_mut() {
                run.presumed = true;
            }
        } else if self.file.len > 0 {
            let blocks = ((skipped + stride / 2) / stride).max(1);
            self.push_gap((blocks * u64::from(block_len)).max(1), &cause);
        } else if at == 0 || self.image.lead(at) == Some(Frame::Mark) {
            return Some(found); // A label, or padding.
        }
        self.warn(cause);
        Some(found)
    }

    /// Keeps what there is of a last block that was cut short.
    fn take_tail(&mut self, at: u64) {
        let left = self.image.medium.len() - at;
        match self.image.lead(at) {
            Some(Frame::Mark | Frame::EndOfMedium) => {}
            Some(Frame::Block(block)) if self.image.framing.stride(block.len) > left => {
                let held = (left - self.image.framing.lead_len() as u64).min(block.len.into());
                self.push(at, held as u32, 1);
                if block.misread {
                    self.file
                        .flaws
                        .push(Flaw::doubtful(self.file.len - held..self.file.len, MISREAD));
                }
                self.warn("the tape image is cut short".into());
            }
            _ => self.warn(format!("the tape image makes no sense from byte {at} on")),
        }
    }

    fn end_file(&mut self) {
        let next = TapeFile { number: self.file.number + 1, ..TapeFile::default() };
        let file = std::mem::replace(&mut self.file, next);
        if file.len > 0 {
            self.index.files.push(file);
        }
    }

    fn warn(&mut self, warning: String) {
        const MOST_WARNINGS: usize = 3;
        let warnings = &mut self.index.warnings;
        if warnings.len() < MOST_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
}

//! Following a tape image's frames from start to end.

use super::frame::{Block, Frame, Framing};
use super::framed::BlockRun;
use super::image::{Image, MAX_MARKS, UNIFORM_BLOCKS, is_records};
use super::{TapeFile, TapeIndex};
use crate::damage::TapeFault;
use crate::error::{Error, Result};
use crate::medium::{Flaw, Medium, UNKNOWN_GAP, bytes_at};
use crate::progress::Progress;

const MAX_FILES: usize = 10_000;
/// Changes of block length in one image. Each costs 32 bytes.
const MAX_RUNS: usize = 1 << 20;

/// How a long run of equal blocks is crossed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// By jumps that must land on a frame. One can pass over the end of a recording, or over a gap as
    /// long as a block, if the frames beyond are in step.
    Jump,
    EveryFrame,
}

/// Finds the tape files of an image.
pub fn index(
    medium: &dyn Medium,
    framing: Framing,
    pace: Pace,
    progress: &Progress,
) -> Result<TapeIndex> {
    let file = TapeFile { number: 1, ..TapeFile::default() };
    let mut indexer = TapeIndexer {
        image: Image { medium, framing },
        index: TapeIndex::default(),
        file,
        pace,
        runs: 0,
        last: None,
    };
    let mut next = Some(0);
    while let Some(at) = next.filter(|&at| at < medium.len()) {
        progress.reach(at);
        next = indexer.step(at);
        if indexer.index.files.len() > MAX_FILES || indexer.runs > MAX_RUNS {
            return Err(Error::invalid(format!(
                "the tape image has over {MAX_FILES} files, or its block length changes over {MAX_RUNS} times"
            )));
        }
    }
    indexer.end_file();
    Ok(indexer.index)
}

struct TapeIndexer<'a> {
    image: Image<'a>,
    index: TapeIndex,
    file: TapeFile,
    pace: Pace,
    runs: usize,
    /// The last block read, and its offset.
    last: Option<(u64, Block)>,
}

impl TapeIndexer<'_> {
    /// Takes in what stands at `at`, and tells where to go on.
    fn step(&mut self, at: u64) -> Option<u64> {
        if let Some(end) = self.end_of_recording(at) {
            log::debug!("the recording ends at byte {end} of the tape image");
            self.index.stale_from = Some(end).filter(|&end| end < self.image.medium.len());
            return None;
        }
        let frame = self.image.frame(at).filter(|&(frame, next)| self.is_credible(frame, at, next));
        match frame {
            Some((Frame::Block(Block { packing: packing @ Some(_), .. }), _)) => {
                self.index.packing = packing;
                None
            }
            Some((Frame::Block(block), next)) => Some(self.take_blocks(at, block, next)),
            Some((Frame::Gap(_) | Frame::PrivateMarker | Frame::PrivateRecord(_), next)) => {
                Some(next)
            }
            Some((Frame::Mark, next)) => {
                self.end_file();
                Some(next)
            }
            Some((Frame::EndOfMedium, _)) => None,
            None => self.recover(at),
        }
    }

    /// Where the recording ends, if only marks lie between `at` and there. A tape that is written
    /// again keeps what lay beyond, so anything may follow its end.
    fn end_of_recording(&self, at: u64) -> Option<u64> {
        if self.last.is_none() || self.image.framing == Framing::Tpc {
            return None;
        }
        let (mut marks, mut end) = (0, at);
        for (frame, next) in self.image.frames(at).take(MAX_MARKS + 1) {
            match frame {
                // Filler that overwrote a frame reads as a row of end markers.
                Frame::EndOfMedium if bytes_at(self.image.medium, next, 8) == [0xFF; 8] => {
                    return None;
                }
                Frame::EndOfMedium => return Some(next),
                Frame::Mark => (marks, end) = (marks + 1, next),
                _ => return None,
            }
        }
        (2..=MAX_MARKS).contains(&marks).then_some(end)
    }

    /// Zeroed bytes read as marks, and any bytes as a TPC block: what follows must make sense.
    fn is_credible(&self, frame: Frame, at: u64, next: u64) -> bool {
        let usual = self.last.map(|(_, block)| block.len);
        let is_block = |&(frame, _): &(Frame, u64)| matches!(frame, Frame::Block(_));
        match frame {
            // An image that has lost its start may begin with any bytes, such as a map's ones.
            Frame::EndOfMedium if self.last.is_none() || self.image.framing != Framing::Tpc => {
                false
            }
            // One word in sixteen of any data looks like one.
            Frame::PrivateMarker => {
                let len = self.image.medium.len();
                let mut later = self.image.frames(next).take(MAX_MARKS);
                next == len || later.any(|(frame, end)| frame != Frame::Mark || end == len)
            }
            Frame::Mark | Frame::EndOfMedium => {
                let block = self.image.frames(next).take(MAX_MARKS).find(is_block);
                block.is_some() && self.image.framing != Framing::Tpc
                    || self.tpc_goes_on(next)
                    || self.file.len == 0 && self.image.frames(at).nth(MAX_MARKS).is_none()
                    || self.image.medium.len() - next <= (MAX_MARKS * 6) as u64
            }
            Frame::Block(block) if self.image.framing == Framing::Tpc => {
                let is_first = at == 0 && is_records(block.len);
                is_first || usual == Some(block.len) || self.tpc_goes_on(next)
            }
            _ => true,
        }
    }

    /// Whether the frames from `at` soon come to two likely blocks, or to the end.
    fn tpc_goes_on(&self, at: u64) -> bool {
        let (len, mut last, mut marks) = (self.image.medium.len(), None, 0);
        let is_likely = |(frame, next)| {
            marks = if frame == Frame::Mark { marks + 1 } else { 0 };
            let repeats = match frame {
                Frame::Block(block) => last.replace(block) == Some(block) && is_records(block.len),
                _ => false,
            };
            (marks <= 3 || len - next < 128).then_some(repeats || next == len)
        };
        self.image.framing == Framing::Tpc
            && (at == len
                || self.image.frames(at).take(64).map_while(is_likely).any(|is_block| is_block))
    }

    fn take_blocks(&mut self, at: u64, block: Block, next: u64) -> u64 {
        self.last = Some((at, block));
        let start = self.file.len;
        self.push(at, block.len, 1);
        if block.misread {
            self.warn(TapeFault::SomeBlocksMisread);
            match block.len {
                0 => self.push_gap(UNKNOWN_GAP, TapeFault::BlockMisread),
                _ => self
                    .file
                    .flaws
                    .push(Flaw::doubtful(start..self.file.len, TapeFault::BlockMisread)),
            }
            return next;
        }
        let is_uniform = self.file.runs.last().is_some_and(|run| run.count >= UNIFORM_BLOCKS);
        if !is_uniform || self.pace == Pace::EveryFrame {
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
                self.file.runs.push(BlockRun { output, input, block_len, count, presumed: false });
                self.runs += 1;
            }
        }
    }

    fn push_gap(&mut self, len: u64, cause: TapeFault) {
        self.file.flaws.push(Flaw::lost(self.file.len..self.file.len + len, cause));
        self.file.len += len;
    }

    /// Goes on after a frame that makes no sense.
    fn recover(&mut self, at: u64) -> Option<u64> {
        let usual = self.last.map(|(_, block)| block.len);
        let cause = TapeFault::FramingBroken { at };
        // With no trailer, nothing shows that the last TPC block had all its bytes.
        let unsure =
            if self.image.framing == Framing::Tpc && self.file.len > 0 { self.last } else { None };
        let from = unsure.map_or(at, |(start, _)| start) + 1;
        let Some(found) = self.image.find_block(from..u64::MAX, usual) else {
            self.take_tail(at);
            return None;
        };
        if let Some((_, block)) = unsure {
            let start = self.file.len.saturating_sub(block.len.into());
            self.file.flaws.push(Flaw::doubtful(start..self.file.len, cause));
        }
        let Some(Frame::Block(block)) = self.image.lead(found) else { return None };
        self.last = Some((found, block));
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
            self.push_gap((blocks * u64::from(block_len)).max(1), cause);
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
                    self.file.flaws.push(Flaw::doubtful(
                        self.file.len - held..self.file.len,
                        TapeFault::BlockMisread,
                    ));
                }
                self.warn(TapeFault::CutShort);
            }
            _ => self.warn(TapeFault::NoFramesFrom { at }),
        }
    }

    fn end_file(&mut self) {
        let next = TapeFile { number: self.file.number + 1, ..TapeFile::default() };
        let file = std::mem::replace(&mut self.file, next);
        if file.len > 0 {
            self.index.files.push(file);
        }
    }

    fn warn(&mut self, warning: TapeFault) {
        const MAX_WARNINGS: usize = 3;
        let warnings = &mut self.index.warnings;
        if warnings.len() < MAX_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
}

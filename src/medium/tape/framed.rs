//! One tape file's data, read from between the frames of its image.

use serde::{Deserialize, Serialize};

use super::frame::{Block, Frame, Framing};
use crate::damage::TapeFault;
use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium, at_most, lose, read_in_steps};

/// The most data that one read of the image fetches, unless a block is longer.
const BATCH_LEN: usize = 1 << 20;

/// Blocks of one length, one after another.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockRun {
    /// Its offset in the tape file.
    pub output: u64,
    /// The offset of its first frame in the image.
    pub input: u64,
    pub block_len: u32,
    pub count: u64,
    /// Some of its frames were jumped over, so each is checked when it is read.
    pub presumed: bool,
}

impl BlockRun {
    fn output_end(&self) -> u64 {
        self.output + self.count * u64::from(self.block_len)
    }
}

pub struct Framed {
    pub image: SharedMedium,
    pub framing: Framing,
    pub runs: Vec<BlockRun>,
    pub len: u64,
}

impl Framed {
    /// The offset in the tape file of the first data at or after `offset` in the image.
    fn output_of(&self, offset: u64) -> u64 {
        let Some(run) = self.runs[..self.runs.partition_point(|run| run.input <= offset)].last()
        else {
            return 0;
        };
        let (stride, block_len) = (self.framing.stride(run.block_len), u64::from(run.block_len));
        let (block, within) = ((offset - run.input) / stride, (offset - run.input) % stride);
        let within = within.saturating_sub(self.framing.lead_len() as u64).min(block_len);
        run.output.saturating_add(block * block_len + within).min(run.output_end())
    }

    fn place(&self, flaw: Flaw) -> Flaw {
        let range = self.output_of(flaw.range.start)..self.output_of(flaw.range.end);
        flaw.at(range)
    }

    /// Reads at one go from the first byte wanted to the last, with the frames between.
    fn read_run(
        &self,
        access: Access,
        run: &BlockRun,
        at: u64,
        data: &mut [u8],
    ) -> Result<(), Flaw> {
        let (block_len, stride) = (run.block_len as usize, self.framing.stride(run.block_len));
        let first = (at - run.output) / block_len as u64;
        let mut skip = ((at - run.output) % block_len as u64) as usize;
        let start = run.input + first * stride;
        let mut frames = vec![0; (skip + data.len()).div_ceil(block_len) * stride as usize];
        let last = skip + data.len().saturating_sub(1);
        let [from, to] = [skip, last]
            .map(|at| at / block_len * stride as usize + self.framing.lead_len() + at % block_len);
        let flawed = self.image.fill(access, start + from as u64, &mut frames[from..=to]).is_err();
        let mut outcome = Ok(());
        let mut done = 0;
        for (index, frame) in frames.chunks_mut(stride as usize).enumerate() {
            let count = (block_len - skip).min(data.len() - done);
            let (part, from) = (&mut data[done..done + count], self.framing.lead_len() + skip);
            part.copy_from_slice(&frame[from..from + count]);
            let input = start + index as u64 * stride;
            // Only a flaw in the very bytes asked for counts.
            let below =
                if flawed { self.image.fill(access, input + from as u64, part) } else { Ok(()) };
            let fault = if run.presumed { self.check_frame(run, input, frame) } else { None };
            let block = self.output_of(input)..self.output_of(input + stride);
            outcome = outcome
                .and(fault.map_or(Ok(()), |cause| Err(Flaw::doubtful(block, cause))))
                .and(below.map_err(|flaw| self.place(flaw)));
            done += count;
            skip = 0;
        }
        outcome
    }

    /// The words around a block may not have been read, or only skimmed. So if they seem wrong,
    /// they are read on their own.
    fn check_frame(&self, run: &BlockRun, input: u64, frame: &mut [u8]) -> Option<TapeFault> {
        if self.sound_block(run, frame).is_none() {
            let (lead_len, trailer) = (self.framing.lead_len(), frame.len().saturating_sub(4));
            let _ = self.image.peek_at(input, &mut frame[..lead_len]);
            let _ = self.image.peek_at(input + trailer as u64, &mut frame[trailer..]);
        }
        self.frame_fault(run, input, frame)
    }

    /// The block of `frame`, if it is one of the run's and agrees with itself.
    fn sound_block(&self, run: &BlockRun, frame: &[u8]) -> Option<Block> {
        let echo = self.framing.echo_range(run.block_len);
        let echo = frame.get(echo.start as usize..echo.end as usize).unwrap_or_default();
        let Frame::Block(block) = self.framing.parse(frame)? else { return None };
        let is_ours = block.len == run.block_len && block.packing.is_none();
        (is_ours && self.framing.echoes(block, echo)).then_some(block)
    }

    /// What is wrong with `frame`, which stands at `input` in the image.
    fn frame_fault(&self, run: &BlockRun, input: u64, frame: &[u8]) -> Option<TapeFault> {
        match self.sound_block(run, frame) {
            Some(block) => block.misread.then_some(TapeFault::BlockMisread),
            // A frame known to be unreadable says nothing against the data beside it.
            _ if self.is_unreadable(input)
                || self.is_unreadable(input + frame.len() as u64 - 4) =>
            {
                None
            }
            _ => Some(TapeFault::BlockFrameDamaged),
        }
    }

    fn is_unreadable(&self, offset: u64) -> bool {
        self.image.peek_at(offset, &mut [0; 4]).is_err()
    }
}

impl Medium for Framed {
    fn len(&self) -> u64 {
        self.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len, offset, buffer, |at, rest| {
            let run = self.runs.get(self.runs.partition_point(|run| run.output_end() <= at));
            match run.filter(|run| run.output <= at) {
                Some(run) => {
                    let count = at_most(run.output_end() - at, rest.len().min(BATCH_LEN));
                    (count, self.read_run(access, run, at, &mut rest[..count]))
                }
                None => {
                    lose(at..run.map_or(self.len, |run| run.output), rest, TapeFault::BlockAbsent)
                }
            }
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let placed = self.image.known_flaws().into_iter().map(|flaw| self.place(flaw));
        placed.filter(|flaw| !flaw.range.is_empty()).collect()
    }

    fn latency(&self) -> Latency {
        self.image.latency()
    }
}

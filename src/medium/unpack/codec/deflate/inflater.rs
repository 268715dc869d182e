//! Decoding deflate blocks, and noting in which of them a fault could pass unseen.
//!
//! Wrong bytes in a block that compresses well decode to output of another length, which moves all
//! the dump's later headers. In a block that hardly compresses, each byte stands for about one, so
//! wrong bytes come out as wrong bytes and nothing moves. Such blocks, and the 32 KiB after them
//! that may copy from them, are *unproven*: if the stream fails, later headers can't show them sound.

use std::ops::Range;

use zlib_rs::{Inflate, InflateFlush, Status};

use super::checkpoint::{Checkpoints, lead_in};
use super::probe::{SpareBits, WINDOW_LEN};
use crate::medium::unpack::codec::{Entry, slide};
use crate::medium::unpack::input::Input;

/// Past this many ranges, all the rest of a member is one.
const MAX_UNPROVEN: usize = 50_000;

pub enum Progress {
    More,
    Finished,
    Starved,
    Broken,
}

#[derive(Clone, Copy)]
struct BlockStart {
    output: u64,
    input: u64,
}

pub struct Inflater {
    engine: Inflate,
    window: Vec<u8>,
    len: u64,
    /// The block before this one, and this one.
    blocks: [BlockStart; 2],
    unproven: Vec<Range<u64>>,
    checkpoints: Checkpoints,
}

impl Inflater {
    /// Gets ready for a block that begins with `spare`, goes on at `offset`, and follows `window`.
    pub fn new(spare: SpareBits, window: &[u8], offset: u64) -> Self {
        let mut engine = Inflate::new(false, 15);
        // Neither can fail on a new stream. Spare bits that make no sense fail the first step too.
        let _ = engine.set_dictionary(window);
        let _ = engine.decompress(&lead_in(spare), &mut [0], InflateFlush::NoFlush);
        Self {
            engine,
            window: window.to_vec(),
            len: 0,
            blocks: [BlockStart { output: 0, input: offset }; 2],
            unproven: Vec::new(),
            checkpoints: Checkpoints::default(),
        }
    }

    /// The length of the output so far.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Fills `output`, as far as the input at hand goes.
    pub fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Progress {
        output.resize(output.capacity(), 0);
        let mut filled = 0;
        let progress = loop {
            let (ahead, room) = (input.fill(), &mut output[filled..]);
            let (read, written) = (self.engine.total_in(), self.engine.total_out());
            let status = self.engine.decompress(ahead, room, InflateFlush::Block);
            let used = (self.engine.total_in() - read) as usize;
            let made = (self.engine.total_out() - written) as usize;
            let (last_byte, is_dry) = (ahead[..used].last().copied(), ahead.is_empty());
            // With both input and room to spare, only the end of a block stops the library.
            let ends_block = used < ahead.len() && made < room.len();
            input.consume(used);
            (filled, self.len) = (filled + made, self.len + made as u64);
            match status {
                Err(_) => break Progress::Broken,
                Ok(Status::StreamEnd) => {
                    self.end_block(input.position());
                    break Progress::Finished;
                }
                Ok(_) if is_dry && made == 0 => {
                    break if self.is_finished() { Progress::Finished } else { Progress::Starved };
                }
                Ok(_) if ends_block => self.end_block(input.position()),
                Ok(_) => {
                    self.checkpoints.pass(input.position());
                    break Progress::More;
                }
            }
            if let Some(last_byte) = last_byte
                && self.checkpoints.is_due(self.len)
            {
                let mut window = self.window.clone();
                slide(&mut window, &output[..filled], WINDOW_LEN);
                self.checkpoints.try_at(self.len, input, last_byte, window);
            }
        };
        output.truncate(filled);
        slide(&mut self.window, output, WINDOW_LEN);
        progress
    }

    /// The library stops after the last block as after any other, and says so only when asked again.
    fn is_finished(&mut self) -> bool {
        self.engine.decompress(&[], &mut [], InflateFlush::NoFlush) == Ok(Status::StreamEnd)
    }

    /// A checkpoint that has become certain, with the length of the output before it.
    pub fn checkpoint(&mut self) -> Option<(u64, Entry)> {
        self.checkpoints.take()
    }

    fn end_block(&mut self, offset: u64) {
        let start = self.blocks[1];
        let (len, packed_len) = (self.len - start.output, offset - start.input);
        if len == 0 {
            return;
        }
        if 2 * len < 3 * packed_len {
            self.mark_unproven(start.output..self.len + WINDOW_LEN as u64);
        }
        self.blocks = [start, BlockStart { output: self.len, input: offset }];
    }

    fn mark_unproven(&mut self, range: Range<u64>) {
        let is_full = self.unproven.len() == MAX_UNPROVEN;
        match self.unproven.last_mut() {
            Some(last) if is_full || last.end >= range.start => last.end = range.end,
            _ => self.unproven.push(range),
        }
    }

    /// After a failure, gives the offset of the last block that can have been sound. A decoder that
    /// goes astray may get through the block that it is in, but hardly through another.
    pub fn give_up(&mut self) -> u64 {
        self.mark_unproven(self.blocks[0].output..u64::MAX);
        self.blocks[0].input
    }

    pub fn unproven(&self) -> &[Range<u64>] {
        &self.unproven
    }
}

//! A gzip stream read at random, from the nearest checkpoint.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::gzip::{Checkpoint, TRAILER_LEN, skip_header};
use super::inflater::{Inflater, Step};
use crate::damage::StreamFault;
use crate::medium::chunk_cache::{Chunk, ChunkCache};
use crate::medium::input::Input;
use crate::medium::{Flaw, Medium, SharedMedium, at_most, lose, read_in_pieces};

const CHUNK_LEN: usize = 128 << 10;
const LANES: usize = 8;
const MOST_IDLE_CURSORS: usize = 16;

/// Decoders left where a read ended, oldest first. All media share them, to bound memory.
static IDLE: Mutex<Vec<Cursor>> = Mutex::new(Vec::new());

pub struct GzipMedium {
    packed: SharedMedium,
    checkpoints: Vec<Checkpoint>,
    len: u64,
    chunks: ChunkCache,
    /// Each checkpoint's span is decoded in one lane, so that readers of one span share the work
    /// and readers of different ones seldom wait.
    lanes: [Mutex<()>; LANES],
}

struct Cursor {
    checkpoint: usize,
    output: u64,
    input: Input,
    inflater: Inflater,
}

impl GzipMedium {
    pub fn new(packed: SharedMedium, checkpoints: Vec<Checkpoint>, len: u64) -> Self {
        Self { packed, checkpoints, len, chunks: ChunkCache::new(), lanes: Default::default() }
    }

    /// The chunk that holds `offset`, and its checkpoint. Chunks count from their checkpoint.
    fn locate(&self, offset: u64) -> Option<(usize, Range<u64>)> {
        let index = self.checkpoints.partition_point(|it| it.output <= offset).checked_sub(1)?;
        let start = offset - (offset - self.checkpoints[index].output) % CHUNK_LEN as u64;
        let span_end = self.checkpoints.get(index + 1).map_or(self.len, |next| next.output);
        Some((index, start..span_end.min(start + CHUNK_LEN as u64)))
    }

    /// As much of the chunk as can be decoded.
    fn chunk(&self, checkpoint: usize, range: &Range<u64>) -> Option<Chunk> {
        if let Some(chunk) = self.chunks.get(range.start) {
            return Some(chunk);
        }
        let _lane = self.lanes[checkpoint % LANES].lock();
        if let Some(chunk) = self.chunks.get(range.start) {
            return Some(chunk);
        }
        let mut cursor =
            self.idle_cursor(checkpoint, range.start).or_else(|| self.cursor_at(checkpoint))?;
        loop {
            let start = cursor.output;
            let len = at_most(range.end - start, CHUNK_LEN);
            let chunk = Arc::new(cursor.decode(len));
            // A read that failed may succeed later.
            if cursor.input.obstacle().is_none() {
                self.chunks.put(start, chunk.clone());
            }
            if chunk.len() < len {
                return (start == range.start).then_some(chunk);
            }
            if start == range.start {
                cursor.park();
                return Some(chunk);
            }
        }
    }

    fn idle_cursor(&self, checkpoint: usize, wanted: u64) -> Option<Cursor> {
        let mut idle = IDLE.lock();
        let index = idle.iter().rposition(|it| {
            let is_ours = Arc::ptr_eq(it.input.medium(), &self.packed);
            is_ours && it.checkpoint == checkpoint && it.output <= wanted
        })?;
        Some(idle.remove(index))
    }

    fn cursor_at(&self, checkpoint: usize) -> Option<Cursor> {
        let point = &self.checkpoints[checkpoint];
        let mut inflater = Inflater::new();
        inflater.resume(point.spare, &point.window()?);
        let input = Input::new(self.packed.clone(), point.input);
        Some(Cursor { checkpoint, output: point.output, input, inflater })
    }
}

impl Cursor {
    fn park(self) {
        let mut idle = IDLE.lock();
        if idle.len() == MOST_IDLE_CURSORS {
            idle.remove(0);
        }
        idle.push(self);
    }

    /// The next `len` bytes; fewer if the stream breaks off.
    fn decode(&mut self, len: usize) -> Vec<u8> {
        let mut chunk = Vec::with_capacity(len);
        while chunk.len() < len {
            let (step, bytes) = self.inflater.step(&mut self.input, len - chunk.len());
            chunk.extend_from_slice(bytes);
            match step {
                Step::InBlock | Step::BetweenBlocks => {}
                Step::Finished if self.enter_next_member().is_some() => {}
                Step::Finished | Step::Starved | Step::Broken => break,
            }
        }
        self.output += chunk.len() as u64;
        chunk
    }

    fn enter_next_member(&mut self) -> Option<()> {
        self.input.take(TRAILER_LEN)?;
        self.input.skip_while(|byte| byte == 0);
        skip_header(&mut self.input)?;
        self.inflater.restart();
        Some(())
    }
}

impl Medium for GzipMedium {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_pieces(self.len, offset, buffer, |at, rest| {
            let place = self.locate(at);
            if let Some((checkpoint, range)) = &place
                && let Some(chunk) = self.chunk(*checkpoint, range)
                && let Some(bytes @ [_, ..]) = chunk.get((at - range.start) as usize..)
            {
                let count = bytes.len().min(rest.len());
                rest[..count].copy_from_slice(&bytes[..count]);
                return (count, Ok(()));
            }
            let end = place.map_or(self.len, |(_, range)| range.end);
            lose(at..end, rest, StreamFault::ChangedSinceIndexed.of("gzip"))
        })
    }
}

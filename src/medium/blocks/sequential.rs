//! Decoding the blocks in order, from input that can't be read at random.
//!
//! A block is given out once it has decoded and a valid prefix follows it. At the first block for
//! which that fails, the rest of the input is spooled, and the ordinary indexer works out what
//! can be recovered from it. The last block of a sound dump goes the same way.

use std::collections::VecDeque;
use std::io::{BufReader, Read};
use std::sync::Arc;

use super::block::{Decoded, PREFIX_LEN, PrefixLayout};
use super::indexer::Start;
use crate::error::Result;
use crate::medium::unpack::Arrival;
use crate::medium::{Flaw, Joined, SharedMedium, Spool, at_most};
use crate::progress::Progress;

const READ_LEN: usize = 128 << 10;

pub struct SequentialBlocks<R> {
    input: BufReader<R>,
    layout: PrefixLayout,
    block_len: usize,
    /// Input that has been read and not yet decoded. It begins with a prefix.
    pending: Vec<u8>,
    /// The offset of `pending` in the input.
    pending_at: u64,
    ready: VecDeque<Arrival>,
    /// The length of the output so far.
    len: u64,
    /// For the rest of the input. Taken when it is filled.
    spool: Option<Spool>,
    /// The output of the rest, and the offset in it of the next block.
    rest: Option<(SharedMedium, u64)>,
}

impl<R: Read> SequentialBlocks<R> {
    /// `None` unless a raw block and two valid prefixes begin the input.
    pub fn start(input: R, block_len: usize, spool: Spool) -> Option<Self> {
        let mut input = BufReader::with_capacity(READ_LEN, input);
        let mut raw = vec![0; block_len];
        input.read_exact(&mut raw).ok()?;
        let mut blocks = Self {
            input,
            layout: PrefixLayout::ALL[0],
            block_len,
            pending: Vec::new(),
            pending_at: block_len as u64,
            // Each block is checked before it is given out.
            ready: [Arrival::Verified(u64::MAX), Arrival::Data(raw)].into(),
            len: block_len as u64,
            spool: Some(spool),
            rest: None,
        };
        for layout in PrefixLayout::ALL {
            blocks.layout = layout;
            if blocks.decode_block().ok()? {
                return Some(blocks);
            }
        }
        None
    }

    /// False if the input ends before `pending` is that long.
    fn fill(&mut self, len: usize) -> Result<bool> {
        let missing = len.saturating_sub(self.pending.len());
        self.input.by_ref().take(missing as u64).read_to_end(&mut self.pending)?;
        Ok(self.pending.len() >= len)
    }

    /// False if the next block is not plainly sound.
    fn decode_block(&mut self) -> Result<bool> {
        self.fill(PREFIX_LEN)?;
        let Some(prefix) = self.layout.parse(&self.pending, self.block_len) else {
            return Ok(false);
        };
        let end = PREFIX_LEN + prefix.payload_len;
        if !self.fill(end + PREFIX_LEN)?
            || self.layout.parse(&self.pending[end..], self.block_len).is_none()
        {
            return Ok(false);
        }
        let mut block = vec![0; self.block_len];
        let decoded = prefix.method.decode(&self.pending[PREFIX_LEN..end], &mut block);
        if decoded != Decoded::Whole(self.block_len) {
            return Ok(false);
        }
        self.pending.drain(..end);
        self.pending_at += end as u64;
        self.len += self.block_len as u64;
        self.ready.push_back(Arrival::Data(block));
        Ok(true)
    }

    fn index_rest(&mut self, mut spool: Spool) -> Result<()> {
        while !self.pending.is_empty() {
            spool.write(&self.pending)?;
            self.pending.clear();
            self.fill(READ_LEN)?;
        }
        // Zeros stand for the input that has gone, so that messages give true offsets.
        let mut packed = Joined::default();
        packed.push_zeros(self.pending_at);
        let context = spool.context().clone();
        packed.push(spool.finish()?);
        let packed: SharedMedium = Arc::new(packed);
        let progress = Progress::start("Indexing", Some(packed.len()));
        let index = Start::at_prefix(self.pending_at, self.layout, self.block_len).index(
            &*packed,
            &|_| false,
            &progress,
        );
        self.ready.extend(index.warning.map(|fault| Arrival::Warning(fault.into())));
        self.rest = Some((index.open(packed, &context), self.pending_at));
        Ok(())
    }

    fn read_rest(&mut self) {
        let Some((rest, offset)) = &mut self.rest else { return };
        let mut block = vec![0; at_most(rest.len() - *offset, self.block_len)];
        if block.is_empty() {
            return;
        }
        let end = self.len + block.len() as u64;
        if let Err(flaw) = rest.read_at(*offset, &mut block) {
            let start = self.len + flaw.range.start.saturating_sub(*offset);
            self.ready.push_back(Arrival::Flaw(Flaw { range: start..end, ..flaw }));
        }
        (*offset, self.len) = (*offset + block.len() as u64, end);
        self.ready.push_back(Arrival::Data(block));
    }

    /// Adds nothing to `ready` only at the end.
    fn advance(&mut self) -> Result<()> {
        if self.spool.is_some() && self.decode_block()? {
            return Ok(());
        }
        if let Some(spool) = self.spool.take() {
            self.index_rest(spool)?;
        }
        self.read_rest();
        Ok(())
    }
}

impl<R: Read> Iterator for SequentialBlocks<R> {
    type Item = Result<Arrival>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty()
            && let Err(error) = self.advance()
        {
            return Some(Err(error));
        }
        self.ready.pop_front().map(Ok)
    }
}

//! Blocks of one length, each compressed on its own behind a four-byte prefix, as Linux dump
//! writes them with `-z`, `-j` or `-y`.
//!
//! ```text
//! input   | first block, raw | prefix payload | prefix payload | prefix stored block |
//! output  | block 0          | block 1        | block 2        | block 3             |
//! ```
//!
//! Every block unpacks to the same length, so `indexer` need only follow the prefixes, and decodes
//! nothing unless the chain breaks. The index keeps one [`Span`] for each 16 KiB or more of input.
//! A read fetches a span, steps through its prefixes, and decodes the blocks that it wants.

mod block;
mod indexer;
mod sequential;

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chunk_cache::ChunkCache;
use super::{Access, Flaw, Flaws, Latency, Medium, Severity, SharedMedium};
use super::{at_most, lose, read_in_steps};
use crate::context::Context;
use crate::damage::BlockFault;
pub use block::{Decoded, Method, PREFIX_LEN, PrefixLayout};
pub use indexer::Start;
pub use sequential::SequentialBlocks;

/// What a span of the input holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Content {
    /// Whole blocks, each behind its prefix.
    Prefixed,
    /// One payload with no prefix to go by. It may be cut short.
    Bare(Method),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Span {
    output: Range<u64>,
    input: Range<u64>,
    content: Content,
}

/// Where the blocks lie. Between spans the output is lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlockIndex {
    pub layout: PrefixLayout,
    pub block_len: usize,
    spans: Vec<Span>,
    len: u64,
    flaws: Flaws,
    /// `Stored` if no block is compressed.
    pub method: Method,
    pub warning: Option<BlockFault>,
    /// Where bytes follow that are no blocks of this volume.
    pub rest: Option<u64>,
}

impl BlockIndex {
    /// The output and input of each span, and whether it is a raw block, if they follow one another
    /// from the start with nothing amiss.
    pub fn sound_spans(&self) -> Option<impl Iterator<Item = (Range<u64>, Range<u64>, bool)>> {
        let follows = |[last, span]: &[Span; 2]| {
            (last.output.end, last.input.end) == (span.output.start, span.input.start)
                && span.content == Content::Prefixed
        };
        let (first, last) = (self.spans.first()?, self.spans.last()?);
        let is_raw = |span: &Span| span.content == Content::Bare(Method::Stored);
        let is_sound = self.warning.is_none()
            && self.flaws.as_slice().is_empty()
            && (first.output.start..last.output.end) == (0..self.len)
            && (first.content == Content::Prefixed
                || is_raw(first) && first.output.end == self.block_len as u64)
            && self.spans.windows(2).filter_map(|pair| pair.first_chunk()).all(follows);
        let describe = move |span: &Span| (span.output.clone(), span.input.clone(), is_raw(span));
        is_sound.then(|| self.spans.iter().map(describe))
    }

    pub fn open(mut self, packed: SharedMedium, context: &Context) -> SharedMedium {
        let flaws = std::mem::take(&mut self.flaws);
        flaws.over(Arc::new(Blocks { packed, index: self, cache: ChunkCache::new(context) }))
    }
}

struct Blocks {
    packed: SharedMedium,
    index: BlockIndex,
    cache: ChunkCache,
}

/// One block, ready to decode.
struct PackedBlock<'a> {
    output: Range<u64>,
    input: u64,
    method: Method,
    payload: &'a [u8],
    /// A flaw of the medium below may touch the payload.
    suspect: bool,
}

impl Blocks {
    fn read_span(&self, access: Access, span: &Span, at: u64, data: &mut [u8]) -> Result<(), Flaw> {
        let mut bytes = vec![0; (span.input.end - span.input.start) as usize];
        let suspect = self.packed.fill(access, span.input.start, &mut bytes).is_err();
        let mut blocks = self.blocks_of(span, &bytes, suspect);
        read_in_steps(span.output.end, at, data, |at, rest| {
            match blocks.find(|block| block.output.contains(&at)) {
                Some(block) => {
                    let count = at_most(block.output.end - at, rest.len());
                    (count, self.read_block(&block, at, &mut rest[..count]))
                }
                None => lose(at..span.output.end, rest, BlockFault::Changed),
            }
        })
    }

    /// The blocks of a span whose input is `bytes`.
    fn blocks_of<'a>(
        &'a self,
        span: &'a Span,
        bytes: &'a [u8],
        suspect: bool,
    ) -> impl Iterator<Item = PackedBlock<'a>> {
        let block_len = self.index.block_len;
        let mut used = 0;
        span.output.clone().step_by(block_len).map_while(move |start| {
            let (method, range) = match span.content {
                Content::Bare(method) => (method, 0..bytes.len()),
                Content::Prefixed => {
                    let prefix = self.index.layout.parse(&bytes[used..], block_len)?;
                    (prefix.method, used + PREFIX_LEN..used + PREFIX_LEN + prefix.payload_len)
                }
            };
            used = range.end;
            let output = start..span.output.end.min(start + block_len as u64);
            let input = span.input.start + range.start as u64;
            Some(PackedBlock { output, input, method, payload: bytes.get(range)?, suspect })
        })
    }

    /// A block that is wanted whole goes straight to the reader. Any other will be wanted again.
    fn read_block(&self, block: &PackedBlock, at: u64, data: &mut [u8]) -> Result<(), Flaw> {
        if data.len() == self.index.block_len {
            return self.decode(block, data);
        }
        let mut whole = vec![0; self.index.block_len];
        let outcome = self.decode(block, &mut whole);
        whole.truncate((block.output.end - block.output.start) as usize);
        data.copy_from_slice(&whole[(at - block.output.start) as usize..][..data.len()]);
        if outcome.is_ok() {
            self.cache.put(block.output.start, Arc::new(whole));
        }
        outcome
    }

    fn decode(&self, block: &PackedBlock, whole: &mut [u8]) -> Result<(), Flaw> {
        let len = (block.output.end - block.output.start) as usize;
        let decoded = block.method.decode(block.payload, whole);
        let verified = decoded == Decoded::Whole(len) && block.method.has_checksum();
        let below = if block.suspect && !verified {
            self.packed.peek_at(block.input, &mut vec![0; block.payload.len()]).err()
        } else {
            None
        };
        if decoded == Decoded::Whole(len) || len < whole.len() && decoded == Decoded::Partial(len) {
            return below
                .map_or(Ok(()), |flaw| Err(Flaw::doubtful(block.output.clone(), flaw.cause)));
        }
        whole.fill(0);
        let broken = || BlockFault::Undecodable { at: block.input }.into();
        Err(Flaw::lost(block.output.clone(), below.map_or_else(broken, |flaw| flaw.cause)))
    }

    /// The flaws of the blocks that `input` touches.
    fn flaws_from(&self, input: Range<u64>) -> Vec<Flaw> {
        let spans = &self.index.spans;
        let later = &spans[spans.partition_point(|span| span.input.end <= input.start)..];
        let touched = later.iter().take_while(|span| span.input.start < input.end);
        let starts = touched.flat_map(|span| span.output.clone().step_by(self.index.block_len));
        starts.filter_map(|start| self.peek_at(start, &mut [0]).err()).collect()
    }
}

impl Medium for Blocks {
    fn len(&self) -> u64 {
        self.index.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        // A placeholder would not decode.
        let access = if access == Access::Skim { Access::Read } else { access };
        let spans = &self.index.spans;
        read_in_steps(self.index.len, offset, buffer, |at, rest| {
            let span = spans.get(spans.partition_point(|span| span.output.end <= at));
            let Some(span) = span.filter(|span| span.output.start <= at) else {
                let end = span.map_or(self.index.len, |span| span.output.start);
                return lose(at..end, rest, BlockFault::Missing);
            };
            let within = ((at - span.output.start) % self.index.block_len as u64) as usize;
            if let Some(block) = self.cache.get(at - within as u64) {
                let count = rest.len().min(block.len() - within);
                rest[..count].copy_from_slice(&block[within..within + count]);
                return (count, Ok(()));
            }
            let count = at_most(span.output.end - at, rest.len());
            (count, self.read_span(access, span, at, &mut rest[..count]))
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let located = |flaw: &Flaw| flaw.severity != Severity::Unlocated;
        let below = self.packed.known_flaws().into_iter().filter(located);
        below.flat_map(|flaw| self.flaws_from(flaw.range)).collect::<Flaws>().as_slice().to_vec()
    }

    fn latency(&self) -> Latency {
        self.packed.latency()
    }
}

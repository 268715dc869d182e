//! Blocks of one length, each compressed on its own behind a four-byte prefix, as Linux dump
//! writes them.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chunk_cache::ChunkCache;
use super::{Access, Flaw, Flaws, Medium, PEEK, READ, Severity, SharedMedium};
use super::{at_most, read_in_pieces};

pub const PREFIX_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    Stored,
    Zlib,
    Bzip2,
    Lzo,
}

/// How much of a payload made sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoded {
    /// All of it, to so many bytes.
    Whole(usize),
    /// It ends early, after so many bytes.
    Partial(usize),
    Broken,
}

thread_local! {
    static ZLIB: RefCell<flate2::Decompress> = RefCell::new(flate2::Decompress::new(true));
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stored => "stored",
            Self::Zlib => "zlib",
            Self::Bzip2 => "bzip2",
            Self::Lzo => "LZO",
        }
    }

    pub fn has_checksum(self) -> bool {
        matches!(self, Self::Zlib | Self::Bzip2)
    }

    /// Whether a payload can begin with `head`.
    pub fn may_start(self, head: &[u8]) -> bool {
        match (self, head) {
            (Self::Zlib, &[0x78, flags, ..]) => u16::from_be_bytes([0x78, flags]) % 31 == 0,
            (Self::Bzip2, [b'B', b'Z', ..]) | (Self::Stored | Self::Lzo, _) => true,
            _ => false,
        }
    }

    pub fn decode(self, payload: &[u8], block: &mut [u8]) -> Decoded {
        let judge = |ended: bool, used: u64, made: u64| match (ended, used == payload.len() as u64)
        {
            (true, true) => Decoded::Whole(made as usize),
            (false, true) => Decoded::Partial(made as usize),
            (_, false) => Decoded::Broken,
        };
        match self {
            Self::Stored if payload.len() <= block.len() => {
                block[..payload.len()].copy_from_slice(payload);
                judge(payload.len() == block.len(), payload.len() as u64, payload.len() as u64)
            }
            Self::Stored => Decoded::Broken,
            Self::Zlib => ZLIB.with_borrow_mut(|zlib| {
                zlib.reset(true);
                let status = zlib.decompress(payload, block, flate2::FlushDecompress::Finish);
                status.map_or(Decoded::Broken, |status| {
                    judge(status == flate2::Status::StreamEnd, zlib.total_in(), zlib.total_out())
                })
            }),
            Self::Bzip2 => {
                let mut bzip2 = bzip2::Decompress::new(false);
                bzip2.decompress(payload, block).map_or(Decoded::Broken, |status| {
                    judge(status == bzip2::Status::StreamEnd, bzip2.total_in(), bzip2.total_out())
                })
            }
            Self::Lzo => lzokay::decompress::decompress(payload, block)
                .map_or(Decoded::Broken, Decoded::Whole),
        }
    }
}

/// How a writer's compiler laid out the prefix's bit fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PrefixLayout {
    big_endian: bool,
    length_in_low_bits: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub method: Method,
    pub payload_len: usize,
}

impl PrefixLayout {
    /// The usual two come first.
    pub const ALL: [Self; 4] = [
        Self { big_endian: false, length_in_low_bits: false },
        Self { big_endian: true, length_in_low_bits: true },
        Self { big_endian: false, length_in_low_bits: true },
        Self { big_endian: true, length_in_low_bits: false },
    ];

    /// The prefix that `bytes` begin with, if it suits blocks of `block_len` bytes.
    pub fn parse(self, bytes: &[u8], block_len: usize) -> Option<Prefix> {
        let bytes = *bytes.first_chunk()?;
        let word =
            if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
        let (compressed, method, len) = if self.length_in_low_bits {
            (word >> 31, word >> 28 & 7, word & 0x0FFF_FFFF)
        } else {
            (word & 1, word >> 1 & 7, word >> 4)
        };
        let payload_len = len as usize;
        let method = *[Method::Zlib, Method::Bzip2, Method::Lzo].get(method as usize)?;
        match compressed {
            0 => {
                (payload_len == block_len).then_some(Prefix { method: Method::Stored, payload_len })
            }
            _ => (4..=block_len).contains(&payload_len).then_some(Prefix { method, payload_len }),
        }
    }
}

/// What a stretch of the input holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    /// Whole blocks, each behind its prefix.
    Prefixed,
    /// One payload with no prefix to go by. It may be cut short.
    Bare(Method),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Span {
    pub output: Range<u64>,
    pub input: Range<u64>,
    pub content: Content,
}

/// Where the blocks lie. Between spans the output is lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlockIndex {
    pub layout: PrefixLayout,
    pub block_len: usize,
    pub spans: Vec<Span>,
    pub len: u64,
    pub flaws: Flaws,
}

impl BlockIndex {
    pub fn open(mut self, packed: SharedMedium) -> SharedMedium {
        let flaws = std::mem::take(&mut self.flaws);
        flaws.over(Arc::new(Blocks { packed, index: self, cache: ChunkCache::new() }))
    }
}

struct Blocks {
    packed: SharedMedium,
    index: BlockIndex,
    cache: ChunkCache,
}

/// One block, ready to decode.
struct Packed<'a> {
    output: Range<u64>,
    input: u64,
    method: Method,
    payload: &'a [u8],
    /// A flaw of the medium below may touch the payload.
    suspect: bool,
}

impl Blocks {
    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let spans = &self.index.spans;
        read_in_pieces(self.index.len, offset, buffer, |at, rest| {
            let span = spans.get(spans.partition_point(|span| span.output.end <= at));
            let Some(span) = span.filter(|span| span.output.start <= at) else {
                let end = span.map_or(self.index.len, |span| span.output.start);
                return lose(at..end, rest, "its compressed block is missing");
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

    fn read_span(&self, access: Access, span: &Span, at: u64, data: &mut [u8]) -> Result<(), Flaw> {
        let mut bytes = vec![0; (span.input.end - span.input.start) as usize];
        let suspect = access(&*self.packed, span.input.start, &mut bytes).is_err();
        let mut blocks = self.blocks_of(span, &bytes, suspect);
        read_in_pieces(span.output.end, at, data, |at, rest| {
            match blocks.find(|block| block.output.contains(&at)) {
                Some(block) => {
                    let count = at_most(block.output.end - at, rest.len());
                    (count, self.read_block(&block, at, &mut rest[..count]))
                }
                None => {
                    lose(at..span.output.end, rest, "the archive has changed, or can't be read")
                }
            }
        })
    }

    /// The blocks of a span whose input is `bytes`.
    fn blocks_of<'a>(
        &'a self,
        span: &'a Span,
        bytes: &'a [u8],
        suspect: bool,
    ) -> impl Iterator<Item = Packed<'a>> {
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
            Some(Packed { output, input, method, payload: bytes.get(range)?, suspect })
        })
    }

    /// A block that is wanted whole goes straight to the reader. Any other will be wanted again.
    fn read_block(&self, block: &Packed, at: u64, data: &mut [u8]) -> Result<(), Flaw> {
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

    fn decode(&self, block: &Packed, whole: &mut [u8]) -> Result<(), Flaw> {
        let len = (block.output.end - block.output.start) as usize;
        let decoded = block.method.decode(block.payload, whole);
        let verified = decoded == Decoded::Whole(len) && block.method.has_checksum();
        let below = (block.suspect && !verified)
            .then(|| self.packed.peek_at(block.input, &mut vec![0; block.payload.len()]).err())
            .flatten();
        if decoded == Decoded::Whole(len) || len < whole.len() && decoded == Decoded::Partial(len) {
            return below
                .map_or(Ok(()), |flaw| Err(Flaw::doubtful(block.output.clone(), flaw.cause)));
        }
        whole.fill(0);
        let broken = || format!("the compressed block at byte {} is damaged", block.input);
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

/// Zeroes as much of `rest` as lies in `range`.
fn lose(range: Range<u64>, rest: &mut [u8], cause: &str) -> (usize, Result<(), Flaw>) {
    let count = at_most(range.end - range.start, rest.len());
    rest[..count].fill(0);
    (count, Err(Flaw::lost(range, cause)))
}

impl Medium for Blocks {
    fn len(&self) -> u64 {
        self.index.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.fill(READ, offset, buffer)
    }

    fn peek_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.fill(PEEK, offset, buffer)
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        let located = |flaw: &Flaw| flaw.severity != Severity::Unlocated;
        let below = self.packed.known_flaws().into_iter().filter(located);
        below.flat_map(|flaw| self.flaws_from(flaw.range)).collect::<Flaws>().as_slice().to_vec()
    }
}

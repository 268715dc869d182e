//! Finding the blocks by their prefixes, and finding them again after damage.

use std::ops::Range;

use super::block::{Decoded, Method, PREFIX_LEN, Prefix, PrefixLayout};
use super::{BlockIndex, Content, Span};
use crate::damage::BlockFault;
use crate::medium::{Buffered, Flaw, Flaws, Medium, at_most, bytes_at, is_zeros, search};
use crate::progress::Progress;

const MAX_BLOCK_LEN: usize = 1 << 20;
const RECORD_LEN: usize = 1024;
/// Spans take at least this much input, and more where there would be too many.
const MIN_SPAN_LEN: u64 = 16 << 10;
const MAX_SPANS: u64 = 500_000;
/// After this many breaks the rest is indexed as a volume of its own.
const MAX_BREAKS: usize = 5000;

/// The first prefix of a volume, or of what is left of one.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    at: u64,
    layout: PrefixLayout,
    block_len: usize,
    /// The medium begins with a block that has no prefix, or with this much of its end.
    raw_len: u64,
}

impl Start {
    /// For a medium with a prefix at `at`. What is before that becomes output as it stands.
    pub(super) fn at_prefix(at: u64, layout: PrefixLayout, block_len: usize) -> Self {
        Self { at, layout, block_len, raw_len: at }
    }

    /// For a medium that begins with a whole raw block, and a prefix after it.
    pub fn after_raw_block(medium: &dyn Medium, block_len: usize) -> Option<Self> {
        let at = block_len as u64;
        let head = bytes_at(medium, at, PREFIX_LEN + 2);
        let layout = PrefixLayout::ALL.into_iter().find(|&layout| {
            let Some(prefix) = layout.parse(&head, block_len) else { return false };
            let next = at + (PREFIX_LEN + prefix.payload_len) as u64;
            prefix.method.may_start(&head[PREFIX_LEN..])
                && (next >= medium.len()
                    || BlockChain { medium, layout, block_len }.is_confirmed(at))
        })?;
        Some(Self { at, layout, block_len, raw_len: at })
    }

    /// The first sound block to start before `end`. `raw` tells the length of blocks and whether
    /// the first is whole, where the medium begins with some of a raw one.
    pub fn find(medium: &dyn Medium, end: u64, raw: Option<(usize, bool)>) -> Option<Self> {
        let mut block = vec![0; MAX_BLOCK_LEN];
        search(medium, 0..end, PREFIX_LEN + 2, |offset, window| {
            window.windows(PREFIX_LEN + 2).zip(offset..).find_map(|(head, at)| {
                PrefixLayout::ALL.into_iter().find_map(|layout| {
                    let prefix = layout.parse(head, raw.map_or(MAX_BLOCK_LEN, |(len, _)| len))?;
                    if !prefix.method.may_start(&head[PREFIX_LEN..]) {
                        return None;
                    }
                    let block_len = match raw {
                        Some((len, _)) => len,
                        None if prefix.method == Method::Stored => return None,
                        None => unpacked_len(medium, at, prefix, &mut block)?,
                    };
                    let raw_len = match raw {
                        Some(_) if at <= block_len as u64 => at,
                        Some((_, true)) => block_len as u64,
                        _ => 0,
                    };
                    let is_sound = BlockChain { medium, layout, block_len }.is_confirmed(at);
                    is_sound.then_some(Self { at, layout, block_len, raw_len })
                })
            })
        })
    }

    /// If `dd conv=sync` has padded every block to one length: that length, and the paddings.
    pub fn paddings(self, medium: &dyn Medium) -> Option<(u64, Vec<Range<u64>>)> {
        const MAX_PADDINGS: u64 = 2 << 20;
        let Self { at: period, layout, block_len, raw_len } = self;
        if raw_len != block_len as u64 || period <= raw_len || medium.len() / period > MAX_PADDINGS
        {
            return None;
        }
        let chain = BlockChain { medium: &Buffered::new(medium), layout, block_len };
        let padding_after = |start: u64| {
            let (_, end) = chain.prefix(start)?;
            (end <= start + period).then_some(end..start + period)
        };
        // Blocks that were zeroed leave the same first gap, but no second one.
        let are_zeros = |range: &Range<u64>| {
            is_zeros(&bytes_at(medium, range.start, (range.end - range.start) as usize))
        };
        if !are_zeros(&(raw_len..period))
            || !padding_after(period).is_some_and(|padding| are_zeros(&padding))
        {
            return None;
        }
        let later = (period..medium.len()).step_by(period as usize).filter_map(padding_after);
        let paddings = std::iter::once(raw_len..period).chain(later);
        Some((
            period,
            paddings
                .filter(|range| !range.is_empty() && range.start < medium.len())
                .map(|range| range.start..range.end.min(medium.len()))
                .collect(),
        ))
    }

    pub fn is_at_start(self) -> bool {
        self.at == 0
    }

    /// Follows the prefixes to the end, or to bytes for which `starts_volume` holds.
    pub fn index(
        self,
        medium: &dyn Medium,
        starts_volume: &dyn Fn(&[u8]) -> bool,
        progress: &Progress,
    ) -> BlockIndex {
        let Self { at, layout, block_len, raw_len } = self;
        let index = BlockIndex {
            layout,
            block_len,
            spans: Vec::new(),
            len: 0,
            flaws: Flaws::default(),
            method: Method::Stored,
            warning: None,
            rest: None,
        };
        let mut indexer =
            BlockIndexer { blocks: BlockChain { medium, layout, block_len }, starts_volume, index };
        indexer.push(0..raw_len, raw_len, Content::Bare(Method::Stored));
        if at > raw_len {
            indexer.salvage(raw_len..at);
        }
        let mut next = Some(at);
        for _ in 0..MAX_BREAKS {
            let Some(at) = next else { break };
            next = indexer.run_from(at, progress);
        }
        BlockIndex { rest: next.or(indexer.index.rest), ..indexer.index }
    }
}

/// The length of the block at `at`, if it decodes to whole records.
fn unpacked_len(medium: &dyn Medium, at: u64, prefix: Prefix, block: &mut [u8]) -> Option<usize> {
    let payload = bytes_at(medium, at + PREFIX_LEN as u64, prefix.payload_len);
    match prefix.method.decode(&payload, block) {
        Decoded::Whole(len @ 1..) if len % RECORD_LEN == 0 => Some(len),
        _ => None,
    }
}

/// The blocks of a medium, each found from the prefix before it.
#[derive(Clone, Copy)]
struct BlockChain<'a> {
    medium: &'a dyn Medium,
    layout: PrefixLayout,
    block_len: usize,
}

impl BlockChain<'_> {
    /// The prefix at `at`, and where its block ends.
    fn prefix(self, at: u64) -> Option<(Prefix, u64)> {
        let mut bytes = [0; PREFIX_LEN];
        // A flaw is ignored here: a wrong prefix fails to parse, or its block fails to decode.
        let _ = self.medium.read_at(at, &mut bytes);
        let prefix = self.layout.parse(&bytes, self.block_len)?;
        Some((prefix, at + (PREFIX_LEN + prefix.payload_len) as u64))
    }

    fn decode(self, method: Method, payload: Range<u64>) -> Decoded {
        let len = at_most(payload.end.saturating_sub(payload.start), self.block_len + 1);
        method.decode(&bytes_at(self.medium, payload.start, len), &mut vec![0; self.block_len])
    }

    fn is_whole(self, method: Method, payload: Range<u64>) -> bool {
        self.decode(method, payload) == Decoded::Whole(self.block_len)
    }

    /// Whether a block surely starts at `at`: it decodes, or if stored, another prefix follows.
    fn is_confirmed(self, at: u64) -> bool {
        self.prefix(at).is_some_and(|(prefix, end)| match prefix.method {
            Method::Stored => end == self.medium.len() || self.prefix(end).is_some(),
            method => self.is_whole(method, at + PREFIX_LEN as u64..end),
        })
    }
}

struct BlockIndexer<'a> {
    blocks: BlockChain<'a>,
    starts_volume: &'a dyn Fn(&[u8]) -> bool,
    index: BlockIndex,
}

impl BlockIndexer<'_> {
    /// Takes in blocks up to the next break, and tells where to go on. A block is only taken once
    /// something sound is seen to follow it.
    fn run_from(&mut self, mut at: u64, progress: &Progress) -> Option<u64> {
        let (blocks, len) = (self.blocks, self.blocks.medium.len());
        let (mut prefix, mut end) = blocks.prefix(at)?;
        loop {
            if prefix.method != Method::Stored {
                self.index.method = prefix.method;
            }
            let Some(next) = blocks.prefix(end) else { break };
            self.push(at..end, blocks.block_len as u64, Content::Prefixed);
            (at, (prefix, end)) = (end, next);
            progress.reach(at);
        }
        let payload = at + PREFIX_LEN as u64;
        let ends_well = end == len || self.is_volume(end);
        let found = if ends_well { Some(end) } else { self.find_sound(payload) };
        let is_inside = found.map_or(end > len, |found| found < end);
        if ends_well || !is_inside && blocks.is_whole(prefix.method, payload..end) {
            let start = self.index.len;
            self.push(at..end, blocks.block_len as u64, Content::Prefixed);
            let is_mended = found.is_none_or(|found| found == end || self.salvage(end..found));
            let is_padded =
                || found.is_none() && is_zeros(&bytes_at(blocks.medium, end, RECORD_LEN));
            // Bytes lost from a stored block would show only as nonsense after it.
            if prefix.method == Method::Stored
                && !(ends_well || is_mended && found.is_some() || is_padded())
            {
                let doubt = Flaw::doubtful(start..start + blocks.block_len as u64, broken_at(end));
                self.index.flaws =
                    self.index.flaws.as_slice().iter().cloned().chain([doubt]).collect();
            }
            if found.is_none() {
                self.index.rest = Some(end);
            }
        } else {
            self.take_broken(prefix.method, at..found.unwrap_or(len), end);
        }
        let found = found.filter(|&found| found < len)?;
        if self.is_volume(found) {
            self.index.rest = Some(found);
            return None;
        }
        Some(found)
    }

    /// Takes a block that fills `input`, though its prefix says that it ends at `stated_end`.
    fn take_broken(&mut self, method: Method, input: Range<u64>, stated_end: u64) {
        let payload = input.start + PREFIX_LEN as u64..input.end;
        let is_last = input.end == self.blocks.medium.len();
        match self.blocks.decode(method, payload.clone()) {
            // No warning: a full medium ends so, and the next volume then holds the block again.
            Decoded::Partial(len) if is_last && stated_end > input.end => {
                self.push(payload, len as u64, Content::Bare(method));
            }
            _ => drop(self.salvage(input)),
        }
    }

    /// Accounts for bytes between sound blocks, and tells whether only a prefix was damaged.
    fn salvage(&mut self, input: Range<u64>) -> bool {
        self.index.warning.get_or_insert_with(|| broken_at(input.start));
        let (payload, block_len) =
            (input.start + PREFIX_LEN as u64..input.end, self.blocks.block_len as u64);
        let mut methods = [Method::Zlib, Method::Bzip2].into_iter();
        let method = methods.find(|&method| self.blocks.is_whole(method, payload.clone()));
        if let Some(method) = method {
            self.push(payload, block_len, Content::Bare(method));
        } else {
            let start = self.index.len;
            self.index.len += block_len;
            self.index.flaws.push(Flaw::lost(start..self.index.len, broken_at(input.start)));
        }
        method.is_some()
    }

    fn is_volume(&self, at: u64) -> bool {
        (self.starts_volume)(&bytes_at(self.blocks.medium, at, RECORD_LEN))
    }

    /// The first block or volume from `from` on.
    fn find_sound(&self, from: u64) -> Option<u64> {
        let BlockChain { medium, layout, block_len } = self.blocks;
        search(medium, from..u64::MAX, RECORD_LEN, |offset, window| {
            (offset..).zip(0..window.len()).find_map(|(at, index)| {
                let head = &window[index..];
                let is_block =
                    layout.parse(head, block_len).is_some() && self.blocks.is_confirmed(at);
                (is_block || (self.starts_volume)(head)).then_some(at)
            })
        })
    }

    fn push(&mut self, input: Range<u64>, len: u64, content: Content) {
        let output = self.index.len..self.index.len + len;
        self.index.len = output.end;
        let longest = MIN_SPAN_LEN.max(self.blocks.medium.len() / MAX_SPANS);
        match self.index.spans.last_mut() {
            _ if output.is_empty() => {}
            Some(last)
                if (last.content, content) == (Content::Prefixed, Content::Prefixed)
                    && (last.input.end, last.output.end) == (input.start, output.start)
                    && last.input.end - last.input.start < longest =>
            {
                (last.input.end, last.output.end) = (input.end, output.end);
            }
            _ => self.index.spans.push(Span { output, input, content }),
        }
    }
}

fn broken_at(at: u64) -> BlockFault {
    BlockFault::ChainBroken { at }
}

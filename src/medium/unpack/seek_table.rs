//! All that is needed to decode a stream from the middle, and its form in an index.

use std::sync::Arc;

use super::codec::{Entry, EntryKind, MAX_UNIT_LEN, dump_blocks};
use super::decoded::Decoded;
use super::{Compression, Spooling};
use crate::error::Result;
use crate::medium::blocks::BlockIndex;
use crate::medium::index::{
    Checkpoint, CheckpointWriter, Checkpoints, CompressionEntry, Effort, IndexFile, IndexWriter,
    LayerEntry,
};
use crate::medium::{Scratch, SharedMedium};

/// A stream with one checkpoint is spooled only if it is longer than this. Less stays in memory.
pub const MAX_UNSPOOLED_LEN: u64 = 16 << 20;
/// The input between two checkpoints among Linux dump's blocks.
const BLOCKS_SPAN_LEN: u64 = 128 << 10;

#[derive(Clone)]
pub struct SeekTable {
    pub compression: Compression,
    /// Of the output.
    pub len: u64,
    /// Where bytes follow that are no part of the stream.
    pub rest: Option<u64>,
    /// The most that one of the stream's decoders took.
    pub(super) decoder_memory: u64,
    pub(super) checkpoints: Arc<Checkpoints>,
}

impl SeekTable {
    /// That of `layer`, if it is decoded by a method that is known.
    pub fn load(file: &IndexFile, layer: &LayerEntry) -> Option<Self> {
        let entry = layer.compression.as_ref()?;
        Some(Self {
            compression: Compression::of_method(&entry.method)?,
            len: layer.length,
            rest: entry.input_end,
            decoder_memory: entry.memory.min(u32::MAX.into()),
            checkpoints: Arc::new(file.checkpoints(entry)),
        })
    }

    /// That of Linux dump's compressed blocks, if all of them are sound.
    pub fn of_blocks(index: &BlockIndex, scratch: &Scratch) -> Option<Self> {
        let mut checkpoints = CheckpointWriter::new(scratch, Effort::Small);
        let mut last: Option<Checkpoint> = None;
        for (output, input, is_raw) in index.sound_spans()? {
            match &mut last {
                Some(last) if last.input.end - last.input.start < BLOCKS_SPAN_LEN => {
                    (last.output.end, last.input.end) = (output.end, input.end);
                }
                _ => {
                    let state = Some(dump_blocks::state(index.layout, index.block_len, is_raw)?);
                    let ended =
                        last.replace(Checkpoint { output, input, state, window: Vec::new() });
                    ended.iter().try_for_each(|ended| checkpoints.push(ended)).ok()?;
                }
            }
        }
        let last = last?;
        checkpoints.push(&last).ok()?;
        Some(Self {
            compression: Compression::DumpBlocks,
            len: last.output.end,
            rest: index.rest,
            decoder_memory: index.block_len as u64,
            checkpoints: Arc::new(checkpoints.finish()),
        })
    }

    /// For a stream whose compressed bytes are layer number `input`.
    pub fn write(&self, writer: &mut IndexWriter, input: usize) -> Result<CompressionEntry> {
        Ok(CompressionEntry {
            method: self.compression.method().into(),
            input,
            input_end: self.rest,
            memory: self.decoder_memory,
            checkpoints: writer.checkpoints(&self.checkpoints)?,
        })
    }

    /// The output of `packed`. Nothing checks it: the caller has checksums of one or the other.
    pub fn open(self, packed: SharedMedium, scratch: &Scratch, spooling: Spooling) -> SharedMedium {
        Decoded::new(self, packed, scratch, spooling)
    }

    /// Whether decoding a span of this length from its start is too slow to do for each read.
    pub(super) fn needs_spool(&self, span_len: u64) -> bool {
        span_len > MAX_UNIT_LEN || span_len > MAX_UNSPOOLED_LEN && self.checkpoints.is_single()
    }
}

impl Entry {
    pub(super) fn of(checkpoint: &Checkpoint) -> Self {
        let kind = checkpoint.state.map_or(EntryKind::Member, EntryKind::Block);
        Self { offset: checkpoint.input.start, kind, window: checkpoint.window.clone() }
    }

    /// For the output from this offset on. Its span is empty so far.
    pub(super) fn into_checkpoint(self, output: u64) -> Checkpoint {
        let state = match self.kind {
            EntryKind::Member => None,
            EntryKind::Block(state) => Some(state),
        };
        let input = self.offset..self.offset;
        Checkpoint { output: output..output, input, state, window: self.window }
    }
}

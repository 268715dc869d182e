//! Blocks: the zstd frames that an index is made of. Whatever refers to one holds its CRC-32.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use byteorder::{ByteOrder, LittleEndian};
use serde::{Deserialize, Serialize};

use crate::context::Context;
use crate::error::Result;
use crate::medium::SharedMedium;
use crate::medium::store::{compress, decompress};

/// The most that a block holds, and takes.
pub const MAX_BLOCK_LEN: usize = 16 << 20;

/// Part of an index fails its checksum, or makes no sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt;

/// What matters more while an index is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Time, both now and in later reads: it is for the cache, and someone is waiting.
    Fast,
    /// Size: it is kept for good.
    Small,
}

impl Effort {
    pub(super) fn compress(self, bytes: &[u8]) -> Result<Vec<u8>> {
        compress(bytes, if self == Self::Fast { 1 } else { 5 })
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockRef {
    pub offset: u64,
    pub length: u32,
    pub crc32: u32,
}

impl BlockRef {
    pub const LEN: usize = 16;

    pub fn of(frame: &[u8], offset: u64) -> Self {
        Self { offset, length: frame.len() as u32, crc32: crc32fast::hash(frame) }
    }

    pub fn parse(bytes: &[u8]) -> Self {
        Self {
            offset: LittleEndian::read_u64(bytes),
            length: LittleEndian::read_u32(&bytes[8..]),
            crc32: LittleEndian::read_u32(&bytes[12..]),
        }
    }

    pub fn write(self, target: &mut Vec<u8>) {
        target.extend(self.offset.to_le_bytes());
        target.extend(self.length.to_le_bytes());
        target.extend(self.crc32.to_le_bytes());
    }
}

/// Where blocks are read from: an index file, or the store of a table that was just built.
#[derive(Clone)]
pub struct Blocks {
    medium: SharedMedium,
    pub context: Context,
    is_corrupt: Arc<AtomicBool>,
}

impl Blocks {
    pub fn new(medium: SharedMedium, context: &Context) -> Self {
        Self { medium, context: context.clone(), is_corrupt: Arc::default() }
    }

    /// Whether any block so far has been [`Corrupt`].
    pub fn is_corrupt(&self) -> bool {
        self.is_corrupt.load(Ordering::Relaxed)
    }

    pub fn corrupt(&self) -> Corrupt {
        self.is_corrupt.store(true, Ordering::Relaxed);
        Corrupt
    }

    /// The block as it is stored.
    pub fn frame(&self, block: BlockRef) -> Result<Vec<u8>, Corrupt> {
        let room = self.medium.len().saturating_sub(block.offset).min(MAX_BLOCK_LEN as u64);
        if u64::from(block.length) > room {
            return Err(self.corrupt());
        }
        let mut frame = vec![0; block.length as usize];
        match self.medium.read_at(block.offset, &mut frame) {
            Ok(()) if crc32fast::hash(&frame) == block.crc32 => Ok(frame),
            _ => Err(self.corrupt()),
        }
    }

    /// What `parse` makes of the block's contents.
    pub fn parse<T>(
        &self,
        block: BlockRef,
        parse: impl FnOnce(Vec<u8>) -> Option<T>,
    ) -> Result<T, Corrupt> {
        let contents = decompress(&self.frame(block)?, MAX_BLOCK_LEN);
        contents.and_then(parse).ok_or_else(|| self.corrupt())
    }
}

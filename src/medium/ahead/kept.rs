//! Keeping small random reads long after the blocks around them have left any cache.
//!
//! A listing sweeps through far more data than memory holds, for the sake of one header in every
//! 20 KB or so, and `ls -l` then asks for each header again, in the order of the names. Headers are
//! mostly zeros, so LZ4 packs each into about 200 bytes.

use std::sync::Arc;

use lz4_flex::block::{compress_prepend_size, decompress_size_prepended};

use crate::context::{Context, Pool, Pooled};

/// One medium's small reads, by offset.
pub struct Kept(Pooled<Box<[u8]>>);

impl Kept {
    pub fn new(context: &Context) -> Self {
        Self(context.cache(Pool::Headers))
    }

    /// Fills `buffer`, if a read at least as long was kept at this very offset.
    pub fn recall(&self, offset: u64, buffer: &mut [u8]) -> bool {
        let bytes = self.0.get(offset).and_then(|packed| decompress_size_prepended(&packed).ok());
        let Some(start) = bytes.as_ref().and_then(|bytes| bytes.get(..buffer.len())) else {
            return false;
        };
        buffer.copy_from_slice(start);
        true
    }

    pub fn keep(&self, offset: u64, bytes: &[u8]) {
        let packed = compress_prepend_size(bytes);
        self.0.put(offset, Arc::new(packed.as_slice().into()), packed.len());
    }
}

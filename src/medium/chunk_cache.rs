//! Recently used bytes of one medium, kept within the context's budget.

use std::sync::Arc;

use crate::context::{Context, Pool, Pooled};

pub type Chunk = Arc<Vec<u8>>;

/// One medium's chunks, by their offset.
pub struct ChunkCache(Pooled<Vec<u8>>);

impl ChunkCache {
    /// For unpacked bytes.
    pub fn new(context: &Context) -> Self {
        Self(context.cache(Pool::Unpacked))
    }

    /// For compressed or spooled bytes.
    pub fn of_input(context: &Context) -> Self {
        Self(context.cache(Pool::Packed))
    }

    pub fn get(&self, offset: u64) -> Option<Chunk> {
        self.0.get(offset)
    }

    pub fn put(&self, offset: u64, chunk: Chunk) {
        let len = chunk.capacity();
        self.0.put(offset, chunk, len);
    }
}

//! Recently unpacked bytes. All media share one budget, however many archives are open.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use crate::cache::Cache;

const BUDGET: usize = 32 << 20;
/// About what the table itself spends on an entry.
const ENTRY_COST: usize = 128;

pub type Chunk = Arc<Vec<u8>>;

/// By owner and offset.
static SHARED: LazyLock<Cache<(u64, u64), Chunk>> = LazyLock::new(|| Cache::new(BUDGET));

/// One medium's chunks, by their offset.
pub struct ChunkCache {
    owner: u64,
}

impl ChunkCache {
    pub fn new() -> Self {
        static OWNERS: AtomicU64 = AtomicU64::new(0);
        Self { owner: OWNERS.fetch_add(1, Ordering::Relaxed) }
    }

    pub fn get(&self, offset: u64) -> Option<Chunk> {
        SHARED.get(&(self.owner, offset))
    }

    pub fn put(&self, offset: u64, chunk: Chunk) {
        let cost = chunk.capacity() + ENTRY_COST;
        SHARED.put((self.owner, offset), chunk, cost);
    }
}

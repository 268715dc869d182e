//! Recently used bytes. All media share one budget, however many archives are open.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use crate::cache::Cache;

/// Enough for two blocks of `xz -T`, at its usual preset.
const OUTPUT_BUDGET: usize = 56 << 20;
const INPUT_BUDGET: usize = 16 << 20;
/// About what the table itself spends on an entry.
const ENTRY_COST: usize = 128;

pub type Chunk = Arc<Vec<u8>>;

/// By owner and offset.
type Shared = LazyLock<Cache<(u64, u64), Chunk>>;
static OUTPUT: Shared = LazyLock::new(|| Cache::new(OUTPUT_BUDGET));
static INPUT: Shared = LazyLock::new(|| Cache::new(INPUT_BUDGET));

/// One medium's chunks, by their offset.
pub struct ChunkCache {
    shared: &'static Shared,
    owner: u64,
}

impl ChunkCache {
    /// For unpacked bytes.
    pub fn new() -> Self {
        Self::within(&OUTPUT)
    }

    /// For compressed or spooled bytes. They are cheap to read again, so they must not push out the others.
    pub fn of_input() -> Self {
        Self::within(&INPUT)
    }

    fn within(shared: &'static Shared) -> Self {
        static OWNERS: AtomicU64 = AtomicU64::new(0);
        Self { shared, owner: OWNERS.fetch_add(1, Ordering::Relaxed) }
    }

    pub fn get(&self, offset: u64) -> Option<Chunk> {
        self.shared.get(&(self.owner, offset))
    }

    pub fn put(&self, offset: u64, chunk: Chunk) {
        let cost = chunk.capacity() + ENTRY_COST;
        self.shared.put((self.owner, offset), chunk, cost);
    }
}

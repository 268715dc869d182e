//! Recently unpacked bytes. All media share one budget, however many archives are open.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use lru::LruCache;
use parking_lot::Mutex;

const BUDGET: usize = 32 << 20;
/// About what the table itself spends on an entry.
const ENTRY_COST: usize = 128;

pub type Chunk = Arc<Vec<u8>>;

struct Shared {
    chunks: LruCache<(u64, u64), Chunk>,
    bytes: usize,
}

static SHARED: LazyLock<Mutex<Shared>> =
    LazyLock::new(|| Mutex::new(Shared { chunks: LruCache::unbounded(), bytes: 0 }));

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
        SHARED.lock().chunks.get(&(self.owner, offset)).cloned()
    }

    pub fn put(&self, offset: u64, chunk: Chunk) {
        let cost = |chunk: &Chunk| chunk.capacity() + ENTRY_COST;
        let mut shared = SHARED.lock();
        shared.bytes += cost(&chunk);
        if let Some(replaced) = shared.chunks.put((self.owner, offset), chunk) {
            shared.bytes -= cost(&replaced);
        }
        while shared.bytes > BUDGET
            && let Some((_, oldest)) = shared.chunks.pop_lru()
        {
            shared.bytes -= cost(&oldest);
        }
    }
}

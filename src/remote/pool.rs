//! The memory for fetched blocks. All remote sources share it, so it does not grow with them.

use std::sync::LazyLock;

use lru::LruCache;
use parking_lot::Mutex;

use crate::medium::ahead::BLOCK_LEN;

const MAX_BLOCKS: usize = (72 << 20) / BLOCK_LEN as usize;

/// An owner, and the number of one of its blocks.
pub type BlockId = (u64, u64);

static BLOCKS: LazyLock<Mutex<LruCache<BlockId, Vec<u8>>>> =
    LazyLock::new(|| Mutex::new(LruCache::unbounded()));

/// Whether the block is there. If so it counts as used, since it is about to be.
pub fn touch(id: BlockId) -> bool {
    BLOCKS.lock().get(&id).is_some()
}

/// Fills `buffer` from `skip` bytes into the block, if the block is there.
pub fn read(id: BlockId, skip: usize, buffer: &mut [u8]) -> bool {
    let mut blocks = BLOCKS.lock();
    let Some(block) = blocks.get(&id) else { return false };
    buffer.copy_from_slice(&block[skip..][..buffer.len()]);
    true
}

/// The least recently used block gives up its buffer. If buffers were freed and allocated again,
/// malloc would hold on to a reserve for each of the many threads that fetch.
pub fn store(id: BlockId, bytes: &[u8]) {
    let mut blocks = BLOCKS.lock();
    let evicted = if blocks.len() < MAX_BLOCKS { None } else { blocks.pop_lru() };
    let mut buffer = evicted.map(|(_, buffer)| buffer).unwrap_or_default();
    bytes.clone_into(&mut buffer);
    blocks.put(id, buffer);
}

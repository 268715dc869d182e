//! A remote object as [`Storage`]: the blocks that have been fetched, in memory.

use std::ops::Range;
use std::sync::Arc;

use super::retry::{Attempt, retry};
use crate::cache::{LentBuffer, SpareBuffers};
use crate::context::{Context, Pool, Pooled};
use crate::medium::ahead::{BLOCK_LEN, MAX_REQUEST_BLOCKS, ReadAhead, Storage};
use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium, copy_some, read_in_steps};
use crate::outage;

/// The bytes that the first request asks for.
pub const HEAD_LEN: u64 = 4 * BLOCK_LEN;

/// One version of a file on another machine.
pub trait Object: Send + Sync + 'static {
    fn len(&self) -> u64;

    /// Gives exactly these bytes of that version.
    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>>;
}

/// `head` is the start of the object, in whole blocks or to its end.
pub fn medium(name: String, object: impl Object, head: &[u8], context: &Context) -> SharedMedium {
    let (blocks, spares) = (context.cache(Pool::Fetched), context.shared());
    let storage =
        RemoteStorage { name, object: Box::new(object), blocks, spares, context: context.clone() };
    storage.store(0, head);
    Arc::new(ReadAhead::new(storage))
}

struct RemoteStorage {
    name: String,
    object: Box<dyn Object>,
    /// By number.
    blocks: Pooled<LentBuffer>,
    spares: Arc<SpareBuffers>,
    context: Context,
}

impl RemoteStorage {
    fn store(&self, first: u64, bytes: &[u8]) {
        for (block, bytes) in (first..).zip(bytes.chunks(BLOCK_LEN as usize)) {
            let mut buffer = self.spares.lend();
            bytes.clone_into(&mut buffer.bytes);
            let len = buffer.bytes.capacity();
            self.blocks.put(block, Arc::new(buffer), len);
        }
    }

    /// `range` is of whole blocks.
    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>> {
        log::trace!("{}: fetching bytes {range:?}", self.name);
        let bytes = self.object.fetch(range.clone())?;
        self.store(range.start / BLOCK_LEN, &bytes);
        Ok(bytes)
    }

    /// Fills the start of `buffer`, with at most one request, and tells how much that was.
    fn read_some(&self, offset: u64, buffer: &mut [u8]) -> usize {
        let (first, skip) = (offset / BLOCK_LEN, (offset % BLOCK_LEN) as usize);
        if let Some(block) = self.blocks.get(first) {
            return copy_some(&block.bytes[skip..], buffer);
        }
        // A few cached blocks are cheaper fetched again than asked around.
        let wanted = (offset + buffer.len() as u64).div_ceil(BLOCK_LEN);
        let mut blocks = first..wanted.min(first + MAX_REQUEST_BLOCKS);
        let last = blocks.rfind(|&block| !self.is_cached(block)).unwrap_or(first);
        let range = first * BLOCK_LEN..self.len().min((last + 1) * BLOCK_LEN);
        match retry(|| self.fetch(range.clone())) {
            Ok(bytes) => copy_some(&bytes[skip..], buffer),
            Err(error) => outage::raise(error.about(&self.name)),
        }
    }
}

impl Medium for RemoteStorage {
    fn len(&self) -> u64 {
        self.object.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| (self.read_some(at, rest), Ok(())))
    }

    fn latency(&self) -> Latency {
        Latency::NETWORK
    }
}

impl Storage for RemoteStorage {
    fn context(&self) -> &Context {
        &self.context
    }

    /// The block counts as used, since it is about to be.
    fn is_cached(&self, block: u64) -> bool {
        self.blocks.get(block).is_some()
    }

    fn load(&self, bytes: Range<u64>) -> bool {
        self.fetch(bytes).is_ok()
    }
}

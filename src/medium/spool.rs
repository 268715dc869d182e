//! A private copy of input that can't be read at random, in chunks that are compressed one by one.
//!
//! One writer appends, and any number of readers see every byte as soon as it is written. Chunks
//! have one length, so byte 300,000 is in the third. The chunk that is not full yet stays in memory.

use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;

use super::chunk_cache::{Chunk, ChunkCache};
use super::scratch::Scratch;
use super::store::Store;
use super::{Access, Flaw, Medium, SharedMedium, at_most, copy_some, lose, read_in_steps};
use crate::context::Context;
use crate::damage::WrappingDamage;
use crate::error::{Error, Result};

const CHUNK_LEN: usize = 128 << 10;
/// Only one chunk in so many has its place in memory, which comes to 4 MiB for a terabyte. The
/// others are reached by stepping over their neighbours.
const CHUNKS_PER_GROUP: u64 = 16;

pub struct Spool(Arc<Spooled>);

struct Spooled {
    store: Store,
    written: RwLock<Written>,
    cache: ChunkCache,
}

#[derive(Default)]
struct Written {
    /// The offset in the store of each group's first chunk.
    groups: Vec<u64>,
    chunks: u64,
    /// What follows the last whole chunk.
    tail: Vec<u8>,
}

impl Spool {
    /// A spool in a nameless file in `folder`.
    pub fn create(context: &Context, folder: &Path) -> Result<Self> {
        Ok(Self::new(&Scratch::new(context, 0, folder)))
    }

    /// A spool that makes its file only when the memory of `scratch` is used up.
    pub fn new(scratch: &Scratch) -> Self {
        let (store, cache) = (Store::new(scratch), ChunkCache::of_input(scratch.context()));
        Self(Arc::new(Spooled { store, written: RwLock::default(), cache }))
    }

    pub fn context(&self) -> &Context {
        self.0.store.context()
    }

    pub fn len(&self) -> u64 {
        self.0.len()
    }

    /// After a failure, the first [`Spool::len`] bytes can still be read.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            self.store_tail_if_full()?;
            let tail = &mut self.0.written.write().tail;
            let (part, rest) = bytes.split_at(bytes.len().min(CHUNK_LEN - tail.len()));
            tail.extend_from_slice(part);
            bytes = rest;
        }
        Ok(())
    }

    pub fn write_zeros(&mut self, mut len: u64) -> Result<()> {
        while len > 0 {
            let zeros = vec![0; at_most(len, CHUNK_LEN)];
            self.write(&zeros)?;
            len -= zeros.len() as u64;
        }
        Ok(())
    }

    /// A medium whose length grows with each write.
    pub fn reader(&self) -> SharedMedium {
        self.0.clone()
    }

    pub fn finish(self) -> Result<SharedMedium> {
        log::debug!("spooled {} bytes in {}", self.len(), self.0.store.len());
        Ok(self.0)
    }

    fn store_tail_if_full(&mut self) -> Result<()> {
        // Readers are not held up while the chunk is compressed.
        let offset = match &self.0.written.read().tail {
            tail if tail.len() == CHUNK_LEN => self.0.store.put(tail)?,
            _ => return Ok(()),
        };
        let mut written = self.0.written.write();
        if written.chunks.is_multiple_of(CHUNKS_PER_GROUP) {
            written.groups.push(offset);
        }
        written.chunks += 1;
        written.tail.clear();
        Ok(())
    }
}

impl Spooled {
    fn chunk(&self, number: u64, group_offset: u64) -> io::Result<Chunk> {
        if let Some(chunk) = self.cache.get(number) {
            return Ok(chunk);
        }
        let mut offset = group_offset;
        for _ in 0..number % CHUNKS_PER_GROUP {
            offset = self.store.after(offset)?;
        }
        let chunk = Arc::new(self.store.get(offset)?);
        self.cache.put(number, chunk.clone());
        Ok(chunk)
    }
}

impl Medium for Spooled {
    fn len(&self) -> u64 {
        let written = self.written.read();
        written.chunks * CHUNK_LEN as u64 + written.tail.len() as u64
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let (number, skip) = (at / CHUNK_LEN as u64, (at % CHUNK_LEN as u64) as usize);
            let written = self.written.read();
            if number == written.chunks {
                return (copy_some(&written.tail[skip..], rest), Ok(()));
            }
            let group_offset = written.groups[(number / CHUNKS_PER_GROUP) as usize];
            drop(written);
            match self.chunk(number, group_offset) {
                Ok(chunk) => (copy_some(&chunk[skip..], rest), Ok(())),
                Err(error) => {
                    let reason = Error::io("the spool", error).to_string();
                    let end = (number + 1) * CHUNK_LEN as u64;
                    lose(at..end, rest, WrappingDamage::ReadFailed { reason })
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::bytes_at;

    #[test]
    fn a_reader_sees_each_byte_once_it_is_written() {
        let text: Vec<u8> = (0..500_000).flat_map(|n: u32| n.to_string().into_bytes()).collect();
        let mut spool = Spool::create(&Context::default(), &std::env::temp_dir()).unwrap();
        let (reader, mut rng) = (spool.reader(), fastrand::Rng::with_seed(1));
        let mut written = 0;
        for part in text.chunks(70_001) {
            spool.write(part).unwrap();
            written += part.len();
            let from = rng.usize(..written);
            assert_eq!(reader.len(), written as u64);
            assert!(bytes_at(&*reader, from as u64, text.len()) == text[from..written]);
        }
        assert!(spool.0.store.len() < text.len() as u64 / 2);
    }
}

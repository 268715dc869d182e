//! Copying the bytes of a regular file, and leaving its holes.

use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rayon::prelude::*;

use super::Job;
use crate::error::{Error, Result};
use crate::tree::NodeId;

/// How much is read and written at once. It stays in the processor's cache in between.
const BUFFER_SIZE: u64 = 256 << 10;
/// How much of a large file one thread takes at a time.
const CHUNK_LEN: u64 = 4 << 20;

thread_local! {
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// `file` is new and empty.
pub fn copy(job: &Job<'_>, node: NodeId, size: u64, file: &File) -> Result<()> {
    let mut chunks = Chunks { job, node, size, extent: 0..0 };
    if size > CHUNK_LEN {
        // If the target can't hold a file so long, that shows before any work is done.
        file.set_len(size)?;
        return chunks.par_bridge().try_for_each(|chunk| write(job, node, chunk?, file).map(drop));
    }
    let length = chunks.try_fold(0, |length, chunk| {
        write(job, node, chunk?, file).map(|written_to| written_to.max(length))
    })?;
    if length < size {
        file.set_len(size)?;
    }
    Ok(())
}

/// The extents between a file's holes, cut to at most [`CHUNK_LEN`] bytes.
struct Chunks<'a> {
    job: &'a Job<'a>,
    node: NodeId,
    size: u64,
    /// What is left of the current extent.
    extent: Range<u64>,
}

impl Iterator for Chunks<'_> {
    type Item = Result<Range<u64>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.extent.is_empty() && self.extent.end < self.size {
            match self.job.tree.next_data(self.node, self.extent.end).transpose()? {
                Ok(extent) => self.extent = extent.start..extent.end.min(self.size),
                Err(error) => return Some(Err(error)),
            }
        }
        let chunk = take(&mut self.extent, CHUNK_LEN);
        (!chunk.is_empty()).then_some(Ok(chunk))
    }
}

fn take(range: &mut Range<u64>, most: u64) -> Range<u64> {
    let taken = range.start..range.end.min(range.start + most);
    range.start = taken.end;
    taken
}

/// Returns the end of the last bytes written, or 0.
fn write(job: &Job<'_>, node: NodeId, mut chunk: Range<u64>, file: &File) -> Result<u64> {
    let mut buffer = BUFFER.take();
    buffer.resize(BUFFER_SIZE as usize, 0);
    let mut written_to = 0;
    while !chunk.is_empty() {
        let Range { start, end } = take(&mut chunk, BUFFER_SIZE);
        let bytes = &mut buffer[..(end - start) as usize];
        if job.tree.read(node, start, bytes)? < bytes.len() {
            return Err(Error::damaged("it is shorter than its size says"));
        }
        // Zeros that stand in for a lost gigabyte need not take a gigabyte.
        if !job.options.guessing || bytes.iter().any(|&byte| byte != 0) {
            file.write_all_at(bytes, start)?;
            written_to = end;
        }
        job.progress.advance(end - start);
    }
    BUFFER.set(buffer);
    Ok(written_to)
}
